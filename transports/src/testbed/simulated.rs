//! Hosts in virtual time, whose nodes speak the real protocols over a simulated wire.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use async_trait::async_trait;
use parking_lot::Mutex;
use uzawa_core::{AgentId, Fault, Inbox, Message, Timeline, Transport, TransportError};

use super::{
    Routes, Testbed,
    broker::Subscriber,
    name, peers,
    sockets::Sockets,
    wire::{Packet, Wire},
};
use crate::{
    Sim,
    net::{
        TIMEOUT,
        client::{Client, Limits},
        router::Router,
    },
};

#[derive(Clone, Copy, Debug)]
pub(super) enum Protocol {
    Tcp,
    Mqtt,
}

#[derive(Clone)]
pub(super) struct Simulated(Arc<Hosts>);

struct Hosts {
    protocol: Protocol,
    routes: Vec<Routes>,
    /// The wire's time in nanoseconds, for the routers.
    clock: Arc<AtomicU64>,
    state: Mutex<State>,
}

struct State {
    wire: Wire,
    hosts: Vec<Host>,
}

#[derive(Default)]
struct Host {
    process: Option<Process>,
    /// How many transports have been made for it. Only the last is heard.
    life: u64,
    /// When its process next has something to do.
    due: Duration,
}

#[expect(clippy::large_enum_variant, reason = "there is one for each node")]
enum Process {
    Tcp(Sockets),
    Mqtt(Subscriber),
}

impl Process {
    fn router(&self) -> &Router {
        match self {
            Self::Tcp(sockets) => &sockets.router,
            Self::Mqtt(subscriber) => &subscriber.client.router,
        }
    }
}

impl Simulated {
    pub fn new(protocol: Protocol, sim: Sim, routes: Vec<Routes>) -> Result<Self, TransportError> {
        let (wire, hosts) =
            (Wire::new(sim.into_noise()?), (0..=routes.len()).map(|_| Host::default()).collect());
        let state = Mutex::new(State { wire, hosts });
        Ok(Self(Arc::new(Hosts { protocol, routes, clock: Arc::default(), state })))
    }
}

impl Testbed for Simulated {
    fn transport(&self, node: usize) -> Result<Box<dyn Transport>, TransportError> {
        let life = &mut self.0.state.lock().hosts[node].life;
        *life += 1;
        Ok(Box::new(Interface { hosts: self.0.clone(), node, life: *life }))
    }

    /// Half the time it is the host that dies, and nobody closes its connections.
    fn kill(&self, node: usize) {
        let State { wire, hosts } = &mut *self.0.state.lock();
        hosts[node].life += 1;
        if let (Some(Process::Tcp(mut sockets)), true) =
            (hosts[node].process.take(), wire.noise.happens(0.5))
        {
            sockets.close_all(false, wire);
        }
    }

    fn set_cut(&self, from: usize, to: usize, cut: bool) {
        let cuts = &mut self.0.state.lock().wire.cuts;
        _ = if cut { cuts.insert((from, to)) } else { cuts.remove(&(from, to)) };
    }

    fn set_loss(&self, probability: f64) {
        let plan = &mut self.0.state.lock().wire.noise.plan;
        (plan.loss, plan.burst) = (probability, (0.0, 1.0));
    }

    fn disconnect(&self, node: usize) {
        let State { wire, hosts } = &mut *self.0.state.lock();
        match &mut hosts[node].process {
            Some(Process::Tcp(sockets)) => sockets.close_all(false, wire),
            Some(Process::Mqtt(subscriber)) => subscriber.disconnect("it was reset", wire),
            None => {}
        }
        hosts[node].due = Duration::ZERO;
    }

    fn set_copy(&self, node: usize) {
        self.0.state.lock().wire.copy = Some((self.0.routes.len(), node));
    }

    fn timeline(&self) -> Option<Arc<dyn Timeline>> {
        Some(self.0.clone())
    }
}

impl Timeline for Hosts {
    fn advance(&self, limit: Duration) -> (Duration, Option<Fault>) {
        let State { wire, hosts } = &mut *self.state.lock();
        loop {
            let mut next = wire.next_arrival().unwrap_or(Duration::MAX);
            for host in hosts.iter_mut() {
                host.due = match &mut host.process {
                    None => Duration::MAX,
                    Some(_) if host.due > wire.now => host.due,
                    Some(Process::Tcp(sockets)) => sockets.poll(wire),
                    Some(Process::Mqtt(subscriber)) => subscriber.poll(false, wire),
                };
                next = next.min(host.due);
            }
            let arrival = wire.next_arrival().unwrap_or(Duration::MAX);
            wire.now = next.min(arrival).min(limit).max(wire.now);
            self.clock.store(wire.now.as_nanos() as u64, Relaxed);
            let landed = (arrival <= wire.now).then(|| wire.land()).flatten();
            if let Some((from, to, packet)) = landed {
                hosts[to].receive(from, to, packet, wire);
                return (wire.now, None);
            }
            if wire.now >= limit {
                return (wire.now, None);
            }
        }
    }

    fn turn(&self, agent: AgentId) -> Duration {
        self.state.lock().wire.noise.turn(agent).1
    }

    fn phase(&self, agent: AgentId) -> Duration {
        self.state.lock().wire.noise.phase(agent)
    }
}

impl Host {
    fn receive(&mut self, from: usize, to: usize, packet: Packet, wire: &mut Wire) {
        let connection = match packet {
            Packet::Segment { connection, .. } => Some(connection),
            _ => None,
        };
        self.due = Duration::ZERO;
        let is_known = match &mut self.process {
            Some(Process::Tcp(sockets)) => sockets.receive(from, packet, wire),
            Some(Process::Mqtt(subscriber)) => return subscriber.receive(packet),
            None => false,
        };
        if let Some(connection) = connection.filter(|_| !is_known) {
            wire.write((connection, to, from), Packet::Reset { connection }, Duration::ZERO);
        }
    }
}

/// The transport of one life of a node.
struct Interface {
    hosts: Arc<Hosts>,
    node: usize,
    life: u64,
}

#[async_trait]
impl Transport for Interface {
    async fn open(&self, inbox: Inbox) -> Result<(), TransportError> {
        let (host, clock) = (self.node, self.hosts.clock.clone());
        let node = self.hosts.state.lock().wire.node(host);
        let now = move || Duration::from_nanos(clock.load(Relaxed));
        let router = Router::new(&name(node), "cluster", inbox)?.with_clock(now);
        let (numbers, peers): (Vec<_>, Vec<_>) =
            peers(&self.hosts.routes[node]).into_iter().unzip();
        let remotes = numbers.into_iter().zip(router.add_peers(&peers)?);
        let State { wire, hosts } = &mut *self.hosts.state.lock();
        let process = match self.hosts.protocol {
            Protocol::Tcp => Process::Tcp(Sockets::new(router, host, remotes.collect(), wire)),
            Protocol::Mqtt => {
                let client = Client::new(router, "uzawa", Limits::DEFAULT, TIMEOUT);
                let routes =
                    remotes.map(|(to, remote)| (client.topic(&name(node), &remote.name), to));
                let routes = routes.collect();
                Process::Mqtt(Subscriber::new(client, host, routes, wire))
            }
        };
        (hosts[host].process, hosts[host].due) = (Some(process), Duration::ZERO);
        Ok(())
    }

    fn send(&self, message: &Message) {
        let host = &mut self.hosts.state.lock().hosts[self.node];
        if let Some(process) = host.process.as_ref().filter(|_| host.life == self.life) {
            process.router().send(message);
            host.due = Duration::ZERO;
        }
    }

    async fn close(&self) {
        let State { wire, hosts } = &mut *self.hosts.state.lock();
        let host = &mut hosts[self.node];
        match host.process.take_if(|_| host.life == self.life) {
            Some(Process::Tcp(mut sockets)) => sockets.close_all(true, wire),
            Some(Process::Mqtt(mut subscriber)) => drop(subscriber.poll(true, wire)),
            None => {}
        }
    }

    fn is_direct(&self, _: AgentId, _: AgentId) -> bool {
        true
    }

    fn timeline(&self) -> Option<Arc<dyn Timeline>> {
        Some(self.hosts.clone())
    }
}
