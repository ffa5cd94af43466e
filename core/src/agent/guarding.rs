//! Runs an agent's guard beside its iteration, and holds an agent whose own data is infeasible.

use std::sync::Arc;

use super::{AgentFault, Machine, Phase};
use crate::{
    AgentId, EventKind, Status,
    guard::{Iteration, View},
    state::{Notice, Stop},
};

impl Machine {
    /// The application has put out the set-point of this session and number.
    pub fn confirm(&mut self, number: (u64, u64)) {
        self.guard.iter_mut().for_each(|guard| guard.confirm(number));
    }

    /// Says that the equipment is out of control, with these variables at their worst, or ends that.
    pub fn set_runaway(&mut self, worst: Option<Arc<[(usize, f64)]>>) {
        self.guard.as_mut().into_iter().for_each(|guard| guard.set_runaway(worst.clone()));
    }

    /// Cuts a holder to its idle point, or ends that.
    pub fn recall(&mut self, peer: AgentId, is_recalled: bool) {
        let at = self.links.iter().position(|link| link.peer == peer);
        self.guard
            .as_mut()
            .zip(at)
            .into_iter()
            .for_each(|(guard, at)| guard.recall(at, is_recalled));
    }

    /// `first` is the first notice of this step.
    pub(super) fn step_guard(&mut self, first: usize) -> Result<(), AgentFault> {
        let Some(guard) = self.guard.as_mut().filter(|_| !matches!(self.phase, Phase::Leaving))
        else {
            return Ok(());
        };
        for notice in &self.notices[first..] {
            if let Notice::Candidate(round, point) = notice {
                guard.on_candidate(*round, &point.values[..point.variables as usize]);
            }
        }
        // The second try is with an oracle that cannot fail, or with none.
        for _ in 0..2 {
            match self.try_guard() {
                Ok(()) => break,
                Err(Stop::Fault(cause)) => return Err(AgentFault::new(cause)),
                Err(Stop::Inconclusive(cause) | Stop::End(_, cause)) if self.isolates() => {
                    self.isolate(&cause);
                }
                Err(_) => self.guard.iter_mut().for_each(|guard| guard.pause()),
            }
        }
        Ok(())
    }

    fn try_guard(&mut self) -> Result<(), Stop> {
        let iteration = match self.checker.verdict() {
            Some(Status::Solved) => Iteration::Solved(self.checker.round()),
            Some(_) => Iteration::Failed(self.checker.round()),
            None if self.checker.is_searching() || !self.local.started => Iteration::Elsewhere,
            None => Iteration::Running(self.updates),
        };
        let Self { config, local, links, pending, notices, pace, guard: Some(guard), .. } = self
        else {
            return Ok(());
        };
        let (round_trip, version, step) = (&|at| pace.lossy_mean(at), self.version, self.step);
        local.swap_oracles();
        let stepped = guard.step(&mut View {
            config,
            local,
            links,
            pending,
            notices,
            round_trip,
            iteration,
            version,
            step,
        });
        local.swap_oracles();
        stepped
    }

    /// Whether infeasible data holds this agent alone, and not its island.
    pub(super) fn isolates(&self) -> bool {
        let asked = self.config.settings.isolate_infeasible && self.may_isolate;
        self.guard.as_ref().is_some_and(|guard| asked || guard.holds_allowances())
    }

    /// Holds the agent at a safe point until its data changes. To the others its terms are constants.
    pub(super) fn isolate(&mut self, cause: &str) {
        let Some(guard) = &mut self.guard else { return };
        self.local.hold_at(guard.safe_point(self.local.x.len()), cause);
        guard.on_data(None, &self.local, self.updates);
        let event = EventKind::Isolated { agent: self.local.id, cause: cause.into() };
        self.notices.push(Notice::Event(event));
        self.pending.begin_epoch();
    }
}
