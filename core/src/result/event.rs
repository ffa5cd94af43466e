//! What the supervisor tells an application.

use std::{fmt, time::Duration};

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
    /// News of the network: a partition, a connection, a refusal.
    #[non_exhaustive]
    Network {
        /// What happened.
        message: String,
    },
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3} s: {}", self.time.as_secs_f64(), self.kind)
    }
}

impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Checked { island, objective, max_violation, residual, .. } => write!(
                f,
                "the island of agent {island} checked cost {objective}, \
                 violation {max_violation:.2e}, residual {residual:.2e}"
            ),
            Self::Verdict { island, status } => {
                write!(f, "the island of agent {island} is {status}")
            }
            Self::Held { agent, by, silent: true } => {
                write!(f, "agent {agent} is held by agent {by}, which is silent")
            }
            Self::Held { agent, by, .. } => write!(f, "agent {agent} is held by agent {by}"),
            Self::Woken { agent } => write!(f, "agent {agent} was woken"),
            Self::Resumed { agent } => write!(f, "agent {agent} resumed"),
            Self::Restarted { agent, cause } => {
                write!(f, "agent {agent} was restarted: {}", Plain(cause))
            }
            Self::Crashed { agent } => write!(f, "agent {agent} crashed"),
            Self::Joined { agent } => write!(f, "agent {agent} joined"),
            Self::Left { agent } => write!(f, "agent {agent} left"),
            Self::Changed { agent, version } => {
                write!(f, "agent {agent} has version {version} of its data")
            }
            Self::Absent { agent, owner, policy } => {
                write!(f, "agent {agent} is silent, so agent {owner} applies the policy `{policy}`")
            }
            Self::Network { message } => Plain(message).fmt(f),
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
