//! The record of one update.

use std::time::Duration;

use crate::{AgentId, Stamp};

/// What one update read and wrote, as given to [`Solver::on_update`](crate::Solver::on_update).
///
/// An update is always recorded before any update that reads its values.
#[derive(Clone, Copy, Debug)]
pub struct Update<'a> {
    pub(crate) agent: AgentId,
    pub(crate) stamp: Stamp,
    pub(crate) epoch: u64,
    pub(crate) time: Duration,
    pub(crate) step: f64,
    pub(crate) reads: &'a [(AgentId, Stamp)],
    pub(crate) x: &'a [f64],
    pub(crate) multipliers: &'a [f64],
}

impl<'a> Update<'a> {
    /// The agent that updated.
    pub fn agent(&self) -> AgentId {
        self.agent
    }

    /// The update's stamp. Under `sync`, each half of an iteration takes one.
    pub fn stamp(&self) -> Stamp {
        self.stamp
    }

    /// Rises with every restart, join, departure and change of data that the agent has heard of.
    /// The bound on the interval between updates holds within an epoch.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// The time since the run began, which is virtual in a simulation.
    pub fn time(&self) -> Duration {
        self.time
    }

    /// γᵢ. Under `auto` each row has its own, and this is the first row's.
    pub fn step(&self) -> f64 {
        self.step
    }

    /// Each neighbour, with the stamp of its values that were read: the paper's τᵢⱼ. Stamp 0 is
    /// the starting point.
    pub fn reads(&self) -> &'a [(AgentId, Stamp)] {
        self.reads
    }

    /// The new xᵢ.
    pub fn x(&self) -> &'a [f64] {
        self.x
    }

    /// The new yᵢ, inequalities first.
    pub fn multipliers(&self) -> &'a [f64] {
        self.multipliers
    }
}
