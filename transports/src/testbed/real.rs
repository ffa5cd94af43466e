//! The real transports, with faults put between the agents and them.

use std::{
    net::{Ipv4Addr, TcpListener},
    sync::Arc,
};

use async_trait::async_trait;
use parking_lot::Mutex;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashSet;
use uzawa_core::{AgentId, Inbox, Message, Transport, TransportError};

use super::{Routes, Testbed, name, peers};
use crate::{Tcp, net::random};

#[derive(Debug)]
pub(super) enum Medium {
    Memory,
    Tcp,
    #[cfg(feature = "mqtt")]
    Mqtt(String),
}

pub(super) struct Real {
    medium: Medium,
    routes: Vec<Routes>,
    /// They stay bound while their nodes are down, so that the ports stay theirs.
    listeners: Vec<TcpListener>,
    /// Known to these nodes alone, so that no other run can join in.
    label: String,
    faults: Arc<Mutex<Faults>>,
}

struct Faults {
    cuts: FxHashSet<(usize, usize)>,
    loss: f64,
    random: Pcg64Mcg,
    /// For each node: how often it has been killed, and its inbox while it is open.
    nodes: Vec<(u64, Option<Inbox>)>,
}

impl Real {
    pub fn new(medium: Medium, routes: Vec<Routes>) -> Result<Self, TransportError> {
        let listening = if matches!(medium, Medium::Tcp) { routes.len() } else { 0 };
        let listeners = (0..listening).map(|_| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)));
        let listeners = listeners.collect::<Result<_, _>>().map_err(TransportError::new)?;
        let (cuts, nodes) = (FxHashSet::default(), vec![(0, None); routes.len()]);
        let faults = Faults { cuts, loss: 0.0, random: Pcg64Mcg::seed_from_u64(random()), nodes };
        let label = format!("{:016x}{:016x}", random(), random());
        Ok(Self { medium, routes, listeners, label, faults: Arc::new(Mutex::new(faults)) })
    }

    fn tcp(&self, node: usize) -> std::io::Result<Tcp> {
        let tcp =
            Tcp::new(name(node)).problem(&self.label).listener(self.listeners[node].try_clone()?);
        peers(&self.routes[node]).into_iter().try_fold(tcp, |tcp, (other, peer)| {
            Ok(tcp.peer(peer.address(self.listeners[other].local_addr()?.to_string())))
        })
    }
}

impl Testbed for Real {
    fn transport(&self, node: usize) -> Result<Box<dyn Transport>, TransportError> {
        let inner: Option<Box<dyn Transport>> = match &self.medium {
            Medium::Memory => None,
            Medium::Tcp => Some(Box::new(self.tcp(node).map_err(TransportError::new)?)),
            #[cfg(feature = "mqtt")]
            Medium::Mqtt(url) => {
                let url = format!("{}/{}", url.trim_end_matches('/'), &self.label[..16]);
                let mqtt = crate::Mqtt::new(url, name(node)).problem(&self.label);
                let peers = peers(&self.routes[node]).into_iter().map(|(_, peer)| peer);
                Some(Box::new(peers.fold(mqtt, crate::Mqtt::peer)))
            }
        };
        let (faults, routes) = (self.faults.clone(), self.routes[node].clone());
        let life = faults.lock().nodes[node].0;
        Ok(Box::new(Faulty { inner, node, life, routes, faults }))
    }

    fn kill(&self, node: usize) {
        let (kills, inbox) = &mut self.faults.lock().nodes[node];
        (*kills, *inbox) = (*kills + 1, None);
    }

    fn set_cut(&self, from: usize, to: usize, cut: bool) {
        let cuts = &mut self.faults.lock().cuts;
        _ = if cut { cuts.insert((from, to)) } else { cuts.remove(&(from, to)) };
    }

    fn set_loss(&self, probability: f64) {
        self.faults.lock().loss = probability;
    }
}

/// Drops what the faults say, and hands the rest to a transport, or else straight to its node.
struct Faulty {
    inner: Option<Box<dyn Transport>>,
    node: usize,
    life: u64,
    routes: Routes,
    faults: Arc<Mutex<Faults>>,
}

#[async_trait]
impl Transport for Faulty {
    async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
        self.faults.lock().nodes[self.node].1 = Some(inbox.clone());
        match &self.inner {
            Some(inner) => inner.open(inbox).await,
            None => Ok(()),
        }
    }

    fn send(&self, message: &Message) {
        let Some(&to) = self.routes.get(&message.to()) else { return };
        let mut faults = self.faults.lock();
        let loss = faults.loss;
        let is_dead = faults.nodes[self.node].0 != self.life;
        if is_dead || faults.cuts.contains(&(self.node, to)) || faults.random.random_bool(loss) {
            return;
        }
        let inbox = faults.nodes[to].1.clone();
        drop(faults);
        match &self.inner {
            Some(inner) => inner.send(message),
            None => _ = inbox.map(|inbox| inbox.deliver(message)),
        }
    }

    async fn close(&self) {
        if let Some(inner) = &self.inner {
            inner.close().await;
        }
    }

    fn is_direct(&self, _: AgentId, _: AgentId) -> bool {
        true
    }
}
