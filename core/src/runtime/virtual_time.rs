//! Moves virtual time, whenever the actors have done all that they can at the present instant.
//!
//! The actors and the supervisor share one thread, whose tasks run in the order in which they were
//! woken. The supervisor wakes itself last, so it is next polled once the others have had their
//! turns. That order is also what makes a simulation repeat exactly.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    pin::Pin,
    sync::atomic::Ordering::Relaxed,
    task::{self, Poll},
    time::Duration,
};

use actix::{ActorFuture, Context};
use parking_lot::Mutex;

use super::{orders::Order, supervisor::Supervisor};
use crate::{EventKind, Fault};

#[inline]
pub(super) fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// The actors' timers: when, and whose place.
#[derive(Default)]
pub(super) struct Alarms(Mutex<BinaryHeap<Reverse<(u64, usize)>>>);

impl Alarms {
    #[inline]
    pub fn set(&self, due: u64, place: usize) {
        self.0.lock().push(Reverse((due, place)));
    }
}

pub(super) struct Driver {
    tick_interval: u64,
    next_tick: u64,
    /// Whether the actors have had a turn since the last pause, to obey their orders.
    settled: bool,
}

impl Driver {
    pub fn new(tick_interval: Duration) -> Self {
        Self {
            tick_interval: nanos(tick_interval),
            next_tick: nanos(tick_interval),
            settled: false,
        }
    }

    fn advance(&mut self, supervisor: &mut Supervisor) {
        let shared = &*supervisor.shared;
        let (Some(timeline), Some(clock)) = (&shared.timeline, &shared.journal.virtual_now) else {
            return;
        };
        let horizon =
            Some(shared.horizon.load(Relaxed)).filter(|horizon| *horizon > 0).unwrap_or(u64::MAX);
        let mut alarms = shared.alarms.0.lock();
        let alarm = alarms.peek().map_or(u64::MAX, |Reverse((due, _))| *due);
        let (now, fault) =
            timeline.advance(Duration::from_nanos(alarm.min(self.next_tick).min(horizon)));
        let now = nanos(now).max(clock.get());
        clock.set(now);
        if fault.is_none() && now >= horizon {
            drop(alarms);
            return shared.review();
        }
        while let Some(&Reverse((due, place))) = alarms.peek()
            && due <= now
        {
            alarms.pop();
            supervisor.wards[place].bell.wake();
        }
        drop(alarms);
        match fault {
            Some(fault) => inflict(supervisor, fault),
            None if now >= self.next_tick => {
                self.next_tick = now.saturating_add(self.tick_interval);
                supervisor.tick();
            }
            None => {}
        }
    }
}

fn inflict(supervisor: &Supervisor, fault: Fault) {
    let journal = &supervisor.shared.journal;
    match fault {
        Fault::Network(message) => journal.emit(EventKind::Network { message }),
        Fault::Crash(agent) | Fault::Restart(agent) => match supervisor.place(agent) {
            None => {
                let message = format!("the script names agent {agent}, which is not in the run");
                journal.emit(EventKind::Network { message });
            }
            Some(place) if fault == Fault::Crash(agent) => {
                journal.emit(EventKind::Crashed { agent });
                supervisor.order(place, Order::Crash);
            }
            Some(place) => supervisor.restart(place, "the simulation's script said so".into()),
        },
    }
}

impl ActorFuture<Supervisor> for Driver {
    type Output = ();

    fn poll(
        mut self: Pin<&mut Self>,
        supervisor: &mut Supervisor,
        _: &mut Context<Supervisor>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        if supervisor.shared.is_halted() {
            return Poll::Ready(());
        }
        if supervisor.is_paused() {
            self.settled = false;
            return Poll::Pending;
        }
        if std::mem::replace(&mut self.settled, true) {
            self.advance(supervisor);
        }
        task.waker().wake_by_ref();
        Poll::Pending
    }
}
