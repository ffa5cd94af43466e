//! Judges a distributed answer against a central solve of the same parts.

use std::collections::BTreeMap;

use uzawa::{Expr, LocalOracle, Model, Row, RowKind, Solution, Status};

use super::part::{Parts, Term};

/// The terms in rows whose owner takes part.
fn live_terms<'a>(parts: &'a Parts, terms: &'a [Term]) -> impl Iterator<Item = &'a Term> {
    terms.iter().filter(|term| parts.contains_key(&term.row.owner()))
}

/// The least cost, or `None` if the parts are infeasible.
pub fn optimum(parts: &Parts) -> Option<f64> {
    let mut model = Model::new();
    let centre = model.add_agent("centre");
    // A model needs a variable, and a row needs one too.
    let zero = model.add_variable(centre, "zero", 0.0..=0.0);
    let mut rows: BTreeMap<Row, Expr> = BTreeMap::new();
    for (id, part) in parts {
        let mut x = Vec::new();
        for (at, v) in part.variables.iter().enumerate() {
            let variable = model.add_variable(centre, format!("x{id}_{at}"), v.min..=v.max);
            let smooth = v.quadratic * variable.square() + v.linear * variable;
            model.add_cost(centre, smooth + v.absolute * variable.abs());
            x.push(variable);
        }
        for term in live_terms(parts, &part.terms) {
            let curved = x.iter().zip(&term.quadratic).filter(|(_, q)| **q > 0.0);
            let curved: Expr = curved.map(|(x, q)| *q * x.square()).sum();
            *rows.entry(term.row).or_insert(zero.into()) +=
                curved + Expr::dot(&term.linear, &x) + term.constant;
        }
    }
    for (at, (row, sum)) in rows.into_iter().enumerate() {
        let rule = if row.kind() == RowKind::Equality { sum.equals(0.0) } else { sum.at_most(0.0) };
        model.add_constraint(format!("row{at}"), rule);
    }
    let answer = model.solve_centrally().expect("the central solve runs");
    match answer.status() {
        Status::Solved => answer.objective(),
        Status::Infeasible => None,
        other => panic!("the central solve ended as {other}"),
    }
}

/// The sum of each row at the solution's point, and the size of its largest term.
pub fn row_sums(parts: &Parts, solution: &Solution) -> Result<BTreeMap<Row, (f64, f64)>, String> {
    let mut rows = BTreeMap::<Row, (f64, f64)>::new();
    for (id, part) in parts {
        let x = solution.agent(*id).ok_or(format!("agent {id} has no point"))?.x();
        if !x.iter().zip(&part.variables).all(|(x, v)| (v.min..=v.max).contains(x)) {
            return Err(format!("agent {id} is out of its bounds at {x:?}"));
        }
        for term in live_terms(parts, &part.terms) {
            let (sum, size) = rows.entry(term.row).or_default();
            (*sum, *size) = (*sum + term.at(x), size.max(term.at(x).abs()));
        }
    }
    Ok(rows)
}

/// Confirms a `solved` at the default tolerance of 1e-5, from its point alone.
pub fn confirm(parts: &Parts, solution: &Solution) -> Result<(), String> {
    if solution.status() != Status::Solved {
        return Err(format!("the status is {}: {}", solution.status(), solution.message()));
    }
    for (row, (sum, size)) in row_sums(parts, solution)? {
        let violation = if row.kind() == RowKind::Equality { sum.abs() } else { sum };
        if violation > (1e-5 * size).max(1e-7) * 1.0001 {
            return Err(format!("{row:?} is violated by {violation:e}, with terms up to {size}"));
        }
    }
    let costs = parts.iter().filter_map(|(id, part)| Some(part.cost(solution.agent(*id)?.x())));
    let (cost, size) = costs.fold((0.0, 0.0), |(sum, size), cost| (sum + cost, size + cost.abs()));
    let reported = solution.objective().ok_or("there is no objective")?;
    if (reported - cost).abs() > 1e-12 * (1.0 + size) {
        return Err(format!("the objective is {reported}, but the point costs {cost}"));
    }
    let best = optimum(parts).ok_or("the problem is infeasible")?;
    if let Some(bound) = solution.lower_bound().filter(|bound| *bound > best + 1e-8 * (1.0 + size))
    {
        return Err(format!("the lower bound is {bound}, but the optimum is {best}"));
    }
    if (cost - best).abs() > 1e-5 * best.abs() + 1e-8 * (1.0 + size) {
        return Err(format!("the cost is {cost}, but the optimum is {best}"));
    }
    Ok(())
}

#[track_caller]
pub fn assert_optimal(parts: &Parts, solution: &Solution) {
    assert_eq!(confirm(parts, solution), Ok(()));
}
