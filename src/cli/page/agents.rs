//! Who is present, late or silent, as far as one node can tell.

use std::collections::BTreeMap;

use serde::Serialize;
use uzawa::{AgentId, Holder, SetPoint};

use super::{
    events::Silence,
    node::{Node, Snapshot},
};

/// From the worst to the best. An agent shows the worst that is known of it.
const STATES: [&str; 9] =
    ["over", "isolated", "silent", "lapsed", "unheard", "late", "waiting", "recalled", "present"];

#[derive(Serialize)]
pub struct Presence {
    id: AgentId,
    name: String,
    node: Option<String>,
    here: bool,
    state: &'static str,
    step: Option<u64>,
    cause: Option<String>,
}

impl Presence {
    fn new(id: AgentId, name: String, node: Option<String>, here: bool) -> Self {
        Self { id, name, node, here, state: "present", step: None, cause: None }
    }

    fn worsen(&mut self, state: &str, cause: Option<&str>) {
        if let Some(&state) = STATES[..rank(self.state)].iter().find(|known| **known == state) {
            (self.state, self.cause) = (state, cause.map(str::to_owned));
        }
    }
}

fn rank(state: &str) -> usize {
    STATES.iter().position(|known| *known == state).unwrap_or(0)
}

/// The agents here and their neighbours, those in trouble first.
pub fn list(node: &Node, now: &Snapshot, silence: &Silence) -> Vec<Presence> {
    let solution = &now.solution;
    let mut all = BTreeMap::new();
    for agent in solution.metrics().agents() {
        let mut presence =
            Presence::new(agent.id(), agent.name().into(), Some(node.name.clone()), true);
        presence.step = now.step;
        if let Some((state, cause)) = now.set_points.get(&agent.id()).and_then(trouble) {
            presence.worsen(state, cause);
        }
        all.insert(agent.id(), presence);
    }
    for holder in now.limits.iter().flat_map(|limit| limit.holders()) {
        let id = holder.agent();
        let presence = all.entry(id).or_insert_with(|| {
            let host = node.neighbours.get(&id).map(|neighbour| neighbour.node.clone());
            Presence {
                step: holder.step(),
                ..Presence::new(id, holder_name(node, holder), host, false)
            }
        });
        presence.worsen(&holder.state().to_string(), None);
    }
    // A holder that no limit lists any more has been revoked.
    for (&id, neighbour) in node.neighbours.iter().filter(|(_, neighbour)| !neighbour.is_holder) {
        all.entry(id).or_insert_with(|| {
            let (name, host) = (neighbour.name.clone(), &neighbour.node);
            let mut presence = Presence::new(id, name, Some(host.clone()), false);
            if silence.agents.contains(&id) || silence.nodes.contains(host) {
                presence.worsen("silent", None);
            } else if solution.metrics().updates() == 0 && solution.objective().is_none() {
                presence.worsen("unheard", None);
            }
            presence
        });
    }
    let isolated = solution.isolated().iter().map(|(id, cause)| (id, "isolated", Some(&**cause)));
    let absent = solution.absent().iter().map(|(id, _)| (id, "silent", None));
    for (id, state, cause) in isolated.chain(absent) {
        if let Some(presence) = all.get_mut(id) {
            presence.worsen(state, cause);
        }
    }
    let mut all: Vec<_> = all.into_values().collect();
    all.sort_by_key(|presence| rank(presence.state));
    all
}

/// What is amiss with an agent here, and why.
pub fn trouble(point: &SetPoint) -> Option<(&'static str, Option<&str>)> {
    if let Some(cause) = point.isolated() {
        Some(("isolated", Some(cause)))
    } else if !point.within_allowance() {
        Some(("over", Some("Its own data forces it over its allowance.")))
    } else {
        (!point.is_granted()).then_some(("waiting", None))
    }
}

pub fn holder_name(node: &Node, holder: &Holder) -> String {
    let known = || node.neighbours.get(&holder.agent()).map(|neighbour| neighbour.name.as_str());
    holder.name().or_else(known).map_or_else(|| format!("agent {}", holder.agent()), str::to_owned)
}
