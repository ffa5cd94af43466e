//! One process of several: its agents, and its way to the others.

use std::{collections::BTreeMap, path::PathBuf};

use pyo3::prelude::*;
use serde::Deserialize;
use uzawa::{
    AgentId, Problem, Transport,
    site::{
        plan::Division,
        settings::{Options, TransportKind},
        source::structure,
    },
};

use crate::{error, problem::Snapshot};

/// This process's place among several.
#[derive(Deserialize)]
pub struct Place {
    node: String,
    /// The agents of each node.
    nodes: BTreeMap<String, Vec<String>>,
    addresses: BTreeMap<String, String>,
    listen: Option<String>,
    keys: Option<PathBuf>,
}

type Share = (Problem, Box<dyn Transport>);

impl Place {
    /// The agents of this node, and the way to its peers.
    pub fn share(&self, snapshot: &Snapshot, options: &Options, controls: bool) -> PyResult<Share> {
        let (problem, hosts) = (&snapshot.loaded.problem, self.hosts(snapshot)?);
        let own = self.nodes.keys().position(|name| *name == self.node);
        let own = own.ok_or_else(|| error::in_value("node: it is not among `nodes`"))?;
        let mut parts = vec![Vec::new(); self.nodes.len()];
        hosts.into_iter().for_each(|(id, node)| parts[node].push(id));
        let division = Division::new(problem, problem.graph().map_err(error::of_run)?, parts);

        let (mut manifest, names) = (division.manifest(own, ""), Vec::from_iter(self.nodes.keys()));
        manifest.name.clone_from(&self.node);
        manifest.listen = self.listen.as_ref().or(self.addresses.get(&self.node)).cloned();
        for (peer, other) in manifest.peers.iter_mut().zip(division.peers(own).into_keys()) {
            (peer.name, peer.address) =
                (names[other].clone(), self.addresses.get(names[other]).cloned());
            let has_address = peer.address.is_some() || self.addresses.contains_key(&self.node);
            if options.transport == TransportKind::Tcp && !has_address {
                let cause =
                    format!("{:?} and {:?} must talk, but neither has one", self.node, peer.name);
                return Err(error::in_value(format!("addresses: {cause}")));
            }
        }
        let wire = options.wire(&manifest, &structure(problem), self.keys.as_deref());
        let transport = wire.map_err(error::of_site)?.transport();
        Ok((division.problem(own, controls).map_err(error::of_run)?, Box::new(transport)))
    }

    /// The index of each agent's node. Every agent is on exactly one.
    fn hosts(&self, snapshot: &Snapshot) -> PyResult<BTreeMap<AgentId, usize>> {
        let (ids, mut hosts) = (snapshot.ids(), BTreeMap::new());
        let refuse = |name: &str, cause| error::in_value(format!("nodes: agent {name:?} {cause}"));
        for (node, names) in self.nodes.values().enumerate() {
            for name in names {
                let id = ids.get(name.as_str()).copied().map_or_else(|| snapshot.id(name), Ok)?;
                if hosts.insert(id, node).is_some() {
                    return Err(refuse(name, "is listed twice"));
                }
            }
        }
        match snapshot.loaded.problem.agents().find(|(id, _)| !hosts.contains_key(id)) {
            Some((_, agent)) => Err(refuse(agent.name(), "is on no node")),
            None => Ok(hosts),
        }
    }
}
