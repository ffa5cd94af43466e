//! The names of a running node's agents, and of their neighbours elsewhere.

use std::collections::BTreeMap;

use parking_lot::RwLock;
use uzawa_core::{AgentId, Limit};

use super::labels::Label;
use crate::folder::{Data, Folder, PeerEntry};

pub struct Names {
    /// The folder as the node started with it. Parameters may have changed since, but no name has.
    pub folder: Folder,
    /// The place of each agent in the folder's share.
    places: BTreeMap<AgentId, usize>,
    neighbours: RwLock<BTreeMap<AgentId, Neighbour>>,
}

/// An agent in another node.
#[derive(Clone)]
pub struct Neighbour {
    pub name: String,
    pub node: String,
}

impl Names {
    pub fn new(folder: Folder) -> Self {
        let places = folder.share.agents.iter().zip(0..).map(|(entry, at)| (entry.data.id(), at));
        let names = Self { places: places.collect(), folder, neighbours: RwLock::default() };
        names.folder.manifest.peers.iter().for_each(|peer| names.meet(peer));
        names
    }

    pub fn node(&self) -> &str {
        &self.folder.manifest.name
    }

    pub(crate) fn meet(&self, peer: &PeerEntry) {
        let neighbour = |name: &String| Neighbour { name: name.clone(), node: peer.name.clone() };
        self.neighbours.write().extend(peer.agents.iter().map(|(&id, name)| (id, neighbour(name))));
    }

    pub(crate) fn forget(&self, node: &str) {
        self.neighbours.write().retain(|_, neighbour| neighbour.node != node);
    }

    pub fn neighbours(&self) -> BTreeMap<AgentId, Neighbour> {
        self.neighbours.read().clone()
    }

    pub(crate) fn neighbour(&self, id: AgentId) -> Option<Neighbour> {
        self.neighbours.read().get(&id).cloned()
    }

    /// Of an agent here or next door.
    pub fn name(&self, id: AgentId) -> String {
        let here = self.folder.problem.agent(id).map(|agent| agent.name().to_owned());
        here.or_else(|| Some(self.neighbour(id)?.name)).unwrap_or_else(|| format!("agent {id}"))
    }

    /// The data of the agents here, by rising id.
    pub fn agents(&self) -> impl Iterator<Item = &Data> {
        self.places.values().map(|&at| &self.folder.share.agents[at].data)
    }

    pub fn label(&self, id: AgentId) -> Option<&dyn Label> {
        Some(&self.folder.share.agents[*self.places.get(&id)?].data)
    }

    /// The factor that turns a limit's numbers into the sign that the user wrote.
    pub fn sign(&self, limit: &Limit) -> f64 {
        self.label(limit.owner()).map_or(1.0, |owner| owner.row_sign(limit.row()))
    }
}
