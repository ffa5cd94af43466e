//! What the threads of one run share: its node, and those who wait for it.

use std::{
    sync::{Arc, OnceLock},
    thread::{self, ThreadId},
    time::Duration,
};

use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use super::{clock::Clock, journal::Journal};
use crate::{
    Agent, Error, Events, Inbox, Metrics, SetPoint, Solution, Status, Timeline, Transport, Update,
    node::{Change, Flag, Input, Node},
    postbox::Postbox,
    problem::{Loaded, guarded},
    result::Answer,
    state::Config,
};

pub(crate) type UpdateHook = Box<dyn Fn(&Update<'_>) + Send + Sync>;
pub(crate) type SetPointHook = Box<dyn Fn(&SetPoint) + Send + Sync>;
pub(super) type Reply = (oneshot::Sender<Solution>, Solution);

/// `waits` is locked before `node`.
pub(crate) struct Shared {
    pub(super) config: Arc<Config>,
    pub(super) transport: Box<dyn Transport>,
    pub(super) timeline: Option<Arc<dyn Timeline>>,
    pub(super) inbox: Inbox,
    pub(super) clock: Arc<Clock>,
    pub(super) journal: Arc<Journal>,
    pub(super) update_hooks: Vec<UpdateHook>,
    pub(super) recorder: Option<crate::Recorder>,
    pub(super) set_point_hooks: Vec<SetPointHook>,
    /// Whether a set-point counts as put out once those hooks have returned.
    pub(super) confirms: bool,
    pub(super) node: Mutex<Node>,
    pub(super) supervisor: Arc<Postbox>,
    /// The supervisor's thread.
    pub(super) home: OnceLock<ThreadId>,
    pub(super) waits: Mutex<Waits>,
    /// Tells the watchdog that `waits` has changed.
    pub(super) watchdog: Condvar,
    /// Set once the node has ended. No agent then takes another step, or sends.
    pub(super) halted: Flag,
}

#[derive(Default)]
pub(super) struct Waits {
    /// Present once the transport has closed.
    pub solution: Option<Solution>,
    waiters: Vec<Waiter>,
}

/// What ends a wait before its deadline, besides the end of the run.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    Verdict,
    /// A verdict from which no agent is absent.
    Everyone,
    Nothing,
}

struct Waiter {
    goal: Goal,
    deadline: Duration,
    /// In a simulation, whether the changes made before it have been carried out.
    has_begun: bool,
    reply: oneshot::Sender<Solution>,
}

impl Waits {
    pub fn next_deadline(&self) -> Option<Duration> {
        self.waiters.iter().filter(|waiter| waiter.has_begun).map(|waiter| waiter.deadline).min()
    }

    /// Returns whether any had yet to begin.
    pub fn begin(&mut self) -> bool {
        self.waiters
            .iter_mut()
            .fold(false, |any, w| any | !std::mem::replace(&mut w.has_begun, true))
    }

    pub fn is_done(&self) -> bool {
        self.solution.is_some() && self.waiters.is_empty()
    }
}

pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    // Inside a tokio task, a budget that has run out would otherwise never be refilled.
    pollster::block_on(tokio::task::unconstrained(future))
}

impl Shared {
    /// Gives the node an input, and passes on what follows from it.
    pub(super) fn handle(&self, input: Input) {
        self.drive(|node, now| node.handle(now, input));
    }

    /// Calls the application's hooks, so no lock may be held.
    pub(super) fn drive(&self, act: impl FnOnce(&mut Node, Duration)) {
        let mut node = self.node.lock();
        let timeout = node.poll_timeout();
        if let Some(twin) = self.inbox.take_twin() {
            node.handle(self.clock.now(), Input::Twin(twin));
        }
        act(&mut node, self.clock.now());
        let events: Vec<_> = std::iter::from_fn(|| node.poll_event()).collect();
        events.iter().for_each(|event| self.journal.record(event));
        let set_points: Vec<_> = std::iter::from_fn(|| node.poll_set_point()).collect();
        let (changed, ended) = (node.poll_changed(), node.ending().is_some());
        let has_work = ended || node.has_output() || node.poll_timeout() < timeout;
        self.halted.set(ended);
        drop(node);
        events.iter().for_each(|event| self.journal.announce(event));
        let has_work = set_points.iter().fold(has_work, |any, new| any | self.put_out(new));
        if has_work {
            self.clock.hold();
            self.supervisor.bell.ring();
        }
        if changed || ended {
            self.review();
        }
    }

    /// Shows a set-point to the application, and says whether that has confirmed it.
    fn put_out(&self, set_point: &SetPoint) -> bool {
        let show = |hook: &SetPointHook| guarded(|| hook(&set_point.at(self.clock.now()))).is_ok();
        if !self.set_point_hooks.iter().all(show) {
            self.stop(Status::Failed, "the application's set-point hook panicked");
        } else if self.confirms {
            self.node.lock().confirm(set_point);
        }
        self.confirms
    }

    pub fn confirm(&self, set_point: &SetPoint) {
        self.change_quietly(|node, _| node.confirm(set_point));
        if self.timeline.is_some() && self.is_home() {
            self.clock.hold();
            self.supervisor.bell.ring();
        }
    }

    /// Reads the node, with the time.
    pub fn read<T>(&self, read: impl FnOnce(&Node, Duration) -> T) -> T {
        read(&self.node.lock(), self.clock.now())
    }

    /// Has the waits that are over answered. A simulation does that once the instant is over too.
    pub(super) fn review(&self) {
        match self.clock.virtual_time() {
            Some(time) => time.note_change(),
            None => self.answer(),
        }
    }

    pub(super) fn answer(&self) {
        self.take_replies().into_iter().for_each(|(reply, solution)| drop(reply.send(solution)));
    }

    pub(super) fn take_replies(&self) -> Vec<Reply> {
        let Waits { solution, waiters } = &mut *self.waits.lock();
        waiters.retain(|waiter| !waiter.reply.is_closed());
        if let Some(solution) = solution {
            return waiters.drain(..).map(|waiter| (waiter.reply, solution.clone())).collect();
        }
        if waiters.is_empty() {
            return Vec::new();
        }
        let node = self.node.lock();
        let wanted = waiters.iter().any(|waiter| waiter.goal != Goal::Nothing);
        let (verdict, now) =
            (wanted.then(|| node.standing_verdict()).flatten(), self.clock.true_now());
        let is_met = |goal| match (goal, &verdict) {
            (Goal::Verdict, Some(_)) => true,
            (Goal::Everyone, Some(verdict)) => verdict.outcome.absent.is_empty(),
            _ => false,
        };
        let is_over = |waiter: &mut Waiter| {
            waiter.has_begun
                && node.ending().is_none()
                && (is_met(waiter.goal) || waiter.deadline <= now)
        };
        let reply = |waiter: Waiter| {
            let mut answer = verdict.clone().unwrap_or_else(|| node.latest());
            if waiter.goal == Goal::Everyone && verdict.is_some() && !is_met(waiter.goal) {
                let message = format!("some agents are still absent; {}", answer.message);
                (answer.status, answer.message) = (Status::LimitReached, message);
            }
            (waiter.reply, self.solution(&node, answer))
        };
        waiters.extract_if(.., is_over).map(reply).collect()
    }

    fn solution(&self, node: &Node, Answer { status, message, outcome }: Answer) -> Solution {
        let now = node.ending().map_or_else(|| self.clock.now(), |(_, at)| at);
        let virtual_time = self.timeline.as_ref().map(|_| now);
        Solution {
            status,
            message,
            outcome,
            metrics: self.count(node),
            events: self.journal.history(),
            elapsed: virtual_time.map_or(now, |_| self.clock.began.elapsed()),
            virtual_time,
        }
    }

    fn count(&self, node: &Node) -> Metrics {
        Metrics {
            refused: self.inbox.dropped(),
            reconnects: self.inbox.reconnects(),
            ..node.metrics()
        }
    }

    /// Gives out the solution. The run ends for this cause if it has not.
    pub(super) fn release(&self, status: Status, cause: &str) {
        self.stop(status, cause);
        self.journal.close();
        {
            let (mut waits, node) = (self.waits.lock(), self.node.lock());
            waits.solution.get_or_insert_with(|| self.solution(&node, node.latest()));
        }
        self.watchdog.notify_all();
        self.review();
    }

    pub fn stop(&self, status: Status, message: &str) {
        if !self.halted.get() {
            self.handle(Input::Stop(status, message.into()));
        }
    }

    /// Ends the run once the agents that have left have said farewell.
    pub fn close(&self, message: &str) {
        self.change_quietly(|node, now| node.handle(now, Input::Close(message.into())));
        if self.node.lock().ending().is_some() {
            self.drive(|_, _| ());
        }
    }

    pub fn change(&self, change: Change) -> Result<u64, Error> {
        self.change_quietly(|node, now| node.change(now, change))
    }

    /// The supervisor does the rest, so that no hook runs on the application's thread. In a
    /// simulation it does so when the next wait begins, so that a run replays exactly.
    fn change_quietly<T>(&self, act: impl FnOnce(&mut Node, Duration) -> T) -> T {
        let result = act(&mut self.node.lock(), self.clock.now());
        if self.timeline.is_none() {
            self.supervisor.bell.ring();
        }
        result
    }

    /// Builds and tries an oracle for a change.
    pub fn load(&self, agent: &Agent) -> Result<Loaded, Error> {
        self.node.lock().takes_changes()?;
        Loaded::new(agent, self.config.constants_for())?.try_once(agent)
    }

    pub async fn wait(&self, goal: Goal, limit: Duration) -> Solution {
        let (reply, answer) = oneshot::channel();
        {
            let mut waits = self.waits.lock();
            if let Some(solution) = &waits.solution {
                return solution.clone();
            }
            let deadline = self.clock.true_now().saturating_add(limit);
            waits.waiters.push(Waiter {
                goal,
                deadline,
                has_begun: self.timeline.is_none(),
                reply,
            });
        }
        self.review();
        if self.timeline.is_none() {
            self.watchdog.notify_all();
        }
        answer.await.unwrap_or_else(|_| self.latest())
    }

    /// Whether a blocking wait on this thread would keep the agents from running.
    pub fn is_home(&self) -> bool {
        self.home.get() == Some(&thread::current().id())
    }

    pub fn latest(&self) -> Solution {
        let (waits, node) = (self.waits.lock(), self.node.lock());
        waits.solution.clone().unwrap_or_else(|| self.solution(&node, node.latest()))
    }

    pub fn metrics(&self) -> Metrics {
        self.count(&self.node.lock())
    }

    pub fn subscribe(&self) -> Events {
        self.journal.subscribe()
    }

    pub fn has_ended(&self) -> bool {
        self.halted.get()
    }

    /// Has a simulated clock stand still for `span`, as a host's steady clock does while it sleeps.
    pub fn suspend(&self, span: Duration) {
        let is_own = |postbox: &Arc<Postbox>| {
            Arc::ptr_eq(postbox, &self.supervisor) || self.inbox.has_postbox(postbox)
        };
        self.clock.simulated.iter().for_each(|clock| clock.suspend(span, is_own));
    }

    /// Moves a simulated clock ahead.
    pub fn jump(&self, by: Duration) {
        self.clock.simulated.iter().for_each(|clock| clock.jump.set_time(clock.jump.time() + by));
    }
}
