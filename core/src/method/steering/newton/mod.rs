//! A quasi-Newton search, which runs in the pauses between the checks of a long run.
//!
//! If two rows are parallel to five digits, the iteration needs some 10¹⁰ updates to find their
//! prices. This search is a proximal point method: each *stage* adds ½ρ‖x − centre‖² to the costs,
//! and lets each row be violated by a *leak* times its price. The dual is then smooth, and one
//! round gives its gradient. An [`ascent`] maximises it, the verifier checks the answer, and the
//! next stage is centred there with a smaller leak.
//!
//! The iteration goes on undisturbed, so a search that fails costs only its own work.

mod ascent;
mod part;

use self::ascent::{Ascent, Step};
pub(crate) use self::part::Part;
use crate::wire::{Action, Aim, Tally, Trial};

/// How many steps an ascent remembers.
const MEMORY: usize = 16;
/// The leak of the first stage, relative to one over its weight, and its fall with each stage.
const FIRST_LEAK: f64 = 1e-3;
const LEAK_FALL: f64 = 1e-2;
/// An ascent ends once its gradient is this fraction of the violation that the leak allows.
const ACCURACY: f64 = 1e-4;
/// A search ends after this many stages.
const STAGES: u32 = 30;
/// It also ends after `FAILURES` ascents that left a relative gradient above `FAILED`, or a point
/// with a flaw.
const FAILURES: u32 = 3;
const FAILED: f64 = 1e-4;
/// The least and the most by which a stage changes the weight.
const PACE: [f64; 2] = [10.0, 1e4];
/// The weight is lowered until a stage can move the point by this share of its size.
const STRIDE: f64 = 0.1;
/// A point that has grown by this factor is tested as a ray.
const RAY_LENGTH: f64 = 1e16;

/// The root's side of one search.
pub(super) struct Newton {
    trial: Trial,
    stage: u32,
    failures: u32,
    ascent: Ascent,
    /// The relative gradient that the last ascent left, and its [`Products::sizes`].
    error: f64,
    sizes: [f64; 3],
    /// The stationarity residual after the last stage.
    imbalance: f64,
    /// The least size that the point has had.
    extent: f64,
}

impl Newton {
    pub fn new(weight: f64, is_warm: bool, aim: Aim) -> Self {
        let (action, leak) = (Action::Begin { is_warm }, FIRST_LEAK / weight);
        Self {
            trial: Trial { action, length: 0.0, weight, leak, aim },
            stage: 0,
            failures: 0,
            ascent: Ascent::default(),
            error: 0.0,
            sizes: [0.0; 3],
            imbalance: 0.0,
            extent: f64::INFINITY,
        }
    }

    pub fn trial(&self) -> &Trial {
        &self.trial
    }

    /// Takes in the last trial and plans the next. Returns whether there is one.
    /// A candidate `is_lingering` if only a violation within the tolerance keeps it from a verdict.
    pub fn advance(&mut self, tally: &Tally, is_lingering: bool) -> bool {
        if self.trial.action == Action::Check {
            let aim = self.trial.aim;
            let is_over = aim == Aim::Ray || (aim == Aim::Feasible && tally.leftover == 0.0);
            self.failures += u32::from(tally.flaw.is_some());
            self.plan_stage(tally, is_lingering);
            return !is_over && self.stage < STAGES && self.failures < FAILURES;
        }
        let Some(sums) = &tally.products else { return false };
        let Trial { leak, weight, aim, .. } = self.trial;
        // A conflict or a ray is proven only to rounding.
        let accuracy =
            if aim == Aim::Optimum { ACCURACY * (leak * weight).min(FIRST_LEAK) } else { 0.0 };
        match self.ascent.next(sums, accuracy) {
            Step::Try(action, length) => (self.trial.action, self.trial.length) = (action, length),
            Step::Done(error) => {
                (self.trial.action, self.error, self.sizes) = (Action::Check, error, sums.sizes);
                self.failures += u32::from(error > FAILED);
            }
        }
        self.trial.is_sound()
    }

    /// Chooses the weight and leak. A small weight allows long moves, but amplifies rounding.
    fn plan_stage(&mut self, tally: &Tally, is_lingering: bool) {
        let (trial, [size, priced, moved]) = (&mut self.trial, self.sizes);
        let imbalance =
            if trial.aim == Aim::Feasible { (moved / priced).sqrt() } else { tally.imbalance };
        let is_slow = imbalance > LEAK_FALL * std::mem::replace(&mut self.imbalance, imbalance);
        let balanced = (imbalance / self.error).sqrt();
        let fall =
            if is_lingering && trial.leak * trial.weight * (priced / size).sqrt() < self.error {
                PACE[0].powi(-2)
            } else if trial.aim == Aim::Feasible {
                // A proof uses only the prices, so allow noise in the point up to a limit.
                let room = FAILED / PACE[0] / self.error;
                room.clamp(PACE[1].recip(), if is_slow { PACE[0].powi(2) } else { 1.0 })
            } else if balanced < 1.0 {
                balanced.clamp(PACE[1].recip(), PACE[0].recip())
            } else if is_slow {
                (STRIDE * (size / moved).sqrt()).min(balanced).clamp(PACE[0], PACE[1])
            } else {
                1.0
            };
        trial.weight /= fall;
        // Without costs only weight times leak matters, and a fixed leak keeps the prices. If the
        // weight was so large that the costs hardly counted, the leak was too small as well.
        if trial.aim == Aim::Optimum {
            trial.leak *= if imbalance > STRIDE && fall > PACE[0] { fall } else { LEAK_FALL };
        }
        if trial.aim == Aim::Optimum && tally.extent > RAY_LENGTH * self.extent {
            // One more stage, with short moves, takes the rounding out of the rows.
            (trial.aim, trial.weight) = (Aim::Ray, trial.weight * fall * PACE[1].powi(2));
            trial.leak = f64::EPSILON / trial.weight;
        } else if tally.extent > 0.0 {
            self.extent = self.extent.min(tally.extent);
        }
        (trial.action, self.stage, self.ascent) =
            (Action::Recentre, self.stage + 1, Ascent::default());
    }
}
