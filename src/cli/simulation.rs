//! Builds the simulated network that the settings describe.

use std::collections::HashMap;

use uzawa::{AgentId, Problem, Sim};

use super::{
    Failure,
    failure::unknown,
    settings::{Act, Options, Simulation},
};

/// The network of `options`, for `problem`.
pub fn build(options: &Options, problem: &Problem) -> Result<Sim, Failure> {
    let Simulation { seed, steps, script } = &options.simulation;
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
        let place = options.given(act.key()).map_or(act.key(), |given| &given.place);
        // A name may itself hold a comma.
        let agents: Vec<AgentId> = match ids.get(names.as_str()) {
            Some(&id) => Ok(vec![id]),
            None => names.split(',').map(find).collect(),
        }
        .map_err(|cause| Failure::at(place, cause))?;
        sim = match (act.clone(), agents.as_slice()) {
            (Act::LinkDelay(delay), &[a, b]) => {
                if !graph.neighbours(a).contains(&b) {
                    return Err(Failure::at(place, format!("{names:?} are not neighbours")));
                }
                sim.link_delay(a, b, delay)
            }
            (Act::LinkDelay(_), _) => return Err(Failure::at(place, "a link joins two agents")),
            (Act::Partition(at), _) => sim.partition(at, agents),
            (Act::Crash(at), _) => agents.iter().fold(sim, |sim, &id| sim.crash(at, id)),
            (Act::Restart(at), _) => agents.iter().fold(sim, |sim, &id| sim.restart(at, id)),
        };
    }
    Ok(sim)
}
