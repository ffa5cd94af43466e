//! A node's clock, which is real or virtual, and timers on it.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    task,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::time::{Sleep, sleep_until};

use crate::{
    node::{Count, Flag},
    postbox::{Bell, Postbox},
};

/// The time of one simulation, which its nodes share.
#[derive(Default)]
pub(super) struct VirtualTime {
    pub now: Count,
    alarms: Mutex<Alarms>,
    /// Whether some task may have been woken since time last looked, so that it must not move yet.
    pub busy: Flag,
    /// Whether a wait may have begun or ended.
    pub changed: AtomicBool,
    /// Wakes the task that moves it.
    pub bell: Bell,
}

#[derive(Default)]
struct Alarms {
    /// When, and the place in `postboxes`.
    queue: BinaryHeap<Reverse<(Duration, usize)>>,
    postboxes: Vec<Option<Arc<Postbox>>>,
    free: Vec<usize>,
}

impl VirtualTime {
    pub fn note_change(&self) {
        self.changed.store(true, SeqCst);
        self.bell.wake();
    }

    #[inline]
    fn set_alarm(&self, due: Duration, postbox: &Arc<Postbox>) {
        let alarms = &mut *self.alarms.lock();
        let place = alarms.free.pop().unwrap_or_else(|| {
            alarms.postboxes.push(None);
            alarms.postboxes.len() - 1
        });
        alarms.postboxes[place] = Some(postbox.clone());
        alarms.queue.push(Reverse((due, place)));
    }

    #[inline]
    pub fn next_alarm(&self) -> Duration {
        self.alarms.lock().queue.peek().map_or(Duration::MAX, |Reverse((due, _))| *due)
    }

    /// Wakes the tasks whose timers are due.
    #[inline]
    pub fn ring_alarms(&self) {
        let (alarms, now) = (&mut *self.alarms.lock(), self.now.time());
        while let Some(&Reverse((due, place))) = alarms.queue.peek()
            && due <= now
        {
            alarms.queue.pop();
            alarms.free.push(place);
            alarms.postboxes[place].take().inspect(|postbox| postbox.bell.wake());
        }
    }
}

/// The real time since it was made. On Linux it goes on while the host is suspended, as leases do.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct BootClock {
    began: Instant,
    booted: Duration,
}

impl Default for BootClock {
    fn default() -> Self {
        Self { began: Instant::now(), booted: since_boot().unwrap_or_default() }
    }
}

impl BootClock {
    #[inline]
    pub fn elapsed(&self) -> Duration {
        since_boot().map_or_else(|| self.began.elapsed(), |now| now.saturating_sub(self.booted))
    }

    /// For how much of that the host was suspended.
    pub fn suspended(&self) -> Duration {
        self.elapsed().saturating_sub(self.began.elapsed())
    }
}

#[inline]
fn since_boot() -> Option<Duration> {
    #[cfg(target_os = "linux")]
    return rustix::time::clock_gettime(rustix::time::ClockId::Boottime).try_into().ok();
    #[cfg(not(target_os = "linux"))]
    None
}

/// The time since a node started. It never goes back.
pub(super) struct Clock {
    pub began: Instant,
    pub real: BootClock,
    pub simulated: Option<Simulated>,
}

pub(super) struct Simulated {
    pub time: Arc<VirtualTime>,
    /// The virtual time at which the node started.
    pub start: Duration,
    /// How fast the clock runs.
    pub rate: f64,
    /// How far it has jumped ahead.
    pub jump: Count,
    /// The virtual time at which its host last wakes from a suspension.
    pub resumes: Count,
}

impl Simulated {
    #[inline]
    fn now(&self) -> Duration {
        let passed = self.time.now.time() - self.start;
        self.jump.time() + if self.rate == 1.0 { passed } else { passed.mul_f64(self.rate) }
    }

    /// The virtual time at which the clock shows `reading`, rounded up.
    #[inline]
    fn when(&self, reading: Duration) -> Duration {
        let passed = reading.saturating_sub(self.jump.time());
        let drifted = || passed.div_f64(self.rate).mul_f64(1.0 + 1e-15) + Duration::from_nanos(2);
        let due = self.start + if self.rate == 1.0 { passed } else { drifted() };
        due.max(self.resumes.time())
    }

    /// Puts off the timers of the postboxes that use the clock, until a further `span` has passed.
    pub fn suspend(&self, span: Duration, uses_it: impl Fn(&Arc<Postbox>) -> bool) {
        let resumes = self.time.now.time().max(self.resumes.time()) + span;
        self.resumes.set_time(resumes);
        let Alarms { queue, postboxes, .. } = &mut *self.time.alarms.lock();
        let put_off = |Reverse((due, place)): Reverse<(Duration, usize)>| {
            let is_own = postboxes[place].as_ref().is_some_and(&uses_it);
            Reverse((if is_own { due.max(resumes) } else { due }, place))
        };
        *queue = queue.drain().map(put_off).collect();
    }
}

impl Clock {
    #[inline]
    pub fn now(&self) -> Duration {
        self.simulated.as_ref().map_or_else(|| self.real.elapsed(), Simulated::now)
    }

    #[inline]
    pub fn virtual_time(&self) -> Option<&VirtualTime> {
        Some(&self.simulated.as_ref()?.time)
    }

    /// The time on which waits are measured, which does not drift.
    pub fn true_now(&self) -> Duration {
        self.virtual_time().map_or_else(|| self.began.elapsed(), |time| time.now.time())
    }

    /// Keeps virtual time from moving until the tasks that have been woken have run.
    #[inline]
    pub fn hold(&self) {
        self.virtual_time().inspect(|time| time.busy.set(true));
    }
}

/// Wakes the task behind a postbox. That task must [poll](Self::poll) it after each change.
#[derive(Default)]
pub(super) struct Timer {
    due: Option<Duration>,
    sleep: Option<Pin<Box<Sleep>>>,
}

impl Timer {
    #[inline]
    pub fn set(&mut self, due: Duration, clock: &Clock, postbox: &Arc<Postbox>) {
        if self.due.replace(due) == Some(due) {
            return;
        }
        // Real timers stand still while the host is suspended.
        let instant = || (Instant::now() + due.saturating_sub(clock.now())).into();
        match (&clock.simulated, &mut self.sleep) {
            (Some(simulated), _) => simulated.time.set_alarm(simulated.when(due), postbox),
            (None, Some(sleep)) => sleep.as_mut().reset(instant()),
            (None, None) => self.sleep = Some(Box::pin(sleep_until(instant()))),
        }
    }

    /// Like [`set`](Self::set), but leaves a timer that is due sooner.
    #[inline]
    pub fn set_by(&mut self, due: Duration, clock: &Clock, postbox: &Arc<Postbox>) {
        if self.due.is_none_or(|set| due < set) {
            self.set(due, clock, postbox);
        }
    }

    /// Whether it has fired, which it says once.
    #[inline]
    pub fn poll(&mut self, clock: &Clock, task: &mut task::Context<'_>) -> bool {
        let fired = |due: &mut Duration| match &mut self.sleep {
            Some(sleep) => sleep.as_mut().poll(task).is_ready(),
            None => *due <= clock.now(),
        };
        self.due.take_if(fired).is_some()
    }

    /// Makes sure that a real timer wakes `task`.
    #[inline]
    pub fn register(&mut self, task: &mut task::Context<'_>) {
        let running = self.sleep.as_mut().filter(|_| self.due.is_some());
        if running.is_some_and(|sleep| sleep.as_mut().poll(task).is_ready()) {
            task.waker().wake_by_ref();
        }
    }
}
