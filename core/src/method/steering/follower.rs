//! Each agent's side of the steering: it does what the root's directives say.

use super::{best::Best, newton::Part};
use crate::{
    Status,
    method::UpdateRule,
    state::Local,
    wire::{Action, Directive, Merit, RoundId},
};

/// In a probe, a multiplier below this share of the typical one is noise, and no part of a proof.
const NOISE: f64 = 1e-10;
/// If the weight is this far from the trusted one, the multipliers or variables have diverged.
const TRUSTED_RANGE: f64 = 1e3;

pub(crate) struct Follower {
    /// The multipliers, and after them the variables, from which movement is measured.
    reference: Box<[f64]>,
    /// How far multipliers and variables moved in the last period, squared and in units of cost.
    pub moved: [f64; 2],
    pub best: Best,
    /// The terms at an earlier candidate of this epoch.
    earlier: Box<[f64]>,
    /// Present from the first trial of an epoch.
    pub newton: Option<Box<Part>>,
    /// The weight of the newest tuning, or of a warm start. It is 0 where there is none.
    pub weight: f64,
    /// The weight of the last solution, or else the first one. NaN before that.
    trusted_weight: f64,
}

impl Follower {
    pub fn new(local: &Local, weight: f64) -> Self {
        Self {
            reference: [&*local.multipliers, &*local.x].concat().into(),
            moved: [0.0; 2],
            best: Best::default(),
            earlier: Box::default(),
            newton: None,
            weight,
            trusted_weight: f64::NAN,
        }
    }

    pub fn is_tuned(&self) -> bool {
        !self.trusted_weight.is_nan()
    }

    /// Keeps the candidate of `round` if the `next` directive calls it the best.
    pub fn note_judgement(&mut self, next: &Directive, round: RoundId) {
        let judged = next.previous.as_ref().filter(|summary| summary.round == round);
        if let Some(progress) = judged.and_then(|summary| summary.best) {
            self.best.accept(Merit { progress, weight: self.weight });
        }
    }

    /// The lesser of ⟨`direction`, g⟩ at these `terms` and at those that were last the lesser.
    pub fn least_along(&mut self, direction: &[f64], terms: &[f64]) -> Option<f64> {
        let along = |terms: &[f64]| direction.iter().zip(terms).map(|(d, g)| d * g).sum::<f64>();
        if self.earlier.is_empty() {
            self.earlier = terms.into();
        } else if along(terms) < along(&self.earlier) {
            self.earlier.copy_from_slice(terms);
        }
        Some(along(&self.earlier)).filter(|least| least.is_finite())
    }

    /// Goes from the `old` directive to the `new`. Returns whether the agent starts cold, as it
    /// must if its multipliers may have diverged.
    pub fn follow(
        &mut self,
        [old, new]: [&Directive; 2],
        local: &mut Local,
        rule: &mut dyn UpdateRule,
    ) -> bool {
        if new.verdict().is_some() || !(new.afresh || new.round.shares_epoch(old.round)) {
            self.best.forget();
        }
        if new.verdict().is_some() || !new.round.shares_epoch(old.round) {
            (self.newton, self.earlier) = Default::default();
        }
        let starts_again = if new.round.epoch == old.round.epoch {
            new.afresh && local.started
        } else {
            rule.tunable().into_iter().for_each(|rule| rule.set_lockstep(local, None));
            let drift = self.weight / self.trusted_weight;
            let ran_off = drift > TRUSTED_RANGE || drift < TRUSTED_RANGE.recip();
            let failed = old.verdict().is_some_and(|status| status != Status::Solved);
            old.is_search() || ran_off || failed || new.afresh
        };
        if starts_again {
            local.multipliers.fill(0.0);
            (local.placed, local.started) = (false, false);
            (self.weight, self.trusted_weight) = (0.0, f64::NAN);
            rule.reset(local, new.round.epoch);
        }
        starts_again
    }

    /// Takes up the tuning of a directive.
    pub fn tune(
        &mut self,
        directive: &Directive,
        local: &mut Local,
        rule: &mut dyn UpdateRule,
        tolerance: f64,
    ) {
        let (Some(rule), Some(tuning)) = (rule.tunable(), directive.tuning) else { return };
        if directive.usual.is_some() || directive.round.number == 1 {
            rule.rebalance(local, directive.usual);
        }
        rule.tune(tuning);
        if directive.lockstep.is_some() && !local.started {
            self.best.restore(local, tolerance);
            rule.set_lockstep(local, directive.lockstep);
        }
        self.weight = tuning.weight;
        if !self.is_tuned() || directive.verdict() == Some(Status::Solved) {
            self.trusted_weight = tuning.weight;
        }
    }

    /// Writes each multiplier with the direction in which it moves, which is tried as a proof of a
    /// conflict. If a period begins, measures the movement of the last.
    pub fn freeze(
        &mut self,
        directive: &Directive,
        local: &Local,
        rule: &mut dyn UpdateRule,
        frozen: &mut [[f64; 2]],
    ) {
        if let Some((trial, rule)) = directive.trial.as_ref().zip(rule.tunable()) {
            if let Action::Begin { is_warm } = trial.action {
                self.newton = Some(Box::new(Part::new(local, is_warm)));
            }
            self.newton.iter_mut().for_each(|part| part.follow(trial, local, rule));
        }
        frozen.iter_mut().zip(&local.multipliers).for_each(|(frozen, y)| frozen[0] = *y);
        if let Some(part) = self.newton.as_ref().filter(|_| directive.trial.is_some()) {
            frozen.iter_mut().zip(part.multipliers()).for_each(|(frozen, y)| frozen[0] = y);
        }
        let (multipliers, x) = self.reference.split_at_mut(local.multipliers.len());
        for (row, [y, moving]) in frozen.iter_mut().enumerate() {
            let noise = y.abs() < NOISE * directive.price * local.row_scales[row];
            let direction = match directive.is_probe() {
                true if noise => 0.0,
                true => *y,
                false => *y - multipliers[row],
            };
            let inequality = row < local.inequalities();
            *moving = if inequality { direction.max(0.0) } else { direction };
        }
        if directive.rebase {
            if let Some(rule) = rule.tunable() {
                self.moved = rule.movement(local, multipliers, x);
            }
            multipliers.copy_from_slice(&local.multipliers);
            x.copy_from_slice(&local.x);
        }
    }
}
