//! How soon agents that hold whole areas roughly agree.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use uzawa::grid::DcOpf;
use uzawa::{AgentId, Mailbox, Problem, Solver};

use crate::{Figures, Result, Row, Session};

pub fn run(session: &mut Session) -> Result<Figures> {
    let mut rows = Vec::new();
    for (name, most) in [("24_ieee_rts", 60.0), ("39_epri", 64.0), ("73_ieee_rts", 55.0)] {
        let name = format!("pglib_opf_case{name}");
        let opf = DcOpf::by_area(&session.case(&name)?);
        let (problem, optimum) = (opf.problem(), opf.solve_centrally()?.cost());
        let trace = Arc::new(Mutex::new(Vec::new()));
        let record = Arc::clone(&trace);
        let solution = Solver::new(problem.clone())
            .settings(session.settings())
            .on_update(move |new| record.lock().unwrap().push((new.agent(), new.x().to_vec())))
            .solve(Mailbox::new())?;
        let rough = first_agreement(&problem, &trace.lock().unwrap(), optimum);
        rows.push(Row::judged(
            &format!("Updates per area until rough agreement, {name}"),
            &format!("≤ {most}"),
            format!(
                "{} with {} areas; `{}` after {:.0}",
                rough.map_or("never".into(), |updates| format!("{updates:.0}")),
                problem.len(),
                solution.status(),
                solution.updates_per_agent(),
            ),
            rough.is_some_and(|updates| updates <= most),
        ));
    }
    Ok(rows.into())
}

/// The updates per agent after which the cost is first within 1% of `optimum`, while the Euclidean
/// norm of all mismatches is below 1 MW.
fn first_agreement(problem: &Problem, trace: &[(AgentId, Vec<f64>)], optimum: f64) -> Option<f64> {
    let oracles: Vec<_> = problem.agents().map(|(_, agent)| agent.oracle()).collect();
    let mut points = vec![None; oracles.len()];
    let agreed = trace.iter().position(|(id, x)| {
        points[id.index()] = Some(x);
        let (mut cost, mut mismatches) = (0.0, BTreeMap::new());
        for (oracle, point) in oracles.iter().zip(&points) {
            let Some(x) = point else { return false };
            let shape = oracle.shape();
            let mut terms = vec![0.0; shape.term_rows().len()];
            oracle.terms(x, &mut terms);
            for (row, term) in shape.term_rows().iter().zip(terms) {
                *mismatches.entry(*row).or_insert(0.0) += term;
            }
            cost += oracle.cost(x);
        }
        let squares: f64 = mismatches.values().map(|mismatch| mismatch * mismatch).sum();
        squares < 1.0 && (cost - optimum).abs() < 0.01 * optimum
    })?;
    Some((agreed + 1) as f64 / oracles.len() as f64)
}
