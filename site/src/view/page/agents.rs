//! Who is present, late or silent, as far as one node can tell.

use std::collections::BTreeMap;

use serde::Serialize;
use uzawa_core::{AgentId, Holder, SetPoint};

use crate::view::Snapshot;

/// From the worst to the best. An agent shows the worst that is known of it.
const STATES: [&str; 10] = [
    "out_of_control",
    "over",
    "isolated",
    "silent",
    "lapsed",
    "unheard",
    "late",
    "waiting",
    "recalled",
    "present",
];

#[derive(Serialize)]
pub struct Presence {
    id: AgentId,
    pub name: String,
    pub node: Option<String>,
    pub here: bool,
    pub state: &'static str,
    pub step: Option<u64>,
    pub cause: Option<String>,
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
pub fn list(now: &Snapshot) -> Vec<Presence> {
    let solution = &now.solution;
    let mut all = BTreeMap::new();
    for agent in solution.metrics().agents() {
        let mut presence =
            Presence::new(agent.id(), agent.name().into(), Some(now.names.node().into()), true);
        presence.step = now.step;
        if let Some((state, cause)) = now.set_points.get(&agent.id()).and_then(trouble) {
            presence.worsen(state, cause);
        }
        all.insert(agent.id(), presence);
    }
    for holder in now.limits.iter().flat_map(|limit| limit.holders()) {
        let id = holder.agent();
        let presence = all.entry(id).or_insert_with(|| {
            let host = now.neighbours.get(&id).map(|(neighbour, _)| neighbour.node.clone());
            Presence {
                step: holder.step(),
                ..Presence::new(id, holder_name(now, holder), host, false)
            }
        });
        presence.worsen(&holder.state().to_string(), None);
    }
    for (&id, (neighbour, is_reachable)) in &now.neighbours {
        let is_holder = all.contains_key(&id);
        let presence = all.entry(id).or_insert_with(|| {
            Presence::new(id, neighbour.name.clone(), Some(neighbour.node.clone()), false)
        });
        // An owner knows its holders best, since they send it heartbeats.
        match is_reachable {
            _ if is_holder => {}
            _ if now.record.held.values().any(|by| *by == id) => presence.worsen("silent", None),
            Some(false) => presence.worsen("silent", None),
            None => presence.worsen("unheard", None),
            Some(true) => {}
        }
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
    } else if point.has_lapsed() {
        Some(("lapsed", Some("Its allowance has run out, so it is at its fallback.")))
    } else {
        (!point.is_granted()).then_some(("waiting", None))
    }
}

pub fn holder_name(now: &Snapshot, holder: &Holder) -> String {
    holder.name().map_or_else(|| now.names.name(holder.agent()), str::to_owned)
}
