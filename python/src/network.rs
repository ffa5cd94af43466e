//! The transport of a run, and the agents that it leaves to this process.

use std::{collections::BTreeMap, path::PathBuf};

use pyo3::prelude::*;
use serde::Deserialize;
use uzawa::{
    AgentId, Deployment, Mailbox, Peer, Problem, Transport,
    cli::embedded::{self, Options, TransportKind},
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

/// Every agent, in this process.
pub fn alone(snapshot: &Snapshot, options: &Options) -> PyResult<Share> {
    let problem = &snapshot.loaded.problem;
    let transport = match options.transport {
        TransportKind::Mailbox => Ok(Box::new(Mailbox::new()) as _),
        TransportKind::Sim => embedded::simulation(options, problem).map(|sim| Box::new(sim) as _),
        TransportKind::Tcp | TransportKind::Mqtt => embedded::loopback(options),
    };
    Ok((problem.clone(), transport.map_err(error::of_command)?))
}

impl Place {
    /// The agents of this node, and the way to its peers.
    pub fn share(&self, snapshot: &Snapshot, options: &Options, controls: bool) -> PyResult<Share> {
        let (problem, hosts) = (&snapshot.loaded.problem, self.hosts(snapshot)?);
        let own = self.nodes.keys().position(|name| *name == self.node);
        let own = own.ok_or_else(|| error::in_value("node: it is not among `nodes`"))?;
        let deployment = Deployment::new(problem.clone(), self.nodes.len());
        let deployment = hosts.iter().fold(deployment, |all, (id, node)| all.place(*id, *node));
        let (_, mut problems, routes) = deployment.divide(controls).map_err(error::of_run)?;

        let mut peers = Vec::new();
        for (at, name) in self.nodes.keys().enumerate() {
            let mut agents = routes[own].iter().filter(|(_, node)| **node == at).peekable();
            if agents.peek().is_none() {
                continue;
            }
            let listens = |name| self.addresses.contains_key(name);
            if options.transport == TransportKind::Tcp && !listens(name) && !listens(&self.node) {
                let cause = format!("{:?} and {name:?} must talk, but neither has one", self.node);
                return Err(error::in_value(format!("addresses: {cause}")));
            }
            let peer = Peer::new(name).agents(agents.map(|(id, _)| *id));
            peers.push(self.addresses.get(name).into_iter().fold(peer, Peer::address));
        }
        let listen = self.listen.as_ref().or(self.addresses.get(&self.node)).map(String::as_str);
        let (label, keys) = (embedded::structure(problem), self.keys.as_deref());
        let wire = embedded::wire(&self.node, listen, peers.into_iter(), keys, &label, options);
        Ok((problems.swap_remove(own), Box::new(wire.map_err(error::of_command)?.transport())))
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
