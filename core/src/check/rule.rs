//! The stopping rule. Every verdict that follows from a check is given here.
//!
//! With t the tolerance, a candidate is `solved` when
//!
//! 1. every row holds to t of its size;
//! 2. its cost is within t of a proven lower bound, with rounding counted against it;
//! 3. each violation is rounding, or else cannot hide one that persists, and is still falling or
//!    is noise that the prices do not follow.
//!
//! Where there is no bound, a test of stationarity takes the place of 2. Every figure is a ratio of
//! like quantities, so no verdict depends on units.

use crate::{
    ROUNDING,
    method::Standing,
    wire::{Proof, Ray, Tally},
};

/// A row with no right side has no size once its terms tend to 0. It counts as met when they are
/// below this fraction of the violation that a typical row is allowed.
const VANISHED: f64 = 1e-4;
/// A number below this fraction of a typical row's size is a rounded 0.
const DUST: f64 = 1e-14;
/// The cost's size counts as at most this many times its first value. Otherwise a point or a price
/// that has drifted far out would make any error look small.
const GROWTH: f64 = 1e3;
/// Without a lower bound, stationarity is watched for this many stamps. A small real slope is
/// hidden at first by larger residuals that are still falling.
const WATCH: u64 = 100;
/// A violation that does not fall is accepted as an inexact oracle's noise at this score. A check
/// adds 2 if the prices did not move with the violations, and otherwise takes off 1.
const REVERSALS: i32 = 32;
/// A violation persists if it changes by less than this fraction over this fraction of the epoch.
const STEADY: f64 = 0.2;
/// A test that replaces a proof uses this fraction of the tolerance. A conflict must also exceed
/// this fraction of the tolerance, which is far above rounding.
pub(super) const FINER: f64 = 1e-2;
/// How often the gap can be tightened by `FINER` when the costs of islands cancel.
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
    /// The typical size of the island's rows that have a price.
    pub typical: f64,
    /// How many agents have a term in it.
    pub terms: f64,
}

impl RowSize {
    /// The largest violation that meets the tolerance, and the largest that is only rounding.
    pub fn allowed(&self, tolerance: f64) -> [f64; 2] {
        let dust = DUST * self.typical;
        let vanished = dust.max(tolerance * self.peak.min(VANISHED * self.typical));
        if self.now <= vanished && self.fixed <= DUST * self.peak.min(self.typical) {
            return [self.terms * vanished, self.terms * dust];
        }
        [tolerance * self.now, ROUNDING * self.now]
    }

    /// The violation against which a conflict is judged. It has a floor, so that a row whose
    /// coefficients are all rounding errors cannot make a problem infeasible.
    pub fn harmless(&self, allowed: f64) -> f64 {
        allowed.max(DUST * self.typical / FINER)
    }

    /// The violation allowed at a point found without the costs. Such a point may be far out, where
    /// any conflict is small beside the terms, so the right side caps it.
    pub fn allowed_without_costs(&self, tolerance: f64) -> f64 {
        let [allowed, rounding] = self.allowed(tolerance);
        let by_right_side = (tolerance * self.terms * self.fixed).max(rounding);
        if self.fixed > 0.0 { allowed.min(by_right_side) } else { allowed }
    }
}

/// Judges the candidates of one epoch.
pub(super) struct Verifier {
    tolerance: f64,
    /// The relative tolerance of the gap.
    precision: f64,
    /// The best lower bound so far, and the one at prices of 0.
    bound: Option<f64>,
    least_cost: Option<f64>,
    /// The first two nonzero sizes of the cost, and the size that the data suggested.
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

    /// Judges the candidate that `tally` sums up, `age` stamps into the epoch. A point of the
    /// quasi-Newton search has no age, so it cannot pass a test that needs a falling trend.
    pub fn judge(&mut self, tally: &Tally, age: Option<u64>) -> Standing {
        let (cost, size) = (tally.cost, self.size_of_cost(tally));
        // A cost that cancels or vanishes has no relative accuracy, so this floor takes its place.
        let floor = ROUNDING * size;
        // A large constant in the cost must not loosen the gap.
        let wanted = self.precision * cost.abs().min(tally.cost_size_without_constants);
        let limit = if cost.abs() <= floor { floor } else { self.tolerance * cost.abs() };
        let allowed = wanted.max(floor).min(limit);

        let (bound, proven_gap) = self.prove(tally);
        let is_proven = proven_gap <= allowed;
        let estimate = tally.gap + tally.doubt + tally.rounding;
        let is_tested = self.is_stationary(tally, age) && estimate <= allowed;
        let is_optimal =
            tally.excess <= 1.0 && (is_proven || (tally.lagrangian_gap.is_none() && is_tested));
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

    /// The summed sizes of the cost's summands, from which the floor is taken. The priced terms
    /// count too, but prices can be huge, so only up to what the cost's own slopes justify.
    ///
    /// If the point has tended to 0, the first candidate's size is used instead. That may have been
    /// far too large, so it is capped by the size from the data and from the second candidate.
    fn size_of_cost(&mut self, tally: &Tally) -> f64 {
        let now = tally.summands.max(tally.cost_size) + tally.binding[0].min(tally.reach);
        if let Some(open) = self.first.iter_mut().find(|size| size.is_none()) {
            *open = (now > 0.0).then_some(now);
        }
        let first = self.first[0].unwrap_or(0.0);
        let before = first.min(GROWTH * self.expected.min(self.first[1].unwrap_or(0.0)));
        let has_vanished = now.max(tally.cost_size_without_constants) <= ROUNDING * before;
        if has_vanished { before } else { now.min(GROWTH * first) }
    }

    /// The best lower bound, and how far the candidate's cost can be from the optimum.
    ///
    /// Violations can put the cost below the optimum by about Σ |y·g|, or twice that where a curve
    /// only touches the feasible set. The bound at prices of 0 needs no such allowance.
    fn prove(&mut self, tally: &Tally) -> (Option<f64>, f64) {
        let Tally { cost, payment, rounding, priced_terms_size, mismatch, .. } = *tally;
        self.least_cost = self.least_cost.or(tally.opening.as_ref().and_then(|o| o.least_cost));
        let lagrangian = cost + payment - rounding - f64::EPSILON * priced_terms_size;
        let fresh = tally.lagrangian_gap.map(|gap| lagrangian - gap);
        self.bound = [self.bound, self.least_cost, fresh].into_iter().flatten().reduce(f64::max);
        let gap = |bound: Option<f64>| bound.map_or(f64::MAX, |bound| (cost - bound).abs());
        (self.bound, gap(self.bound).max(2.0 * mismatch).min(gap(self.least_cost)) + rounding)
    }

    /// Whether the slopes along every variable cancel. A small real slope leaves a small constant
    /// residual, so a residual above rounding must also be falling.
    fn is_stationary(&mut self, tally: &Tally, age: Option<u64>) -> bool {
        tally.imbalance <= ROUNDING
            || (tally.imbalance <= FINER * self.tolerance
                && age.is_some_and(|age| self.imbalance.is_falling(tally.imbalance, age, WATCH)))
    }

    /// Whether a violation within the tolerance may persist while its price goes on rising. The
    /// optimum can then be far away, as it is where two rows are nearly parallel.
    fn lingers(&mut self, tally: &Tally, age: Option<u64>) -> bool {
        let Some(age) = age else { return tally.leftover > 0.0 };
        if tally.leftover == 0.0 || self.violation.is_falling(tally.leftover, age, 0) {
            self.reversals = 0;
            return may_hide(tally);
        }
        self.reversals = (self.reversals + if tally.push <= 0.0 { 2 } else { -1 }).max(0);
        // A violation too small to move any price can hide nothing, except between parallel rows.
        self.reversals < REVERSALS || (may_hide(tally) && (tally.parallel || tally.push != 0.0))
    }
}

/// Whether a violation may persist although the largest one is falling: in another row, or between
/// two rows that are nearly parallel.
fn may_hide(tally: &Tally) -> bool {
    tally.leftover > 0.0 && (tally.parallel || tally.steady >= STEADY)
}

/// Each new minimum of a residual since it first became small enough, with its age.
#[derive(Default)]
struct Trend(Vec<(u64, f64)>);

impl Trend {
    /// Whether `value` is at most half the minimum over the first half of that time, or over its
    /// first `stamps` if that is longer.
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
/// With implied bounds, any direction can prove a conflict and so name the wrong rows. Outside a
/// probe the sum must therefore also be positive without them.
pub(super) fn is_infeasible(proof: &Proof, is_probe: bool) -> bool {
    let margin = FINER * proof.margin;
    proof.exact.is_some_and(|exact| exact > margin) && (is_probe || proof.far > margin)
}

/// Whether the cost falls without limit along a ray, by far more than rounding. A cost that only
/// tends to a limit falls much less on the second, longer leg than on the first.
pub(super) fn falls_for_ever(ray: &Ray) -> bool {
    FINER * ray.far < -ROUNDING * ray.size && ray.near < 0.0 && ray.far < 0.1 * ray.near
}
