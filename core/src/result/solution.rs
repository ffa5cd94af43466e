//! How a run ended, and the point that it checked.

use std::{fmt, sync::Arc, time::Duration};

use super::{AgentResult, Start};
use crate::{AgentId, Event, Member, Metrics, SilencePolicy, Status, WarmStart, wire::Summary};

/// A status, with the checked point that goes with it.
///
/// Without a verdict, a solve gives the best point that it has checked, and a controller the newest.
#[derive(Clone, Debug)]
pub struct Solution {
    pub(crate) status: Status,
    pub(crate) message: String,
    pub(crate) outcome: Outcome,
    pub(crate) metrics: Metrics,
    pub(crate) events: Vec<Event>,
    pub(crate) elapsed: Duration,
    pub(crate) virtual_time: Option<Duration>,
}

/// A node's part of a [`Solution`].
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Answer {
    pub status: Status,
    pub message: String,
    pub outcome: Outcome,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Outcome {
    /// Present once every island has a checked point.
    pub totals: Option<Sums>,
    pub agents: Vec<AgentResult>,
    pub agent_count: usize,
    pub members: Vec<Member>,
    pub absent: Vec<(AgentId, SilencePolicy)>,
    pub isolated: Vec<(AgentId, String)>,
    pub step: Option<u64>,
    pub is_current: bool,
}

/// The figures of several islands together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sums {
    pub objective: f64,
    pub violation: f64,
    pub gap: f64,
    pub lower_bound: Option<f64>,
}

impl Sums {
    pub fn of(islands: &[&Arc<Summary>]) -> Self {
        let sum = |figure: fn(&Summary) -> f64| islands.iter().fold(0.0, |sum, s| sum + figure(s));
        Self {
            objective: sum(|island| island.objective),
            violation: islands.iter().map(|island| island.violation).fold(0.0, f64::max),
            gap: sum(|island| island.gap),
            lower_bound: islands.iter().try_fold(0.0, |sum, s| Some(sum + s.lower_bound?)),
        }
    }
}

impl Solution {
    /// How the run ended.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The solution if it is `solved` or `feasible`, and else an error that says why it is not, for use with `?`.
    pub fn into_result(self) -> Result<Self, Unsolved> {
        if self.status.has_answer() { Ok(self) } else { Err(Unsolved(Box::new(self))) }
    }

    /// The cause of the status and what to try. It is empty for a plain `solved`.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The total cost of the point, or `None` before every island has finished a check.
    pub fn objective(&self) -> Option<f64> {
        self.outcome.totals.map(|sums| sums.objective)
    }

    /// The largest violation of a constraint or a bound, shared or local, in its own units.
    pub fn max_violation(&self) -> Option<f64> {
        self.outcome.totals.map(|sums| sums.violation)
    }

    /// A proven lower bound on the optimal cost, up to rounding, or `None` where none could be
    /// proven. With one, `solved` means that the objective is within the tolerance of it.
    pub fn lower_bound(&self) -> Option<f64> {
        self.outcome.totals?.lower_bound
    }

    /// How far the objective is from the optimum. With a [`lower_bound`](Self::lower_bound) it is
    /// proven to be no further above it, and without one this is an estimate.
    pub fn gap(&self) -> Option<f64> {
        self.outcome.totals.map(|sums| sums.gap)
    }

    /// The part of an agent in this process, once its island has finished a check.
    pub fn agent(&self, id: AgentId) -> Option<&AgentResult> {
        let agents = &self.outcome.agents;
        agents.binary_search_by_key(&id, AgentResult::id).ok().map(|at| &agents[at])
    }

    /// The parts of the agents in this process, by rising id.
    pub fn agents(&self) -> impl ExactSizeIterator<Item = &AgentResult> {
        self.outcome.agents.iter()
    }

    /// The number of agents, counting those in other processes once a check has finished.
    pub fn agent_count(&self) -> usize {
        self.outcome.agent_count
    }

    /// The agents for which the point holds, with the versions of their data, by rising id.
    ///
    /// A controller's verdict lists every process's agents, and anything else those in this one.
    pub fn members(&self) -> &[Member] {
        &self.outcome.members
    }

    /// The silent agents that were frozen or dropped, and the [isolated](Self::isolated) ones. The
    /// objective leaves out their costs.
    pub fn absent(&self) -> &[(AgentId, SilencePolicy)] {
        &self.outcome.absent
    }

    /// The agents that were held at a safe point because their own data is infeasible, each with a
    /// message that names it and the cause.
    pub fn isolated(&self) -> &[(AgentId, String)] {
        &self.outcome.isolated
    }

    /// The [step](crate::Changes::step) of every member's data at this point, if that is the same.
    pub fn step(&self) -> Option<u64> {
        self.outcome.step
    }

    /// Whether the point is of the newest data in this process and, if this process has a step,
    /// of that step in all. It is false if there is no point.
    pub fn is_current(&self) -> bool {
        self.outcome.is_current
    }

    /// The counters of this process.
    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    /// The mean number of updates of the agents in this process, since the run began.
    pub fn updates_per_agent(&self) -> f64 {
        self.metrics.agents.iter().map(|agent| agent.updates).sum::<u64>() as f64
            / self.metrics.agents.len().max(1) as f64
    }

    /// The messages that the agents in this process have sent.
    pub fn messages(&self) -> u64 {
        self.metrics.messages()
    }

    /// The real time since the run began.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// The virtual time since the run began, in a simulation.
    pub fn virtual_time(&self) -> Option<Duration> {
        self.virtual_time
    }

    /// The run's history in order: up to 2,048 checks, evenly thinned, and the last 4,096 other
    /// events.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// A start from this point, for another run of the same agents.
    pub fn warm_start(&self) -> WarmStart {
        let usable =
            !matches!(self.status, Status::Infeasible | Status::Diverged | Status::Unbounded);
        let start = |agent: &AgentResult| {
            let (x, multipliers) = (agent.x().to_vec(), agent.multipliers().to_vec());
            (agent.id, Start { x, multipliers, weight: agent.point.weight })
        };
        WarmStart(self.agents().filter(|_| usable).map(start).collect())
    }
}

/// A [`Solution`] that has no answer, as an error.
#[derive(Clone, thiserror::Error)]
#[error("the run ended as `{}`: {}", .0.status, .0.message)]
pub struct Unsolved(Box<Solution>);

impl Unsolved {
    /// The status, with the point that was reached.
    pub fn solution(&self) -> &Solution {
        &self.0
    }
}

/// It leaves out the point and the history, since `main` and `unwrap` print this.
impl fmt::Debug for Unsolved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Unsolved").field(&self.0.status).field(&self.0.message).finish()
    }
}
