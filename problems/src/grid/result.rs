//! A solution in the grid's terms.

use super::Case;
use super::island::ROW_SIZE_MW;
use super::network::Network;

/// A flow within this share of the load, or of 1,000 MW, of a limit counts as being at it.
const AT_LIMIT: f64 = 1e-5;

/// Dispatch, prices and flows, by the indices of the [`Case`]. Equipment out of service has 0.
#[derive(Clone, Debug, PartialEq)]
pub struct GridResult {
    cost: f64,
    dispatch: Vec<f64>,
    lmp: Vec<f64>,
    flows: Vec<f64>,
    angles: Vec<f64>,
    congested: Vec<usize>,
}

impl GridResult {
    /// Joins parts that together cover `case`.
    pub(super) fn join(case: &Case, network: &Network, parts: &[GridPart]) -> Self {
        let mut dispatch = vec![0.0; case.generators.len()];
        let mut flows = vec![0.0; case.branches.len()];
        let mut lmp = vec![0.0; case.buses.len()];
        let mut angles = lmp.clone();
        for part in parts {
            part.dispatch.iter().for_each(|&(index, mw)| dispatch[index] = mw);
            part.flows.iter().for_each(|&(index, mw)| flows[index] = mw);
            for (&(index, price), angle) in part.lmp.iter().zip(&part.angles) {
                lmp[index] = price;
                angles[index] = (angle / case.base_mva).to_degrees();
            }
        }
        for island in &network.islands {
            let reference = island.iter().find_map(|&bus| Some((bus, case.buses[bus].reference?)));
            let (anchor, wanted) = reference.unwrap_or((island[0], 0.0));
            let found = angles[anchor];
            island.iter().for_each(|&bus| angles[bus] = angles[bus] - found + wanted);
        }
        let load: f64 = case.buses.iter().map(|bus| bus.demand().abs()).sum();
        let at_limit = |&index: &usize| {
            let (branch, flow) = (&case.branches[index], flows[index]);
            let limits = branch.flow_limits(case.base_mva);
            let near = AT_LIMIT * load.max(flow.abs()).min(ROW_SIZE_MW);
            branch.in_service && (flow - limits.min).min(limits.max - flow) <= near
        };
        let congested = (0..flows.len()).filter(at_limit).collect();
        let cost = case.generators.iter().zip(&dispatch).map(|(unit, &mw)| unit.cost(mw)).sum();
        Self { cost, dispatch, lmp, flows, angles, congested }
    }

    /// The cost of the dispatch, in $/h.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// The output of each generator.
    pub fn dispatch_mw(&self) -> &[f64] {
        &self.dispatch
    }

    /// The locational marginal price at each bus: the cost of one more MW of load, in $/MWh.
    pub fn lmp(&self) -> &[f64] {
        &self.lmp
    }

    /// The flow on each branch, positive from its first bus to its second.
    pub fn flow_mw(&self) -> &[f64] {
        &self.flows
    }

    /// The voltage angle at each bus. An island with no reference bus has 0 at its first bus.
    pub fn angles_deg(&self) -> &[f64] {
        &self.angles
    }

    /// The indices of the branches at their rating or at an angle limit, to 0.01 MW or less.
    pub fn congested(&self) -> &[usize] {
        &self.congested
    }
}

/// One agent's share of a result. Each value comes with its index in the whole [`Case`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct GridPart {
    pub(super) dispatch: Vec<(usize, f64)>,
    pub(super) flows: Vec<(usize, f64)>,
    lmp: Vec<(usize, f64)>,
    numbers: Vec<u64>,
    /// In MW·p.u., and true only up to a constant for each island.
    angles: Vec<f64>,
}

impl GridPart {
    pub(super) fn add_bus(&mut self, index: usize, number: u64, lmp: f64, angle: f64) {
        self.lmp.push((index, lmp));
        self.numbers.push(number);
        self.angles.push(angle);
    }

    /// The output of each of the agent's generators.
    pub fn dispatch_mw(&self) -> &[(usize, f64)] {
        &self.dispatch
    }

    /// The price at each of the agent's buses, in $/MWh.
    pub fn lmp(&self) -> &[(usize, f64)] {
        &self.lmp
    }

    /// The numbers of those buses, in the same order.
    pub fn bus_numbers(&self) -> &[u64] {
        &self.numbers
    }

    /// The flow on each branch that starts at one of the agent's buses.
    pub fn flow_mw(&self) -> &[(usize, f64)] {
        &self.flows
    }
}
