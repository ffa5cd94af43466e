//! Polls the actors of one thread in a steady order.
//!
//! A *sweep* goes through the actors in the order of their arrival, and polls those that have been
//! woken. So each agent reads its neighbours' newest values in the same order every time, which
//! speeds convergence. It is also the order of their memory, which the processor then reads ahead.

use std::{
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    task::{self, Wake, Waker},
};

use actix::{
    Addr, ArbiterHandle, Context,
    dev::{ContextFut, channel},
};
use parking_lot::Mutex;

use super::{
    actor::AgentActor,
    pacer::{Pacer, Progress},
};
use crate::{
    agent::Setup,
    footprint::{Footprint, Spans},
    problem::guarded,
};

/// The turns after which the thread's timers, sockets and other tasks get theirs.
const TURNS: u32 = 64;
/// The actors that share a word of flags.
const GROUP: usize = u64::BITS as usize;

type Newcomer = (AgentActor, Setup, channel::AddressReceiver<AgentActor>);

/// Hands actors to a sweeper, which ends once this has been dropped and its actors have stopped.
pub(super) struct Entrance {
    newcomers: Arc<Mutex<Newcomers>>,
    progress: Arc<Progress>,
}

#[derive(Default)]
struct Newcomers {
    waiting: Vec<Newcomer>,
    is_closed: bool,
}

impl Entrance {
    pub fn admit(&self, actor: AgentActor, setup: Setup) -> Addr<AgentActor> {
        // The supervisor's orders ignore the capacity.
        let (sender, receiver) = channel::channel(0);
        self.newcomers.lock().waiting.push((actor, setup, receiver));
        self.progress.wake();
        Addr::new(sender)
    }
}

impl Drop for Entrance {
    fn drop(&mut self) {
        self.newcomers.lock().is_closed = true;
        self.progress.wake();
    }
}

/// The flags of a group of actors, each set while its actor is to be polled.
struct Group {
    woken: AtomicU64,
    progress: Arc<Progress>,
}

/// The waker of one actor.
struct Flag {
    group: Arc<Group>,
    bit: u64,
}

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    #[inline]
    fn wake_by_ref(self: &Arc<Self>) {
        self.group.woken.fetch_or(self.bit, SeqCst);
        self.group.progress.wake();
    }
}

struct Task {
    waker: Waker,
    actor: ContextFut<AgentActor, Context<AgentActor>>,
}

#[derive(Default)]
struct Seat {
    task: Option<Box<Task>>,
    footprint: Footprint,
}

pub(super) struct Sweeper {
    seats: Vec<Seat>,
    groups: Vec<Arc<Group>>,
    /// The places in `seats` whose actors have stopped.
    free: Vec<usize>,
    newcomers: Arc<Mutex<Newcomers>>,
    pacer: Pacer,
    turns: u32,
}

impl Sweeper {
    pub fn start(arbiter: &ArbiterHandle, pacer: Pacer) -> Entrance {
        let entrance = Entrance { newcomers: Arc::default(), progress: pacer.progress().clone() };
        let newcomers = entrance.newcomers.clone();
        arbiter.spawn_fn(move || {
            let (seats, groups, free, turns) = Default::default();
            actix::spawn(Self { seats, groups, free, newcomers, pacer, turns }.run());
        });
        entrance
    }

    async fn run(mut self) {
        loop {
            let Newcomers { waiting, is_closed } = {
                let mut newcomers = self.newcomers.lock();
                Newcomers { waiting: std::mem::take(&mut newcomers.waiting), ..*newcomers }
            };
            self.seats.reserve(waiting.len().saturating_sub(self.free.len()));
            waiting.into_iter().for_each(|newcomer| self.seat(newcomer));
            if self.sweep().await {
                self.pacer.finish_sweep().await;
            } else if is_closed && self.free.len() == self.seats.len() {
                return;
            } else {
                let has_work = || {
                    let newcomers = self.newcomers.lock();
                    !newcomers.waiting.is_empty()
                        || newcomers.is_closed != is_closed
                        || self.groups.iter().any(|group| group.woken.load(SeqCst) != 0)
                };
                self.pacer.idle(has_work).await;
            }
        }
    }

    /// Builds the agent here, so that its state lies together and beside that of the one before.
    fn seat(&mut self, (mut actor, setup, mail): Newcomer) {
        let place = self.free.pop().unwrap_or_else(|| {
            self.seats.push(Seat::default());
            self.seats.len() - 1
        });
        if place / GROUP == self.groups.len() {
            let progress = self.pacer.progress().clone();
            self.groups.push(Arc::new(Group { woken: 0.into(), progress }));
        }
        let flag = Flag { group: self.groups[place / GROUP].clone(), bit: 1 << (place % GROUP) };
        let (flag, mut spans) = (Arc::new(flag), Spans::default());
        spans.add(&*flag);
        let waker = Waker::from(flag);
        waker.wake_by_ref();
        actor.start_machine(setup);
        actor.footprint(&mut spans);
        let actor = Context::with_receiver(mail).into_future(actor);
        let task = Box::new(Task { waker, actor });
        spans.add(&*task);
        self.seats[place] = Seat { task: Some(task), footprint: spans.finish() };
    }

    /// Returns whether any actor had been woken.
    async fn sweep(&mut self) -> bool {
        let mut any = false;
        for group in 0..self.groups.len() {
            let mut ahead = u64::MAX;
            while let woken @ 1.. = self.groups[group].woken.load(SeqCst) & ahead {
                let bit = woken.trailing_zeros();
                self.groups[group].woken.fetch_and(!(1 << bit), SeqCst);
                (ahead, any) = (u64::MAX << bit << 1, true);
                let place = group * GROUP + bit as usize;
                if let Some(next) = self.seats.get(place + 1).filter(|_| self.groups.len() > 1) {
                    next.footprint.prefetch();
                }
                self.poll(place);
                self.turns = (self.turns + 1) % TURNS;
                if self.turns == 0 {
                    tokio::task::yield_now().await;
                }
            }
        }
        any
    }

    /// An actor that panics is dropped, and the others go on.
    #[inline]
    fn poll(&mut self, place: usize) {
        let Some(Task { waker, actor }) = self.seats[place].task.as_deref_mut() else { return };
        let poll = || Pin::new(actor).poll(&mut task::Context::from_waker(waker));
        if !guarded(poll).is_ok_and(|poll| poll.is_pending()) {
            let task = self.seats[place].task.take();
            guarded(|| drop(task)).ok();
            self.free.push(place);
        }
    }
}
