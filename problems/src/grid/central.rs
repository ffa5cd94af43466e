//! The whole optimal power flow as one quadratic program, for comparison.
//!
//! It is built from the case alone and shares no formula with the agents' oracles.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus, ZeroConeT,
};

use super::cost::Cost;
use super::network::Network;
use super::{Case, GridPart, GridResult};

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

/// Rows Σ a·x = b, or Σ a·x ≤ b.
type Rows = Vec<(Vec<(usize, f64)>, f64)>;

/// Powers are per unit and angles in radians.
#[derive(Default)]
struct Program {
    /// The second derivative and the slope at 0 of each variable's cost.
    costs: Vec<(f64, f64)>,
    equalities: Rows,
    inequalities: Rows,
}

impl Program {
    fn variable(&mut self, curvature: f64, slope: f64) -> usize {
        self.costs.push((curvature, slope));
        self.costs.len() - 1
    }

    fn bound(&mut self, terms: &[(usize, f64)], min: f64, max: f64) {
        if min == max {
            return self.equalities.push((terms.to_vec(), max));
        }
        for (sign, limit) in [(1.0, max), (-1.0, min)].into_iter().filter(|(_, l)| l.is_finite()) {
            let terms = terms.iter().map(|&(variable, slope)| (variable, sign * slope));
            self.inequalities.push((terms.collect(), sign * limit));
        }
    }

    /// The minimiser and the multipliers, those of the equalities first.
    fn solve(&self) -> Result<(Vec<f64>, Vec<f64>), CentralError> {
        let count = self.costs.len();
        let (curvatures, slopes): (Vec<_>, Vec<_>) = self.costs.iter().copied().unzip();
        let diagonal =
            CscMatrix::new(count, count, (0..=count).collect(), (0..count).collect(), curvatures);
        let (mut rows, mut columns, mut values, mut sides) = (vec![], vec![], vec![], vec![]);
        for (terms, side) in self.equalities.iter().chain(&self.inequalities) {
            rows.extend(terms.iter().map(|_| sides.len()));
            columns.extend(terms.iter().map(|term| term.0));
            values.extend(terms.iter().map(|term| term.1));
            sides.push(*side);
        }
        let matrix = CscMatrix::new_from_triplets(sides.len(), count, rows, columns, values);
        let cones = [ZeroConeT(self.equalities.len()), NonnegativeConeT(self.inequalities.len())];
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: 1e-11,
            tol_gap_rel: 1e-11,
            tol_feas: 1e-10,
            reduced_tol_gap_abs: 1e-8,
            reduced_tol_gap_rel: 1e-7,
            reduced_tol_feas: 1e-7,
            ..DefaultSettings::default()
        };
        let mut solver = DefaultSolver::new(&diagonal, &slopes, &matrix, &sides, &cones, settings)
            .map_err(|error| CentralError::Failed(error.to_string()))?;
        solver.solve();
        use SolverStatus::*;
        match solver.solution.status {
            Solved | AlmostSolved => Ok((solver.solution.x, solver.solution.z)),
            PrimalInfeasible | AlmostPrimalInfeasible => Err(CentralError::Infeasible),
            DualInfeasible | AlmostDualInfeasible => Err(CentralError::Unbounded),
            status => Err(CentralError::Failed(status.to_string())),
        }
    }
}

/// Costs are divided by baseMVA too, which leaves the multipliers in $/MWh.
pub(super) fn solve(case: &Case, network: &Network) -> Result<GridResult, CentralError> {
    let base = case.base_mva;
    let mut program = Program::default();
    // Variable i is the angle of bus i, and equality i is its balance.
    for bus in &case.buses {
        program.variable(0.0, 0.0);
        program.equalities.push((Vec::new(), -(bus.load + bus.shunt) / base));
    }
    let unreferenced =
        |island: &&Vec<usize>| island.iter().all(|&b| case.buses[b].reference.is_none());
    let anchors: Vec<_> =
        network.islands.iter().filter(unreferenced).map(|buses| buses[0]).collect();
    for (index, bus) in case.buses.iter().enumerate() {
        if bus.reference.is_some() || !bus.in_service || anchors.binary_search(&index).is_ok() {
            let angle = bus.reference.unwrap_or(0.0).to_radians();
            program.bound(&[(index, 1.0)], angle, angle);
        }
    }

    let mut outputs = Vec::new();
    for (index, generator) in case.generators.iter().enumerate().filter(|(_, g)| g.in_service) {
        let output = match generator.cost {
            Cost::Polynomial { quadratic, linear, .. } => {
                program.variable(2.0 * quadratic * base, linear)
            }
            Cost::Piecewise(ref segments) => {
                let (output, cost) = (program.variable(0.0, 0.0), program.variable(0.0, 1.0));
                for segment in segments {
                    let terms = vec![(output, segment.slope), (cost, -1.0)];
                    program.inequalities.push((terms, -segment.intercept / base));
                }
                output
            }
        };
        program.bound(&[(output, 1.0)], generator.limits.min / base, generator.limits.max / base);
        program.equalities[generator.bus].0.push((output, -1.0));
        outputs.push((index, output));
    }

    let mut flows = Vec::new();
    for (index, branch) in case.branches.iter().enumerate().filter(|(_, b)| b.in_service) {
        let flow = program.variable(0.0, 0.0);
        let across = [(branch.from, 1.0), (branch.to, -1.0)];
        let law = across.into_iter().chain([(flow, -branch.reactance)]).collect();
        program.equalities.push((law, branch.shift.to_radians()));
        program.equalities[branch.from].0.push((flow, 1.0));
        program.equalities[branch.to].0.push((flow, -1.0));
        let rating = branch.rating.unwrap_or(f64::INFINITY) / base;
        program.bound(&[(flow, 1.0)], -rating, rating);
        let angles = branch.angle_limits;
        program.bound(&across, angles.min.to_radians(), angles.max.to_radians());
        flows.push((index, flow));
    }

    let (x, multipliers) = program.solve()?;
    let mut whole = GridPart::default();
    for (index, bus) in case.buses.iter().enumerate().filter(|(_, bus)| bus.in_service) {
        whole.add_bus(index, bus.number, multipliers[index], x[index] * base);
    }
    let in_mw = |(index, variable): (usize, usize)| (index, x[variable] * base);
    whole.dispatch.extend(outputs.into_iter().map(in_mw));
    whole.flows.extend(flows.into_iter().map(in_mw));
    Ok(GridResult::join(case, network, &[whole]))
}
