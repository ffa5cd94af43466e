//! An agent's part of the island's best checked point, from which the last stage starts.

use crate::{state::Local, wire::Merit};

/// The last stage does not start from a point whose relative error is larger than this.
const ROUGHEST: f64 = 0.1;

#[derive(Default)]
pub(crate) struct Best {
    /// The multipliers and the variables of the last candidate, and after them those of the best.
    values: Box<[f64]>,
    merit: Option<Merit>,
    /// Whether the last stage has started from these values. Each later attempt must do so too.
    is_fixed: bool,
}

impl Best {
    pub fn merit(&self) -> Option<Merit> {
        self.merit
    }

    pub fn offer(&mut self, frozen: &[[f64; 2]], x: &[f64]) {
        if self.values.is_empty() {
            self.values = vec![0.0; 2 * (frozen.len() + x.len())].into();
        }
        let candidate = frozen.iter().map(|[y, _]| y).chain(x);
        self.values.iter_mut().zip(candidate).for_each(|(kept, new)| *kept = *new);
    }

    /// The last candidate is the best so far.
    pub fn accept(&mut self, merit: Merit) {
        let half = self.values.len() / 2;
        if !self.is_fixed {
            self.values.copy_within(..half, half);
        }
        self.merit = Some(merit);
    }

    /// The data has changed, or the verdict is in.
    pub fn forget(&mut self) {
        (self.merit, self.is_fixed) = (None, false);
    }

    /// Moves the agent to the start of the last stage: the best point, if good, or its current one.
    pub fn restore(&mut self, local: &mut Local, tolerance: f64) {
        let is_good = self.merit.is_some_and(|merit| merit.progress * tolerance <= ROUGHEST);
        if self.values.is_empty() || !(is_good || self.is_fixed) {
            self.values = [&*local.multipliers, &*local.x].concat().repeat(2).into();
        }
        self.is_fixed = true;
        let (multipliers, x) =
            self.values[self.values.len() / 2..].split_at(local.multipliers.len());
        local.multipliers.copy_from_slice(multipliers);
        local.x.copy_from_slice(x);
    }
}
