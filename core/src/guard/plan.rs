//! An agent's plan: its best point at the newest prices, whatever its allowances are.

use std::time::Duration;

use super::{
    Iteration, View, pace,
    search::{Aim, Choice, Objective},
    term::Term,
};
use crate::{
    Horizon,
    oracle::shift,
    state::{Local, Stop},
    wire::RoundId,
};

/// Without the iteration, the agent makes this many proximal steps, each this much bolder.
const ALONE: (usize, f64) = (7, 4.0);

#[derive(Default)]
pub(super) struct Plan {
    pub choice: Choice,
    pub objective: Objective,
    /// The terms through which the iteration prices guarded norms.
    pub norm_terms: Vec<usize>,
    /// Whether `choice` is of older data.
    is_stale: bool,
    /// Whether it is as good as it gets without news of the prices.
    is_settled: bool,
    /// Whether it is the candidate of a verdict.
    pub is_optimal: bool,
    /// Whether the iteration is likely to change it soon.
    pub is_moving: bool,
    has_stalled: bool,
    /// Whether it does without the iteration, which waits for a silent owner.
    is_alone: bool,
    candidate: Option<(RoundId, Box<[f64]>)>,
    /// The last update and the last verdict that it has followed.
    updates: u64,
    verdict: Option<RoundId>,
    /// When it may next follow an update, and whether one waits for that.
    next: Duration,
    is_behind: bool,
}

impl Plan {
    pub fn on_data(&mut self, updates: u64) {
        (self.is_stale, self.is_settled, self.updates, self.verdict) = (true, false, updates, None);
    }

    pub fn on_candidate(&mut self, round: RoundId, x: &[f64]) {
        self.candidate = Some((round, x.into()));
    }

    pub fn on_stall(&mut self) {
        self.has_stalled = true;
    }

    pub fn shift(&mut self, horizon: &Horizon) {
        shift(&mut self.choice.x, &horizon.variables);
        shift(&mut self.objective.prices, &horizon.terms);
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.is_behind.then_some(self.next)
    }

    /// Takes in what is new, and says whether there was anything. Only an agent that is `guarded`
    /// strays from the iteration. It does so at once if some terms are `unpriced`, since their
    /// rows have lost an owner. It then asks for all that it could use of those.
    pub fn follow(
        &mut self,
        agent: &mut View,
        idle: &Choice,
        guarded: bool,
        unpriced: &[usize],
        now: Duration,
    ) -> Result<bool, Stop> {
        let local = &mut *agent.local;
        let is_first = self.objective.weights.len() + self.objective.prices.len() == 0;
        if is_first {
            (self.choice, self.is_stale) = (idle.clone(), false);
            self.objective.prices = vec![0.0; local.terms.len()].into();
            self.weigh(local, false);
        }
        let was_alone = std::mem::replace(&mut self.is_alone, !unpriced.is_empty());
        if self.is_alone {
            let is_new = !was_alone || self.is_stale;
            if is_new {
                let unpriced = unpriced.iter().chain(&self.norm_terms);
                unpriced.for_each(|term| self.objective.prices[*term] = 0.0);
                self.weigh(local, false);
                self.respond(local, idle, ALONE.0)?;
            }
            (self.is_stale, self.is_moving, self.is_optimal, self.is_behind) = Default::default();
            return Ok(is_new);
        } else if was_alone {
            agent.pending.begin_epoch();
        }
        let has_stalled = std::mem::take(&mut self.has_stalled);
        self.is_behind =
            matches!(agent.iteration, Iteration::Running(count) if count > self.updates);
        match agent.iteration {
            Iteration::Solved(round) if self.verdict != Some(round) => {
                self.verdict = Some(round);
                let own = self.candidate.take().filter(|(own, _)| own.shares_epoch(round));
                let Some((_, x)) = own else { return self.follow(agent, idle, guarded, &[], now) };
                self.take(local, Choice::at(local, x));
                self.is_settled = true;
            }
            Iteration::Failed(round) if self.verdict != Some(round) && guarded => {
                self.verdict = Some(round);
                self.objective.prices.fill(0.0);
                self.weigh(local, false);
                self.respond(local, idle, ALONE.0)?;
            }
            Iteration::Running(count) if self.is_behind && (self.is_stale || now >= self.next) => {
                self.take(local, Choice::at(local, local.x.clone()));
                (self.updates, self.next, self.is_behind) =
                    (count, now + pace(agent.config), false);
            }
            _ if self.is_stale => self.respond(local, idle, 1)?,
            _ if has_stalled && self.is_moving && self.is_settled => {}
            _ if has_stalled && guarded && !self.is_settled => {
                self.respond(local, idle, ALONE.0)?;
                self.is_settled = true;
            }
            _ => return Ok(is_first && !self.choice.x.is_empty()),
        }
        self.is_stale = false;
        self.is_moving = !has_stalled && matches!(agent.iteration, Iteration::Running(_));
        self.is_optimal = matches!(agent.iteration, Iteration::Solved(_));
        Ok(true)
    }

    /// Whether it is as good as it gets for now.
    pub fn is_at_rest(&self) -> bool {
        !self.is_moving && (self.is_settled || self.is_alone || self.verdict.is_some())
    }

    /// Its objective with no price on the `guarded` terms.
    pub fn without_limits(&self, guarded: &[Term]) -> Objective {
        let mut objective = self.objective.clone();
        let terms = guarded.iter().map(|own| &own.term).chain(&self.norm_terms);
        terms.for_each(|term| objective.prices[*term] = 0.0);
        objective
    }

    /// What a set-point aims at. Until the plan is the optimum, the allowances take the place of
    /// the `guarded` terms' prices, since what a holder leaves of one is of use to nobody. Those of
    /// a norm always do, since the plan knows nothing of its facets.
    pub fn aim(&self, local: &mut Local, guarded: &[Term]) -> Result<Aim, Stop> {
        let is_priced = self.is_optimal && self.norm_terms.is_empty();
        let objective =
            if is_priced { self.objective.clone() } else { self.without_limits(guarded) };
        let mut aim = Aim { objective, best: self.choice.clone(), centre: self.choice.clone() };
        if aim.objective.prices != self.objective.prices {
            aim.best = aim.objective.try_minimise(local, &aim.centre)?.unwrap_or(aim.best);
        }
        Ok(aim)
    }

    fn take(&mut self, local: &Local, choice: Choice) {
        self.choice = choice;
        self.objective.prices.copy_from_slice(&local.prices);
        self.weigh(local, !local.dwarfing);
    }

    /// Gives every variable in a term a weight, which is the method's own where it has one.
    fn weigh(&mut self, local: &Local, as_method: bool) {
        let mut weights = if as_method { local.weights.to_vec() } else { vec![0.0; local.x.len()] };
        let mut slopes = None;
        for at in local.magnitudes.iter().map(|slope| slope.variable as usize) {
            if weights[at] == 0.0 {
                let slopes = slopes.get_or_insert_with(|| local.cost_slopes().unwrap_or_default());
                let slope =
                    slopes.get(at).filter(|slope| slope.is_normal()).map_or(1.0, |s| s.abs());
                weights[at] = 0.01 * slope / (1.0 + self.choice.x[at].abs());
            }
        }
        self.objective.weights = weights.into();
    }

    /// Answers the prices by itself.
    fn respond(&mut self, local: &mut Local, idle: &Choice, steps: usize) -> Result<(), Stop> {
        if local
            .magnitudes
            .iter()
            .any(|slope| self.objective.weights[slope.variable as usize] == 0.0)
        {
            self.weigh(local, false);
        }
        let mut objective = self.objective.clone();
        for _ in 0..steps {
            let Some(found) = objective.try_minimise(local, &self.choice)? else { break };
            (self.choice, self.is_stale) = (found, false);
            objective.weights.iter_mut().for_each(|weight| *weight /= ALONE.1);
        }
        if self.is_stale {
            self.choice = idle.clone();
        }
        Ok(())
    }
}
