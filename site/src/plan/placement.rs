//! Which agents each node of a split runs.

use std::collections::{BTreeSet, HashMap};

use uzawa_core::{AgentId, Graph, Problem};

use crate::{
    Error,
    text::{counted, unknown},
};

/// An agent by name, and the number of its node.
pub type Pin = (String, usize);

/// The agents of each node. Those without a pin share the nodes that no pin names, or if there is
/// no such node, go to those with the fewest agents.
pub fn divide(
    problem: &Problem,
    graph: &Graph,
    nodes: usize,
    pins: &[Pin],
) -> Result<Vec<Vec<AgentId>>, Error> {
    if pins.is_empty() {
        return Ok(graph.partition(nodes));
    }
    let pinned = resolve(problem, nodes, pins)?;
    let mut parts = vec![Vec::new(); nodes];
    pinned.iter().for_each(|(&id, &node)| parts[node].push(id));
    // Parts of one agent each come in an order that keeps neighbours together.
    let mut rest = graph.partition(problem.len()).concat();
    rest.retain(|id| !pinned.contains_key(id));

    let mut open: Vec<usize> = (0..nodes).filter(|&node| parts[node].is_empty()).collect();
    if let Some(empty) = open.get(rest.len()) {
        let (left, open) = (counted(rest.len(), "agent", "s"), counted(open.len(), "node", "s"));
        let cause = format!("node-{empty} would be empty, since that leaves {left} for {open}");
        return Err(Error::at("--place", cause));
    }
    let unnamed = open.clone();
    if open.is_empty() {
        open.extend(0..nodes);
    }
    let mut sizes: Vec<usize> = parts.iter().map(Vec::len).collect();
    for _ in &rest {
        let smallest = open.iter().copied().min_by_key(|&node| sizes[node]);
        sizes[smallest.unwrap_or_default()] += 1;
    }
    let mut rest = rest.into_iter();
    for (part, size) in parts.iter_mut().zip(sizes) {
        part.extend(rest.by_ref().take(size - part.len()));
        part.sort_unstable();
    }
    // The nodes that no pin names follow the order of the problem's agents.
    let mut filled: Vec<_> = unnamed.iter().map(|&node| std::mem::take(&mut parts[node])).collect();
    filled.sort();
    unnamed.into_iter().zip(filled).for_each(|(node, part)| parts[node] = part);
    Ok(parts)
}

/// Moves the owners of each limit apart, where they are not pinned. Warns of those that stay together.
pub fn separate(
    parts: &mut [Vec<AgentId>],
    problem: &Problem,
    limits: &BTreeSet<Vec<AgentId>>,
    pins: &[Pin],
) -> Vec<String> {
    let name = |id: AgentId| problem.agent(id).map_or("", |agent| agent.name());
    let count =
        |part: &[AgentId], owners: &[AgentId]| part.iter().filter(|id| owners.contains(id)).count();
    for owners in limits {
        for &id in owners.iter().rev().filter(|id| pins.iter().all(|(pin, _)| pin != name(**id))) {
            let from = parts.iter().position(|part| part.contains(&id) && count(part, owners) > 1);
            let free = (0..parts.len()).filter(|to| count(&parts[*to], owners) == 0);
            if let Some((from, to)) = from.zip(free.min_by_key(|to| parts[*to].len())) {
                parts[from].retain(|other| *other != id);
                parts[to].push(id);
                parts[to].sort_unstable();
            }
        }
    }
    let crowded = limits.iter().filter(|owners| parts.iter().any(|part| count(part, owners) > 1));
    let warning = |owners: &Vec<AgentId>| {
        let names = Vec::from_iter(owners.iter().map(|id| format!("{:?}", name(*id)))).join(", ");
        format!("the owners {names} are not on a node each, so one fault can take several of them")
    };
    crowded.map(warning).collect()
}

fn resolve(
    problem: &Problem,
    nodes: usize,
    pins: &[Pin],
) -> Result<HashMap<AgentId, usize>, Error> {
    let ids: HashMap<_, _> = problem.agents().map(|(id, agent)| (agent.name(), id)).collect();
    let mut pinned = HashMap::new();
    for (agent, node) in pins {
        let refuse = |cause| Error::at(format_args!("--place {agent}={node}"), cause);
        let names = problem.agents().map(|(_, agent)| agent.name());
        let &id = ids.get(agent.as_str()).ok_or_else(|| refuse(unknown("agent", agent, names)))?;
        if *node >= nodes {
            return Err(refuse(format!("the nodes are numbered from 0 to {}", nodes - 1)));
        }
        if let Some(other) = pinned.insert(id, *node).filter(|other| other != node) {
            return Err(refuse(format!("it is also placed on node {other}")));
        }
    }
    Ok(pinned)
}
