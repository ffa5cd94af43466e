//! Changes to a controller's data that take effect as one.

use std::collections::{BTreeMap, BTreeSet};

use super::Agent;
use crate::AgentId;

/// New data for a controller, which [`Handle::apply`](crate::Handle::apply) takes as a whole or
/// not at all.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Changes {
    pub(crate) agents: BTreeMap<AgentId, Agent>,
    pub(crate) renewed: BTreeSet<AgentId>,
    pub(crate) step: Option<u64>,
    pub(crate) shift: usize,
}

impl Changes {
    /// No change.
    pub fn new() -> Self {
        Self::default()
    }

    /// Says that, with these changes, the data of every agent in this process is of this step.
    /// From then on a verdict counts here only if every member's data is of that step.
    pub fn step(mut self, step: u64) -> Self {
        self.step = Some(step);
        self
    }

    /// Gives an agent new data of the same shape, as [`Handle::replace`](crate::Handle::replace)
    /// does.
    pub fn replace(mut self, id: AgentId, agent: Agent) -> Self {
        self.agents.insert(id, agent);
        self
    }

    /// As [`replace`](Self::replace), for data that is the same but for newer measurements of the
    /// same values. Unless one of those was stale, the verdict stands.
    #[doc(hidden)]
    pub fn renew(mut self, id: AgentId, agent: Agent) -> Self {
        self.renewed.insert(id);
        self.replace(id, agent)
    }

    /// Moves plans and prices this many steps along each agent's [`Horizon`](crate::Horizon), as a
    /// warm start. Every process should do the same. It changes no answer, only how soon it comes.
    pub fn shift(mut self, steps: usize) -> Self {
        self.shift = steps;
        self
    }

    /// The agents that are replaced, by rising id.
    pub fn agents(&self) -> impl Iterator<Item = (AgentId, &Agent)> {
        self.agents.iter().map(|(id, agent)| (*id, agent))
    }

    /// What [`step`](Self::step) has set.
    pub fn get_step(&self) -> Option<u64> {
        self.step
    }
}
