//! The supervisor's events, as a node's operator wants them: by name, and one line to a cause.

use std::{
    collections::{HashMap, HashSet},
    sync::Mutex,
};

use uzawa::{AgentId, Event, EventKind};

use super::folder::Folder;
use crate::cli::terminal;

pub struct News {
    node: String,
    /// For each agent here or next door, its name and its node.
    names: HashMap<AgentId, (String, String)>,
    /// For each silent node, the agents here that it holds.
    held: Mutex<HashMap<String, HashSet<AgentId>>>,
}

impl News {
    pub fn new(folder: &Folder) -> Self {
        let node = folder.manifest.name.clone();
        let here = folder.problem.agents().map(|(id, agent)| (id, agent.name(), &node));
        let elsewhere =
            folder.manifest.peers.iter().flat_map(|peer| {
                peer.agents.iter().map(|(&id, name)| (id, name.as_str(), &peer.name))
            });
        let names = here.chain(elsewhere).map(|(id, name, node)| (id, (name.into(), node.clone())));
        Self { names: names.collect(), node, held: Mutex::default() }
    }

    pub fn tell(&self, event: &Event) {
        for line in self.lines(event.kind()) {
            let (node, time) = (&self.node, event.time().as_secs_f64());
            terminal::note(terminal::printable(&format!("{node}, {time:.1} s: {line}")));
        }
    }

    fn name(&self, id: AgentId) -> String {
        match self.names.get(&id) {
            Some((name, node)) if *node == self.node => name.clone(),
            Some((name, node)) => format!("{name} on {node}"),
            None => format!("agent {id}"),
        }
    }

    fn lines(&self, kind: &EventKind) -> Vec<String> {
        let Ok(mut held) = self.held.lock() else { return Vec::new() };
        let line = match kind {
            // A hold spreads through the whole node, and only its source is news.
            EventKind::Held { agent, by, silent: true, .. } => {
                let host = self.names.get(by).map(|(_, node)| node).filter(|n| **n != self.node);
                let Some(agents) = host.map(|host| held.entry(host.clone()).or_default()) else {
                    return Vec::new();
                };
                if !agents.insert(*agent) || agents.len() > 1 {
                    return Vec::new();
                }
                format!("{} is held by {}, which is silent", self.name(*agent), self.name(*by))
            }
            EventKind::Resumed { agent, .. } => {
                let freed = held.extract_if(|_, agents| agents.remove(agent) && agents.is_empty());
                return freed.map(|(node, _)| format!("no longer held by {node}")).collect();
            }
            EventKind::Restarted { agent, cause, .. } => {
                format!("{} was restarted: {cause}", self.name(*agent))
            }
            EventKind::Absent { agent, owner, policy, .. } => {
                let (agent, owner) = (self.name(*agent), self.name(*owner));
                format!("{agent} is silent, so {owner} applies the policy `{policy}`")
            }
            EventKind::Network { message, .. } => message.clone(),
            _ => return Vec::new(),
        };
        vec![line]
    }
}
