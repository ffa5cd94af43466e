//! The equations of one branch, from the end that is nearer to the source.
//!
//! ```text
//! parent ── tap ──┬── r + jx ──┬── tap ── bus
//!                b/2          b/2
//! ```
//!
//! Powers are in MW and MVAr, and voltages in p.u. Each equation serves both the model's
//! expressions and a result's numbers.

use std::ops::{Add, Mul, Sub};

use serde::{Deserialize, Serialize};

use super::tree::Feed;
use crate::grid::electrical::Electrical;
use crate::grid::{Case, Ratings};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Line {
    /// Per unit on a base of 1 MVA.
    pub resistance: f64,
    pub reactance: f64,
    pub charging: f64,
    /// The tap ratio, which is at the end where the file starts the branch.
    pub tap: f64,
    /// Whether that is the end further from the source.
    pub reversed: bool,
    pub rating: Option<f64>,
    /// Whether the rating limits the current, in MVA at 1 p.u., and not the power.
    #[serde(default)]
    pub rates_current: bool,
}

/// The state of a branch.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct State<T> {
    /// What enters at the parent.
    pub mw: T,
    pub mvar: T,
    /// The square of the current in the impedance, in MVA² at 1 p.u.
    pub current: T,
    /// The squares of the voltages of the parent and of the bus.
    pub voltages: [T; 2],
}

impl<T> State<T> {
    pub fn map<U>(self, f: impl Fn(T) -> U) -> State<U> {
        let Self { mw, mvar, current, voltages } = self;
        State { mw: f(mw), mvar: f(mvar), current: f(current), voltages: voltages.map(f) }
    }
}

/// A number, or an expression.
pub(super) trait Value:
    Clone + Add<Output = Self> + Sub<Output = Self> + Mul<f64, Output = Self>
{
}

impl<T: Clone + Add<Output = T> + Sub<Output = T> + Mul<f64, Output = T>> Value for T {}

impl Line {
    pub fn new(case: &Case, data: &Electrical, feed: Feed) -> Self {
        let (branch, columns) = (&case.branches[feed.branch], &data.branches[feed.branch]);
        Self {
            resistance: columns.resistance / case.base_mva,
            reactance: columns.reactance / case.base_mva,
            charging: columns.charging * case.base_mva,
            tap: columns.tap,
            reversed: branch.from != feed.parent,
            rating: branch.rating,
            rates_current: case.ratings == Ratings::Current,
        }
    }

    pub fn impedance(&self) -> f64 {
        self.resistance.hypot(self.reactance)
    }

    /// The squared voltages at the two ends of the impedance, given those of the buses.
    pub fn inside<T: Value>(&self, voltages: &[T; 2]) -> [T; 2] {
        let tapped = usize::from(self.reversed);
        [0, 1]
            .map(|end| voltages[end].clone() * if end == tapped { self.tap.powi(-2) } else { 1.0 })
    }

    /// The MW and MVAr that enter the impedance.
    pub fn series<T: Value>(&self, state: &State<T>) -> [T; 2] {
        let [near, _] = self.inside(&state.voltages);
        [state.mw.clone(), state.mvar.clone() + near * (self.charging / 2.0)]
    }

    /// The MW and MVAr that arrive at the bus.
    pub fn delivered<T: Value>(&self, state: &State<T>) -> [T; 2] {
        let ([p, q], [_, far]) = (self.series(state), self.inside(&state.voltages));
        let lost = |part: f64| state.current.clone() * part;
        [p - lost(self.resistance), q - lost(self.reactance) + far * (self.charging / 2.0)]
    }

    /// The squares of the currents at the parent and at the bus, in MVA² at 1 p.u.
    pub fn end_currents<T: Value>(&self, state: &State<T>) -> [T; 2] {
        let ([_, sent], [near, far]) = (self.series(state), self.inside(&state.voltages));
        let (b, current) = (self.charging, || state.current.clone());
        let arrived = sent.clone() - current() * self.reactance;
        let ends = [near * (b * b / 4.0) - sent * b, far * (b * b / 4.0) + arrived * b];
        // A tap divides the current as it does the voltage.
        self.inside(&ends.map(|charging| current() + charging))
    }

    /// Ohm's law, squared. It is 0.
    pub fn voltage_residual<T: Value>(&self, state: &State<T>) -> T {
        let ([p, q], [near, far]) = (self.series(state), self.inside(&state.voltages));
        let drop = (p * self.resistance + q * self.reactance) * 2.0;
        near - far - drop + state.current.clone() * self.impedance().powi(2)
    }

    /// A complex number whose angle is that of the voltage across the impedance: near less far.
    pub fn turn<T: Value>(&self, state: &State<T>) -> [T; 2] {
        let ([p, q], [near, _]) = (self.series(state), self.inside(&state.voltages));
        let (r, x) = (self.resistance, self.reactance);
        [near - p.clone() * r - q.clone() * x, p * x - q * r]
    }

    /// The MVA that the branch consumes beyond what its flow and its voltage explain.
    pub fn gap(&self, state: &State<f64>) -> f64 {
        let ([p, q], [near, _]) = (self.series(state), self.inside(&state.voltages));
        let squared = p * p + q * q;
        let physical = if squared > 0.0 { squared / near } else { 0.0 };
        (self.impedance() * (state.current - physical).abs()).min(f64::MAX)
    }
}
