//! What an agent shows to its node without taking a lock.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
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

    #[inline]
    pub fn time(&self) -> Duration {
        Duration::from_nanos(self.get())
    }

    #[inline]
    pub fn set_time(&self, time: Duration) {
        self.set(time.as_nanos().try_into().unwrap_or(u64::MAX));
    }
}

#[derive(Default)]
pub(crate) struct Flag(AtomicBool);

impl Flag {
    #[inline]
    pub fn get(&self) -> bool {
        self.0.load(Relaxed)
    }

    #[inline]
    pub fn set(&self, value: bool) {
        self.0.store(value, Relaxed);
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
    pub check_steps: Count,
    /// The mean round trip of its slowest link.
    pub round_trip: Count,
    /// Whether the agent has nothing left to do or to say.
    pub quiet: Flag,
    /// Whether it still calls on a frozen or dropped neighbour.
    pub calling: Flag,
    /// Whether a neighbour that it waits for is silent.
    pub hears_silence: Flag,
    /// Whether it has a verdict that all its neighbours are known to have.
    pub shares_verdict: Flag,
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

    /// Adds the counts of an agent that has left.
    pub fn absorb(&self, other: &Self) {
        self.updates.add(other.updates.get());
        self.holds.add(other.holds.get());
        self.messages.add(other.messages.get());
        self.dropped.add(other.dropped.get());
        self.restarts.add(other.restarts.get());
        self.staleness.add(other.staleness.get());
        self.max_staleness.set(self.max_staleness.get().max(other.max_staleness.get()));
    }
}
