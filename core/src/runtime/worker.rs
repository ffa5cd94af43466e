//! The thread on which an agent with a blocking oracle takes its steps.

use std::{
    sync::{Arc, mpsc},
    thread,
    time::Instant,
};

use super::orders::Order;
use crate::{
    agent::{Machine, Stop, Turn},
    inbox::Bell,
    problem::guarded,
};

pub(super) type Stepped = (Box<Machine>, Result<Turn, Stop>);

/// Dropping it abandons the thread, which ends if its call ever returns.
pub(super) struct Worker {
    jobs: mpsc::Sender<Box<Machine>>,
    pub results: mpsc::Receiver<Stepped>,
    /// When the step in progress began.
    pub since: Option<Instant>,
    /// The orders that came during it.
    pub backlog: Vec<Order>,
}

impl Worker {
    pub fn spawn(bell: Option<Arc<Bell>>) -> std::io::Result<Self> {
        let (jobs, queue) = mpsc::channel::<Box<Machine>>();
        let (done, results) = mpsc::channel();
        thread::Builder::new().name("uzawa-oracle".into()).spawn(move || {
            for mut machine in queue {
                let result = step(&mut machine);
                if done.send((machine, result)).is_err() {
                    return;
                }
                bell.iter().for_each(|bell| bell.wake());
            }
        })?;
        Ok(Self { jobs, results, since: None, backlog: Vec::new() })
    }

    pub fn start(&mut self, machine: Box<Machine>) {
        self.since = Some(Instant::now());
        // The thread outlives this sender; were it gone, the step would count as hung.
        self.jobs.send(machine).ok();
    }
}

#[inline]
pub(super) fn step(machine: &mut Machine) -> Result<Turn, Stop> {
    guarded(|| machine.step()).unwrap_or_else(|cause| Err(Stop::Fault(cause)))
}
