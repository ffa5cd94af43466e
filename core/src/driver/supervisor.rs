//! One actor per run, off the data path, that carries out what the node decides.

use std::{
    pin::Pin,
    sync::Arc,
    task::{self, Poll},
};

use actix::{Actor, ActorContext, ActorFuture, Addr, ArbiterHandle, AsyncContext, Context};
use rustc_hash::FxHashMap;
use tokio::sync::oneshot;

use super::{
    actor::{AgentActor, Mail, Port},
    clock::Timer,
    shared::Shared,
    watchdog::Activity,
};
use crate::{
    AgentId,
    inbox::Slot,
    node::{Arrival, Input, Output},
    state::Presence,
};

pub(super) struct Supervisor {
    shared: Arc<Shared>,
    /// The first is the supervisor's own.
    threads: Vec<Thread>,
    /// The threads of the first agents, which keep neighbours together.
    placement: FxHashMap<AgentId, usize>,
    /// With the thread of each.
    actors: FxHashMap<AgentId, (Addr<AgentActor>, usize)>,
    /// Where the messages of other nodes' heralds arrive.
    heralds: Vec<Arc<Slot>>,
    timer: Timer,
    /// Dropped as it stops.
    _done: oneshot::Sender<()>,
}

pub(super) struct Thread {
    pub arbiter: ArbiterHandle,
    pub activity: Arc<Activity>,
    pub agents: usize,
}

impl Actor for Supervisor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.spawn(Listener);
    }
}

/// Gives the supervisor a turn whenever its bell rings or its timer fires.
struct Listener;

impl ActorFuture<Supervisor> for Listener {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        supervisor: &mut Supervisor,
        context: &mut Context<Supervisor>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        let shared = &supervisor.shared;
        shared.supervisor.attach(task.waker());
        let fired = supervisor.timer.poll(&shared.clock, task);
        if shared.supervisor.listen() || fired {
            supervisor.turn(fired);
        }
        if supervisor.shared.has_ended() {
            // Each actor stops when it is next woken.
            supervisor.shared.inbox.wake_all();
            context.stop();
            return Poll::Ready(());
        }
        supervisor.timer.register(task);
        Poll::Pending
    }
}

impl Supervisor {
    pub fn new(
        shared: Arc<Shared>,
        threads: Vec<Thread>,
        placement: FxHashMap<AgentId, usize>,
        heralds: Vec<Arc<Slot>>,
        done: oneshot::Sender<()>,
    ) -> Self {
        let (actors, timer) = Default::default();
        Self { shared, threads, placement, actors, heralds, timer, _done: done }
    }

    fn turn(&mut self, fired: bool) {
        let shared = self.shared.clone();
        let scripted =
            fired && shared.timeline.as_ref().is_some_and(|timeline| timeline.has_script());
        shared.clock.hold();
        shared.drive(|node, now| {
            let heard = self.heralds.iter().filter_map(|slot| slot.take(std::mem::take));
            let inputs = heard.map(Input::Message).chain(scripted.then_some(Input::Postpone));
            inputs.chain([Input::Timeout]).for_each(|input| node.handle(now, input));
        });
        let next = || shared.node.lock().poll_output();
        while let Some(output) = next().filter(|_| !shared.has_ended()) {
            self.carry_out(output);
        }
        self.placement = FxHashMap::default();
        let timeout = shared.node.lock().poll_timeout();
        self.timer.set_by(timeout, &shared.clock, &shared.supervisor);
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Start(arrival) => self.start(*arrival),
            Output::Link { agent, peer, floor } => {
                let port = Port { floor, ..self.port(agent, peer, Presence::Away) };
                self.tell(agent, Mail::Link(Box::new(port)));
            }
            Output::Order(agent, order) => self.tell(agent, Mail::Order(order)),
            Output::Retire(agent, neighbours) => {
                self.tell(agent, Mail::Stop);
                if let Some((_, thread)) = self.actors.remove(&agent) {
                    self.threads[thread].agents -= 1;
                }
                self.shared.inbox.remove(agent, &neighbours);
            }
            Output::Send(message) => self.shared.transport.send(&message),
        }
    }

    fn tell(&self, agent: AgentId, mail: Mail) {
        self.actors.get(&agent).inspect(|(address, _)| address.do_send(mail));
    }

    fn port(&self, agent: AgentId, peer: AgentId, presence: Presence) -> Port {
        let Shared { inbox, transport, .. } = &*self.shared;
        let is_direct = inbox.has_agent(peer) && transport.is_direct(agent, peer);
        let (incoming, direct) =
            (inbox.slot(peer, agent), is_direct.then(|| inbox.slot(agent, peer)));
        Port { peer, incoming, direct, floor: 0, away: presence == Presence::Away }
    }

    fn start(&mut self, Arrival { setup, neighbours, departed, counters }: Arrival) {
        let (id, shared) = (setup.id, self.shared.clone());
        let is_new = !shared.inbox.has_agent(id);
        let bell = shared.inbox.add_agent(id, Arc::default);
        if is_new {
            shared.transport.add_agent(id);
        }
        let port = |(peer, presence)| {
            let floor = if departed.contains(&peer) { Port::VACANT } else { 0 };
            Port { floor, ..self.port(id, peer, presence) }
        };
        let ports = neighbours.into_iter().map(port).collect();
        let emptiest = || (0..self.threads.len()).min_by_key(|at| self.threads[*at].agents);
        let place = self.placement.remove(&id).or_else(emptiest).unwrap_or(0);
        let thread = &mut self.threads[place];
        thread.agents += 1;
        let actor = AgentActor::new(id, shared, counters, thread.activity.clone(), bell, ports);
        let address = match place {
            0 => actor.start(),
            _ => AgentActor::start_in_arbiter(&thread.arbiter, |_| actor),
        };
        address.do_send(Mail::Start(Box::new(setup)));
        self.actors.insert(id, (address, place));
    }
}
