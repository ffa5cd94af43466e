//! What the supervisor tells an actor to do.

use actix::{ActorContext, Context, Handler};

use super::{AgentActor, Port};
use crate::{
    AgentId,
    agent::{Machine, Neighbour, Setup},
    driver::worker::Job,
    node::{Order, Rebuild},
    state::Presence,
};

pub(in crate::driver) enum Mail {
    Start(Box<Setup>),
    /// Listen on this port.
    Link(Box<Port>),
    Order(Order),
    Stop,
}

impl actix::Message for Mail {
    type Result = ();
}

impl Handler<Mail> for AgentActor {
    type Result = ();

    fn handle(&mut self, mail: Mail, context: &mut Context<Self>) {
        self.shared.clock.hold();
        match mail {
            Mail::Stop => context.terminate(),
            _ if self.shared.has_ended() => {}
            mail => self.read(mail),
        }
    }
}

impl AgentActor {
    pub(super) fn read(&mut self, mail: Mail) {
        let backlog = self.blocking.as_mut().and_then(|blocking| blocking.backlog.as_mut());
        match (mail, backlog) {
            (Mail::Stop, _) | (Mail::Order(Order::Tick), Some(_)) => {}
            (mail, Some(backlog)) => backlog.push(mail),
            (Mail::Start(setup), None) => self.start_machine(*setup),
            (Mail::Link(port), None) => self.link(*port),
            (Mail::Order(order), None) => self.obey(order),
        }
        self.postbox.bell.ring();
    }

    fn obey(&mut self, order: Order) {
        match (order, self.machine.as_deref_mut()) {
            (Order::Restart(rebuild), _) => self.restart(rebuild),
            (Order::Crash, _) => self.crash(),
            (Order::Unlink(peer), _) => self.unlink(peer),
            // A successor takes its data from the node.
            (_, None) => {}
            (Order::Tick, Some(machine)) => {
                machine.tick();
                self.machine.iter().for_each(|machine| self.show_links(machine));
            }
            (Order::Call, Some(machine)) => {
                machine.call_absent();
                self.counters.calling.set(machine.misses_someone());
            }
            (Order::Replace(data), Some(machine)) => {
                if data.oracle.as_ref().is_some_and(|(loaded, ..)| loaded.profile.blocking) {
                    self.blocking.get_or_insert_default();
                }
                machine.replace(data);
            }
            (Order::Confirm(number), Some(machine)) => machine.confirm(number),
            (Order::Runaway(worst), Some(machine)) => machine.set_runaway(worst),
            (Order::Fresh(until), Some(machine)) => machine.renew_readings(until),
            (Order::Recall(peer, is_on), Some(machine)) => machine.recall(peer, is_on),
            (Order::Doubt(peer), Some(machine)) => machine.doubt(peer),
            (Order::Reopen, Some(machine)) => machine.reopen(),
            (Order::Refine(refinement), Some(machine)) => machine.refine(refinement),
            (Order::Leave(must_hear), Some(machine)) => machine.leave(&must_hear),
        }
    }

    fn link(&mut self, port: Port) {
        // Taking over the link of an agent that has left keeps updates as cheap as ever.
        let is_spare = |at: &usize| {
            self.ports[*at].floor == Port::VACANT
                && self.machine.as_ref().is_some_and(|m| m.is_spare(*at))
        };
        let own = self.ports.iter().position(|old| old.peer == port.peer);
        let at = own.or_else(|| (0..self.ports.len()).find(is_spare)).unwrap_or(self.ports.len());
        if own.is_some_and(|at| self.ports[at].floor == 0 && port.floor == 0) {
            return;
        }
        self.machine.iter_mut().for_each(|machine| machine.expect(at, port.neighbour()));
        match self.ports.get_mut(at) {
            Some(old) => *old = port,
            None => self.ports.push(port),
        }
    }

    fn unlink(&mut self, peer: AgentId) {
        let Some(at) = self.ports.iter().position(|port| port.peer == peer) else { return };
        (self.ports[at].floor, self.ports[at].away) = (Port::VACANT, true);
        self.machine.iter_mut().for_each(|machine| machine.set_presence(at, Presence::Away));
    }

    fn crash(&mut self) {
        self.drop_machine();
        self.counters.quiet.set(true);
        self.counters.calling.set(false);
    }

    fn restart(&mut self, rebuild: Box<Rebuild>) {
        self.drop_machine();
        self.incarnation = rebuild.incarnation;
        self.counters.restarts.add(1);
        // What arrived while the agent was down is lost.
        for port in &self.ports {
            self.postbox.lock().take(port.incoming);
        }
        self.run(Job::Build(rebuild));
    }

    pub fn start_machine(&mut self, setup: Setup) {
        self.incarnation = setup.incarnation;
        self.blocking =
            setup.loaded.profile.blocking.then(|| self.blocking.take().unwrap_or_default());
        let neighbours: Vec<_> = self.ports.iter().map(Port::neighbour).collect();
        self.machine = Some(Box::new(Machine::new(self.shared.config.clone(), setup, &neighbours)));
        self.counters.quiet.set(false);
        match self.shared.timeline.as_ref().filter(|_| !self.resting) {
            Some(timeline) => self.rest_until(self.shared.clock.now() + timeline.phase(self.id)),
            None => self.postbox.bell.mute(),
        }
        self.postbox.bell.wake();
    }
}

impl Port {
    fn neighbour(&self) -> Neighbour {
        let presence = if self.away { Presence::Away } else { Presence::Present };
        Neighbour { id: self.peer, presence, lossy: self.direct.is_none() }
    }
}
