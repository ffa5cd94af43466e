//! Counts of what the agents in this process have done.

use std::sync::Arc;

use crate::AgentId;

/// A reading of the counters of this process. They run on across an agent's restarts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Metrics {
    pub(crate) agents: Vec<AgentMetrics>,
    /// The counts of the agents that left too long ago to be listed.
    pub(crate) forgotten: Option<AgentMetrics>,
    pub(crate) refused: u64,
    pub(crate) reconnects: u64,
    pub(crate) residual: Option<f64>,
}

impl Metrics {
    /// Each agent that runs here, and the last 256 that have left, by rising id.
    pub fn agents(&self) -> &[AgentMetrics] {
        &self.agents
    }

    /// The updates of all agents.
    pub fn updates(&self) -> u64 {
        self.total(AgentMetrics::updates)
    }

    /// The holds of all agents.
    pub fn holds(&self) -> u64 {
        self.total(AgentMetrics::holds)
    }

    /// The messages that all agents have sent.
    pub fn messages(&self) -> u64 {
        self.total(AgentMetrics::messages)
    }

    /// The messages that arrived and were refused, by an agent or before they reached one.
    pub fn dropped(&self) -> u64 {
        self.refused + self.total(AgentMetrics::dropped)
    }

    /// The connections that the transport has made again.
    pub fn reconnects(&self) -> u64 {
        self.reconnects
    }

    /// The residual of the newest check, of which at most 1 passes.
    pub fn residual(&self) -> Option<f64> {
        self.residual
    }

    fn total(&self, count: fn(&AgentMetrics) -> u64) -> u64 {
        self.agents.iter().chain(&self.forgotten).map(count).sum()
    }
}

/// One agent's counters.
#[derive(Clone, Debug, PartialEq)]
pub struct AgentMetrics {
    pub(crate) id: AgentId,
    pub(crate) name: Arc<str>,
    pub(crate) updates: u64,
    pub(crate) holds: u64,
    pub(crate) messages: u64,
    pub(crate) dropped: u64,
    pub(crate) restarts: u64,
    pub(crate) staleness: u64,
    pub(crate) max_staleness: u64,
}

impl AgentMetrics {
    /// The agent's id.
    pub fn id(&self) -> AgentId {
        self.id
    }

    /// The agent's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its updates.
    pub fn updates(&self) -> u64 {
        self.updates
    }

    /// The turns in which it had new values but the bound Q kept it from updating.
    pub fn holds(&self) -> u64 {
        self.holds
    }

    /// The messages that it has sent.
    pub fn messages(&self) -> u64 {
        self.messages
    }

    /// The messages that it has refused.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// How often it was started afresh.
    pub fn restarts(&self) -> u64 {
        self.restarts
    }

    /// The age in stamps of the oldest value that an update read, as a mean over its updates.
    pub fn mean_staleness(&self) -> f64 {
        self.staleness as f64 / self.updates.max(1) as f64
    }

    /// The age in stamps of the oldest value that any of its updates read.
    pub fn max_staleness(&self) -> u64 {
        self.max_staleness
    }
}
