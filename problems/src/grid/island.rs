//! What a grid's agents infer from sums over their island.
//!
//! **Flows.** Over branches of positive reactance, power flows from higher angles to lower, so it
//! cannot circle, and no branch carries more than all that is fed in. A phase shift, and the flow
//! of a branch of negative reactance, each act as one more source and sink.
//!
//! **Angles.** Only their differences matter, so if none is pinned, some optimum has any one at 0.

use uzawa_core::Totals;

use super::equipment::Line;
use super::interval::Interval;

const FAMILY: u32 = 1;
/// The most against which a row is judged, so that a tolerance of 1e-5 means 0.01 MW or less.
pub(super) const ROW_SIZE_MW: f64 = 1000.0;
/// Stands for infinity in a sum.
const ENDLESS: f64 = 1e30;

/// The load with the flows that shifts drive, the most that can be drawn and that can be fed in, the power that shifts and negative
/// reactances drive, and the number of pinned angles.
#[derive(Default)]
pub(super) struct Sums([f64; 5]);

impl Sums {
    pub fn add_bus(&mut self, demand: f64, supply: Interval, pinned: bool) {
        let [load, drawn, fed, _, pins] = &mut self.0;
        *load += demand.abs();
        *drawn += (demand - supply.min).max(0.0);
        *fed += (supply.max - demand).max(0.0);
        *pins += f64::from(pinned);
    }

    pub fn add_line(&mut self, line: &Line) {
        self.0[0] += line.offset.abs();
        let carried = line.limits.max.max(-line.limits.min);
        self.0[3] += if line.susceptance > 0.0 { line.offset.abs() } else { carried };
    }

    pub fn totals(self) -> Totals {
        Totals { family: FAMILY, whole: true, values: self.0.map(|sum| sum.min(ENDLESS)).into() }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Island {
    load: f64,
    /// The most that a branch of positive reactance carries, apart from its own shift.
    flow: f64,
    /// Whether this agent may take its first angle to be 0.
    pub anchored: bool,
}

impl Island {
    pub const UNKNOWN: Self = Self { load: ROW_SIZE_MW, flow: f64::INFINITY, anchored: false };

    pub fn new(totals: Option<&Totals>, lowest: bool) -> Self {
        let Some(Totals { family: FAMILY, whole, values }) = totals else { return Self::UNKNOWN };
        let [load, drawn, fed, driven, pins] = values[..] else { return Self::UNKNOWN };
        let flow = (1.0 + 1e-9) * (drawn.min(fed) + driven);
        let flow = if *whole && flow < ENDLESS { flow } else { f64::INFINITY };
        Self { load, flow, anchored: *whole && lowest && pins == 0.0 }
    }

    /// The size against which a row with a `term` of this size is judged.
    pub fn row_size(&self, term: f64) -> f64 {
        self.load.max(term).min(ROW_SIZE_MW)
    }

    /// The flows that `line` can have at a feasible point.
    pub fn flows(&self, line: &Line) -> Interval {
        let most = if line.susceptance > 0.0 { self.flow } else { f64::INFINITY };
        let [min, max] = [-most, most].map(|flow| line.limits.nearest(line.offset + flow));
        Interval { min, max }
    }
}
