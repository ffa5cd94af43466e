//! One actor per process, off the data path, that watches over the agents.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use actix::{Actor, Addr, ArbiterHandle, AsyncContext, Context, Handler};
use tokio::sync::oneshot;

use super::{
    Shared,
    actor::AgentActor,
    counters::{Activity, Counters},
    herald::Herald,
    orders::{Arrival, Order},
    virtual_time::Driver,
};
use crate::{AgentId, EventKind, Status, agent::Machine, inbox::Bell, problem::Loaded};

/// How often a lingering process looks whether it may stop, and a herald for news.
const POLL: Duration = Duration::from_millis(5);
/// The real time left to each agent that a tick wakes. Without it, ticks alone would fill the
/// threads of a very large process, and starve the work that they wait for.
const TICK_BUDGET: Duration = Duration::from_micros(100);
const NEW_DATA: &str = "it has new data in place of data for which it had no answer";

pub(crate) enum Command {
    /// The oracle of the agent at this place has failed. Too many end the run with this status.
    Fault(usize, Status, String),
    /// In a controller: the oracle at this place has no minimiser for this version of its data.
    Impasse(usize, u64, Status, String),
    /// An owner has frozen or dropped this agent.
    Doubt(AgentId),
    /// The costs of the islands cancel, so each is to be solved at this refinement.
    Refine(u8),
    /// The run has ended.
    Close,
    /// In a simulation: someone has begun to wait, so time may move.
    Resume,
    Change(Change),
}

/// What an application does to a running system. Each has been validated.
pub(crate) enum Change {
    Replace(AgentId, Box<Loaded>, u64),
    Join(AgentId, Box<Arrival>),
    Leave(AgentId),
    Admit(AgentId, AgentId),
}

impl actix::Message for Command {
    type Result = ();
}

pub(crate) struct Supervisor {
    pub(super) shared: Arc<Shared>,
    pub(super) wards: Vec<Ward>,
    /// The threads. The first is the supervisor's own.
    threads: Vec<(ArbiterHandle, Arc<Activity>)>,
    herald: Option<Herald>,
    /// The changes that wait for virtual time to move again.
    deferred: Vec<Change>,
    /// When an agent here last updated.
    progress: Duration,
    /// When it began to linger, while it does.
    closing: Option<Instant>,
    done: Option<oneshot::Sender<()>>,
}

pub(super) struct Ward {
    id: AgentId,
    address: Addr<AgentActor>,
    pub bell: Arc<Bell>,
    counters: Arc<Counters>,
    /// The updates at the last tick.
    updates: u64,
    /// How many verdicts it had reached by its last fault, and the faults since the last of those.
    faults: (u64, u32),
    /// Whether it is down until it gets new data.
    at_impasse: bool,
    /// When it began to leave.
    left: Option<Duration>,
}

impl Actor for Supervisor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        if self.shared.timeline.is_some() {
            context.spawn(Driver::new(self.tick_interval()));
        } else {
            self.repeat(context, self.tick_interval(), |this| {
                let woken = this.tick();
                this.tick_interval().max(TICK_BUDGET.saturating_mul(woken))
            });
            if self.herald.is_some() {
                self.repeat(context, POLL, |this| {
                    this.herald.iter_mut().for_each(|herald| herald.poll(&this.shared));
                    POLL
                });
            }
        }
    }
}

impl Handler<Command> for Supervisor {
    type Result = ();

    fn handle(&mut self, command: Command, context: &mut Context<Self>) {
        match command {
            Command::Fault(place, status, cause) => self.recover(place, status, cause),
            Command::Impasse(place, version, status, message) => {
                self.await_data(place, version, status, message);
            }
            Command::Doubt(agent) => self.tell_neighbours(agent, || Order::Doubt(agent)),
            Command::Refine(refinement) => {
                (0..self.wards.len()).for_each(|at| self.order(at, Order::Refine(refinement)));
            }
            Command::Close => self.close(context),
            Command::Change(change) if self.is_paused() => self.deferred.push(change),
            Command::Change(change) => self.apply(change),
            Command::Resume => {
                std::mem::take(&mut self.deferred)
                    .into_iter()
                    .for_each(|change| self.apply(change));
                self.shared.begin_waits();
            }
        }
    }
}

impl Supervisor {
    pub(super) fn new(
        shared: Arc<Shared>,
        threads: Vec<(ArbiterHandle, Arc<Activity>)>,
        herald: Option<Herald>,
        done: oneshot::Sender<()>,
    ) -> Self {
        let (wards, deferred, progress, closing) = Default::default();
        Self { shared, wards, threads, herald, deferred, progress, closing, done: Some(done) }
    }

    /// Starts the actor for the next place, on one of the threads.
    pub(super) fn adopt(&mut self, id: AgentId, bell: Arc<Bell>, thread: usize) {
        let counters = self.shared.roll.lock().seats[&id].counters.clone();
        let (arbiter, activity) = &self.threads[thread];
        let actor = AgentActor {
            id,
            place: self.wards.len(),
            shared: self.shared.clone(),
            counters: counters.clone(),
            activity: activity.clone(),
            bell: bell.clone(),
            machine: None,
            ports: Vec::new(),
            worker: None,
            outgoing: None,
            pace: Default::default(),
        };
        let address = if thread == 0 {
            actor.start()
        } else {
            AgentActor::start_in_arbiter(arbiter, |_| actor)
        };
        self.wards.push(Ward {
            id,
            address,
            bell,
            counters,
            updates: 0,
            faults: (0, 0),
            at_impasse: false,
            left: None,
        });
    }

    pub(super) fn order(&self, place: usize, order: Order) {
        self.wards[place].address.do_send(order);
    }

    /// The place of an agent that has an actor here.
    pub(super) fn place(&self, id: AgentId) -> Option<usize> {
        self.shared
            .roll
            .lock()
            .seats
            .get(&id)
            .map(|seat| seat.place)
            .filter(|place| *place < self.wards.len())
    }

    /// A simulated controller stands still while nobody waits for it, so that it replays exactly.
    pub(super) fn is_paused(&self) -> bool {
        self.shared.timeline.is_some()
            && self.shared.config.controller
            && self.shared.horizon.load(Relaxed) == 0
    }

    fn tick_interval(&self) -> Duration {
        self.shared.config.settings.max_interval / u32::from(Machine::TICKS)
    }

    /// Unlike `run_interval`, this does not fire in a burst after a stall. The task says when it is
    /// to run next.
    fn repeat(
        &self,
        context: &mut Context<Self>,
        interval: Duration,
        task: fn(&mut Self) -> Duration,
    ) {
        context.run_later(interval, move |this, context| {
            let interval = task(this);
            this.repeat(context, interval, task);
        });
    }

    /// Wakes every agent that should have updated since the last tick, and has not, and counts them.
    pub(super) fn tick(&mut self) -> u32 {
        let mut woken = 0;
        let (now, config) = (self.shared.journal.now(), &self.shared.config);
        for ward in &mut self.wards {
            let (counters, updates) = (&ward.counters, ward.counters.updates.get());
            let active = !counters.quiet.load(Relaxed);
            if std::mem::replace(&mut ward.updates, updates) != updates {
                self.progress = now;
            } else if active && ward.left.is_some_and(|left| now - left > config.settings.linger) {
                ward.address.do_send(Order::Crash);
            } else if active || counters.calling.load(Relaxed) {
                ward.address.do_send(Order::Tick);
                woken += 1;
            }
        }
        let scripted = self.shared.timeline.as_ref().is_some_and(|timeline| timeline.has_script());
        if scripted || config.controller {
            self.progress = now;
        } else if now - self.progress >= config.settings.patience {
            self.give_up();
        }
        woken
    }

    fn give_up(&self) {
        let shared = &self.shared;
        let held = shared.journal.find(|kind| match kind {
            EventKind::Held { agent, by, silent: true } => Some((*agent, *by)),
            _ => None,
        });
        let cause = held.map_or_else(
            || "check that every other process of the run is up".into(),
            |(agent, by)| {
                let (agent, by) = (shared.name_of(agent), shared.name_of(by));
                format!("{agent} is held by {by}, which is silent; check it and the network to it")
            },
        );
        let patience = shared.config.settings.patience;
        shared
            .conclude(Status::Stalled, &format!("no agent has updated for {patience:?}: {cause}"));
    }

    fn recover(&mut self, place: usize, status: Status, cause: String) {
        let (ward, era) = (&mut self.wards[place], self.shared.ledger.lock().verdicts(place));
        ward.faults = (era, if ward.faults.0 == era { ward.faults.1 + 1 } else { 1 });
        let (agent, allowed) = (ward.id, self.shared.config.settings.max_restarts);
        if ward.faults.1 <= allowed {
            return self.restart(place, cause);
        }
        let name = self.shared.name_of(agent);
        self.shared.conclude(status, &format!("{name} failed after {allowed} restarts: {cause}"));
    }

    /// Leaves an agent down until its data changes, unless it has changed already.
    fn await_data(&mut self, place: usize, version: u64, status: Status, message: String) {
        if !self.shared.ledger.lock().impasse(place, version, status, message) {
            return self.restart(place, NEW_DATA.into());
        }
        self.wards[place].at_impasse = true;
        self.shared.journal.emit(EventKind::Verdict { island: self.wards[place].id, status });
        self.shared.review();
    }

    pub(super) fn restart(&self, place: usize, cause: String) {
        if self.wards[place].left.is_none() {
            self.shared.journal.emit(EventKind::Restarted { agent: self.wards[place].id, cause });
            self.order(place, Order::Restart);
        }
    }

    fn apply(&mut self, change: Change) {
        match change {
            Change::Replace(agent, loaded, version) => {
                self.shared.journal.emit(EventKind::Changed { agent, version });
                let Some(place) = self.place(agent) else { return };
                if std::mem::take(&mut self.wards[place].at_impasse) {
                    return self.restart(place, NEW_DATA.into());
                }
                self.order(place, Order::Replace(loaded, version));
            }
            Change::Admit(owner, newcomer) => self.tell(owner, Order::Link(newcomer)),
            Change::Join(agent, arrival) => self.join(agent, arrival),
            Change::Leave(agent) => {
                let Some(place) = self.place(agent) else { return };
                self.shared.journal.emit(EventKind::Left { agent });
                self.wards[place].left = Some(self.shared.journal.now());
                self.order(place, Order::Leave);
                let floor = self.shared.next_incarnation();
                self.tell_neighbours(agent, || Order::Unlink(agent, floor));
            }
        }
    }

    fn tell(&self, agent: AgentId, order: Order) {
        if let Some(place) = self.place(agent) {
            self.order(place, order);
        }
    }

    fn tell_neighbours(&self, agent: AgentId, order: impl Fn() -> Order) {
        let links = self.shared.inbox.links().into_iter().filter(|(from, _)| *from == agent);
        links.for_each(|(_, neighbour)| self.tell(neighbour, order()));
    }

    fn join(&mut self, agent: AgentId, arrival: Box<Arrival>) {
        let place = self.place(agent).unwrap_or_else(|| {
            self.shared.inbox.add_agent(agent);
            self.shared.transport.add_agent(agent);
            self.adopt(agent, Arc::default(), 0);
            self.wards.len() - 1
        });
        (self.wards[place].left, self.wards[place].at_impasse) = (None, false);
        for &(peer, _) in &arrival.neighbours {
            self.shared.inbox.slot(peer, agent, &self.wards[place].bell);
            if let Some(neighbour) = self.place(peer) {
                self.shared.inbox.slot(agent, peer, &self.wards[neighbour].bell);
                self.order(neighbour, Order::Link(agent));
            }
        }
        self.shared.journal.emit(EventKind::Joined { agent });
        self.order(place, Order::Join(arrival));
    }

    /// Lingers until other processes have acknowledged the verdict, and then stops.
    fn close(&mut self, context: &mut Context<Self>) {
        if self.shared.is_halted() {
            self.done.take().map(|done| done.send(()));
        } else if self.closing.replace(Instant::now()).is_none() {
            context.run_later(POLL, Self::linger);
        }
    }

    fn linger(&mut self, context: &mut Context<Self>) {
        let shared = &self.shared;
        let Some(since) = self.closing.take().filter(|_| shared.has_ended()) else { return };
        let told = self.herald.as_ref().is_none_or(|herald| herald.is_done(shared))
            && self.wards.iter().all(|ward| ward.counters.quiet.load(Relaxed));
        if (told || since.elapsed() >= shared.config.settings.linger) && shared.halt_if_ended() {
            return self.close(context);
        }
        self.closing = Some(since);
        context.run_later(POLL, Self::linger);
    }
}
