//! Validates a whole problem, and derives its graph.

use super::{Agent, Graph, Loaded, Problem, Profile, check_terms, scaling};
use crate::{Error, Method};

pub(super) fn load(
    problem: &Problem,
    constants_for: Option<Method>,
) -> Result<(Graph, Vec<Loaded>), Error> {
    if problem.is_empty() {
        return Err(Error::Problem("the problem has no agents".into()));
    }
    let agents: Vec<&Agent> = problem.agents.values().collect();
    let loaded = agents
        .iter()
        .map(|agent| Loaded::new(agent, constants_for))
        .collect::<Result<Vec<_>, _>>()?;
    let mut graph = Graph::of(problem.agents.keys().copied().collect());

    for &(local, remote) in problem.remote.iter().chain(&problem.expected) {
        if graph.position(local).is_none() || graph.position(remote).is_some() {
            return Err(Error::Problem(format!(
                "the edge from agent {local} to remote agent {remote} must have its first end, \
                 and only that, in this problem"
            )));
        }
    }
    if let Some(sharing) = &problem.sharing
        && let Some(taken) =
            sharing.others.iter().chain([&sharing.this]).find(|id| graph.position(**id).is_some())
    {
        return Err(Error::Problem(format!(
            "the id {taken}, under which a node shares verdicts, is also an agent's"
        )));
    }
    let mut remote = problem.remote.clone();
    remote.sort_unstable();
    let mut edges = remote.clone();
    for (&id, own) in problem.agents.keys().zip(&loaded) {
        let shape = &own.profile.shape;
        let owned = |id| {
            let owner = &loaded[graph.position(id)?].profile;
            Some((&*owner.name, &*owner.shape, owner.names.as_deref()))
        };
        check_terms(&own.profile, owned, |owner| remote.binary_search(&(id, owner)).is_ok())?;
        edges.extend(shape.term_rows().iter().map(|row| (id, row.owner())));
    }
    graph.connect(edges);
    let profiles: Vec<&Profile> = loaded.iter().map(|own| &own.profile).collect();
    graph.row_scales = scaling::balance(&graph, &profiles);
    Ok((graph, loaded))
}
