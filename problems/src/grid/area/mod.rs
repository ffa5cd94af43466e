//! Agents that each hold a whole area.
//!
//! Each tie line is cut in the middle. Both areas keep a copy of its flow and of the angle at the
//! cut, and the area where the line starts owns two equalities, in MW, that make the copies agree:
//!
//! ```text
//! own flow − far flow = 0        (own angle − far angle)/x = 0
//! ```
//!
//! Everything else is a local constraint, which the area's oracle meets exactly.

mod choice;
mod oracle;
mod partition;
mod split;

use serde::{Deserialize, Serialize};
use uzawa_core::{AgentId, AgentResult};

use super::GridPart;
use super::equipment::{Line, Unit};
use super::explain::Ray;
pub(super) use choice::{of_case, of_count};
pub(super) use oracle::AreaOracle;
pub(super) use split::split;

/// All that an area knows. Within it, a bus is known by its place in `buses`.
///
/// Variables: the flow and the angle of each tie, the angles of `buses`, the flows of `lines`, and
/// the blocks of each unit's output. Term t is that of variable t.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AreaData {
    pub id: AgentId,
    pub number: i64,
    /// In the order of their indices.
    buses: Vec<Node>,
    units: Vec<(usize, Unit)>,
    lines: Vec<([usize; 2], Line)>,
    ties: Vec<Tie>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Node {
    index: usize,
    number: u64,
    demand: f64,
    /// The angle at which the bus is held, if it is.
    pinned: Option<f64>,
}

/// This area's half of a tie line.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Tie {
    line: Line,
    bus: usize,
    owner: AgentId,
    /// The place of the tie among those of its owner.
    place: u32,
    /// The natural units of the flow and of the angle.
    scales: [f64; 2],
    /// The sizes against which the two rows are judged.
    sizes: [f64; 2],
}

impl AreaData {
    fn first_angle(&self) -> usize {
        2 * self.ties.len()
    }

    fn first_flow(&self) -> usize {
        self.first_angle() + self.buses.len()
    }

    fn first_block(&self) -> usize {
        self.first_flow() + self.lines.len()
    }

    fn variable_count(&self) -> usize {
        self.first_block() + self.units.iter().map(|(_, unit)| unit.cost.blocks()).sum::<usize>()
    }

    /// Each line and tie, with the variable of its flow.
    fn flows(&self) -> impl Iterator<Item = (usize, &Line)> {
        let ties = (0..).step_by(2).zip(self.ties.iter().map(|tie| &tie.line));
        (self.first_flow()..).zip(self.lines.iter().map(|(_, line)| line)).chain(ties)
    }

    /// The ties that start here, each with the variable of its flow.
    fn owned_ties(&self) -> impl Iterator<Item = (usize, &Tie)> {
        (0..).step_by(2).zip(&self.ties).filter(|(_, tie)| tie.owner == self.id)
    }

    /// Each unit with its output at `x`.
    fn outputs<'a>(&'a self, x: &'a [f64]) -> impl Iterator<Item = (&'a Unit, f64)> {
        let mut blocks = x[self.first_block()..].iter();
        self.units.iter().map(move |(_, unit)| {
            (unit, unit.limits.nearest(blocks.by_ref().take(unit.cost.blocks()).sum()))
        })
    }

    /// Whether stored data hold what the oracle relies on.
    pub fn is_consistent(&self) -> bool {
        let known = |&bus: &usize| bus < self.buses.len();
        self.units.iter().all(|(bus, unit)| known(bus) && unit.is_consistent())
            && self.lines.iter().all(|(ends, _)| ends.iter().all(known))
            && self.ties.iter().all(|tie| known(&tie.bus))
    }

    pub fn set_demand(&mut self, bus: usize, mw: f64) {
        if let Ok(place) = self.buses.binary_search_by_key(&bus, |node| node.index) {
            self.buses[place].demand = mw;
        }
    }

    /// Each generator's index and output, if `x` is a point of this area.
    pub fn dispatch(&self, x: &[f64]) -> Option<Vec<(usize, f64)>> {
        let outputs = || self.outputs(x).map(|(unit, mw)| (unit.index, mw));
        (x.len() == self.variable_count()).then(|| outputs().collect())
    }

    pub fn label(&self, result: &AgentResult) -> Option<GridPart> {
        let (x, prices, mut part) = (result.x(), result.local_prices(), GridPart::default());
        part.dispatch = self.dispatch(x).filter(|_| prices.len() == self.buses.len())?;
        for ((node, &lmp), &angle) in self.buses.iter().zip(prices).zip(&x[self.first_angle()..]) {
            part.add_bus(node.index, node.number, lmp, angle);
        }
        let inner = (self.first_flow()..).zip(self.lines.iter().map(|(_, line)| line));
        let lines = inner.chain(self.owned_ties().map(|(v, tie)| (v, &tie.line)));
        part.flows.extend(lines.map(|(v, line)| (line.index, x[v])));
        part.flows.sort_unstable_by_key(|&(index, _)| index);
        part.dispatch.sort_unstable_by_key(|&(index, _)| index);
        Some(part)
    }

    /// Notes the ties on which a certificate of infeasibility leans.
    pub fn spread_ray(&self, own: &[f64], ray: &mut Ray) {
        for ((_, tie), [flow, angle]) in self.owned_ties().zip(own.as_chunks().0) {
            ray.ties.push((tie.line.index, flow.abs() + angle.abs()));
        }
    }
}
