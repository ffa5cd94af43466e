//! How a run ends.
//!
//! A solve that has its verdict *lingers* until the agents in other nodes have it too. Until
//! then a new epoch takes a `solved` back, since parts of two optima need not make one.

use std::time::Duration;

use super::{
    Node, Phase,
    members::{Entry, State},
};
use crate::{SilencePolicy, Status, result::Answer};

const NO_VERDICT: &str =
    "there is no verdict yet, so the point has been checked but has not passed";
const UNSHARED: &str = "the point has passed its check, but other processes may not know it yet";
/// A lingering node looks this often whether it may end, and less often as time goes on.
const FIRST_LOOK: Duration = Duration::from_millis(1);

impl Node {
    /// Whether the run has yet to reach its verdict, or a controller to be stopped.
    pub fn is_running(&self) -> bool {
        matches!(self.phase, Phase::Running)
    }

    /// How the run has ended and when, once no agent need take another step.
    pub fn ending(&self) -> Option<(&Answer, Duration)> {
        match &self.phase {
            Phase::Ended(answer, at) => Some((answer, *at)),
            _ => None,
        }
    }

    /// A controller's verdict, if it has one.
    pub fn standing_verdict(&self) -> Option<Answer> {
        self.config.controller.then(|| self.verdict())?
    }

    /// The verdict if one stands, and else the point as it is.
    pub fn latest(&self) -> Answer {
        let pending = |message: &str| self.answer(Status::LimitReached, message.into());
        match &self.phase {
            Phase::Lingering { answer, .. } if answer.status.has_answer() => pending(UNSHARED),
            Phase::Lingering { answer, .. } | Phase::Ended(answer, _) => answer.clone(),
            _ => self.standing_verdict().unwrap_or_else(|| {
                let lag = self.step.and_then(|_| self.lag(&self.deciding()?));
                pending(lag.as_deref().unwrap_or(NO_VERDICT))
            }),
        }
    }

    /// Ends the run now. A limit or an interruption yields to a verdict.
    pub(super) fn stop(&mut self, status: Status, message: String) {
        let yields = matches!(status, Status::LimitReached | Status::Interrupted);
        if let Phase::Lingering { answer, since, .. } = &self.phase {
            self.phase = Phase::Ended(self.unless_unshared(answer.clone()), *since);
        } else if self.ending().is_none() {
            let verdict = self.verdict().filter(|_| yields);
            self.phase =
                Phase::Ended(verdict.unwrap_or_else(|| self.answer(status, message)), self.now);
        }
    }

    /// Follows a change of the verdict of a solve.
    pub(super) fn follow_verdict(&mut self) {
        let (is_open, held) = match &self.phase {
            Phase::Running => (!self.config.controller, None),
            Phase::Lingering { answer, .. } => (answer.status.has_answer(), Some(answer)),
            _ => (false, None),
        };
        if !is_open {
            return;
        }
        self.phase = match self.verdict() {
            None => Phase::Running,
            Some(answer) if self.members.is_alone() && self.exchange.is_none() => {
                Phase::Ended(answer, self.now)
            }
            Some(answer) if held == Some(&answer) => return,
            Some(answer) => Phase::Lingering { answer, since: self.now, look: self.now },
        };
    }

    /// Ends a run that has nothing left to say to other nodes, or has said it for long enough.
    pub(super) fn try_to_end(&mut self) {
        let is_leaving = |(_, entry): (_, &Entry)| matches!(entry.state, State::Leaving(_));
        match &self.phase {
            Phase::Lingering { answer, since, look } if *look <= self.now => {
                let told = self.report_due.is_none()
                    && self.exchange.as_ref().is_none_or(|exchange| exchange.is_done())
                    && self.members.current().all(|(_, entry)| entry.counters.quiet.get());
                let waited = self.now - *since;
                if told || waited >= self.linger() {
                    self.phase = Phase::Ended(self.unless_unshared(answer.clone()), *since);
                } else if let Phase::Lingering { look, .. } = &mut self.phase {
                    *look = self.now + FIRST_LOOK.max(waited / 16);
                }
            }
            Phase::Closing(message) if !self.members.all().any(is_leaving) => {
                self.stop(Status::Interrupted, message.clone());
            }
            _ => {}
        }
    }

    /// Under `freeze` and `drop`, an owner that has missed the verdict goes on without a silent
    /// holder. That holder's part would then belong to another point than the rest.
    fn unless_unshared(&self, answer: Answer) -> Answer {
        let policy = self.config.settings.on_silence;
        let exposed = self.members.current().find(|(id, entry)| {
            (entry.shape.owned() == 0 && !entry.counters.shares_verdict.get())
                && answer.outcome.agents.binary_search_by_key(id, |agent| agent.id).is_ok()
                && self.members.remote_neighbours(*id).next().is_some()
        });
        match exposed.filter(|_| answer.status.has_answer() && policy != SilencePolicy::Wait) {
            None => answer,
            Some((id, _)) => {
                let message = format!(
                    "the point passed its check, but a neighbour of {} never acknowledged that, and \
                     under `{policy}` may have gone on without it; check the network to it",
                    self.members.describe(id)
                );
                Answer { status: Status::Stalled, message, ..answer }
            }
        }
    }
}
