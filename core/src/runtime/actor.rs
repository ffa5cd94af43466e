//! The thin actor around an agent's state machine. It is the same on every transport.

use std::{
    pin::Pin,
    sync::{Arc, atomic::Ordering::Relaxed},
    task::{self, Poll},
};

use actix::{Actor, ActorFuture, AsyncContext, Context};

use super::{
    Command, Shared,
    counters::{Activity, Counters},
    pace::Pace,
    worker::{self, Worker},
};
use crate::{
    AgentId, EventKind, Message, Stamp, Status, Update,
    agent::{Machine, Presence, Refusal, Stop, Turn},
    inbox::{Bell, Slot},
    problem::guarded,
};

pub(super) struct AgentActor {
    pub id: AgentId,
    pub place: usize,
    pub shared: Arc<Shared>,
    pub counters: Arc<Counters>,
    pub activity: Arc<Activity>,
    pub bell: Arc<Bell>,
    /// Absent while the agent is down, or while its worker has it.
    pub machine: Option<Box<Machine>>,
    /// One for each of the machine's links, in their order.
    pub ports: Vec<Port>,
    pub worker: Option<Box<Worker>>,
    /// Where a message for the transport is written.
    pub outgoing: Option<Box<Message>>,
    pub pace: Pace,
}

pub(super) struct Port {
    pub peer: AgentId,
    pub incoming: Arc<Slot>,
    /// The peer's slot, if messages may skip the transport.
    pub direct: Option<Arc<Slot>>,
    /// The peer's incarnations below this have left.
    pub floor: u64,
    /// Whether the peer was away when the machine was last here, for the machine's successor.
    pub away: bool,
    /// Whether the peer has left this process, and not joined again.
    pub vacant: bool,
}

impl Actor for AgentActor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.spawn(Listener);
    }
}

/// Gives the actor a turn whenever its bell rings.
struct Listener;

impl ActorFuture<AgentActor> for Listener {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        actor: &mut AgentActor,
        context: &mut Context<AgentActor>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        actor.bell.attach(task.waker());
        if let Some(worker) = actor.worker.as_mut().filter(|worker| worker.since.is_some()) {
            let Ok(stepped) = worker.results.try_recv() else { return Poll::Pending };
            actor.take_back(stepped, context);
        }
        if actor.machine.is_some()
            && actor.pace.is_turn(&actor.shared, &actor.bell)
            && !actor.shared.is_halted()
        {
            actor.turn(context);
        }
        Poll::Pending
    }
}

impl AgentActor {
    /// Reads the slots, takes a step, and sends what is due.
    #[inline]
    fn turn(&mut self, context: &mut Context<Self>) {
        let Some(mut machine) = self.machine.take() else { return };
        for (at, port) in self.ports.iter().enumerate() {
            let received = port.incoming.take(|message| {
                if message.incarnation() < port.floor {
                    Ok(())
                } else {
                    machine.receive(at, message)
                }
            });
            if let Some(Err(refusal)) = received {
                self.refuse(&mut machine, at, refusal);
            }
        }
        machine.flags.patient = self.shared.timeline.is_none() && !self.pace.has_waited();
        if self.worker.is_some() {
            return self.hand_over(machine, context);
        }
        let result = self.activity.during(self.id, || worker::step(&mut machine));
        self.finish(machine, result, context);
    }

    #[cold]
    fn refuse(&self, machine: &mut Machine, at: usize, refusal: Refusal) {
        self.counters.dropped.add(1);
        let link = &mut machine.links[at];
        if !std::mem::replace(&mut link.complained, true) {
            let message =
                format!("agent {} dropped a message from agent {}: {refusal}", self.id, link.peer);
            self.shared.journal.emit(EventKind::Network { message });
        }
    }

    fn hand_over(&mut self, machine: Box<Machine>, context: &mut Context<Self>) {
        self.remember_presence(&machine);
        let Some(worker) = &mut self.worker else { return };
        self.counters.quiet.store(false, Relaxed);
        worker.start(machine);
        if self.shared.timeline.is_some() {
            // Virtual time stands still meanwhile, so the call holds up nobody.
            match worker.results.recv_timeout(self.shared.config.settings.oracle_timeout) {
                Ok(stepped) => self.take_back(stepped, context),
                Err(_) => self.abandon_worker(),
            }
        }
    }

    fn take_back(&mut self, (machine, result): worker::Stepped, context: &mut Context<Self>) {
        let backlog = self.worker.as_mut().map(|worker| {
            worker.since = None;
            std::mem::take(&mut worker.backlog)
        });
        self.finish(machine, result, context);
        backlog.into_iter().flatten().for_each(|order| self.obey(order));
    }

    pub fn abandon_worker(&mut self) {
        let backlog = self.worker.take().map(|worker| worker.backlog);
        let timeout = self.shared.config.settings.oracle_timeout;
        self.stop(Stop::Fault(format!("its oracle hung: it did not return within {timeout:?}")));
        backlog.into_iter().flatten().for_each(|order| self.obey(order));
    }

    #[inline]
    fn finish(
        &mut self,
        mut machine: Box<Machine>,
        result: Result<Turn, Stop>,
        context: &mut Context<Self>,
    ) {
        let turn = match result {
            Ok(turn) => turn,
            Err(stop) => return self.fall(machine, stop),
        };
        match turn {
            Turn::Updated => self.record(&machine, machine.staleness),
            Turn::Held => self.counters.holds.add(1),
            Turn::Half | Turn::Deferred | Turn::Idle => {}
        }
        if !machine.notices.is_empty() {
            for notice in std::mem::take(&mut machine.notices) {
                self.shared.file(self.place, notice);
            }
            self.counters.calling.store(machine.misses_someone(), Relaxed);
        }
        let period = self.shared.timeline.as_ref().map(|timeline| timeline.turn(self.id));
        if self.pace.must_resend(turn) {
            machine.resend();
        }
        self.send(&mut machine);
        let (busy, eager) = (machine.is_busy(), machine.wants_step());
        self.counters.quiet.store(!busy, Relaxed);
        if !busy && machine.flags.leaving {
            self.counters.owes_farewell.store(false, Relaxed);
        }
        self.machine = Some(machine);
        self.plan(turn, period, busy, eager, context);
    }

    #[inline]
    fn record(&self, machine: &Machine, staleness: u64) {
        let counters = &*self.counters;
        counters.updates.add(1);
        counters.staleness.add(staleness);
        counters.max_staleness.set(counters.max_staleness.get().max(staleness));
        if !self.shared.update_hooks.is_empty() {
            self.trace(machine);
        }
        if counters.updates.get() == self.shared.config.settings.max_updates {
            let limit = counters.updates.get();
            let message = format!(
                "the limit of {limit} updates was reached; allow more, or a looser tolerance"
            );
            self.shared.conclude(Status::LimitReached, &message);
        }
    }

    fn trace(&self, machine: &Machine) {
        let present = machine.links.iter().filter(|link| link.is_present());
        let reads: Vec<_> =
            present.map(|link| (link.peer, Stamp(link.heard.header.stamp))).collect();
        let update = Update {
            agent: self.id,
            stamp: Stamp(machine.stamp),
            epoch: machine.checker.round().epoch,
            time: self.shared.journal.now(),
            step: machine.step_size(),
            reads: &reads,
            x: &machine.local.x,
            multipliers: &machine.local.multipliers,
        };
        if guarded(|| self.shared.update_hooks.iter().for_each(|hook| hook(&update))).is_err() {
            self.shared.conclude(Status::Failed, "the application's update hook panicked");
        }
    }

    #[inline]
    fn send(&mut self, machine: &mut Machine) {
        let mut sent = 0;
        for (at, port) in self.ports.iter().enumerate() {
            if !machine.links[at].due {
                continue;
            }
            sent += 1;
            if let Some(slot) = &port.direct {
                slot.put(|message| machine.write(at, message));
            } else {
                let message = self.outgoing.get_or_insert_default();
                machine.write(at, message);
                self.shared.transport.send(message);
            }
        }
        self.counters.messages.add(sent);
    }

    pub fn remember_presence(&mut self, machine: &Machine) {
        for (port, link) in self.ports.iter_mut().zip(&machine.links) {
            port.away = link.presence == Presence::Away;
        }
    }

    #[cold]
    fn fall(&mut self, machine: Box<Machine>, stop: Stop) {
        self.remember_presence(&machine);
        let (version, controller) = (machine.version, machine.config.controller);
        // An oracle that has just panicked may do so again as it is dropped.
        guarded(|| drop(machine)).ok();
        match stop {
            Stop::End(status @ (Status::Infeasible | Status::Unbounded), cause) if controller => {
                self.counters.quiet.store(true, Relaxed);
                let message = format!("{}: {cause}", self.shared.name_of(self.id));
                self.shared.command(Command::Impasse(self.place, version, status, message));
            }
            other => self.stop(other),
        }
    }

    pub fn stop(&self, stop: Stop) {
        match stop {
            Stop::Fault(cause) => {
                self.shared.command(Command::Fault(self.place, Status::Failed, cause))
            }
            Stop::Inconclusive(cause) => {
                self.shared.command(Command::Fault(self.place, Status::Stalled, cause))
            }
            Stop::End(status, cause) => {
                self.shared.conclude(status, &format!("{}: {cause}", self.shared.name_of(self.id)));
            }
        }
    }
}
