//! Generators and branches as an agent keeps them.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Case;
use super::cost::Cost;
use super::interval::Interval;

/// A generator in service.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Unit {
    pub index: usize,
    pub limits: Interval,
    pub cost: Cost,
}

impl Unit {
    pub fn new(case: &Case, index: usize) -> Self {
        let generator = &case.generators[index];
        Self { index, limits: generator.limits, cost: generator.cost.clone() }
    }

    pub fn is_consistent(&self) -> bool {
        !self.limits.is_empty() && self.cost.is_convex()
    }

    /// The size of the marginal cost in the middle of the range, or 0 if the output is fixed.
    pub fn typical_slope(&self) -> f64 {
        /// Files write "no limit" as any large number, so the range counts only this far.
        const PLAUSIBLE_MW: Interval = Interval { min: -2000.0, max: 2000.0 };
        let Interval { min, max } = self.limits;
        let middle = PLAUSIBLE_MW.nearest(min).midpoint(PLAUSIBLE_MW.nearest(max));
        if min == max { 0.0 } else { self.cost.slope(self.limits.nearest(middle)).abs() }
    }
}

/// A branch in service. Its flow is `susceptance`·Δangle + `offset`, with angles in MW·p.u.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Line {
    pub index: usize,
    /// The numbers of its two buses.
    pub ends: [u64; 2],
    pub susceptance: f64,
    /// The flow that the phase shift drives between equal angles.
    pub offset: f64,
    pub limits: Interval,
}

impl Line {
    pub fn new(case: &Case, index: usize) -> Self {
        let branch = &case.branches[index];
        Self {
            index,
            ends: [branch.from, branch.to].map(|bus| case.buses[bus].number),
            susceptance: branch.reactance.recip(),
            offset: -case.base_mva * branch.shift.to_radians() / branch.reactance,
            limits: branch.flow_limits(case.base_mva),
        }
    }

    /// Why no flow is allowed, if none is.
    pub fn conflict(&self) -> Option<String> {
        let cause = || format!("no flow on {self} meets both its rating and its angle limits");
        self.limits.is_empty().then(cause)
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [from, to] = self.ends;
        write!(f, "branch row {} ({from}-{to})", self.index.saturating_add(1))
    }
}
