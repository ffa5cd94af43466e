//! What an actor shows to the rest of its process.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
};

use crate::{AgentId, AgentMetrics};

/// A count with a single writer, which therefore needs no locked instruction.
#[derive(Default)]
pub(crate) struct Count(AtomicU64);

impl Count {
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }
}

#[derive(Default)]
pub(crate) struct Counters {
    pub updates: Count,
    pub holds: Count,
    pub messages: Count,
    pub dropped: Count,
    pub restarts: Count,
    pub staleness: Count,
    pub max_staleness: Count,
    /// Whether the agent has nothing left to do or to say.
    pub quiet: AtomicBool,
    /// Whether it still calls on a frozen or dropped neighbour.
    pub calling: AtomicBool,
    /// Whether it has been told to leave, and neighbours in other processes may not know.
    pub owes_farewell: AtomicBool,
}

impl Counters {
    pub fn read(&self, id: AgentId, name: Arc<str>) -> AgentMetrics {
        AgentMetrics {
            id,
            name,
            updates: self.updates.get(),
            holds: self.holds.get(),
            messages: self.messages.get(),
            dropped: self.dropped.get(),
            restarts: self.restarts.get(),
            staleness: self.staleness.get(),
            max_staleness: self.max_staleness.get(),
        }
    }
}

/// Which agent's step one thread is in, so that an oracle that hangs there can be named.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Activity {
    /// Odd during a step.
    pub steps: Count,
    pub agent: Count,
}

impl Activity {
    #[inline]
    pub fn during<T>(&self, agent: AgentId, call: impl FnOnce() -> T) -> T {
        self.agent.set(agent.get().into());
        self.steps.add(1);
        let result = call();
        self.steps.add(1);
        result
    }
}
