//! The thin actor around an agent's state machine. It is the same on every transport.

mod orders;

use std::{
    pin::Pin,
    sync::Arc,
    task::{self, Poll},
    time::Duration,
};

use actix::{Actor, ActorContext, ActorFuture, AsyncContext, Context};
pub(super) use orders::Mail;

use super::{
    clock::Timer,
    shared::Shared,
    watchdog::Activity,
    worker::{Done, Job, Worker},
};
use crate::{
    AgentId, Message, Status, Update,
    agent::{AgentFault, Machine},
    footprint::Spans,
    node::{Counters, Input},
    postbox::{Postbox, SlotKey},
    problem::guarded,
    state::{Notice, Presence, Turn},
};

/// A simulated device keeps its period for this many idle turns, and then sleeps until it is woken.
const IDLE_TURNS: u8 = 16;

pub(super) struct AgentActor {
    id: AgentId,
    incarnation: u64,
    shared: Arc<Shared>,
    counters: Arc<Counters>,
    activity: Arc<Activity>,
    postbox: Arc<Postbox>,
    /// Absent while the agent is down, or while its worker has it.
    machine: Option<Box<Machine>>,
    /// One for each of the machine's links, in their order.
    ports: Vec<Port>,
    /// Present if the oracle is blocking.
    blocking: Option<Box<Blocking>>,
    /// Where a message for the transport is written.
    outgoing: Option<Box<Message>>,
    timer: Timer,
    /// Whether the agent ignores its bell until its timer fires.
    resting: bool,
    /// How many turns in a row have done nothing.
    idle_turns: u8,
}

#[derive(Default)]
struct Blocking {
    /// Absent after a hang.
    worker: Option<Worker>,
    /// While the worker has a job: the mail that has come since.
    backlog: Option<Vec<Mail>>,
}

/// The two ends of a link.
pub(super) struct Port {
    pub peer: AgentId,
    pub incoming: SlotKey,
    /// The peer's slot, if messages may skip the transport.
    pub direct: Option<(Arc<Postbox>, SlotKey)>,
    /// The peer's incarnations below this have left.
    pub floor: u64,
    /// Whether the peer was away when the machine was last here, for the machine's successor.
    pub away: bool,
}

impl Port {
    /// The floor of a peer that has left, and not joined again.
    pub const VACANT: u64 = u64::MAX;
}

impl Actor for AgentActor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.spawn(Listener);
    }
}

impl Drop for AgentActor {
    fn drop(&mut self) {
        self.drop_machine();
    }
}

/// Gives the actor a turn whenever its bell rings or its timer fires.
struct Listener;

impl ActorFuture<AgentActor> for Listener {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        actor: &mut AgentActor,
        context: &mut Context<AgentActor>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        actor.postbox.bell.attach(task.waker());
        if actor.shared.has_ended() {
            context.stop();
            return Poll::Ready(());
        }
        let fired = actor.timer.poll(&actor.shared.clock, task);
        if actor.blocking.as_ref().is_some_and(|blocking| blocking.backlog.is_some()) {
            actor.await_worker(fired);
        } else {
            actor.resting &= !fired;
            if !actor.resting && (actor.postbox.bell.listen() || fired) {
                actor.turn(fired);
            }
        }
        actor.timer.register(task);
        Poll::Pending
    }
}

impl AgentActor {
    pub fn new(
        id: AgentId,
        shared: Arc<Shared>,
        counters: Arc<Counters>,
        activity: Arc<Activity>,
        postbox: Arc<Postbox>,
        ports: Vec<Port>,
    ) -> Self {
        let (incarnation, machine, blocking, outgoing, timer, resting, idle_turns) =
            Default::default();
        Self {
            id,
            incarnation,
            shared,
            counters,
            activity,
            postbox,
            machine,
            ports,
            blocking,
            outgoing,
            timer,
            resting,
            idle_turns,
        }
    }

    /// Adds the memory that a turn reads.
    pub fn footprint(&self, spans: &mut Spans) {
        self.machine.iter().for_each(|machine| machine.footprint(spans));
        self.postbox.footprint(None, spans);
        spans.add(&*self.ports);
        spans.add(&*self.counters);
        for (postbox, key) in self.ports.iter().filter_map(|port| port.direct.as_ref()) {
            postbox.footprint(Some(*key), spans);
        }
    }

    /// Reads the slots, takes a step, and sends what is due.
    #[inline]
    fn turn(&mut self, fired: bool) {
        let Some(mut machine) = self.machine.take() else { return };
        let now = (fired || machine.keeps_time()).then(|| self.shared.clock.now());
        let mut slots = self.postbox.lock();
        for (at, port) in self.ports.iter().enumerate() {
            if let Some(message) = slots.read(port.incoming)
                && message.incarnation() >= port.floor
                && !machine.receive(at, message, now.unwrap_or_default())
            {
                self.counters.dropped.add(1);
            }
        }
        drop(slots);
        if let Some(now) = now {
            machine.handle_time(if machine.has_guard() { self.shared.clock.now() } else { now });
        }
        if self.blocking.is_some() {
            self.remember_presence(&machine);
            return self.run(Job::Step(machine));
        }
        let result = self.activity.during(self.id, || machine.step());
        self.finish(machine, result);
    }

    /// Runs a job on the worker if the oracle is blocking, and else here.
    fn run(&mut self, job: Job) {
        let (shared, postbox) = (&self.shared, &self.postbox);
        let Some(blocking) = &mut self.blocking else {
            let done = self.activity.during(self.id, || job.run(&shared.config));
            return done.into_iter().for_each(|done| self.take_back(done));
        };
        // A simulation waits for each job, and a wake-up from another thread would spoil its replay.
        let spawn = || {
            Worker::spawn(shared.config.clone(), shared.timeline.is_none().then(|| postbox.clone()))
        };
        let worker = match blocking.worker.take().map_or_else(spawn, Ok) {
            Ok(worker) => blocking.worker.insert(worker),
            Err(error) => {
                return self.fail(AgentFault::new(format!("its oracle got no thread: {error}")));
            }
        };
        worker.start(job);
        blocking.backlog = Some(Vec::new());
        self.counters.quiet.set(false);
        let timeout = shared.config.settings.oracle_timeout;
        if shared.timeline.is_some() {
            // Virtual time stands still meanwhile, so the call holds up nobody.
            let done = worker.results.recv_timeout(timeout).ok();
            self.end_job(done);
        } else {
            self.timer.set(shared.clock.now() + timeout, &shared.clock, postbox);
            self.resting = false;
        }
    }

    fn await_worker(&mut self, timed_out: bool) {
        let worker = self.blocking.as_ref().and_then(|blocking| blocking.worker.as_ref());
        let done = worker.and_then(|worker| worker.results.try_recv().ok());
        if done.is_some() || timed_out {
            self.end_job(done);
            // What has arrived meanwhile rang a bell that nobody listened to.
            self.postbox.bell.wake();
        }
    }

    fn end_job(&mut self, done: Option<Done>) {
        let Some(blocking) = &mut self.blocking else { return };
        let backlog = blocking.backlog.take();
        if let Some(done) = done {
            self.take_back(done);
        } else {
            blocking.worker = None;
            let timeout = self.shared.config.settings.oracle_timeout;
            self.fail(AgentFault::new(format!(
                "its oracle hung: it did not return within {timeout:?}"
            )));
        }
        backlog.into_iter().flatten().for_each(|mail| self.read(mail));
    }

    fn take_back(&mut self, done: Done) {
        match done {
            Done::Stepped(machine, result) => self.finish(machine, result),
            Done::Built(Ok(setup)) => self.start_machine(*setup),
            Done::Built(Err(fault)) => self.fail(fault),
        }
    }

    #[inline]
    fn finish(&mut self, mut machine: Box<Machine>, result: Result<Turn, AgentFault>) {
        match result {
            Ok(turn) => {
                self.report(&mut machine, turn);
                if !self.shared.has_ended() {
                    self.send_and_plan(&mut machine, turn);
                }
                self.machine = Some(machine);
            }
            Err(fault) => {
                self.machine = Some(machine);
                self.drop_machine();
                self.fail(fault);
            }
        }
    }

    /// Tells the node and the hooks what the step did.
    #[inline]
    fn report(&self, machine: &mut Machine, turn: Turn) {
        let counters = &*self.counters;
        match turn {
            Turn::Updated => self.record(machine),
            Turn::Held => counters.holds.add(1),
            Turn::Half | Turn::Deferred | Turn::Idle => {}
        }
        counters.check_steps.set(machine.check_steps());
        counters.shares_verdict.set(machine.shares_verdict());
        let (busy, mut notices) = (machine.is_busy(), machine.poll_notices());
        if busy {
            counters.quiet.set(false);
        } else if machine.is_leaving() {
            notices.get_or_insert_default().push(Notice::Gone);
        }
        if let Some(notices) = notices {
            self.show_links(machine);
            self.shared.handle(Input::Notices(self.id, self.incarnation, notices));
        }
    }

    fn show_links(&self, machine: &Machine) {
        self.counters.calling.set(machine.misses_someone());
        self.counters.hears_silence.set(machine.has_silent_neighbour());
        self.counters.round_trip.set_time(machine.round_trip());
    }

    #[inline]
    fn record(&self, machine: &Machine) {
        let (counters, shared) = (&*self.counters, &*self.shared);
        counters.updates.add(1);
        counters.staleness.add(machine.staleness());
        counters.max_staleness.set(counters.max_staleness.get().max(machine.staleness()));
        if let Some(recorder) = &shared.recorder {
            machine.record(recorder, shared.clock.now(), counters.messages.get());
        }
        if !shared.update_hooks.is_empty() {
            let call =
                |update: &Update<'_>| shared.update_hooks.iter().for_each(|hook| hook(update));
            if guarded(|| machine.trace(shared.clock.now(), call)).is_err() {
                shared.stop(Status::Failed, "the application's update hook panicked");
            }
        }
        let limit = shared.config.settings.max_updates;
        if counters.updates.get() == limit {
            let message = format!(
                "the limit of {limit} updates was reached; allow more, or a looser tolerance"
            );
            shared.stop(Status::LimitReached, &message);
        }
    }

    /// Sends what is due, and plans the next turn. The agent rests after a turn that did anything:
    /// for the period of a simulated device, and after an update for `min_interval`.
    #[inline]
    fn send_and_plan(&mut self, machine: &mut Machine, turn: Turn) {
        let (shared, eager) = (&*self.shared, machine.wants_step());
        let mut rest = Duration::ZERO;
        if let Some(timeline) = &shared.timeline {
            let acts = eager
                || turn == Turn::Updated
                || (0..self.ports.len()).any(|at| machine.is_due(at));
            self.idle_turns = if acts { 0 } else { self.idle_turns.saturating_add(1) };
            if acts || (self.idle_turns <= IDLE_TURNS && machine.is_busy()) {
                // The two halves of a synchronous iteration share one period.
                let period = timeline.turn(self.id);
                rest = if shared.config.needs.lockstep { period / 2 } else { period };
                rest = rest.max(Duration::from_nanos(1));
            }
        }
        if turn == Turn::Updated {
            rest = rest.max(shared.config.settings.min_interval);
        }
        let is_timed = machine.keeps_time() || turn == Turn::Deferred || !rest.is_zero();
        let now = if is_timed { shared.clock.now() } else { Duration::ZERO };

        let mut sent = 0;
        for (at, port) in self.ports.iter().enumerate() {
            if !machine.is_due(at) {
                continue;
            }
            sent += 1;
            if let Some((postbox, key)) = &port.direct {
                if !postbox.put(*key, |message| machine.write(at, message, now)) {
                    // The link has been removed, so its message is lost.
                    machine.write(at, &mut Message::default(), now);
                }
                shared.clock.hold();
            } else {
                let message = self.outgoing.get_or_insert_default();
                machine.write(at, message, now);
                shared.transport.send(message);
            }
        }
        self.counters.messages.add(sent);
        self.counters.quiet.set(!machine.is_busy());

        let timeout = is_timed.then(|| machine.poll_timeout(turn, now)).flatten();
        if !rest.is_zero() {
            return self.rest_until(now.saturating_add(rest));
        }
        if eager {
            self.postbox.bell.ring();
        }
        timeout.inspect(|due| self.timer.set_by(*due, &shared.clock, &self.postbox));
    }

    #[inline]
    fn rest_until(&mut self, time: Duration) {
        self.resting = true;
        self.postbox.bell.mute();
        self.timer.set(time, &self.shared.clock, &self.postbox);
    }

    fn fail(&self, fault: AgentFault) {
        self.shared.handle(Input::Fault(self.id, self.incarnation, fault));
    }

    fn drop_machine(&mut self) {
        let Some(machine) = self.machine.take() else { return };
        self.remember_presence(&machine);
        // A drop may hang too, so the next job gets another thread.
        match self.blocking.as_mut().and_then(|blocking| blocking.worker.take()) {
            Some(worker) => worker.start(Job::Drop(machine)),
            None => drop(Job::Drop(machine).run(&self.shared.config)),
        }
    }

    fn remember_presence(&mut self, machine: &Machine) {
        for (at, port) in self.ports.iter_mut().enumerate() {
            port.away = machine.presence(at) == Presence::Away;
        }
    }
}
