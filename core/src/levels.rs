//! The values that a piece of equipment accepts, such as 0 A or 6 to 32 A in whole steps.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A value within this share of a level counts as that level when it is rounded.
const ROUNDING: f64 = 1e-12;

/// A set of legal values. It is no part of the API.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Levels {
    /// Single values, ascending.
    points: Vec<f64>,
    /// The ends of a range. All of it is legal if `step` is 0, and else its multiples of that.
    range: Option<[f64; 2]>,
    step: f64,
}

/// A variable that takes only some values.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq)]
pub struct Discrete {
    pub variable: usize,
    pub levels: Levels,
    /// The least times for which it stays above 0, and at 0.
    pub min_on: Duration,
    pub min_off: Duration,
}

impl Levels {
    pub fn new(mut points: Vec<f64>, range: Option<[f64; 2]>, step: f64) -> Self {
        points.sort_by(f64::total_cmp);
        let mut levels = Self { points, range: None, step };
        let ends = range.map(|[low, high]| [-levels.multiple(-low), levels.multiple(high)]);
        levels.range = ends.filter(|[low, high]| low <= high);
        levels
    }

    /// The least and the greatest, unless there is none.
    pub fn ends(&self) -> Option<[f64; 2]> {
        Some([self.ceil(f64::NEG_INFINITY)?, self.floor(f64::INFINITY)?])
    }

    /// The greatest that is at most `x`.
    pub fn floor(&self, x: f64) -> Option<f64> {
        let reach = if x.is_finite() { x + ROUNDING * x.abs() } else { x };
        let point = self.points.iter().copied().rfind(|point| *point <= reach);
        let range = self.range.filter(|[low, _]| *low <= reach);
        let ranged = range.map(|[low, high]| self.multiple(x).clamp(low, high));
        point.into_iter().chain(ranged).reduce(f64::max).map(|level| level + 0.0)
    }

    /// The least that is at least `x`.
    pub fn ceil(&self, x: f64) -> Option<f64> {
        let reach = if x.is_finite() { x - ROUNDING * x.abs() } else { x };
        let point = self.points.iter().copied().find(|point| *point >= reach);
        let range = self.range.filter(|[_, high]| *high >= reach);
        let ranged = range.map(|[low, high]| (-self.multiple(-x)).clamp(low, high));
        point.into_iter().chain(ranged).reduce(f64::min).map(|level| level + 0.0)
    }

    /// Those on either side of `x`, the nearer first. There is one if it is legal or beyond the ends.
    pub fn around(&self, x: f64) -> impl Iterator<Item = f64> + use<> {
        let (below, above) = (self.floor(x), self.ceil(x));
        let is_higher = below.zip(above).is_some_and(|(below, above)| above - x < x - below);
        let above = above.filter(|_| above != below);
        (if is_higher { [above, below] } else { [below, above] }).into_iter().flatten()
    }

    pub fn nearest(&self, x: f64) -> f64 {
        self.around(x).next().unwrap_or(x)
    }

    /// The nearest that is no further from 0 than `x`, or else the nearest.
    pub fn towards_zero(&self, x: f64) -> f64 {
        (if x < 0.0 { self.ceil(x) } else { self.floor(x) }).unwrap_or_else(|| self.nearest(x))
    }

    /// The same set, times a `sign` of 1 or −1.
    pub(crate) fn signed(&self, sign: f64) -> Self {
        let range = self.range.map(|[a, b]| if sign < 0.0 { [-b, -a] } else { [a, b] });
        Self::new(self.points.iter().map(|point| sign * point).collect(), range, self.step)
    }

    /// Those from `low` to `high`.
    pub fn within(&self, [low, high]: [f64; 2]) -> Self {
        let points = self.points.iter().copied().filter(|point| (low..=high).contains(point));
        Self::new(points.collect(), self.range.map(|[a, b]| [a.max(low), b.min(high)]), self.step)
    }

    /// Whether it is in order and finite, as it must be in a message.
    pub(crate) fn is_sound(&self) -> bool {
        let mut numbers = self.points.iter().chain(self.range.iter().flatten()).chain([&self.step]);
        self.points.is_sorted()
            && self.range.is_none_or(|[low, high]| low <= high)
            && self.step >= 0.0
            && numbers.all(|number| number.is_finite())
    }

    /// The greatest multiple of the step that is at most `x`.
    fn multiple(&self, x: f64) -> f64 {
        let count = x / self.step;
        if !count.is_finite() {
            return x;
        }
        let (count, parts) = ((count + ROUNDING * count.abs()).floor(), self.step.recip());
        // Three steps of 0.1 are to be 0.3, and not 0.30000000000000004.
        if parts.fract() == 0.0 { count / parts } else { count * self.step }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_rounded_across_gaps_and_onto_steps() {
        let charger = Levels::new(vec![0.0], Some([5.5, 16.7]), 1.0);
        assert_eq!(charger.ends(), Some([0.0, 16.0]));
        assert_eq!([charger.floor(5.9), charger.ceil(0.1)], [Some(0.0), Some(6.0)]);
        assert_eq!([charger.floor(7.0 - 1e-14), charger.floor(99.0)], [Some(7.0), Some(16.0)]);
        assert_eq!([charger.floor(-1.0), charger.ceil(16.1)], [None, None]);
        assert_eq!(Vec::from_iter(charger.around(4.0)), [6.0, 0.0]);
        assert_eq!(charger.signed(-1.0).ceil(-5.0), Some(0.0));
        assert_eq!(Levels::new(Vec::new(), Some([0.0, 1.0]), 0.1).floor(0.35), Some(0.3));
        assert_eq!(Levels::new(Vec::new(), Some([0.2, 0.8]), 1.0).ends(), None);
    }
}
