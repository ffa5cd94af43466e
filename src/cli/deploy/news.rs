//! The supervisor's events, as a node's operator wants them: by name, and one line to a cause.

use std::{
    collections::{HashMap, HashSet},
    sync::{Mutex, RwLock},
};

use uzawa::{AgentId, Event, EventKind};

use super::folder::{Folder, PeerEntry};
use crate::cli::terminal;

pub struct News {
    node: String,
    /// For each agent here or next door, its name and its node.
    names: RwLock<HashMap<AgentId, (String, String)>>,
    /// For each silent node, the agents here that it holds.
    held: Mutex<HashMap<String, HashSet<AgentId>>>,
}

impl News {
    pub fn new(folder: &Folder) -> Self {
        let node = folder.manifest.name.clone();
        let here = folder.problem.agents().map(|(id, agent)| (id, agent.name(), &node));
        let names = here.map(|(id, name, node)| (id, (name.into(), node.clone())));
        let news = Self { names: RwLock::new(names.collect()), node, held: Mutex::default() };
        folder.manifest.peers.iter().for_each(|peer| news.meet(peer));
        news
    }

    /// Learns the names of a peer's agents.
    pub fn meet(&self, peer: &PeerEntry) {
        if let Ok(mut names) = self.names.write() {
            names.extend(
                peer.agents.iter().map(|(&id, name)| (id, (name.clone(), peer.name.clone()))),
            );
        }
    }

    /// What to say of an event.
    pub fn lines(&self, event: &Event) -> Vec<String> {
        let (node, time) = (&self.node, event.time().as_secs_f64());
        let dated =
            |line| terminal::printable(&format!("{node}, {time:.1} s: {line}")).into_owned();
        self.causes(event.kind()).into_iter().map(dated).collect()
    }

    /// An agent's name and its node.
    pub fn whereabouts(&self, id: AgentId) -> Option<(String, String)> {
        self.names.read().ok()?.get(&id).cloned()
    }

    fn name(&self, id: AgentId) -> String {
        match self.whereabouts(id) {
            Some((name, node)) if node == self.node => name,
            Some((name, node)) => format!("{name} on {node}"),
            None => format!("agent {id}"),
        }
    }

    fn causes(&self, kind: &EventKind) -> Vec<String> {
        let Ok(mut held) = self.held.lock() else { return Vec::new() };
        let line = match kind {
            // A hold spreads through the whole node, and only its source is news.
            EventKind::Held { agent, by, silent: true, .. } => {
                let host = self.whereabouts(*by).map(|(_, node)| node).filter(|n| *n != self.node);
                let Some(agents) = host.map(|host| held.entry(host).or_default()) else {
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
            EventKind::LimitAtRisk { constraint, cause, .. } => {
                format!("the limit {constraint:?} is at risk: {cause}")
            }
            EventKind::LimitPromised { constraint, .. } => {
                format!("the limit {constraint:?} is promised")
            }
            EventKind::OverAllowance { agent, .. } => {
                format!("{} is forced over its allowance by its own data", self.name(*agent))
            }
            EventKind::Isolated { agent, cause, .. } => {
                format!("{} is held at a safe point: {cause}", self.name(*agent))
            }
            EventKind::Network { message, .. } => message.clone(),
            _ => return Vec::new(),
        };
        vec![line]
    }
}
