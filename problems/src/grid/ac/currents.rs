//! A bound on the current of every branch, by Kirchhoff's law.
//!
//! In a real power flow no branch carries more than the buses beyond it draw or feed in together.
//! The relaxation alone has no such bound, and lets a very short branch burn all that the source
//! can give, at a current a million times its load's. No solver keeps its digits over that range.

use serde::{Deserialize, Serialize};

use super::line::Line;
use super::tree::Trees;
use crate::grid::Case;
use crate::grid::electrical::Electrical;
use crate::grid::interval::Interval;
use crate::grid::network::Network;

/// The bounds are this many times what the case needs, so that they never bind, and so that a
/// controller's loads can grow.
const ROOM: f64 = 2.0;
/// Stands for infinity, in a sum and in storage.
const ENDLESS: f64 = 1e30;

/// The most that some loads and some generators add to any current, in MVA at 1 p.u.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Currents {
    pub loads: f64,
    pub generators: f64,
}

impl Currents {
    pub fn add(&mut self, other: Self) {
        self.loads = (self.loads + other.loads).min(ENDLESS);
        self.generators = (self.generators + other.generators).min(ENDLESS);
    }

    pub fn exceeds(self, allowed: Self) -> bool {
        self.loads.min(ENDLESS) > allowed.loads || self.generators.min(ENDLESS) > allowed.generators
    }
}

/// For one bus, with the branch that feeds it.
#[derive(Clone, Copy, Default)]
pub(super) struct Bound {
    pub own: Currents,
    /// What the bounds of its island allow for.
    pub allowed: Currents,
    /// Whether it has a generator, or a bus beyond it has.
    has_generator: bool,
}

impl Bound {
    /// The largest current in the branch, which may be infinite.
    pub fn current(&self) -> f64 {
        let Currents { loads, generators } = self.allowed;
        let sum = loads + if self.has_generator { generators } else { 0.0 };
        if sum < ENDLESS { sum } else { f64::INFINITY }
    }
}

/// By bus. Each of the `groups` of buses is one agent.
pub(super) fn bounds(
    case: &Case,
    data: &Electrical,
    network: &Network,
    trees: &Trees,
    groups: &[(String, Vec<usize>)],
) -> Vec<Bound> {
    let mut bounds = vec![Bound::default(); case.buses.len()];
    // The most by which the taps between a bus and the source can multiply its current.
    let mut gains = vec![1.0; case.buses.len()];
    let largest = |limits: Interval| limits.max.max(-limits.min);
    let times = |a: f64, b: f64| if a == 0.0 { 0.0 } else { (a * b).min(ENDLESS) };
    let (mut whole, mut sources) = (Currents::default(), vec![0; case.buses.len()]);
    for island in &trees.islands {
        let mut allowed = Currents::default();
        for (bus, feed) in trees.fed(island) {
            let (own, columns) = (&case.buses[bus], &data.buses[bus]);
            let (line, Interval { min, max }) = (Line::new(case, data, feed), columns.voltage);
            let gain = gains[feed.parent] * line.tap.max(line.tap.recip());
            gains[bus] = gain;
            let ends = line.inside(&[data.buses[feed.parent].voltage.max, max].map(|v| v * v));
            let loads = times(own.load.hypot(columns.load), min.recip())
                + times(own.shunt.hypot(columns.shunt), max)
                + times(line.charging.abs(), ends[0].sqrt().midpoint(ends[1].sqrt()));
            let outputs = network.generators[bus].iter().map(|&unit| {
                largest(case.generators[unit].limits).hypot(largest(data.generators[unit].limits))
            });
            let generators = times(outputs.sum(), min.recip());
            let scaled = |factor: f64| Currents {
                loads: times(loads, factor),
                generators: times(generators, factor),
            };
            bounds[bus].own = scaled(gain);
            allowed.add(scaled(ROOM * gain));
        }
        for (bus, feed) in trees.fed(island).rev() {
            bounds[bus].has_generator |= !network.generators[bus].is_empty();
            bounds[feed.parent].has_generator |= bounds[bus].has_generator;
        }
        island.iter().for_each(|&bus| (bounds[bus].allowed, sources[bus]) = (allowed, island[0]));
        whole.add(allowed);
    }
    // The agents add up their totals over all the islands that an area joins.
    let joins = |buses: &[usize]| buses.windows(2).any(|pair| sources[pair[0]] != sources[pair[1]]);
    if groups.iter().any(|(_, buses)| joins(buses)) {
        bounds.iter_mut().for_each(|bound| bound.allowed = whole);
    }
    bounds
}
