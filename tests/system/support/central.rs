//! Judges a distributed answer against a central solve of the same parts.

use std::collections::BTreeMap;

use uzawa::{AgentId, Expr, LocalOracle, Model, Row, RowKind, SilencePolicy, Solution, Status};

use super::part::{Parts, Term};

/// The terms in rows whose owner takes part.
fn live_terms<'a>(parts: &'a Parts, terms: &'a [Term]) -> impl Iterator<Item = &'a Term> {
    terms.iter().filter(|term| parts.contains_key(&term.row.owner()))
}

/// The least cost, or `None` if the parts are infeasible.
pub fn optimum(parts: &Parts) -> Option<f64> {
    try_optimum(parts).unwrap_or_else(|cause| panic!("{cause}"))
}

fn try_optimum(parts: &Parts) -> Result<Option<f64>, String> {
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
    let answer = model.solve_centrally().map_err(|error| error.to_string())?;
    match answer.status() {
        Status::Solved => Ok(answer.objective()),
        Status::Infeasible => Ok(None),
        other => Err(format!("the central solve ended as {other}")),
    }
}

/// Gives each agent's variables.
type Point<'a> = dyn Fn(AgentId) -> Option<&'a [f64]> + 'a;

/// The sum of each row at a point, and the size of its largest term.
fn sums_at(parts: &Parts, point: &Point<'_>) -> Result<BTreeMap<Row, (f64, f64)>, String> {
    let mut rows = BTreeMap::<Row, (f64, f64)>::new();
    for (id, part) in parts {
        let x = point(*id).ok_or(format!("agent {id} has no point"))?;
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

pub fn row_sums(parts: &Parts, solution: &Solution) -> Result<BTreeMap<Row, (f64, f64)>, String> {
    sums_at(parts, &|id| Some(solution.agent(id)?.x()))
}

/// Confirms a `solved` at the default tolerance of 1e-5, from its point alone.
pub fn confirm(parts: &Parts, solution: &Solution) -> Result<(), String> {
    if solution.status() != Status::Solved {
        return Err(format!("the status is {}: {}", solution.status(), solution.message()));
    }
    confirm_point(parts, &|id| Some(solution.agent(id)?.x()), &[solution], has_frozen(solution))
}

pub fn has_frozen(solution: &Solution) -> bool {
    solution.absent().iter().any(|(_, policy)| *policy == SilencePolicy::Freeze)
}

/// Confirms that a point is optimal, and that each of `reports` gives its cost and a true bound.
pub fn confirm_point(
    parts: &Parts,
    point: &Point<'_>,
    reports: &[&Solution],
    is_frozen: bool,
) -> Result<(), String> {
    let mut moved = parts.clone();
    for (row, (sum, size)) in sums_at(parts, point)? {
        let excess = if row.kind() == RowKind::Equality { sum } else { sum.max(0.0) };
        if excess.abs() > (1e-5 * size).max(1e-7) * 1.0001 {
            return Err(format!("{row:?} is violated by {excess:e}, with terms up to {size}"));
        }
        let owner = moved.get_mut(&row.owner()).unwrap();
        owner.terms.push(Term::affine(row, &vec![0.0; owner.variables.len()], -excess));
    }
    let costs = parts.iter().filter_map(|(id, part)| Some(part.cost(point(*id)?)));
    let (cost, size) = costs.fold((0.0, 0.0), |(sum, size), cost| (sum + cost, size + cost.abs()));
    // A term that froze just short of its final value can leave no exact point, but one within the
    // tolerance. That must be optimal for the rows as it meets them.
    let best = match try_optimum(parts) {
        Ok(None) | Err(_) if is_frozen => try_optimum(&moved),
        exact => exact,
    };
    let best = best?.ok_or("the problem is infeasible")?;
    for solution in reports {
        let reported = solution.objective().ok_or("there is no objective")?;
        if (reported - cost).abs() > 1e-12 * (1.0 + size) {
            return Err(format!("the objective is {reported}, but the point costs {cost}"));
        }
        if let Some(bound) = solution.lower_bound().filter(|b| *b > best + 1e-8 * (1.0 + size)) {
            return Err(format!("the lower bound is {bound}, but the optimum is {best}"));
        }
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
