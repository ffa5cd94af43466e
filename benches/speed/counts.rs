//! Updates per agent. These figures do not depend on the machine.

use uzawa::grid::DcOpf;
use uzawa::{Mailbox, Model, Problem, Sim};

use crate::measure::{Run, count};
use crate::sets::{CUT_OFF, SETS, Set};
use crate::{Figures, Result, Row, Session};

pub fn updates(session: &mut Session) -> Result<Figures> {
    let mut rows = Vec::new();
    for Set { title, path, names, most } in SETS {
        let mut runs = Vec::new();
        for name in names.split_whitespace().take(session.size(usize::MAX, 1)) {
            let problem = match path.replace('*', name) {
                path if path.ends_with(".m") => DcOpf::by_bus(&session.case(name)?).problem(),
                path => Model::read(session.path(&path)?)?.problem()?,
            };
            let settings = session.settings().max_updates(CUT_OFF);
            runs.push((Run::of(&problem, &settings, Mailbox::new())?, name));
        }
        runs.sort_by(|a, b| a.0.updates_per_agent.total_cmp(&b.0.updates_per_agent));
        let logs: f64 = runs.iter().map(|(run, _)| run.updates_per_agent.ln()).sum();
        let mean = (logs / runs.len() as f64).exp();
        let solved = runs.iter().filter(|(run, _)| run.is_solved()).count();
        let [least, worst] = [runs[0], runs[runs.len() - 1]]
            .map(|(run, name)| format!("{} ({name})", count(run.updates_per_agent)));
        let measured = format!("{}, from {least} to {worst}; {solved} `solved`", count(mean));
        rows.push(row(&format!("geometric mean of {title}"), most, measured, mean <= most));
    }
    for (name, most) in [("case_ACTIVSg2000", 2_500.0), ("case33bw", 300.0)] {
        let run = session.solve(name)?;
        let ending = if run.is_solved() { String::new() } else { format!(", `{}`", run.status) };
        let met = run.is_solved() && run.updates_per_agent <= most;
        rows.push(row(name, most, count(run.updates_per_agent) + &ending, met));
    }
    let feeder = DcOpf::by_bus(&session.case("case33bw")?).problem();
    let [least, median, worst] = over_seeds(session, &feeder, 0.5)?;
    let measured = format!("{}, from {} to {}", count(median), count(least), count(worst));
    rows.push(row("case33bw at 50% loss", 1_500.0, measured, median <= 1_500.0));
    Ok(rows.into())
}

fn row(what: &str, most: f64, measured: String, met: bool) -> Row {
    Row::judged(&format!("Updates per agent, {what}"), &format!("≤ {}", count(most)), measured, met)
}

pub fn loss(session: &mut Session) -> Result<Figures> {
    let mut ratios = Vec::new();
    for (name, case) in session.cases(session.size(500, 14))? {
        let problem = DcOpf::by_bus(&case).problem();
        let (clean, lossy) =
            (over_seeds(session, &problem, 0.0)?, over_seeds(session, &problem, 0.2)?);
        ratios.push((lossy[1] / clean[1], name));
    }
    ratios.sort_by(|a, b| a.0.total_cmp(&b.0));
    let ((worst, name), (median, _)) = (&ratios[ratios.len() - 1], &ratios[ratios.len() / 2]);
    Ok(vec![Row::judged(
        "Updates per agent at 20% loss against none",
        "≤ 2×",
        format!(
            "{worst:.2}× at worst ({name}), and {median:.2}× on the median of {} grids",
            ratios.len()
        ),
        *worst <= 2.0,
    )]
    .into())
}

/// The least, the median and the most updates per agent to `solved`, on `sim`.
fn over_seeds(session: &Session, problem: &Problem, loss: f64) -> Result<[f64; 3]> {
    let mut counts = Vec::new();
    for seed in 1..=session.size(7, 1) {
        let run = Run::of(problem, &session.settings(), Sim::new(seed).loss(loss))?;
        if !run.is_solved() {
            return Err(format!("seed {seed} ended `{}` at a loss of {loss}", run.status).into());
        }
        counts.push(run.updates_per_agent);
    }
    counts.sort_by(f64::total_cmp);
    Ok([0, counts.len() / 2, counts.len() - 1].map(|at| counts[at]))
}
