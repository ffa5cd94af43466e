//! Bounds on one quantity.

use serde::{Deserialize, Serialize};

/// The numbers from `min` to `max`. It is stored with none for an open end, since JSON has no
/// infinity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Ends", into = "Ends")]
pub(super) struct Interval {
    pub min: f64,
    pub max: f64,
}

type Ends = (Option<f64>, Option<f64>);

impl Interval {
    pub const ALL: Self = Self { min: f64::NEG_INFINITY, max: f64::INFINITY };

    pub fn point(value: f64) -> Self {
        Self { min: value, max: value }
    }

    pub fn is_empty(self) -> bool {
        self.min > self.max
    }

    pub fn is_point(self) -> bool {
        self.min == self.max
    }

    #[inline]
    pub fn nearest(self, value: f64) -> f64 {
        if value < self.min {
            self.min
        } else if value > self.max {
            self.max
        } else {
            value
        }
    }

    /// The minimiser of `slope`·x + ½·`curvature`·x², or the point nearest to `tie` if all are.
    /// It is infinite if there is none.
    #[inline]
    pub fn minimise(self, slope: f64, curvature: f64, tie: f64) -> f64 {
        self.nearest(if slope == 0.0 && curvature == 0.0 { tie } else { -slope / curvature })
    }

    /// The least value of `slope`·x, with an open end closed at `reach` from zero.
    pub fn infimum(self, slope: f64, reach: f64) -> f64 {
        let end = if slope > 0.0 { self.min } else { self.max };
        slope
            * if end.abs() < uzawa_core::NO_LIMIT { end } else { self.nearest(reach.copysign(end)) }
    }
}

impl std::iter::Sum for Interval {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::point(0.0), |a, b| Self { min: a.min + b.min, max: a.max + b.max })
    }
}

impl From<Ends> for Interval {
    fn from((min, max): Ends) -> Self {
        Self { min: min.unwrap_or(Self::ALL.min), max: max.unwrap_or(Self::ALL.max) }
    }
}

impl From<Interval> for Ends {
    fn from(Interval { min, max }: Interval) -> Self {
        (min.is_finite().then_some(min), max.is_finite().then_some(max))
    }
}
