//! Keeps a run's updates, in the order in which they happened.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::{AgentId, Solver};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record {
    pub agent: AgentId,
    pub stamp: u64,
    pub epoch: u64,
    pub time: Duration,
    pub step: f64,
    pub reads: Vec<(AgentId, u64)>,
    pub x: Vec<f64>,
    pub multipliers: Vec<f64>,
}

#[derive(Clone, Default)]
pub struct Trace(Arc<Mutex<Vec<Record>>>);

impl Trace {
    pub fn follow(&self, solver: Solver) -> Solver {
        let records = self.0.clone();
        solver.on_update(move |update| {
            records.lock().unwrap().push(Record {
                agent: update.agent(),
                stamp: update.stamp().get(),
                epoch: update.epoch(),
                time: update.time(),
                step: update.step(),
                reads: update.reads().iter().map(|(peer, stamp)| (*peer, stamp.get())).collect(),
                x: update.x().to_vec(),
                multipliers: update.multipliers().to_vec(),
            });
        })
    }

    /// The records since the last call.
    pub fn take(&self) -> Vec<Record> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// The times of one agent's updates.
pub fn times(records: &[Record], agent: AgentId) -> Vec<Duration> {
    records.iter().filter(|record| record.agent == agent).map(|record| record.time).collect()
}

/// The times between one agent's updates.
pub fn intervals(records: &[Record], agent: AgentId) -> Vec<Duration> {
    times(records, agent).windows(2).map(|pair| pair[1] - pair[0]).collect()
}
