//! One actor per run, off the data path, that carries out what the node decides.

use std::{
    pin::Pin,
    sync::Arc,
    task::{self, Poll},
};

use actix::{Actor, ActorContext, ActorFuture, AsyncContext, Context, WeakAddr};
use rustc_hash::FxHashMap;
use tokio::sync::oneshot;

use super::{
    actor::{AgentActor, Mail, Port},
    clock::Timer,
    shared::Shared,
    sweeper::Entrance,
    watchdog::Activity,
};
use crate::{
    AgentId,
    node::{Arrival, Input, Output},
    postbox::{Postbox, SlotKey},
    state::Presence,
};

pub(super) struct Supervisor {
    shared: Arc<Shared>,
    /// The first is the supervisor's own.
    threads: Vec<Thread>,
    /// The threads of the first agents, which keep neighbours together.
    placement: FxHashMap<AgentId, usize>,
    /// With the thread of each. Orders are rare, and a full address holds two allocations.
    actors: FxHashMap<AgentId, (WeakAddr<AgentActor>, u32)>,
    /// Where other nodes' reports of their verdicts arrive.
    verdict_slots: Vec<SlotKey>,
    timer: Timer,
    /// Dropped as it stops.
    _done: oneshot::Sender<()>,
}

pub(super) struct Thread {
    /// Absent in a simulation, where virtual time orders the turns.
    pub sweeper: Option<Entrance>,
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
        shared.supervisor.bell.attach(task.waker());
        let fired = supervisor.timer.poll(&shared.clock, task);
        if shared.supervisor.bell.listen() || fired {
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
        verdict_slots: Vec<SlotKey>,
        done: oneshot::Sender<()>,
    ) -> Self {
        let (actors, timer) = Default::default();
        Self { shared, threads, placement, actors, verdict_slots, timer, _done: done }
    }

    fn turn(&mut self, fired: bool) {
        let shared = self.shared.clone();
        let scripted =
            fired && shared.timeline.as_ref().is_some_and(|timeline| timeline.has_script());
        shared.clock.hold();
        shared.drive(|node, now| {
            let take = |key: &SlotKey| shared.supervisor.lock().take(*key);
            let heard = self.verdict_slots.iter().filter_map(take);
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
                if let Some(port) = self.port(agent, peer, Presence::Away, floor) {
                    self.tell(agent, Mail::Link(Box::new(port)));
                }
            }
            Output::Order(agent, order) => self.tell(agent, Mail::Order(order)),
            Output::Retire(agent, neighbours) => {
                self.tell(agent, Mail::Stop);
                if let Some((_, thread)) = self.actors.remove(&agent) {
                    self.threads[thread as usize].agents -= 1;
                }
                self.shared.inbox.remove(agent, &neighbours);
            }
            Output::Send(message) => self.shared.transport.send(&message),
        }
    }

    fn tell(&self, agent: AgentId, mail: Mail) {
        let address = self.actors.get(&agent).and_then(|(address, _)| address.upgrade());
        address.inspect(|address| address.do_send(mail));
    }

    /// `None` if `agent` is not here.
    fn port(&self, agent: AgentId, peer: AgentId, presence: Presence, floor: u64) -> Option<Port> {
        let Shared { inbox, transport, .. } = &*self.shared;
        let (_, incoming) = inbox.slot(peer, agent)?;
        let is_direct = inbox.has_agent(peer) && transport.is_direct(agent, peer);
        let direct = is_direct.then(|| inbox.slot(agent, peer)).flatten();
        Some(Port { peer, incoming, direct, floor, away: presence == Presence::Away })
    }

    fn start(&mut self, Arrival { setup, neighbours, departed, counters }: Arrival) {
        let (id, shared) = (setup.id, self.shared.clone());
        let is_new = !shared.inbox.has_agent(id);
        let postbox =
            shared.inbox.add_agent(id, || Arc::new(Postbox::with_capacity(neighbours.len())));
        if is_new {
            shared.transport.add_agent(id);
        }
        let port = |(peer, presence)| {
            let floor = if departed.contains(&peer) { Port::VACANT } else { 0 };
            self.port(id, peer, presence, floor)
        };
        let mut ports = Vec::with_capacity(neighbours.len());
        ports.extend(neighbours.into_iter().filter_map(port));
        let emptiest = || (0..self.threads.len()).min_by_key(|at| self.threads[*at].agents);
        let place = self.placement.remove(&id).or_else(emptiest).unwrap_or(0);
        let thread = &mut self.threads[place];
        thread.agents += 1;
        let actor = AgentActor::new(id, shared, counters, thread.activity.clone(), postbox, ports);
        let address = if let Some(sweeper) = &thread.sweeper {
            sweeper.admit(actor, setup)
        } else {
            let address = actor.start();
            address.do_send(Mail::Start(Box::new(setup)));
            address
        };
        self.actors.insert(id, (address.downgrade(), place as u32));
    }
}
