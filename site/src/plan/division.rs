//! What each node gets of a problem, once its agents have their places.

use std::collections::{BTreeMap, HashMap};

use uzawa_core::{AgentId, Graph, Problem, Reserve};

use crate::{
    Error,
    folder::{self, Entry, Islands, Manifest, PeerEntry, Share, register::name},
    source::Source,
};

pub struct Division<'a> {
    pub whole: &'a Problem,
    pub graph: Graph,
    /// The agents of each node.
    pub parts: Vec<Vec<AgentId>>,
    /// Nodes of a problem with several islands share their verdicts, under ids from this one on.
    pub first_herald: u32,
    node_of: HashMap<AgentId, usize>,
    /// The number of islands, if nodes must share verdicts.
    islands: Option<usize>,
}

impl<'a> Division<'a> {
    /// Every agent of `graph` must be in one of `parts`.
    pub fn new(whole: &'a Problem, graph: Graph, parts: Vec<Vec<AgentId>>) -> Self {
        let placed = parts.iter().enumerate();
        let node_of: HashMap<_, _> =
            placed.flat_map(|(node, part)| part.iter().map(move |&id| (id, node))).collect();
        let first_herald = node_of.keys().map(|id| id.get().saturating_add(1)).max().unwrap_or(0);
        let islands = Some(graph.components().len()).filter(|count| *count > 1 && parts.len() > 1);
        Self { whole, graph, parts, first_herald, node_of, islands }
    }

    /// An agent's neighbours in other nodes.
    pub(crate) fn remote(&self, id: AgentId) -> impl Iterator<Item = AgentId> {
        let neighbours = self.graph.neighbours(id).iter().copied();
        neighbours.filter(move |other| self.node_of[other] != self.node_of[&id])
    }

    pub fn name(&self, id: AgentId) -> String {
        self.whole.agent(id).map_or("", |agent| agent.name()).to_owned()
    }

    /// The first id that is neither an agent's nor a herald's.
    pub fn next_id(&self) -> AgentId {
        AgentId::new(self.first_herald + self.islands.map_or(0, |_| self.parts.len() as u32))
    }

    fn reserves(&self, owner: AgentId) -> Result<Vec<Reserve>, uzawa_core::Error> {
        self.whole.reserves_among(owner, self.graph.neighbours(owner))
    }

    fn herald(&self, node: usize) -> Option<AgentId> {
        self.islands.map(|_| AgentId::new(self.first_herald + node as u32))
    }

    /// The nodes that `node` talks to, by number. They have no addresses yet.
    pub fn peers(&self, node: usize) -> BTreeMap<usize, PeerEntry> {
        let blank = |other| PeerEntry {
            name: name(other),
            address: None,
            agents: BTreeMap::new(),
            herald: self.herald(other),
        };
        let all = (0..self.islands.map_or(0, |_| self.parts.len())).filter(|other| *other != node);
        let mut peers: BTreeMap<_, _> = all.map(|other| (other, blank(other))).collect();
        for id in self.parts[node].iter().flat_map(|&id| self.remote(id)) {
            let peer = peers.entry(self.node_of[&id]).or_insert_with_key(|&other| blank(other));
            peer.agents.insert(id, self.name(id));
        }
        peers
    }

    /// A node's `node.json`, with no addresses.
    pub fn manifest(&self, node: usize, label: &str) -> Manifest {
        let islands = self.islands.zip(self.herald(node));
        Manifest {
            version: Manifest::VERSION,
            problem: label.to_owned(),
            name: name(node),
            listen: None,
            peers: self.peers(node).into_values().collect(),
            islands: islands.map(|(count, herald)| Islands { count, herald }),
        }
    }

    /// A node's `agents.json`, if the problem is that of `source`.
    pub fn share(&self, node: usize, label: &str, source: &Source) -> Result<Share, Error> {
        let entry = |&id: &AgentId| {
            let data = source.data(id).map_err(|error| Error::Input(error.to_string()))?;
            let reserves = if data.is_guarded() { self.reserves(id)? } else { Vec::new() };
            let row_scales = self.graph.row_scales(id).to_vec();
            Ok(Entry { data, row_scales, remote: self.remote(id).collect(), reserves })
        };
        let agents = self.parts[node].iter().map(entry).collect::<Result<_, Error>>()?;
        Ok(Share::new(label, source.grid_size(), agents))
    }

    /// A node's agents as they are, which need have no stored form.
    pub fn problem(&self, node: usize, is_controller: bool) -> Result<Problem, uzawa_core::Error> {
        let own =
            self.parts[node].iter().filter_map(|&id| Some((id, self.whole.agent(id)?.clone())));
        let agents = own.map(|(id, agent)| {
            let reserves = if is_controller { self.reserves(id)? } else { Vec::new() };
            let agent = agent.with_row_scales(self.graph.row_scales(id).to_vec());
            Ok((id, agent.with_reserves(reserves), self.remote(id).collect()))
        });
        let agents = agents.collect::<Result<_, uzawa_core::Error>>()?;
        folder::problem(&self.manifest(node, ""), agents).map_err(uzawa_core::Error::Problem)
    }
}
