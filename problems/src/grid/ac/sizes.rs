//! Guesses at the size of each flow. They scale the model, and bound nothing.

use super::line::Line;
use super::tree::Trees;
use crate::grid::Case;
use crate::grid::electrical::Electrical;
use crate::grid::interval::Interval;
use crate::grid::network::Network;

/// Generators are not expected to drive a flow that moves a voltage by more than this, in p.u.
const SWING: f64 = 0.2;
/// No flow is expected to be below this share of its island's largest.
const LEAST_SHARE: f64 = 1e-2;
/// Nor is the squared voltage expected to fall by less than this.
const LEAST_DROP: f64 = 1e-2;

/// For one bus, with the branch that feeds it. Powers are in MVA.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Size {
    pub flow: f64,
    /// The load of the island.
    pub load: f64,
    /// A disagreement about the flow, and one about the squared voltage, that weigh the same in
    /// every branch. So each branch's weight on a share of its flow goes with that flow, as its
    /// cost does.
    pub tie: f64,
    pub voltage: f64,
    /// The flow that goes with a change of 1 in the squared voltage, in the island as a whole.
    pub stiffness: f64,
}

/// What some buses draw for certain, and what their generators can give and take.
#[derive(Clone, Copy, Default)]
struct Reach([f64; 3]);

impl Reach {
    fn of_bus(case: &Case, data: &Electrical, network: &Network, bus: usize) -> Self {
        let (own, columns) = (&case.buses[bus], &data.buses[bus]);
        let load = own.load.hypot(columns.load) + own.shunt.hypot(columns.shunt);
        let charging = network.branches[bus].iter().map(|&at| data.branches[at].charging.abs());
        let load = load + charging.sum::<f64>() * case.base_mva / 2.0;
        let limits = network.generators[bus].iter().map(|&unit| case.generators[unit].limits);
        let Interval { min, max } = limits.sum();
        Self([load, max.clamp(0.0, 1e9), (-min).clamp(0.0, 1e9)])
    }

    fn plus(self, factor: f64, other: Self) -> Self {
        Self([0, 1, 2].map(|k| (self.0[k] + factor * other.0[k]).max(0.0)))
    }

    /// The most that these buses' generators can trade with the `others`.
    fn trade(self, others: Self) -> f64 {
        let ([_, gives, takes], [load, they_give, they_take]) = (self.0, others.0);
        gives.min(load + they_take).max(takes.min(they_give))
    }
}

/// By bus.
pub(super) fn guess(case: &Case, data: &Electrical, network: &Network, trees: &Trees) -> Vec<Size> {
    let count = case.buses.len();
    let mut below: Vec<_> = (0..count).map(|bus| Reach::of_bus(case, data, network, bus)).collect();
    let (mut sizes, mut distances) = (vec![Size::default(); count], vec![0.0; count]);
    let mut drops = vec![0.0; count];
    for island in &trees.islands {
        for (bus, feed) in trees.fed(island).rev() {
            below[feed.parent] = below[feed.parent].plus(1.0, below[bus]);
        }
        let whole = below[island[0]];
        for (bus, feed) in trees.fed(island) {
            let line = Line::new(case, data, feed);
            distances[bus] = distances[feed.parent] + line.impedance();
            let trade = below[bus].trade(whole.plus(-1.0, below[bus])).min(SWING / distances[bus]);
            sizes[bus].flow = (below[bus].0[0] + trade).min(line.rating.unwrap_or(f64::INFINITY));
            drops[bus] = drops[feed.parent] + 2.0 * line.impedance() * sizes[bus].flow;
        }
        let largest = island.iter().map(|&bus| sizes[bus].flow).fold(0.0, f64::max);
        let largest = [largest, whole.0[0], case.base_mva].into_iter().find(|size| *size > 1e-12);
        let largest = largest.unwrap_or(1.0);
        let drop = island.iter().map(|&bus| drops[bus]).fold(LEAST_DROP, f64::max).min(1.0);
        sizes[island[0]].flow = largest;
        for &bus in island {
            let flow = sizes[bus].flow.max(LEAST_SHARE * largest);
            let load = whole.0[0].max(LEAST_SHARE * largest);
            let looseness = (largest / flow).sqrt();
            let (tie, voltage) = (flow * looseness, drop * looseness);
            sizes[bus] = Size { flow, load, tie, voltage, stiffness: largest / drop };
        }
    }
    sizes
}
