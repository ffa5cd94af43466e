//! What an agent does when a step cannot finish.
//!
//! Only a faulty oracle brings it down. Anything else becomes a verdict that the agent *declares*
//! by itself, and that reaches its whole island as a check's verdict does.

use super::{AgentFault, Machine, Phase};
use crate::{
    Status,
    state::{Stop, Turn, has_run_away},
};

impl Machine {
    #[cold]
    pub(super) fn recover(&mut self, stop: Stop) -> Result<Turn, AgentFault> {
        let (status, cause) = match stop {
            Stop::Fault(cause) => return Err(AgentFault::new(cause)),
            Stop::Inconclusive(cause) if !self.config.controller => {
                return Err(AgentFault { status: Status::Stalled, cause });
            }
            Stop::Inconclusive(cause) => (Status::Stalled, cause),
            Stop::End(Status::Infeasible, cause) if self.isolates() => {
                self.isolate(&cause);
                return Ok(Turn::Idle);
            }
            // That says nothing of the values that it has ruled out.
            Stop::End(Status::Infeasible, cause) if self.checker.is_rounding() => {
                (Status::Stalled, format!("no legal point was found: after rounding, {cause}"))
            }
            Stop::End(status, cause) => (status, cause),
        };
        self.local.x.fill(0.0);
        self.local.terms.fill(0.0);
        for link in self.links.iter_mut().filter(|l| l.is_present() && status == Status::Diverged) {
            link.heard.values.fill(0.0);
        }

        let message = format!("agent {:?}: {cause}", self.local.name);
        let own_data = matches!(status, Status::Infeasible | Status::Unbounded);
        if own_data {
            self.phase = Phase::Blocked(status, message.as_str().into());
        }
        // A senseless number from elsewhere may be the cause, and a controller is to outlive that.
        let allowed = if self.config.controller { self.config.settings.max_restarts } else { 0 };
        let again = !own_data && self.fresh_starts < allowed;
        self.fresh_starts = if again { self.fresh_starts + 1 } else { 0 };
        let (checker, mut view) = self.split();
        checker.break_off((!again).then_some((status, message)), &mut view);
        Ok(Turn::Idle)
    }

    /// Declares the verdict of a blocked agent again, if an epoch has begun without it.
    pub(super) fn insist(&mut self) {
        if let (Phase::Blocked(status, message), false) = (&self.phase, self.checker.is_declared())
        {
            let verdict = (*status, message.to_string());
            let (checker, mut view) = self.split();
            checker.break_off(Some(verdict), &mut view);
        }
    }

    /// Fails if a value to be sent has run away where no oracle has seen it.
    pub(super) fn check_values(&self) -> Result<(), Stop> {
        let spoilt = self.idle_ticks > 0
            && (has_run_away(&self.local.multipliers)
                || self.present().any(|link| link.out.iter().any(|value| !value.is_finite())));
        if spoilt { Err(Stop::diverged()) } else { Ok(()) }
    }

    #[cold]
    pub(super) fn blame(&self, panic: &str) -> AgentFault {
        AgentFault::new(match self.local.oracle.has_panicked() {
            true => format!("its oracle panicked: {panic}"),
            false => {
                format!("uzawa panicked, which is a bug in uzawa and not in the oracle: {panic}")
            }
        })
    }
}
