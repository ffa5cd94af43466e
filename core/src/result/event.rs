//! What the supervisor tells an application.

use std::{fmt, sync::Arc, time::Duration};

use tokio::sync::broadcast::{
    self,
    error::{RecvError, TryRecvError},
};

use crate::{AgentId, SilencePolicy, Stamp, Status};

/// Something that happened in a run.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub(crate) time: Duration,
    pub(crate) kind: EventKind,
    /// Of the agents that it is about, in the order of [`EventKind::agents`].
    pub(crate) names: [Option<Arc<str>>; 2],
}

/// So an application's actors can take events.
impl actix::Message for Event {
    type Result = ();
}

impl Event {
    /// The time since the run began, which is virtual in a simulation.
    pub fn time(&self) -> Duration {
        self.time
    }

    /// What happened.
    pub fn kind(&self) -> &EventKind {
        &self.kind
    }

    /// The name of an agent that the event is about, if this process knows it.
    pub fn name_of(&self, agent: AgentId) -> Option<&str> {
        self.names[self.kind.agents().iter().position(|id| *id == Some(agent))?].as_deref()
    }
}

/// The kinds of [`Event`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum EventKind {
    /// An island has checked a candidate.
    #[non_exhaustive]
    Checked {
        /// The island's lowest agent.
        island: AgentId,
        /// The root's stamp.
        stamp: Stamp,
        /// The mean over the island.
        updates_per_agent: f64,
        /// The candidate's cost.
        objective: f64,
        /// The largest violation of a row.
        max_violation: f64,
        /// The estimate of how far the cost is from the optimum.
        gap: f64,
        /// The worse of violation and gap, each relative to what is allowed. At most 1 passes.
        residual: f64,
    },
    /// An island has reached a verdict.
    #[non_exhaustive]
    Verdict {
        /// The island's lowest agent.
        island: AgentId,
        /// The verdict.
        status: Status,
    },
    /// An agent has not updated for `max_interval`, because it waits for a neighbour.
    #[non_exhaustive]
    Held {
        /// The agent that waits.
        agent: AgentId,
        /// The neighbour that it waits for.
        by: AgentId,
        /// Whether that neighbour has not been heard at all, rather than being held itself.
        silent: bool,
    },
    /// An agent had not updated for `max_interval` though nothing held it, and was woken.
    #[non_exhaustive]
    Woken {
        /// The agent.
        agent: AgentId,
    },
    /// An agent that was reported as held has updated again.
    #[non_exhaustive]
    Resumed {
        /// The agent.
        agent: AgentId,
    },
    /// An agent was started afresh.
    #[non_exhaustive]
    Restarted {
        /// The agent.
        agent: AgentId,
        /// Why.
        cause: String,
    },
    /// A simulation has crashed an agent.
    #[non_exhaustive]
    Crashed {
        /// The agent.
        agent: AgentId,
    },
    /// An agent has joined this process.
    #[non_exhaustive]
    Joined {
        /// The agent.
        agent: AgentId,
    },
    /// An agent has left this process.
    #[non_exhaustive]
    Left {
        /// The agent.
        agent: AgentId,
    },
    /// An agent's data has changed.
    #[non_exhaustive]
    Changed {
        /// The agent.
        agent: AgentId,
        /// The version of its new data.
        version: u64,
    },
    /// An owner goes on without a silent neighbour.
    #[non_exhaustive]
    Absent {
        /// The silent agent.
        agent: AgentId,
        /// The owner of rows in which it has terms.
        owner: AgentId,
        /// What became of those terms.
        policy: SilencePolicy,
    },
    /// A guarded limit cannot be promised, until [`LimitPromised`](Self::LimitPromised) follows.
    #[non_exhaustive]
    LimitAtRisk {
        /// Its owner.
        owner: AgentId,
        /// Its name.
        constraint: String,
        /// Why.
        cause: String,
        /// Whether more is known to be in use than it allows. Otherwise some use is unknown.
        over: bool,
    },
    /// A guarded limit holds from now on.
    #[non_exhaustive]
    LimitPromised {
        /// Its owner.
        owner: AgentId,
        /// Its name.
        constraint: String,
    },
    /// An agent's own data forces it over an allowance.
    #[non_exhaustive]
    OverAllowance {
        /// The agent.
        agent: AgentId,
    },
    /// An agent's own data is infeasible, so it is held at a safe point until that changes.
    #[non_exhaustive]
    Isolated {
        /// The agent.
        agent: AgentId,
        /// What is in conflict.
        cause: String,
    },
    /// A reading has entered the run, gone stale or become fresh.
    #[non_exhaustive]
    Reading {
        /// Its agent.
        agent: AgentId,
        /// That agent's own name for it.
        name: String,
        /// Whether it has its value for when it is stale.
        stale: bool,
    },
    /// News of the network: a partition, a connection, a refusal.
    #[non_exhaustive]
    Network {
        /// What happened.
        message: String,
    },
}

/// It calls agents by name where it can.
impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3} s: ", self.time.as_secs_f64())?;
        self.kind.describe(f, |id| self.name_of(id).map(|name| format!("{name:?}")))
    }
}

/// It calls agents by id.
impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.describe(f, |_| None)
    }
}

impl EventKind {
    /// The agents that it is about.
    pub(crate) fn agents(&self) -> [Option<AgentId>; 2] {
        match *self {
            Self::Held { agent, by: other, .. } | Self::Absent { agent, owner: other, .. } => {
                [Some(agent), Some(other)]
            }
            Self::Checked { island: agent, .. }
            | Self::Verdict { island: agent, .. }
            | Self::LimitAtRisk { owner: agent, .. }
            | Self::LimitPromised { owner: agent, .. }
            | Self::OverAllowance { agent }
            | Self::Isolated { agent, .. }
            | Self::Reading { agent, .. }
            | Self::Woken { agent }
            | Self::Resumed { agent }
            | Self::Restarted { agent, .. }
            | Self::Crashed { agent }
            | Self::Joined { agent }
            | Self::Left { agent }
            | Self::Changed { agent, .. } => [Some(agent), None],
            Self::Network { .. } => [None; 2],
        }
    }

    fn describe(
        &self,
        f: &mut fmt::Formatter<'_>,
        name: impl Fn(AgentId) -> Option<String>,
    ) -> fmt::Result {
        let call = |id: AgentId| format!("agent {}", name(id).unwrap_or_else(|| id.to_string()));
        let [agent, other] = self.agents().map(|id| id.map(call).unwrap_or_default());
        match self {
            Self::Checked { objective, max_violation, residual, .. } => write!(
                f,
                "the island of {agent} checked cost {objective}, \
                 violation {max_violation:.2e}, residual {residual:.2e}"
            ),
            Self::Verdict { status, .. } => write!(f, "the island of {agent} is {status}"),
            Self::Held { silent: true, .. } => {
                write!(f, "{agent} is held by {other}, which is silent")
            }
            Self::Held { .. } => write!(f, "{agent} is held by {other}"),
            Self::Woken { .. } => write!(f, "{agent} was woken"),
            Self::Resumed { .. } => write!(f, "{agent} resumed"),
            Self::Restarted { cause, .. } => write!(f, "{agent} was restarted: {}", Plain(cause)),
            Self::Crashed { .. } => write!(f, "{agent} crashed"),
            Self::Joined { .. } => write!(f, "{agent} joined"),
            Self::Left { .. } => write!(f, "{agent} left"),
            Self::Changed { version, .. } => write!(f, "{agent} has version {version} of its data"),
            Self::Absent { policy, .. } => {
                write!(f, "{agent} is silent, so {other} applies the policy `{policy}`")
            }
            Self::LimitAtRisk { constraint, cause, .. } => {
                write!(f, "{agent} cannot promise the limit {constraint:?}: {}", Plain(cause))
            }
            Self::LimitPromised { constraint, .. } => {
                write!(f, "{agent} promises the limit {constraint:?}")
            }
            Self::OverAllowance { .. } => {
                write!(f, "its own data forces {agent} over its allowance")
            }
            Self::Isolated { cause, .. } => {
                write!(f, "{agent} is held at a safe point: {}", Plain(cause))
            }
            Self::Reading { name, stale, .. } => {
                let state = if *stale { "stale" } else { "fresh" };
                write!(f, "the reading {name:?} of {agent} is {state}")
            }
            Self::Network { message } => write!(f, "{}", Plain(message)),
        }
    }
}

/// Text from elsewhere, which must stay on one line of a log.
struct Plain<'a>(&'a str);

impl fmt::Display for Plain<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .chars()
            .try_for_each(|c| if c.is_control() { c.escape_default().fmt(f) } else { c.fmt(f) })
    }
}

/// A subscription to a run's events. A reader that falls 4,096 events behind loses the oldest.
#[derive(Debug)]
pub struct Events(pub(crate) broadcast::Receiver<Event>);

impl Events {
    pub(crate) const CAPACITY: usize = 4096;

    /// Waits for the next event. `None` means that the run has ended.
    pub fn recv(&mut self) -> Option<Event> {
        pollster::block_on(tokio::task::unconstrained(self.recv_async()))
    }

    /// Like [`recv`](Self::recv), for async code.
    pub async fn recv_async(&mut self) -> Option<Event> {
        loop {
            match self.0.recv().await {
                Err(RecvError::Lagged(_)) => {}
                other => return other.ok(),
            }
        }
    }

    /// The next event, if one is waiting.
    pub fn try_recv(&mut self) -> Option<Event> {
        loop {
            match self.0.try_recv() {
                Err(TryRecvError::Lagged(_)) => {}
                other => return other.ok(),
            }
        }
    }
}
