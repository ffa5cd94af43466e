//! The whole optimal power flow as one quadratic program, for comparison.
//!
//! It is built from the case alone and shares no formula with the agents' oracles. A dispatch
//! is returned only if it meets every row and the optimality conditions, each against its own
//! summands, and the grid is called infeasible or unbounded only with a checked certificate.

use uzawa_core::RowKind;

use super::cost::Cost;
use super::network::Network;
use super::{Case, GridPart, GridResult};
use crate::program::{Failure, Piece, Program, ProgramSolver};

/// Why a central solve gave no dispatch.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CentralError {
    /// No dispatch meets the constraints.
    #[error("the central solve found the grid infeasible")]
    Infeasible,
    /// The cost falls without bound.
    #[error("the central solve found the cost unbounded")]
    Unbounded,
    /// The solver gave up, for this reason.
    #[error("the central solve failed: {0}")]
    Failed(String),
}

/// Costs are divided by baseMVA too, which leaves the multipliers in $/MWh. Powers are per unit and
/// angles in radians.
pub(super) fn solve(case: &Case, network: &Network) -> Result<GridResult, CentralError> {
    const FREE: f64 = f64::INFINITY;
    let base = case.base_mva;
    let mut program = Program::default();
    let unreferenced =
        |island: &&Vec<usize>| island.iter().all(|&b| case.buses[b].reference.is_none());
    let anchors: Vec<_> =
        network.islands.iter().filter(unreferenced).map(|buses| buses[0]).collect();
    // Variable i is the angle of bus i.
    for (index, bus) in case.buses.iter().enumerate() {
        if bus.reference.is_some() || !bus.in_service || anchors.binary_search(&index).is_ok() {
            let angle = bus.reference.unwrap_or(0.0).to_radians();
            program.variable(angle, angle);
        } else {
            program.variable(-FREE, FREE);
        }
    }

    let mut balances = vec![Vec::new(); case.buses.len()];
    let mut outputs = Vec::new();
    for (index, generator) in case.generators.iter().enumerate().filter(|(_, g)| g.in_service) {
        let output = program.variable(generator.limits.min / base, generator.limits.max / base);
        match generator.cost {
            Cost::Polynomial { quadratic, linear, .. } => {
                program.cost[output] = Piece { quadratic: quadratic * base, linear, log: 0.0 };
            }
            Cost::Piecewise(ref segments) => {
                let cost = program.variable(-FREE, FREE);
                program.cost[cost] = Piece::linear(1.0);
                for segment in segments {
                    let slopes = [(output, segment.slope), (cost, -1.0)];
                    program.linear_row(RowKind::Inequality, slopes, segment.intercept / base);
                }
            }
        }
        balances[generator.bus].push((output, -1.0));
        outputs.push((index, output));
    }

    let mut flows = Vec::new();
    for (index, branch) in case.branches.iter().enumerate().filter(|(_, b)| b.in_service) {
        let rating = branch.rating.unwrap_or(FREE) / base;
        let flow = program.variable(-rating, rating);
        let across = |sign: f64| [(branch.from, sign), (branch.to, -sign)];
        let law = across(1.0).into_iter().chain([(flow, -branch.reactance)]);
        program.linear_row(RowKind::Equality, law, -branch.shift.to_radians());
        balances[branch.from].push((flow, 1.0));
        balances[branch.to].push((flow, -1.0));
        for (sign, limit) in [(1.0, branch.angle_limits.max), (-1.0, branch.angle_limits.min)] {
            if limit.is_finite() {
                program.linear_row(RowKind::Inequality, across(sign), -sign * limit.to_radians());
            }
        }
        flows.push((index, flow));
    }

    let first_balance = program.rows.len();
    for (bus, slopes) in case.buses.iter().zip(balances) {
        program.linear_row(RowKind::Equality, slopes, (bus.load + bus.shunt) / base);
    }

    let mut solver = ProgramSolver::new(&program);
    solver.solve(&program.cost).map_err(|failure| match failure {
        Failure::Infeasible(_) => CentralError::Infeasible,
        Failure::Unbounded => CentralError::Unbounded,
        Failure::Numerical(cause) => CentralError::Failed(cause),
    })?;
    solver.confirm().map_err(CentralError::Failed)?;
    let (x, multipliers) = (solver.x(), &solver.multipliers()[first_balance..]);
    let mut whole = GridPart::default();
    for (index, bus) in case.buses.iter().enumerate().filter(|(_, bus)| bus.in_service) {
        whole.add_bus(index, bus.number, multipliers[index], x[index] * base);
    }
    let in_mw = |(index, variable): (usize, usize)| (index, x[variable] * base);
    whole.dispatch.extend(outputs.into_iter().map(in_mw));
    whole.flows.extend(flows.into_iter().map(in_mw));
    Ok(GridResult::join(case, network, &[whole]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::DcOpf;

    /// A load at bus 2, with a dear generator beside it and a cheap one behind two parallel lines.
    /// The lines carry up to 80 `unit`s between them.
    fn cost(unit: f64, reactance: f64, load: f64) -> Result<f64, CentralError> {
        let [load, rating, most] = [load, 60.0, 100.0].map(|power| power * unit);
        let line = |x: f64| format!("1 2 0 {x} 0 {rating} 0 0 0 0 1 -360 360;");
        let text = format!(
            "mpc.baseMVA = 100;
            mpc.bus = [1 3 0 0 0 0 1 1 0 1 1 1 1; 2 1 {load} 0 0 0 1 1 0 1 1 1 1];
            mpc.gen = [1 0 0 0 0 1 100 1 1e12 0; 2 0 0 0 0 1 100 1 {most} 0];
            mpc.branch = [{}{}];
            mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];",
            line(reactance),
            line(3.0 * reactance),
        );
        let opf = DcOpf::by_bus(&Case::parse(text).unwrap());
        opf.solve_centrally().map(|result| result.cost() / unit)
    }

    #[test]
    fn verdicts_depend_on_neither_the_size_of_the_loads_nor_that_of_the_reactances() {
        for unit in [1e-8, 1e-4, 1.0, 1e3] {
            for reactance in [1e-10, 1e-5, 0.1, 1e3] {
                let found = cost(unit, reactance, 150.0).unwrap();
                assert!((found / 4300.0 - 1.0).abs() < 1e-9, "{unit}, {reactance}: {found}");
                assert_eq!(cost(unit, reactance, 180.001), Err(CentralError::Infeasible));
            }
        }
    }
}
