//! Public grids on `Mailbox`, with one agent for each bus.

use std::{fs, time::Duration};

use uzawa::Settings;
use uzawa::grid::{Case, DcOpf};

use crate::measure::{Run, count, medians, millions, time, timed};
use crate::session::{Missing, solve_by_bus};
use crate::{Figures, Result, Row, Session};

pub fn threads(session: &mut Session) -> Result<Figures> {
    let one = session.solve("case_ACTIVSg2000", 1)?;
    let two = session.solve("case_ACTIVSg2000", 2)?;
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

pub fn updates(session: &mut Session) -> Result<Figures> {
    let mut rows = Vec::new();
    for (name, most) in [
        ("case118", 5e3),
        ("pglib_opf_case118_ieee", 5e3),
        ("case300", 12e3),
        ("pglib_opf_case300_ieee", 25e3),
        ("case_ACTIVSg2000", 50e3),
    ] {
        let run = session.solve(name, 1)?;
        let ending = if run.is_solved() { String::new() } else { format!(", `{}`", run.status) };
        rows.push(Row::judged(
            &format!("Updates per agent to `solved`, {name}"),
            &format!("≤ {}", count(most)),
            count(run.updates_per_agent) + &ending,
            run.is_solved() && run.updates_per_agent <= most,
        ));
    }
    Ok(rows.into())
}

pub fn all(session: &mut Session) -> Result<Figures> {
    let mut cases = Vec::new();
    for entry in fs::read_dir(session.path("grids")?)? {
        let file = entry?.file_name().to_string_lossy().into_owned();
        if let Some(name) = file.strip_suffix(".m") {
            cases.push((name.to_owned(), session.case(name)?));
        }
    }
    cases.retain(|(_, case)| case.buses().len() <= 2_000);
    cases.sort_by_key(|(name, case)| (case.buses().len(), name.clone()));
    if cases.is_empty() {
        return Err(Missing("the folder of grids has no case of up to 2,000 buses".into()).into());
    }
    let mut table = String::from(
        "| Grid | Buses | Status | Updates per agent | Cost error | uzawa | Clarabel |\n\
         |---|---:|---|---:|---:|---:|---:|\n",
    );
    let mut solved = 0;
    for (name, case) in &cases {
        let run = session.solve(name, 1)?;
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

pub fn large(session: &mut Session) -> Result<Figures> {
    let (case, limit) = (session.case("case9241pegase")?, session.size(90, 2));
    let settings = Settings::new().threads(2).time_limit(Duration::from_secs(limit));
    let run = solve_by_bus(&case, settings)?;
    let [optimum, central] = solve_centrally(&case)?;
    let measured = format!(
        "`{}` after {} and {} updates an agent; cost error {}, violation {}. Clarabel takes {}",
        run.status,
        time(run.seconds),
        count(run.updates_per_agent),
        cost_error(&run, optimum),
        run.violation.map_or("unknown".into(), |mw| format!("{mw:.1e} MW")),
        time(central),
    );
    let measure = format!("case9241pegase on two threads, within {limit} s");
    Ok(vec![Row::reported(&measure, measured)].into())
}

/// The optimal cost, and the seconds from the parsed case to it.
fn solve_centrally(case: &Case) -> Result<[f64; 2]> {
    let (result, seconds) = timed(|| DcOpf::by_bus(case).solve_centrally());
    Ok([result?.cost(), seconds])
}

fn cost_error(run: &Run, optimum: f64) -> String {
    run.objective.map_or("unknown".into(), |cost| format!("{:.1e}", (cost / optimum - 1.0).abs()))
}
