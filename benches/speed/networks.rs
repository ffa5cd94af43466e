//! Loss, jitter and pauses, in virtual time. These figures do not depend on the machine.

use std::time::Duration;

use uzawa::families::NetworkFlow;
use uzawa::grid::DcOpf;
use uzawa::{Method, Problem, Settings, Sim, Solver, Status};

use crate::measure::Run;
use crate::{Figures, Result, Row, Session};

const MS: Duration = Duration::from_millis(1);

type Network = fn(u64) -> Sim;

pub fn asynchrony(session: &mut Session) -> Result<Figures> {
    let grid = |name| Ok((name, DcOpf::by_bus(&session.case(name)?).problem()));
    let names = ["case30", "case118", "pglib_opf_case118_ieee"];
    let grids = names.into_iter().take(session.size(names.len(), 1)).map(grid);
    let mut problems = vec![("flow", flow()?)];
    problems.extend(grids.collect::<Result<Vec<_>>>()?);

    let default = session.settings();
    // Only the flow is strongly convex, as `sync` needs.
    let baselines = [
        ("`q = 1`", default.clone().q(1), problems.len()),
        ("`sync`", default.clone().method(Method::Sync), 1),
    ];
    let networks: [(&str, Network, f64); 2] = [
        ("loss and jitter", |seed| Sim::new(seed).loss(0.2).delay(Duration::ZERO..=3 * MS), 1.0),
        ("random pauses", |seed| Sim::new(seed).pauses(0.05, 5 * MS..=15 * MS), 1.5),
    ];
    let mut rows = Vec::new();
    for (trouble, network, least) in networks {
        let measure = |problems: &[(&str, Problem)], settings| {
            let each = |(_, problem): &_| spent(problem, settings, network, session.size(3, 1));
            problems.iter().map(each).collect::<Result<Vec<_>>>()
        };
        let ours = measure(&problems, &default)?;
        for (baseline, settings, applicable) in &baselines {
            let theirs = measure(&problems[..*applicable], settings)?;
            let (mut met, mut gains) = (true, Vec::new());
            for (((name, _), ours), theirs) in problems.iter().zip(&ours).zip(theirs) {
                let (gain, unsolved) =
                    (theirs.seconds / ours.seconds, ours.unsolved + theirs.unsolved);
                met &= gain >= least && unsolved == 0;
                gains.push(format!("{name} {gain:.2}×{}", caveat(unsolved)));
            }
            let measure = format!("Speed in virtual time against {baseline}, under {trouble}");
            rows.push(Row::judged(&measure, &format!("≥ {least}×"), gains.join("; "), met));
        }
    }
    Ok(rows.into())
}

pub fn traffic(session: &mut Session) -> Result<Figures> {
    let (delay, mut rows) = (10 * MS, Vec::new());
    for name in &["case33bw", "case118"][..session.size(2, 1)] {
        let problem = DcOpf::by_bus(&session.case(name)?).problem();
        let links = 2.0 * problem.graph()?.edges().count() as f64;
        let (seeds, mut messages, mut total) = (session.size(3, 1), 0, Spent::default());
        for seed in 1..=seeds {
            let solver = Solver::new(problem.clone()).settings(session.settings());
            let solution = solver.solve(Sim::new(seed).delay(delay..=delay))?;
            messages += solution.metrics().messages();
            total.seconds += solution.virtual_time().unwrap_or_default().as_secs_f64();
            total.unsolved += usize::from(solution.status() != Status::Solved);
        }
        let each = messages as f64 / links / (total.seconds / delay.as_secs_f64());
        let seconds = total.seconds / seeds as f64;
        rows.push(Row::judged(
            &format!("Messages on a link in one trip, with a delay of ten periods, {name}"),
            "≤ 2",
            format!("{each:.2}, over {seconds:.1} s of virtual time{}", caveat(total.unsolved)),
            each <= 2.0 && total.unsolved == 0,
        ));
    }
    Ok(rows.into())
}

/// Totals over several seeds.
#[derive(Default)]
struct Spent {
    seconds: f64,
    unsolved: usize,
}

fn spent(problem: &Problem, settings: &Settings, network: Network, seeds: u64) -> Result<Spent> {
    let mut total = Spent::default();
    for seed in 1..=seeds {
        let run = Run::of(problem, settings, network(seed))?;
        total.seconds += run.virtual_seconds;
        total.unsolved += usize::from(!run.is_solved());
    }
    Ok(total)
}

fn caveat(unsolved: usize) -> String {
    if unsolved == 0 { String::new() } else { format!(" (runs not `solved`: {unsolved})") }
}

/// A strongly convex flow on a 6 by 6 torus, one half of which supplies the other.
fn flow() -> Result<Problem> {
    const SIDE: usize = 6;
    const HALF: usize = SIDE * SIDE / 2;
    let mut flow = NetworkFlow::new();
    for node in 0..SIDE * SIDE {
        let (name, amount) = (format!("n{node}"), (1 + node % HALF % 4) as f64);
        flow = flow.node(&name, if node < HALF { amount } else { -amount });
        for far in [node / SIDE * SIDE + (node + 1) % SIDE, (node + SIDE) % (SIDE * SIDE)] {
            let congestion = 0.5 + 0.25 * ((node + far) % 5) as f64;
            flow = flow.arc(&name, &format!("n{far}"), 5.0, congestion, 0.0);
        }
    }
    Ok(flow.model()?.problem()?)
}
