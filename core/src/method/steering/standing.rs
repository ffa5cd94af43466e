//! The verifier's judgement of a candidate, and the steering's measures of how close it is.

use crate::wire::Tally;

/// The point and the prices have settled when the estimate of the gap is within this share of what
/// the rule allows. A bound alone would allow errors of √t in both.
const SETTLED: f64 = 1.0 / 3.0;
/// Where the cost cancels, that estimate is judged against this share of its summands at least.
const LEAST_COST: f64 = 1e-4;
/// A gap below this fraction of the summands is at the limit of floating point.
const LAST_DIGITS: f64 = 8.0 * f64::EPSILON;
/// Summands that are this many times the usual ones have drifted.
pub(super) const FAR: f64 = 1e3;

/// The verifier's judgement of one candidate.
#[derive(Default)]
pub(crate) struct Standing {
    pub is_solved: bool,
    /// Whether its rows and its cost meet the tolerance.
    pub is_optimal: bool,
    /// Whether it meets the tolerance, but has a violation that may persist.
    pub is_lingering: bool,
    /// Whether it meets the rows, but there are signs that they are nearly dependent.
    pub is_suspect: bool,
    /// Whether its violations are only rounding, or the noise of an inexact oracle.
    pub is_exact: bool,
    pub lower_bound: Option<f64>,
    /// Proven if there is a bound, and else an estimate.
    pub gap: f64,
    /// The gap that the relative tolerance asks for, and the one that passes, given the floor.
    pub wanted: f64,
    pub allowed: f64,
    /// The size of the cost's summands, of which the floor is a fraction.
    pub size: f64,
    /// The usual size of the costs and the priced terms, which the steering fills in.
    pub usual: f64,
    /// The tolerance of the gap.
    pub precision: f64,
}

fn ratio(part: f64, whole: f64) -> f64 {
    if part <= 0.0 { 0.0 } else { (part / whole).min(1e300) }
}

/// The summed sizes of the costs' summands and of the priced terms.
pub(super) fn gross(tally: &Tally) -> f64 {
    (tally.summands + tally.binding[0]).max(tally.cost_size + tally.priced_terms_size)
}

impl Standing {
    /// The worse of the violation and the estimated gap, relative to what is allowed. It falls
    /// steadily as a run converges, and the point has settled once it is below 1.
    pub fn distance(&self, tally: &Tally) -> f64 {
        if self.precision == 0.0 {
            return tally.excess.max(2.0);
        }
        let settled = self.allowed.max(LEAST_COST * self.precision * self.usual);
        let drift = if self.is_lost(tally) { ratio(gross(tally), self.usual) } else { 0.0 };
        tally.excess.max(ratio(tally.gap, SETTLED * settled)).max(drift)
    }

    /// The residual that users see: `distance`, or the proven gap if worse. Only `solved` gets ≤ 1.
    pub fn residual(&self, tally: &Tally, is_solved: bool) -> f64 {
        let gap = if self.precision > 0.0 { ratio(self.gap, self.allowed) } else { 0.0 };
        let residual = self.distance(tally).max(gap);
        if is_solved { residual.min(1.0) } else { residual.max(1.0_f64.next_up()) }
    }

    /// Whether it passes only by the floor, with a gap that more updates could still narrow.
    pub(super) fn rests_on_floor(&self, tally: &Tally) -> bool {
        self.gap > self.wanted.max(LAST_DIGITS * self.size.min(gross(tally)))
    }

    /// Whether the variables or the prices are so far out that rounding alone forbids a verdict.
    /// They can drift there where the optimum is not unique.
    pub(super) fn is_lost(&self, tally: &Tally) -> bool {
        !self.is_optimal
            && gross(tally) > FAR * self.size
            && LAST_DIGITS * gross(tally) > self.allowed
    }
}
