//! When a [quasi-Newton search](super::newton) runs, from where, and for what.

use super::{Standing, newton::Newton, tuner::Tuner};
use crate::wire::{Action, Aim, Tally, Trial};

/// The age at which the first search begins, by which most runs have ended. The second figure is
/// for rows that seem nearly dependent.
const FIRST_AGE: [u64; 2] = [1_000, 100];
/// How many solved points may be skipped for a better one. It is few, since none may follow.
const POSTPONEMENTS: u32 = 3;

#[derive(Default)]
pub(super) struct Searches {
    running: Option<Newton>,
    /// How many have begun, not counting those that followed up a suspected conflict.
    begun: usize,
    postponed: u32,
    /// The age at which the last one ended.
    ended: u64,
    /// Whether it has met the rows. If it never does, a search for a conflict follows.
    has_met_rows: bool,
    suspects_conflict: bool,
}

impl Searches {
    /// Begins one if the run has doubled since the last, and says whether it has.
    pub fn begin(&mut self, tuner: &Tuner, aim: Aim, standing: &Standing, age: u64) -> bool {
        let due = FIRST_AGE[usize::from(standing.is_suspect)].max(2 * self.ended);
        if self.running.is_some() || (age < due && !self.suspects_conflict) {
            return false;
        }
        // The iteration's point or weight may have diverged, so successive searches vary the start.
        let [first, present] = tuner.weights();
        let (weight, is_warm) = [(first, false), (first, true), (present, false)][self.begun % 3];
        let aim = if self.suspects_conflict { Aim::Feasible } else { aim };
        self.begun += usize::from(!self.suspects_conflict);
        (self.has_met_rows, self.suspects_conflict) = (false, false);
        self.running = Some(Newton::new(weight, is_warm && aim == Aim::Optimum, aim));
        true
    }

    pub fn trial(&self) -> Option<&Trial> {
        self.running.as_ref().map(Newton::trial)
    }

    /// Whether to go on from a point that is solved, but not yet accurate.
    pub fn postpones(&mut self) -> bool {
        self.postponed += 1;
        self.postponed <= POSTPONEMENTS
    }

    pub fn advance(&mut self, tally: &Tally, standing: &Standing, age: u64) {
        let Some(newton) = &mut self.running else { return };
        self.has_met_rows |= newton.trial().action == Action::Check && tally.leftover == 0.0;
        if !newton.advance(tally, standing.is_lingering) {
            self.suspects_conflict = newton.trial().aim == Aim::Optimum && !self.has_met_rows;
            (self.running, self.ended) = (None, age);
        }
    }
}
