//! The stopping rule. Every verdict that follows from a check is given here.
//!
//! With t the tolerance, a candidate is `solved` when
//!
//! 1. every row holds to t of its size;
//! 2. its cost is within t of a proven lower bound, with rounding counted against it;
//! 3. what is left of its violation is rounding, or is seen to fall and can hide none that stays, or
//!    makes no price rise.
//!
//! Where there is no bound, a test of stationarity takes the place of 2. Every figure is a ratio of
//! like quantities, so no verdict depends on units.

use crate::{
    ROUNDING,
    method::Standing,
    wire::{Proof, Ray, Tally},
};

/// A row with no right side has no size to go by once its terms tend to 0. It counts as met when
/// they are below this share of what a typical row may be broken by.
const VANISHED: f64 = 1e-4;
/// Below this share of a typical row, a number is what rounding leaves of 0.
const DUST: f64 = 1e-14;
/// A size counts as at most this many times the one that it had at first. Otherwise a point or a
/// price that has drifted far out would make any error look small.
const GROWTH: f64 = 1e3;
/// Without a bound, the slopes are watched for this many stamps. A faint one is hidden at first by
/// residuals that fade.
const WATCH: u64 = 100;
/// A violation that does not fall is an inexact oracle's noise if the prices do not follow it. Each
/// check in which they do not scores 2, each other one −1, and this score decides.
const REVERSALS: i32 = 32;
/// A row's violation stays if it changes by less than this share in this share of the run.
const STEADY: f64 = 0.2;
/// What stands in for a proof must be this much finer than the tolerance. A conflict must be at
/// least this share of the tolerance, which is far beyond its rounding.
pub(super) const FINER: f64 = 1e-2;
/// How often the gap can be made `FINER`, for islands whose costs cancel. Only rounding is left then.
pub(crate) const MOST_REFINEMENT: u8 = 4;

/// Whether a row's residual has stayed where it was `then`.
pub(super) fn is_steady(now: f64, then: f64) -> bool {
    (now - then).abs() <= STEADY * then.abs()
}

/// The sizes by which a row is judged, in its own units.
pub(super) struct RowSize {
    /// Its largest summand at the candidate, and the largest that it has had.
    pub now: f64,
    pub peak: f64,
    /// Its right side, or another summand that cannot vanish.
    pub fixed: f64,
    /// That of the island's rows that have a price.
    pub typical: f64,
    /// How many agents have a term in it.
    pub terms: f64,
}

impl RowSize {
    /// The violation that meets the tolerance, and the one that is only rounding.
    pub fn allowed(&self, tolerance: f64) -> [f64; 2] {
        let dust = DUST * self.typical;
        let vanished = dust.max(tolerance * self.peak.min(VANISHED * self.typical));
        if self.now <= vanished && self.fixed <= DUST * self.peak.min(self.typical) {
            return [self.terms * vanished, self.terms * dust];
        }
        [tolerance * self.now, ROUNDING * self.now]
    }

    /// The violation against which a conflict is judged. A row of nothing but dust is `allowed` less
    /// than that dust, which must not make a problem infeasible.
    pub fn harmless(&self, allowed: f64) -> f64 {
        allowed.max(DUST * self.typical / FINER)
    }

    /// The violation that meets the tolerance at a point that was found without the costs. Nothing
    /// holds such a point near the data, and far out any conflict is small beside the terms.
    pub fn allowed_without_costs(&self, tolerance: f64) -> f64 {
        let [allowed, rounding] = self.allowed(tolerance);
        let by_right_side = (tolerance * self.terms * self.fixed).max(rounding);
        if self.fixed > 0.0 { allowed.min(by_right_side) } else { allowed }
    }
}

/// Judges the candidates of one epoch.
pub(super) struct Verifier {
    tolerance: f64,
    /// The share of the cost that the gap is wanted within.
    precision: f64,
    /// The best lower bound so far, and the one at prices of 0.
    bound: Option<f64>,
    least_cost: Option<f64>,
    /// The summands of the first two costs that had any, and what the data suggested for them.
    first: [Option<f64>; 2],
    expected: f64,
    violation: Trend,
    imbalance: Trend,
    reversals: i32,
}

impl Verifier {
    pub fn new(tolerance: f64, refinement: u8, expected: f64) -> Self {
        Self {
            tolerance,
            precision: tolerance * FINER.powi(refinement.min(MOST_REFINEMENT).into()),
            bound: None,
            least_cost: None,
            first: [None; 2],
            expected,
            violation: Trend::default(),
            imbalance: Trend::default(),
            reversals: 0,
        }
    }

    /// Judges the candidate that `tally` sums up, `age` stamps into the epoch. One that has no age is
    /// not the iteration's, so nothing about it can be seen to fall.
    pub fn judge(&mut self, tally: &Tally, age: Option<u64>) -> Standing {
        let (cost, size) = (tally.cost, self.size_of_cost(tally));
        // A cost that cancels or vanishes has no relative accuracy, so this floor takes its place.
        let floor = ROUNDING * size;
        // The stake leaves out constants, so that a large one excuses nothing.
        let wanted = self.precision * cost.abs().min(tally.stake);
        let limit = if cost.abs() <= floor { floor } else { self.tolerance * cost.abs() };
        let allowed = wanted.max(floor).min(limit);

        let (bound, proven_gap) = self.prove(tally);
        let is_proven = proven_gap <= allowed;
        let estimate = tally.gap + tally.doubt + tally.rounding;
        let is_tested = self.is_stationary(tally, age) && estimate <= allowed;
        let is_optimal = tally.excess <= 1.0 && (is_proven || (tally.fall.is_none() && is_tested));
        let is_near = is_optimal || (tally.excess <= 1.0 && FINER.sqrt() * estimate <= allowed);
        let is_lingering = is_near && self.lingers(tally, age) && is_optimal;
        let is_noise = self.reversals >= REVERSALS;

        let has_gap = is_proven || (bound.is_some() && !is_optimal);
        Standing {
            is_solved: is_optimal && !is_lingering && tally.flaw.is_none(),
            is_optimal,
            is_lingering,
            is_suspect: tally.excess <= 1.0 && may_hide(tally),
            is_exact: tally.leftover == 0.0 || is_noise,
            lower_bound: bound.filter(|_| has_gap).map(|bound| bound.min(cost)),
            gap: if has_gap { proven_gap } else { estimate },
            wanted,
            allowed,
            size,
            usual: 0.0,
            precision: self.precision,
        }
    }

    /// The summands of the cost. Prices can be anything, so what they make of the rows counts only as
    /// far as the cost's own slopes bear it out.
    ///
    /// If the point itself has tended to 0 the summands are gone too, and count as what they were at
    /// first. That may have been a blow-up, as when no price held the point yet. So it counts only as
    /// far as both the data and the next candidate bore it out.
    fn size_of_cost(&mut self, tally: &Tally) -> f64 {
        let now = tally.summands.max(tally.cost_size) + tally.binding[0].min(tally.reach);
        if let Some(open) = self.first.iter_mut().find(|size| size.is_none()) {
            *open = (now > 0.0).then_some(now);
        }
        let first = self.first[0].unwrap_or(0.0);
        let before = first.min(GROWTH * self.expected.min(self.first[1].unwrap_or(0.0)));
        let has_vanished = now.max(tally.stake) <= ROUNDING * before;
        if has_vanished { before } else { now.min(GROWTH * first) }
    }

    /// The best lower bound, and how far the candidate's cost can be from the optimum.
    ///
    /// Violations can put the cost below the optimum, by their worth at the prices, or twice that
    /// where a curve only touches the feasible set. Prices of 0 are a certificate too, with no worth.
    fn prove(&mut self, tally: &Tally) -> (Option<f64>, f64) {
        let Tally { cost, payment, rounding, turnover, mismatch, .. } = *tally;
        self.least_cost = self.least_cost.or(tally.opening.as_ref().and_then(|o| o.least_cost));
        let lagrangian = cost + payment - rounding - f64::EPSILON * turnover;
        let fresh = tally.fall.map(|fall| lagrangian - fall);
        self.bound = [self.bound, self.least_cost, fresh].into_iter().flatten().reduce(f64::max);
        let gap = |bound: Option<f64>| bound.map_or(f64::MAX, |bound| (cost - bound).abs());
        (self.bound, gap(self.bound).max(2.0 * mismatch).min(gap(self.least_cost)) + rounding)
    }

    /// Whether the slopes along every variable cancel. A faint slope leaves a residual that is
    /// small and stays, so the residual must also be seen to fall further.
    fn is_stationary(&mut self, tally: &Tally, age: Option<u64>) -> bool {
        tally.imbalance <= ROUNDING
            || (tally.imbalance <= FINER * self.tolerance
                && age.is_some_and(|age| self.imbalance.is_falling(tally.imbalance, age, WATCH)))
    }

    /// Whether a violation within the tolerance may be one that stays while its price goes on
    /// rising. The optimum can then be far away, as it is where two rows are nearly parallel.
    fn lingers(&mut self, tally: &Tally, age: Option<u64>) -> bool {
        let Some(age) = age else { return tally.leftover > 0.0 };
        if tally.leftover == 0.0 || self.violation.is_falling(tally.leftover, age, 0) {
            self.reversals = 0;
            return may_hide(tally);
        }
        self.reversals = (self.reversals + if tally.push <= 0.0 { 2 } else { -1 }).max(0);
        self.reversals < REVERSALS
    }
}

/// Whether a violation that stays may hide behind the largest, however that falls: in another row,
/// or between two rows that are nearly parallel.
fn may_hide(tally: &Tally) -> bool {
    tally.leftover > 0.0 && (tally.parallel || tally.steady >= STEADY)
}

/// The least values of a residual since it became small enough, each with the age at which it came.
#[derive(Default)]
struct Trend(Vec<(u64, f64)>);

impl Trend {
    /// Whether `value` is half the least of the first half of that time, or of its first `stamps`.
    fn is_falling(&mut self, value: f64, age: u64, stamps: u64) -> bool {
        if self.0.last().is_none_or(|(_, least)| value < *least) {
            self.0.push((age, value));
        }
        let since = self.0[0].0;
        let until = since.midpoint(age).max(since + stamps);
        self.0.iter().rfind(|(at, _)| *at <= until).is_some_and(|(_, least)| 2.0 * value <= *least)
    }
}

/// Whether a weighted sum of the rows is positive at every point that the agents' limits allow.
///
/// Implied bounds can make any direction such a proof. So outside a probe it must also hold without
/// them, and then its rows are those in conflict.
pub(super) fn is_infeasible(proof: &Proof, is_probe: bool) -> bool {
    let margin = FINER * proof.margin;
    proof.exact.is_some_and(|exact| exact > margin) && (is_probe || proof.far > margin)
}

/// Whether the cost falls for ever along a ray that breaks no row, by far more than rounding. A cost
/// that only nears a least value falls less on the second leg, which is the longer, than on the first.
pub(super) fn falls_for_ever(ray: &Ray) -> bool {
    FINER * ray.far < -ROUNDING * ray.size && ray.near < 0.0 && ray.far < 0.1 * ray.near
}
