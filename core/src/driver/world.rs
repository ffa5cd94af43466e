//! Moves virtual time, whenever the actors have done all that they can at the present instant.
//!
//! All the actors of a simulation share one thread, whose tasks run in the order in which they were
//! woken. The world wakes itself last, so it is next polled once the others have had their turns.
//! Time moves only while somebody waits, and a wait ends only between instants. So nothing races
//! with the application, and a simulation repeats exactly.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    task::Poll,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{clock::VirtualTime, shared::Shared};
use crate::{Fault, Timeline, node::Input};

pub(crate) struct World {
    pub(super) time: Arc<VirtualTime>,
    timeline: Arc<dyn Timeline>,
    runs: Mutex<Vec<Arc<Shared>>>,
    /// A wait for the time alone: its deadline, whether it has begun, and who waits.
    sleeper: Mutex<Option<(Duration, bool, oneshot::Sender<()>)>>,
    interrupted: AtomicBool,
    /// Whether it ends with its last run.
    closed: AtomicBool,
}

enum Next {
    /// Let the other tasks run, and look again.
    Look,
    /// Move on, at most to this time.
    Until(Duration),
    Pause,
    End,
}

impl World {
    pub fn new(timeline: Arc<dyn Timeline>) -> Arc<Self> {
        let (time, runs, sleeper, interrupted, closed) = Default::default();
        Arc::new(Self { time, timeline, runs, sleeper, interrupted, closed })
    }

    pub(super) fn add(&self, run: Arc<Shared>) {
        self.runs.lock().push(run);
    }

    pub fn close(&self) {
        self.closed.store(true, SeqCst);
        self.time.note_change();
    }

    pub fn now(&self) -> Duration {
        self.time.now.time()
    }

    /// Lets `span` pass, unless it is [interrupted](Self::interrupt).
    pub async fn sleep(&self, span: Duration) {
        let (reply, woken) = oneshot::channel();
        self.interrupted.store(false, SeqCst);
        *self.sleeper.lock() = Some((self.now().saturating_add(span), false, reply));
        self.time.note_change();
        woken.await.ok();
    }

    /// Ends a sleep at the present instant.
    pub fn interrupt(&self) {
        self.interrupted.store(true, SeqCst);
        self.time.note_change();
    }

    /// The world's task. A `free` one moves even while nobody waits.
    pub async fn run(self: Arc<Self>, free: bool) {
        let (time, mut next) = (&*self.time, Next::Look);
        std::future::poll_fn(|task| {
            time.bell.attach(task.waker());
            if time.busy.get() {
                time.busy.set(false);
            } else {
                let moves_on = matches!(next, Next::Until(limit) if self.now() < limit);
                if !moves_on || time.changed.load(SeqCst) {
                    time.changed.store(false, SeqCst);
                    next = self.look(free);
                }
                match next {
                    Next::Look => {}
                    Next::Until(limit) => self.advance(limit),
                    Next::Pause => return Poll::Pending,
                    Next::End => return Poll::Ready(()),
                }
            }
            task.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
    }

    /// Begins the waits that are new, and ends those that are over.
    fn look(&self, free: bool) -> Next {
        let (mut runs, mut sleeper) = (self.runs.lock(), self.sleeper.lock());
        runs.retain(|run| !run.waits.lock().is_done());
        if runs.iter().any(|run| run.has_ended() && run.waits.lock().solution.is_none()) {
            return Next::Look;
        }
        let running = || runs.iter().filter(|run| !run.has_ended());
        let sleeps = sleeper.as_mut().is_some_and(|(_, begun, _)| !std::mem::replace(begun, true));
        if running().fold(sleeps, |any, run| any | run.waits.lock().begin()) {
            running().for_each(|run| _ = run.supervisor.bell.ring());
            return Next::Look;
        }

        let replies: Vec<_> = runs.iter().flat_map(|run| run.take_replies()).collect();
        let woken =
            sleeper.take_if(|(until, ..)| *until <= self.now() || self.interrupted.load(SeqCst));
        let deadlines = running().filter_map(|run| run.waits.lock().next_deadline());
        let limit = deadlines.chain(sleeper.as_ref().map(|(until, ..)| *until)).min();
        let next = match running().next() {
            None if self.closed.load(SeqCst) => Next::End,
            _ => limit.or(free.then_some(Duration::MAX)).map_or(Next::Pause, Next::Until),
        };
        drop((runs, sleeper));
        // The application goes on from here, so nothing else may follow.
        replies.into_iter().for_each(|(reply, solution)| drop(reply.send(solution)));
        woken.map(|(.., reply)| reply.send(()));
        next
    }

    #[inline]
    fn advance(&self, limit: Duration) {
        let (now, fault) = self.timeline.advance(self.time.next_alarm().min(limit));
        self.time.now.set_time(now.max(self.now()));
        if let Some(fault) = fault {
            let runs = self.runs.lock().clone();
            runs.iter().for_each(|run| inflict(run, fault.clone()));
        }
        self.time.ring_alarms();
    }
}

fn inflict(run: &Shared, fault: Fault) {
    match fault {
        Fault::Network(message) => run.journal.report(message),
        Fault::Crash(agent) => run.handle(Input::Crash(agent)),
        Fault::Restart(agent) => run.handle(Input::Restart(agent)),
    }
}
