//! One bus as an agent.
//!
//! A bus holds its angle, the output of its generators, and the flow of each branch that starts
//! at it. It owns these equalities, all in MW:
//!
//! ```text
//! balance:          demand + flows out − flows in − generation = 0      (multiplier: the LMP)
//! each own branch:  flow − (own angle − far angle − shift)/x   = 0
//! ```
//!
//! Ratings and angle limits are bounds on the flows, so each variable is minimised on its own.

mod bound;
mod loops;
mod oracle;

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use uzawa_core::{AgentId, AgentResult};

use super::equipment::{Line, Unit};
use super::explain::{Ray, imbalance};
use super::interval::Interval;
use super::network::Network;
use super::scaling::angle_scale;
use super::{Case, GridPart};
use loops::{Loop, LoopTerm};
pub(super) use oracle::BusOracle;

/// All that a bus knows.
///
/// Variables: the angle, then `units`, then `feeders`.
/// Terms: the balance, then the rows of `feeders`, the balances of `sinks`, the rows of `arrivals`,
/// and `loop_terms`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BusData {
    pub id: AgentId,
    index: usize,
    pub number: u64,
    pub demand: f64,
    angle: Interval,
    angle_scale: f64,
    units: Box<[Unit]>,
    feeders: Box<[Feeder]>,
    /// The other buses at which `feeders` end, each once.
    sinks: Box<[AgentId]>,
    arrivals: Box<[Arrival]>,
    /// The rows that the bus owns after those of its feeders.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    loops: Vec<Loop>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    loop_terms: Vec<LoopTerm>,
}

/// A branch that starts here.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Feeder {
    line: Line,
    /// The term of the balance that the flow enters: 0 for a self-loop.
    sink: usize,
    row_scale: f64,
}

impl Feeder {
    /// The slope of the branch's row along this bus's angle.
    #[inline]
    fn angle_slope(&self) -> f64 {
        if self.sink == 0 { 0.0 } else { -self.line.susceptance }
    }
}

/// A branch that ends here.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Arrival {
    owner: AgentId,
    row: u32,
    susceptance: f64,
}

/// One agent for each bus in service, in order.
pub(super) fn split(case: &Case, network: &Network) -> Vec<BusData> {
    let angle_scale = angle_scale(case);
    let live: Vec<_> = (0..case.buses.len()).filter(|&bus| case.buses[bus].in_service).collect();
    let mut ids = vec![AgentId::default(); case.buses.len()];
    let mut rows = vec![0; case.branches.len()];
    let starting = |bus: usize| {
        network.branches[bus].iter().copied().filter(move |&b| case.branches[b].from == bus)
    };
    for (id, &bus) in (0..).zip(&live) {
        ids[bus] = AgentId::new(id);
        starting(bus).zip(1..).for_each(|(branch, row)| rows[branch] = row);
    }
    let build = |&bus: &usize| {
        let first_sink = 1 + starting(bus).count();
        let mut sinks = Vec::new();
        let mut terms = HashMap::from([(bus, 0)]);
        let feeder = |index: usize| {
            let branch = &case.branches[index];
            let sink = *terms.entry(branch.to).or_insert_with(|| {
                sinks.push(ids[branch.to]);
                first_sink + sinks.len() - 1
            });
            // This brings the largest slope of the row, flow − Δangle/x, to 1.
            let row_scale = branch.reactance.abs() / branch.reactance.abs().max(angle_scale);
            Feeder { line: Line::new(case, index), sink, row_scale }
        };
        let feeders = starting(bus).map(feeder).collect();
        let arrival = |&index: &usize| {
            let branch = &case.branches[index];
            let (owner, susceptance) = (ids[branch.from], branch.reactance.recip());
            (branch.from != bus).then_some(Arrival { owner, row: rows[index], susceptance })
        };
        BusData {
            id: ids[bus],
            index: bus,
            number: case.buses[bus].number,
            demand: case.buses[bus].demand(),
            angle: network.pinned[bus].map_or(Interval::ALL, Interval::point),
            angle_scale,
            units: network.generators[bus].iter().map(|&index| Unit::new(case, index)).collect(),
            feeders,
            sinks: sinks.into(),
            arrivals: network.branches[bus].iter().filter_map(arrival).collect(),
            loops: Vec::new(),
            loop_terms: Vec::new(),
        }
    };
    let mut buses: Vec<BusData> = live.iter().map(build).collect();
    for found in loops::find(case) {
        let owner = ids[case.branches[found[0].0].from];
        let row = buses[owner.index()].owned() as u32;
        for &(branch, slope) in &found {
            let terms = &mut buses[ids[case.branches[branch].from].index()].loop_terms;
            let feeder = (rows[branch] as usize - 1, slope);
            match terms.last_mut().filter(|term| (term.owner, term.row) == (owner, row)) {
                Some(term) => term.feeders.push(feeder),
                None => terms.push(LoopTerm { owner, row, feeders: vec![feeder] }),
            }
        }
        buses[owner.index()].loops.push(found);
    }
    buses
}

impl BusData {
    fn variable_count(&self) -> usize {
        self.first_flow() + self.feeders.len()
    }

    fn first_flow(&self) -> usize {
        1 + self.units.len()
    }

    fn first_arrival(&self) -> usize {
        1 + self.feeders.len() + self.sinks.len()
    }

    fn first_loop_term(&self) -> usize {
        self.first_arrival() + self.arrivals.len()
    }

    fn owned(&self) -> usize {
        1 + self.feeders.len() + self.loops.len()
    }

    /// The slope of each loop term along each feeder's flow, as term, feeder and slope.
    #[inline]
    fn loop_slopes(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let terms = (self.first_loop_term()..).zip(&self.loop_terms);
        terms
            .flat_map(|(t, term)| term.feeders.iter().map(move |&(index, slope)| (t, index, slope)))
    }

    /// Whether the bus takes part in a loop's row.
    fn has_loops(&self) -> bool {
        !self.loop_terms.is_empty()
    }

    /// Whether stored data hold what the oracle relies on.
    pub fn is_consistent(&self) -> bool {
        let sinks = 1 + self.feeders.len()..self.first_arrival();
        self.units.iter().all(Unit::is_consistent)
            && self.feeders.iter().all(|feeder| feeder.sink == 0 || sinks.contains(&feeder.sink))
            && self.loop_slopes().all(|(_, index, _)| index < self.feeders.len())
    }

    /// The slope of Σ y·g along the angle.
    #[inline]
    fn angle_price(&self, y: &[f64]) -> f64 {
        let own = self.feeders.iter().zip(&y[1..]).map(|(feeder, y)| feeder.angle_slope() * y);
        let far = self.arrivals.iter().zip(&y[self.first_arrival()..]);
        own.chain(far.map(|(arrival, y)| arrival.susceptance * y)).sum()
    }

    /// The slope of Σ y·g along the flow of feeder `index`.
    #[inline]
    fn flow_price(&self, index: usize, y: &[f64]) -> f64 {
        let price = y[0] - y[self.feeders[index].sink] + y[1 + index];
        if self.has_loops() { price + self.loop_prices(index, y).sum::<f64>() } else { price }
    }

    fn loop_prices(&self, index: usize, y: &[f64]) -> impl Iterator<Item = f64> {
        let slopes = self.loop_slopes().filter(move |(_, feeder, _)| *feeder == index);
        slopes.map(|(term, _, slope)| slope * y[term])
    }

    /// Each generator's index and output, if `x` is a point of this bus.
    pub fn dispatch(&self, x: &[f64]) -> Option<Vec<(usize, f64)>> {
        let outputs = || self.units.iter().zip(&x[1..]).map(|(unit, &mw)| (unit.index, mw));
        (x.len() == self.variable_count()).then(|| outputs().collect())
    }

    pub fn label(&self, result: &AgentResult) -> Option<GridPart> {
        let (x, mut part) = (result.x(), GridPart::default());
        part.dispatch = self.dispatch(x)?;
        part.add_bus(self.index, self.number, *result.multipliers().first()?, x[0]);
        let flows = self.feeders.iter().zip(&x[self.first_flow()..]);
        part.flows.extend(flows.map(|(feeder, &mw)| (feeder.line.index, mw)));
        Some(part)
    }

    /// Spreads a certificate of infeasibility over the case's buses and branches.
    pub fn spread_ray(&self, own: &[f64], Ray { buses, branches, .. }: &mut Ray) {
        if let [balance, rows @ ..] = own {
            buses[self.index] = *balance;
            self.feeders.iter().zip(rows).for_each(|(f, &value)| branches[f.line.index] += value);
            for (found, value) in self.loops.iter().zip(rows.iter().skip(self.feeders.len())) {
                found.iter().for_each(|&(branch, slope)| branches[branch] += slope * value);
            }
        }
    }

    /// Why the bus cannot be satisfied whatever its neighbours do.
    fn conflict(&self) -> Option<String> {
        let alone = self.sinks.is_empty() && self.arrivals.is_empty();
        let supply = self.units.iter().map(|unit| unit.limits).sum();
        let island = || format!("the island of bus {}", self.number);
        let imbalance = || imbalance(&island(), self.demand, supply, self.units.len());
        let line = self.feeders.iter().find_map(|feeder| feeder.line.conflict());
        line.or_else(|| alone.then(imbalance).flatten())
    }
}
