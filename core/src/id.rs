//! Who an agent is, and what time it is on its logical clock.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Identifies an agent across every process of a run. The paper's i and j.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct AgentId(u32);

impl AgentId {
    /// The agent with this number. [`Problem::add`](crate::Problem::add) counts from 0.
    pub const fn new(number: u32) -> Self {
        Self(number)
    }

    /// The agent's number.
    pub const fn get(self) -> u32 {
        self.0
    }

    /// The agent's number, for indexing.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for AgentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A reading of the logical clock on which the bound Q is enforced. The paper's k.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp(pub(crate) u64);

impl Stamp {
    /// The reading as a number.
    pub const fn get(self) -> u64 {
        self.0
    }
}
