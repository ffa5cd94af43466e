//! Judges a result from the case's data alone.

use uzawa::grid::{Case, DcOpf, GridResult};
use uzawa::{Settings, Solution, Solver, Status, Transport};

/// Far more than any test needs, so that a fault ends in a failure and not in a hang.
const MAX_UPDATES: u64 = 2_000_000;

pub fn solve(opf: &DcOpf, transport: impl Transport) -> Solution {
    let settings = Settings::default().max_updates(MAX_UPDATES);
    Solver::new(opf.problem()).settings(settings).solve(transport).unwrap()
}

/// The result of a solution that must be solved, feasible to 0.01 MW and within 1e-5 of `cost`.
#[track_caller]
pub fn accepted(opf: &DcOpf, solution: &Solution, cost: f64, name: &str) -> GridResult {
    assert_eq!(solution.status(), Status::Solved, "{name}: {}", solution.message());
    let result = opf.result(solution).unwrap();
    for found in [result.cost(), solution.objective().unwrap()] {
        assert!((found - cost).abs() <= 1e-5 * cost.abs(), "{name}: cost {found}, not {cost}");
    }
    if let Some(bound) = solution.lower_bound() {
        let gap = (cost - bound) / cost.abs().max(1e-300);
        assert!((-1e-8..=2e-5).contains(&gap), "{name}: the bound is {bound}, and the cost {cost}");
    }
    let violation = violation(opf.case(), &result);
    assert!(violation <= 0.01, "{name}: a constraint is off by {violation} MW");
    result
}

/// The largest violation of any constraint, in MW.
pub fn violation(case: &Case, result: &GridResult) -> f64 {
    let demand = |bus: &uzawa::grid::Bus| bus.load_mw() + bus.shunt_mw();
    let mut balances: Vec<f64> = case.buses().iter().map(demand).collect();
    let mut excesses = Vec::new();
    for (generator, &mw) in case.generators().iter().zip(result.dispatch_mw()) {
        balances[generator.bus()] -= mw;
        excesses.extend([generator.min_mw() - mw, mw - generator.max_mw()]);
    }
    for (branch, &flow) in case.branches().iter().zip(result.flow_mw()) {
        balances[branch.from()] += flow;
        balances[branch.to()] -= flow;
        let across = result.angles_deg()[branch.from()] - result.angles_deg()[branch.to()];
        let mw_per_degree = case.base_mva() * 1f64.to_radians() / branch.reactance();
        excesses.push((flow - mw_per_degree * (across - branch.shift_deg())).abs());
        excesses.extend(branch.rating_mw().map(|rating| flow.abs() - rating));
        let (min, max) = branch.angle_limits_deg().into_inner();
        excesses.push(((across - across.clamp(min, max)) * mw_per_degree).abs());
    }
    excesses.extend(balances.into_iter().map(f64::abs));
    assert!(!excesses.iter().any(|excess| excess.is_nan()));
    excesses.into_iter().fold(0.0, f64::max)
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    assert_eq!(found.len(), expected.len(), "{what}");
    for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (found - expected).abs() <= tolerance,
            "{what}[{index}] is {found}, not {expected}"
        );
    }
}
