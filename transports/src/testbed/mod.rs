//! The networks on which `uzawa::Cluster` runs several nodes, and the faults that they suffer.

mod broker;
mod real;
mod simulated;
mod sockets;
mod wire;

use std::sync::Arc;

use uzawa_core::{AgentId, Timeline, Transport, TransportError};

use self::{
    real::{Medium, Real},
    simulated::{Protocol, Simulated},
};
use crate::{Peer, Sim};

/// What carries the messages between the nodes of a `uzawa::Cluster`.
///
/// The simulated ones run in virtual time, and replay exactly from their seed. They take the noise
/// and the clocks of a [`Sim`], which must have no script and no `link_delay` or `link_loss`.
#[derive(Debug)]
pub struct Backend(Kind);

#[derive(Debug)]
enum Kind {
    Real(Medium),
    Simulated(Protocol, Box<Sim>),
}

impl Backend {
    /// Memory, in real time.
    pub fn mailbox() -> Self {
        Self(Kind::Real(Medium::Memory))
    }

    /// [`Tcp`](crate::Tcp) on loopback.
    pub fn tcp() -> Self {
        Self(Kind::Real(Medium::Tcp))
    }

    /// [`Mqtt`](crate::Mqtt), through the broker at `url`.
    #[cfg(feature = "mqtt")]
    pub fn mqtt(url: impl Into<String>) -> Self {
        Self(Kind::Real(Medium::Mqtt(url.into())))
    }

    /// The codec, handshake and flow control of `Tcp`, on simulated sockets. As on real ones,
    /// nothing is reordered, and what is lost is sent again after a delay.
    pub fn simulated_tcp(sim: Sim) -> Self {
        Self(Kind::Simulated(Protocol::Tcp, Box::new(sim)))
    }

    /// The codec, pacing and flow control of `Mqtt`, through a simulated broker. That throws out a
    /// client which publishes more than 100 packets in a second, or one of more than 128 kB.
    pub fn simulated_mqtt(sim: Sim) -> Self {
        Self(Kind::Simulated(Protocol::Mqtt, Box::new(sim)))
    }

    /// A network for nodes that each have these neighbours in others.
    #[doc(hidden)]
    pub fn build(self, routes: Vec<Routes>) -> Result<Box<dyn Testbed>, TransportError> {
        Ok(match self.0 {
            Kind::Real(medium) => Box::new(Real::new(medium, routes)?),
            Kind::Simulated(protocol, sim) => Box::new(Simulated::new(protocol, *sim, routes)?),
        })
    }
}

/// The agents of other nodes that one node talks to, each with its node.
#[doc(hidden)]
pub type Routes = std::collections::BTreeMap<AgentId, usize>;

/// A network of numbered nodes. It serves `uzawa::Cluster`, and is no part of the API.
#[doc(hidden)]
pub trait Testbed: Send + Sync {
    /// The transport of a node that is about to start.
    fn transport(&self, node: usize) -> Result<Box<dyn Transport>, TransportError>;

    /// Nothing more leaves the node's present transport.
    fn kill(&self, node: usize);

    fn set_cut(&self, from: usize, to: usize, cut: bool);

    fn set_loss(&self, probability: f64);

    /// Breaks a node's connections, in a simulation.
    fn disconnect(&self, node: usize) {
        let _ = node;
    }

    /// In a simulation, has the host after the last run a second copy of `node`. It only dials.
    fn set_copy(&self, node: usize) {
        let _ = node;
    }

    fn timeline(&self) -> Option<Arc<dyn Timeline>> {
        None
    }
}

fn name(node: usize) -> String {
    format!("node-{node}")
}

/// A node's peers, with their numbers.
fn peers(routes: &Routes) -> Vec<(usize, Peer)> {
    let nodes: std::collections::BTreeSet<usize> = routes.values().copied().collect();
    let agents = |node| routes.iter().filter(move |(_, host)| **host == node).map(|(id, _)| *id);
    nodes.into_iter().map(|node| (node, Peer::new(name(node)).agents(agents(node)))).collect()
}
