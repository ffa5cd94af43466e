//! Whether a candidate is optimal: by a proof where there is one, and else by a stricter test.
//!
//! Every figure here is a ratio of like quantities, so no verdict depends on units.

use super::sizes::Beginning;
use crate::{ROUNDING, wire::Tally};

/// How often the gap can be tightened, each time by `REFINEMENT`, until only rounding is left.
pub(crate) const MOST_REFINEMENT: u8 = 4;
const REFINEMENT: f64 = 1e-2;
/// The parts of the tolerance that are spent on an estimate, and on a proven gap.
const ESTIMATE_SHARE: f64 = 1.0 / 3.0;
const PROOF_SHARE: f64 = 0.9;
/// Without a bound, each residual must be within this share of the tolerance of its summands.
const BALANCE_SHARE: f64 = 1e-2;
/// A residual that has not fallen by this factor from one window to the next is a drift.
const DRIFT: f64 = 0.5;

pub(super) struct Optimality {
    tolerance: f64,
    /// Multiplies the gap that is allowed.
    tightening: f64,
    /// The best lower bound of the epoch.
    bound: Option<f64>,
    /// The bound at prices of 0.
    least_cost: Option<f64>,
    beginning: Beginning,
    window: Option<Window>,
    /// The age at which a second best verdict was first to be had.
    second_best_since: Option<u64>,
}

/// A stretch of the run in which the residuals are small.
#[derive(Clone, Copy)]
struct Window {
    began: u64,
    /// The least imbalance in this window, and in the one before if there was one.
    least: f64,
    before: Option<f64>,
}

#[derive(Default)]
pub(super) struct Assessment {
    /// The worse of the violation and the estimated gap, relative to what is allowed. It falls
    /// steadily as a run converges.
    pub progress: f64,
    /// The same with the proof or the test in its place. At most 1 passes.
    pub residual: f64,
    pub lower_bound: Option<f64>,
    pub gap: f64,
    /// Whether it passes only to the rounding of payments that dwarf every cost. Where the prices
    /// are not unique, they may merely have overshot.
    pub is_overpriced: bool,
    /// Whether it has settled so far out that its cost is lost in rounding. It never passes.
    pub has_drifted: bool,
}

fn ratio(part: f64, whole: f64) -> f64 {
    if part <= 0.0 { 0.0 } else { (part / whole).min(1e300) }
}

impl Optimality {
    pub fn new(tolerance: f64, refinement: u8) -> Self {
        Self {
            tolerance,
            tightening: REFINEMENT.powi(refinement.min(MOST_REFINEMENT).into()),
            bound: None,
            least_cost: None,
            beginning: Beginning::default(),
            window: None,
            second_best_since: None,
        }
    }

    /// Begins an epoch.
    pub fn open(&mut self, refinement: u8, survey: &Tally) {
        let beginning = self.beginning.next(survey);
        *self = Self { beginning, ..Self::new(self.tolerance, refinement) };
    }

    pub fn assess(&mut self, tally: &Tally, age: u64) -> Assessment {
        let (cost, sizes) = (tally.cost, self.beginning.measure(tally));
        self.least_cost = self.least_cost.or(tally.opening.as_ref().and_then(|o| o.least_cost));
        let fresh = tally.fall.map(|fall| cost + tally.payment - fall - sizes.padding());
        self.bound = [self.bound, self.least_cost, fresh].into_iter().flatten().reduce(f64::max);

        let allowed = sizes.allowed(self.tolerance, self.tightening);
        // Where the cost is the least that the agents could have alone, the prices are only noise.
        let unpriced = self.least_cost.is_some_and(|least| cost - least <= allowed.strict);
        let mismatch = if unpriced { 0.0 } else { tally.mismatch };
        let estimate = |allowed: f64| ratio(tally.gap, ESTIMATE_SHARE * allowed);
        let proof = |allowed: f64| {
            let gap = |bound: f64| ratio((cost - bound).abs(), PROOF_SHARE * allowed);
            self.bound.map_or(f64::MAX, gap).max(ratio(mismatch, ESTIMATE_SHARE * allowed))
        };

        let (proven, nearly_proven) = (proof(allowed.strict), proof(allowed.loosened));
        let progress = tally.excess.max(estimate(allowed.settled));
        let lost = sizes.blur(&allowed).filter(|[_, most]| proof(ROUNDING * most) > 1.0);
        let balance = self.balance(tally.imbalance, age);
        let tested = estimate(allowed.strict).max(balance);

        // A bound that is finite but not yet close is waited for, and so is a test in full.
        let balanced = if fresh.is_some() { tally.imbalance / (10.0 * ROUNDING) } else { balance };
        let nearly_tested = estimate(allowed.loosened).max(balanced);
        let second_best = progress.max(nearly_proven.min(nearly_tested)) <= 1.0;
        let waited = second_best && age >= 4 * *self.second_best_since.get_or_insert(age) + 200;
        let residual = match fresh {
            _ if waited => 1.0_f64.min(proven),
            Some(_) => proven,
            None => proven.min(tested),
        };
        let has_drifted = lost.is_some() && (second_best || residual.max(progress) <= 1.0);
        let progress =
            lost.map_or(progress, |[gross, most]| progress.max(1.0 + ratio(gross, most)));
        let residual = residual.max(progress);
        // Rounding can lift the best of many bounds above the cost, which is then a bound itself.
        let is_close = |bound: &f64| *bound >= cost || nearly_proven <= 1.0;
        let lower_bound = self.bound.filter(|bound| residual > 1.0 || is_close(bound));
        Assessment {
            progress,
            residual,
            lower_bound: lower_bound.map(|bound| bound.min(cost)),
            gap: lower_bound.map_or(tally.gap, |bound| (cost - bound).abs().max(mismatch)),
            has_drifted,
            is_overpriced: proven > 1.0 && sizes.is_overpriced(&allowed),
        }
    }

    /// The test that stands in for a bound. At most 1 passes.
    ///
    /// A faint slope leaves a small residual that stays. So small residuals must also be seen to
    /// fall further, after a window in which they have had time to settle.
    fn balance(&mut self, imbalance: f64, age: u64) -> f64 {
        let level = imbalance / (BALANCE_SHARE * self.tolerance).max(ROUNDING);
        if imbalance <= ROUNDING || (level > 1.0 && self.window.is_none()) {
            return level;
        }
        let window =
            self.window.get_or_insert(Window { began: age, least: imbalance, before: None });
        if level <= 1.0 && window.before.is_some_and(|before| imbalance <= DRIFT * before) {
            return level;
        }
        window.least = window.least.min(imbalance);
        if age >= window.began + (window.began / 10).max(100) {
            *window = Window { began: age, before: Some(window.least), ..*window };
        }
        1.0 + level
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When costs of ±100 that cancel first pass, with these payments and a bound `fall` below 0.
    fn first_pass(turnover: f64, fall: f64) -> Option<(u64, Assessment)> {
        let mut optimality = Optimality::new(1e-5, 0);
        let start = Tally { cost: -50.0, cost_size: 200.0, excess: 1e5, ..Tally::default() };
        optimality.assess(&start, 1);
        let (fall, imbalance) = (Some(fall), 1e-9);
        let end = Tally { cost_size: 200.0, turnover, fall, imbalance, ..Tally::default() };
        (100..1_000).map(|age| (age, optimality.assess(&end, age))).find(|(_, a)| a.residual <= 1.0)
    }

    #[test]
    fn huge_payments_excuse_a_loose_bound_only_late_and_with_a_warning() {
        let (age, found) = first_pass(300.0, 1e-10).unwrap();
        assert!(age == 100 && !found.is_overpriced);
        assert!(first_pass(300.0, 1e-7).is_none());
        let (age, found) = first_pass(1e9, 1e-7).unwrap();
        assert!(age >= 400 && found.is_overpriced);
    }

    #[test]
    fn huge_prices_alone_are_no_drift() {
        let mut optimality = Optimality::new(1e-5, 0);
        let start = Tally { cost: 1.0, cost_size: 1.0, excess: 1e5, ..Tally::default() };
        optimality.assess(&start, 1);
        let (fall, turnover, stake) = (Some(0.0), 1e9, 11.0);
        let end = Tally {
            cost: 11.0,
            cost_size: 11.0,
            turnover,
            stake,
            fall,
            gap: 0.1,
            ..Tally::default()
        };
        assert!(optimality.assess(&end, 100).residual <= 1.0);
    }

    #[test]
    fn a_point_that_has_drifted_neither_passes_nor_lifts_the_bound() {
        let mut optimality = Optimality::new(1e-5, 0);
        let start = Tally { cost: 1.0, cost_size: 5.0, excess: 1e5, ..Tally::default() };
        optimality.assess(&start, 1);
        // The optimum is −0.4, and a slope of 1e-13 over this distance hides 400.
        let (fall, imbalance) = (Some(0.0), 1e-13);
        let far = Tally { cost: 399.6, cost_size: 4e15, fall, imbalance, ..Tally::default() };
        for age in 100..1_000 {
            let found = optimality.assess(&Tally { turnover: 4e15, ..far.clone() }, age);
            assert!(found.residual > 1.0 && found.has_drifted);
            assert!(found.lower_bound.is_some_and(|bound| bound <= -0.4));
        }
    }
}
