//! The settings of the simulated network.

use std::{ops::RangeInclusive, time::Duration};

use uzawa::Sim;

/// Something done to agents that the user names.
#[derive(Clone)]
pub enum Act {
    LinkDelay(RangeInclusive<Duration>),
    Partition(Duration),
    Crash(Duration),
    Restart(Duration),
}

impl Act {
    pub fn key(&self) -> &'static str {
        match self {
            Self::LinkDelay(_) => "link_delay",
            Self::Partition(_) => "partition",
            Self::Crash(_) => "crash",
            Self::Restart(_) => "restart",
        }
    }
}

/// The simulation's settings, kept until the problem gives meaning to the names in them.
#[derive(Default)]
pub struct Simulation {
    pub seed: u64,
    pub steps: Vec<Box<dyn Fn(Sim) -> Sim>>,
    pub script: Vec<(Act, String)>,
}

impl Simulation {
    /// Has `step` called with `value` on the network when it is built.
    pub fn set<T: Clone + 'static>(&mut self, value: T, step: fn(Sim, T) -> Sim) {
        self.steps.push(Box::new(move |sim| step(sim, value.clone())));
    }

    /// Has `act` done to the agents in `names`, a list separated by commas.
    pub fn script(&mut self, act: Act, names: &str) {
        self.script.push((act, names.to_owned()));
    }
}
