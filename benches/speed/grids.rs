//! Public grids on `Mailbox`, with one agent for each bus.

use uzawa::Mailbox;
use uzawa::grid::{Case, DcOpf};

use crate::measure::{Run, count, medians, millions, time, timed};
use crate::{Figures, Result, Row, Session};

pub fn threads(session: &mut Session) -> Result<Figures> {
    let problem = DcOpf::by_bus(&session.case("case_ACTIVSg2000")?).problem();
    let mut runs = [Vec::new(), Vec::new()];
    for _ in 0..session.size(5, 1) {
        for (runs, threads) in runs.iter_mut().zip(1..) {
            runs.push(Run::of(&problem, &session.settings().threads(threads), Mailbox::new())?);
        }
    }
    let [one, two] = runs.map(|mut runs| {
        runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        runs[runs.len() / 2]
    });
    let row = |what: &str, gain: f64, detail: String, finished: bool| {
        let measure = format!("Two threads against one, ACTIVSg2000: {what}");
        Row::judged(&measure, "≥ 1.6×", format!("{gain:.2}×: {detail}"), finished && gain >= 1.6)
    };
    let ending = |run: Run| {
        let updates = count(run.updates_per_agent);
        format!("`{}` in {} ({updates} updates an agent)", run.status, time(run.seconds))
    };
    let rates = format!("{} against {}", millions(two.rate()), millions(one.rate()));
    let times = format!("{} against {}", ending(two), ending(one));
    Ok(vec![
        row("updates a second", two.rate() / one.rate(), rates, true),
        row("time", one.seconds / two.seconds, times, one.is_solved() && two.is_solved()),
    ]
    .into())
}

pub fn all(session: &mut Session) -> Result<Figures> {
    let cases = session.cases(2_000)?;
    let mut table = String::from(
        "| Grid | Buses | Status | Updates per agent | Cost error | uzawa | Clarabel |\n\
         |---|---:|---|---:|---:|---:|---:|\n",
    );
    let mut solved = 0;
    for (name, case) in &cases {
        let run = session.solve(name)?;
        let [optimum, central] = medians(session.size(3, 1), || solve_centrally(case))?;
        solved += usize::from(run.is_solved());
        table += &format!(
            "| {name} | {} | `{}` | {} | {} | {} | {} |\n",
            count(case.buses().len() as f64),
            run.status,
            count(run.updates_per_agent),
            cost_error(&run, optimum),
            time(run.seconds),
            time(central),
        );
    }
    let (measure, measured) =
        ("Grids of up to 2,000 buses `solved`", format!("{solved} of {}", cases.len()));
    let rows = vec![Row::judged(measure, "all", measured, solved == cases.len())];
    Ok(Figures { rows, table: Some(table) })
}

/// The optimal cost, and the seconds from the parsed case to it.
pub fn solve_centrally(case: &Case) -> Result<[f64; 2]> {
    let (result, seconds) = timed(|| DcOpf::by_bus(case).solve_centrally());
    Ok([result?.cost(), seconds])
}

pub fn cost_error(run: &Run, optimum: f64) -> String {
    run.objective.map_or("unknown".into(), |cost| format!("{:.1e}", (cost / optimum - 1.0).abs()))
}
