//! The root's side of the last stage of `auto`: whether it runs, and with which weight and κ.

use super::GivenUp;
use crate::wire::{Directive, Lockstep, Tally};

/// The first caution κ. It passes test (T) of the proof wherever `magnitudes` bound the slopes.
const FIRST_CAUTION: f64 = 1.1;
/// After an attempt has failed that test, κ is multiplied by a factor in this range.
const GROWTH: [f64; 2] = [2.0, 100.0];
/// With a larger κ, every move would be lost in rounding.
const MOST_CAUTION: f64 = 1e30;
/// How often the weight may be chosen again. The proof needs it to be fixed in the end.
const WEIGHTS: u32 = 6;
/// The weight is first reviewed at this age, and again each time that the age has doubled.
const FIRST_REVIEW: u64 = 1_000;
/// A weight is chosen again if it is off by the first factor, and changes by the second at most.
const MISFIT: [f64; 2] = [10.0, 1e3];

#[derive(Default)]
pub(super) struct LastStage {
    /// Whether every member of the last survey can run it.
    is_open: bool,
    /// Present once it is wanted.
    caution: Option<f64>,
    /// How the fast stage would have given up. Its message is better, since only it runs probes.
    cause: Option<GivenUp>,
    /// The weight, once that of the best point has proved wrong.
    weight: Option<f64>,
    /// How often it has been chosen again.
    weights: u32,
    /// The last weight that was too low, and the last that was too high.
    wrong: [Option<f64>; 2],
    stretch: Stretch,
}

/// The part of an attempt between two reviews of the weight.
#[derive(Default)]
struct Stretch {
    began: u64,
    /// The least residual in it, and before it.
    least: Option<f64>,
    before: Option<f64>,
    /// How far the multipliers and the variables have gone.
    travel: [f64; 2],
}

impl LastStage {
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    pub fn is_running(&self) -> bool {
        self.is_open && self.caution.is_some()
    }

    pub fn cause(&self) -> Option<GivenUp> {
        self.cause.clone()
    }

    pub fn weight(&self) -> Option<f64> {
        self.weight
    }

    /// Asks for it from the next epoch on.
    pub fn begin(&mut self, cause: Option<GivenUp>) {
        (self.caution, self.cause) = (Some(FIRST_CAUTION), cause);
    }

    /// Plans an epoch whose survey found this `highest` stamp. Nobody updates during that survey.
    pub fn plan(&mut self, highest: Option<u64>, step_factor: f64) -> Option<Lockstep> {
        (self.is_open, self.stretch) = (highest.is_some(), Stretch::default());
        let caution = (self.caution? / step_factor.min(1.0)).min(MOST_CAUTION);
        Some(Lockstep { from: highest?.saturating_add(1), caution })
    }

    /// Whether a move has failed test (T), by `strain`. If so, raises κ for another attempt.
    pub fn retries(&mut self, strain: f64) -> bool {
        let is_due = self.is_running() && strain > 0.0;
        let Some(caution) = self.caution.as_mut().filter(|old| is_due && **old < MOST_CAUTION)
        else {
            return false;
        };
        *caution *= (FIRST_CAUTION * strain.sqrt()).clamp(GROWTH[0], GROWTH[1]);
        true
    }

    /// Whether to make another attempt with another weight. That is so if the residual has not
    /// halved in a stretch, and the multipliers moved far more than the variables or the reverse.
    pub fn reweighs(&mut self, done: &Directive, tally: &Tally, residual: f64, age: u64) -> bool {
        let is_due = self.is_running() && self.weights < WEIGHTS;
        let Some(tuning) = done.tuning.filter(|_| is_due) else { return false };
        let Stretch { began, least, before, travel: [prices, variables] } = &mut self.stretch;
        let least = *least.insert(least.map_or(residual, |least| least.min(residual)));
        (*prices, *variables) =
            (*prices + tally.price_movement.sqrt(), *variables + tally.variable_movement.sqrt());
        if age < FIRST_REVIEW.max(2 * *began) {
            return false;
        }
        let is_stuck = before.is_some_and(|before| least > 0.5 * before);
        let misfit = (*prices / *variables).clamp(MISFIT[1].recip(), MISFIT[1]);
        self.stretch = Stretch { began: age, before: Some(least), ..Stretch::default() };
        let is_wrong = is_stuck && misfit.max(misfit.recip()) > MISFIT[0];
        if is_wrong {
            // Once weights that are too low and too high are known, take their geometric mean.
            self.wrong[usize::from(misfit < 1.0)] = Some(tuning.weight);
            let middle = self.wrong[0].zip(self.wrong[1]).map(|(low, high)| (low * high).sqrt());
            self.weight = middle.or(Some(tuning.weight * misfit));
            self.weights += 1;
        }
        is_wrong
    }
}
