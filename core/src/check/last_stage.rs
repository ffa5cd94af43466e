//! The root's side of the last stage of `auto`: whether it runs, and with how much caution.

use crate::{Status, wire::Lockstep};

/// This much meets the condition of the proof wherever `magnitudes` bound the slopes.
const FIRST_CAUTION: f64 = 1.1;
/// After an attempt has broken that condition, the next is more cautious by a factor in this range.
const GROWTH: [f64; 2] = [2.0, 100.0];
/// More than this could only be lost in rounding.
const MOST_CAUTION: f64 = 1e30;

#[derive(Default)]
pub(super) struct LastStage {
    /// Whether every member of the last survey can run it.
    is_open: bool,
    /// Present once it is wanted.
    caution: Option<f64>,
    /// How the fast stage would have given up. Its probes have seen more than this stage can.
    cause: Option<(Status, &'static str)>,
}

impl LastStage {
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    pub fn is_running(&self) -> bool {
        self.is_open && self.caution.is_some()
    }

    pub fn cause(&self) -> Option<(Status, &'static str)> {
        self.cause
    }

    /// Asks for it from the next epoch on.
    pub fn begin(&mut self, cause: Option<(Status, &'static str)>) {
        (self.caution, self.cause) = (Some(FIRST_CAUTION), cause);
    }

    /// Plans an epoch whose survey found this `highest` stamp. Nobody updates during that survey.
    pub fn plan(&mut self, highest: Option<u64>, step_factor: f64) -> Option<Lockstep> {
        self.is_open = highest.is_some();
        let caution = (self.caution? / step_factor.min(1.0)).min(MOST_CAUTION);
        Some(Lockstep { from: highest?.saturating_add(1), caution })
    }

    /// Whether the attempt has met such a `strain` that another is to be made, with more caution.
    pub fn retries(&mut self, strain: f64) -> bool {
        let is_due = self.is_running() && strain > 0.0;
        let Some(caution) = self.caution.as_mut().filter(|old| is_due && **old < MOST_CAUTION)
        else {
            return false;
        };
        *caution *= (FIRST_CAUTION * strain.sqrt()).clamp(GROWTH[0], GROWTH[1]);
        true
    }
}
