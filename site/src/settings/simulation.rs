//! The settings of the simulated network.

use std::{collections::HashMap, ops::RangeInclusive, time::Duration};

use uzawa_core::{AgentId, Problem};
use uzawa_transports::Sim;

use super::Options;
use crate::{Error, text::unknown};

/// Something done to agents that the user names.
#[derive(Clone)]
pub enum Act {
    LinkDelay(RangeInclusive<Duration>),
    LinkLoss(f64),
    Partition(Duration),
    Crash(Duration),
    Restart(Duration),
}

impl Act {
    pub fn key(&self) -> &'static str {
        match self {
            Self::LinkDelay(_) => "link_delay",
            Self::LinkLoss(_) => "link_loss",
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

impl Options {
    /// The simulated network, for `problem`.
    pub fn sim(&self, problem: &Problem) -> Result<Sim, Error> {
        let Simulation { seed, steps, script } = &self.simulation;
        let mut sim = steps.iter().fold(Sim::new(*seed), |sim, step| step(sim));
        if script.is_empty() {
            return Ok(sim);
        }
        let graph = problem.graph()?;
        let ids: HashMap<&str, AgentId> =
            problem.agents().map(|(id, agent)| (agent.name(), id)).collect();
        let find = |name: &str| {
            let found = ids.get(name).or_else(|| ids.get(name.trim())).copied();
            found.ok_or_else(|| unknown("agent", name, problem.agents().map(|(_, a)| a.name())))
        };
        for (act, names) in script {
            let place = self.given(act.key()).map_or(act.key(), |given| &given.place);
            // A name may itself hold a comma.
            let agents: Vec<AgentId> = match ids.get(names.as_str()) {
                Some(&id) => Ok(vec![id]),
                None => names.split(',').map(find).collect(),
            }
            .map_err(|cause| Error::at(place, cause))?;
            sim = match (act.clone(), agents.as_slice()) {
                (Act::LinkDelay(_) | Act::LinkLoss(_), &[a, b])
                    if !graph.neighbours(a).contains(&b) =>
                {
                    return Err(Error::at(place, format!("{names:?} are not neighbours")));
                }
                (Act::LinkDelay(delay), &[a, b]) => sim.link_delay(a, b, delay),
                (Act::LinkLoss(loss), &[a, b]) => sim.link_loss(a, b, loss),
                (Act::LinkDelay(_) | Act::LinkLoss(_), _) => {
                    return Err(Error::at(place, "a link joins two agents"));
                }
                (Act::Partition(at), _) => sim.partition(at, agents),
                (Act::Crash(at), _) => agents.iter().fold(sim, |sim, &id| sim.crash(at, id)),
                (Act::Restart(at), _) => agents.iter().fold(sim, |sim, &id| sim.restart(at, id)),
            };
        }
        Ok(sim)
    }
}
