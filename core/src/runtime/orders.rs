//! What the supervisor tells an actor to do.

use std::sync::atomic::Ordering::Relaxed;

use actix::{Context, Handler};

use super::{
    actor::{AgentActor, Port},
    worker::Worker,
};
use crate::{
    AgentId,
    agent::{Birth, Machine, Presence, Stop},
    problem::Loaded,
    result::Start,
};

pub(super) enum Order {
    /// There has been no update since the last tick.
    Tick,
    /// Go on with this version of the data.
    Replace(Box<Loaded>, u64),
    /// Listen for this agent.
    Link(AgentId),
    /// This local agent has left, in all incarnations below this one.
    Unlink(AgentId, u64),
    /// Another owner has given up on this agent, so a verdict that counts on it may be stale.
    Doubt(AgentId),
    /// The costs of the islands cancel, so solve again at this refinement.
    Refine(u8),
    /// Say farewell to the neighbours in other processes.
    Leave,
    /// Lose all state, and stay down.
    Crash,
    /// Start again with a new oracle.
    Restart,
    /// Start with these neighbours.
    Join(Box<Arrival>),
}

pub(crate) struct Arrival {
    pub loaded: Loaded,
    pub row_scales: Box<[f64]>,
    pub neighbours: Vec<(AgentId, Presence)>,
    pub start: Option<Start>,
    pub version: u64,
}

impl actix::Message for Order {
    type Result = ();
}

impl Handler<Order> for AgentActor {
    type Result = ();

    fn handle(&mut self, order: Order, _: &mut Context<Self>) {
        let timeout = self.shared.config.settings.oracle_timeout;
        let Some((since, worker)) =
            self.worker.as_mut().and_then(|worker| Some((worker.since?, worker)))
        else {
            return self.obey(order);
        };
        match order {
            Order::Tick if since.elapsed() >= timeout => self.abandon_worker(),
            Order::Tick => {}
            other => worker.backlog.push(other),
        }
    }
}

impl AgentActor {
    pub fn obey(&mut self, order: Order) {
        let is_down = self.machine.is_none();
        if is_down && matches!(order, Order::Leave) && self.counters.owes_farewell.load(Relaxed) {
            // It takes no step before it leaves, so what brought it down does not recur.
            self.restart();
        }
        match (order, &mut self.machine) {
            (Order::Tick, Some(machine)) => machine.tick(),
            (Order::Replace(loaded, version), Some(machine)) if version > machine.version => {
                machine.replace(*loaded, version);
            }
            (Order::Doubt(peer), Some(machine)) => machine.doubt(peer),
            (Order::Refine(refinement), Some(machine)) => machine.refine(refinement),
            (Order::Leave, Some(machine)) => {
                let roll = self.shared.roll.lock();
                machine.leave(|peer| !roll.seats.contains_key(&peer));
            }
            // A successor takes its data from the roll.
            (
                Order::Tick
                | Order::Replace(..)
                | Order::Doubt(_)
                | Order::Refine(_)
                | Order::Leave,
                _,
            ) => {}
            (Order::Link(peer), _) => self.link(peer),
            (Order::Unlink(peer, floor), _) => self.unlink(peer, floor),
            (Order::Crash, _) => self.crash(),
            (Order::Restart, _) => self.restart(),
            (Order::Join(arrival), _) => self.join(*arrival),
        }
        self.bell.ring();
    }

    fn port(&self, peer: AgentId, away: bool) -> Port {
        let (inbox, transport) = (&self.shared.inbox, &self.shared.transport);
        let incoming = inbox.slot(peer, self.id, &self.bell);
        let direct = inbox.find(self.id, peer).filter(|_| transport.is_direct(self.id, peer));
        Port { peer, incoming, direct, floor: 0, away, vacant: false }
    }

    fn link(&mut self, peer: AgentId) {
        if let Some(port) = self.ports.iter_mut().find(|port| port.peer == peer) {
            port.vacant = false;
            return;
        }
        // Taking over the link of an agent that has left keeps updates as cheap as ever.
        let is_spare = |at: &usize| {
            self.ports[*at].vacant && self.machine.as_ref().is_some_and(|m| m.links[*at].is_spare())
        };
        let (spare, port) = ((0..self.ports.len()).find(is_spare), self.port(peer, true));
        match spare {
            Some(at) => self.ports[at] = port,
            None => self.ports.push(port),
        }
        self.machine.iter_mut().for_each(|machine| machine.expect(peer, spare));
    }

    fn unlink(&mut self, peer: AgentId, floor: u64) {
        let Some(at) = self.ports.iter().position(|port| port.peer == peer) else { return };
        let port = &mut self.ports[at];
        (port.floor, port.away, port.vacant) = (floor, true, true);
        if let Some(machine) = &mut self.machine
            && machine.links[at].heard.incarnation() < floor
        {
            machine.set_presence(at, Presence::Away);
        }
    }

    fn crash(&mut self) {
        if let Some(machine) = self.machine.take() {
            self.remember_presence(&machine);
        }
        self.counters.quiet.store(true, Relaxed);
        self.counters.calling.store(false, Relaxed);
    }

    fn restart(&mut self) {
        self.crash();
        let seat = self
            .shared
            .roll
            .lock()
            .seats
            .get(&self.id)
            .map(|s| (s.agent.clone(), s.shape.clone(), s.row_scales.clone(), s.version));
        let Some((agent, shape, row_scales, version)) = seat else { return };
        self.counters.restarts.add(1);
        // What arrived while the agent was down is lost.
        self.ports
            .iter()
            .for_each(|port| port.incoming.take(|message| message.control = None).unwrap_or(()));
        match self
            .activity
            .during(self.id, || Loaded::new(&agent, self.shared.config.constants_for()))
        {
            Ok(loaded) if loaded.profile.shape == shape => {
                self.start_machine(loaded, row_scales, None, version)
            }
            Ok(_) => self.stop(Stop::Fault("its oracle was rebuilt with another shape".into())),
            Err(error) => {
                self.stop(Stop::Fault(format!("its oracle could not be rebuilt: {error}")))
            }
        }
    }

    fn join(&mut self, arrival: Arrival) {
        let old = std::mem::take(&mut self.ports);
        let port = |(peer, presence): (AgentId, Presence)| Port {
            floor: old.iter().find(|port| port.peer == peer).map_or(0, |port| port.floor),
            ..self.port(peer, presence == Presence::Away)
        };
        self.ports = arrival.neighbours.iter().copied().map(port).collect();
        self.start_machine(arrival.loaded, arrival.row_scales, arrival.start, arrival.version);
    }

    fn start_machine(
        &mut self,
        loaded: Loaded,
        row_scales: Box<[f64]>,
        start: Option<Start>,
        version: u64,
    ) {
        // A simulation waits for each step, and a wake-up from another thread would spoil its replay.
        let bell = self.shared.timeline.is_none().then(|| self.bell.clone());
        self.worker = match loaded.profile.blocking.then(|| Worker::spawn(bell)).transpose() {
            Ok(worker) => worker.map(Box::new),
            Err(error) => {
                return self.stop(Stop::Fault(format!("its oracle got no thread: {error}")));
            }
        };
        let presence = |port: &Port| if port.away { Presence::Away } else { Presence::Present };
        let epoch = self.shared.ledger.lock().start(self.place);
        let birth = Birth {
            epoch,
            id: self.id,
            row_scales,
            neighbours: self.ports.iter().map(|port| (port.peer, presence(port))).collect(),
            incarnation: self.shared.next_incarnation(),
            loaded,
            start,
            version,
        };
        self.machine = Some(Box::new(Machine::new(self.shared.config.clone(), birth)));
        self.counters.quiet.store(false, Relaxed);
        self.begin();
    }
}
