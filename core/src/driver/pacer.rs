//! Keeps the sweeps of a run's threads abreast.
//!
//! A thread that ran ahead would update its agents from values that they have already answered,
//! and the order of the sweeps would be lost. So it waits for the others, but only for a while.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use tokio::sync::Notify;

/// A wait keeps its core for this long, since waking a thread takes a good part of a sweep.
const SPIN: Duration = Duration::from_micros(300);
/// A wait ends after this, or after the time of the thread's own sweep if that is longer.
const LONGEST_WAIT: Duration = Duration::from_millis(10);

/// How far one thread has got.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct Progress {
    sweeps: AtomicU64,
    /// Whether it has nothing to do, and so is not waited for.
    is_idle: AtomicBool,
    work: Notify,
}

impl Progress {
    /// Tells the thread of work that has been left for it.
    #[inline]
    pub fn wake(&self) {
        if self.is_idle.load(SeqCst) && self.is_idle.swap(false, SeqCst) {
            self.work.notify_one();
        }
    }
}

pub(super) struct Pacer {
    own: Arc<Progress>,
    /// Each with the count of sweeps at which a wait for it was last given up.
    others: Vec<(Arc<Progress>, Option<u64>)>,
    /// Tells of each sweep that ends, and of each thread that goes idle.
    news: Arc<Notify>,
    began: Instant,
}

impl Pacer {
    /// One for each thread.
    pub fn group(threads: usize) -> impl Iterator<Item = Self> {
        let all: Vec<Arc<Progress>> = (0..threads).map(|_| Arc::default()).collect();
        let news = Arc::<Notify>::default();
        (0..threads).map(move |at| {
            let mut others: Vec<_> = all.iter().map(|other| (other.clone(), None)).collect();
            let (own, _) = others.remove(at);
            Self { own, others, news: news.clone(), began: Instant::now() }
        })
    }

    pub fn progress(&self) -> &Arc<Progress> {
        &self.own
    }

    /// Counts a sweep, and waits until every thread that has work has finished as many.
    pub async fn finish_sweep(&mut self) {
        if self.others.is_empty() {
            return;
        }
        let (sweeps, since) = (self.catch_up(1), Instant::now());
        self.news.notify_waiters();
        let deadline = since + LONGEST_WAIT.max(since - self.began);
        loop {
            let news = self.news.notified();
            let mut awaited = self.others.iter_mut().filter_map(|(other, given_up)| {
                let count = other.sweeps.load(SeqCst);
                let is_behind = count < sweeps && !other.is_idle.load(SeqCst);
                (is_behind && *given_up != Some(count)).then_some((given_up, count))
            });
            self.began = Instant::now();
            if self.began >= deadline {
                return awaited.for_each(|(given_up, count)| *given_up = Some(count));
            } else if awaited.next().is_none() {
                return;
            } else if self.began < since + SPIN {
                std::thread::yield_now();
            } else {
                tokio::time::timeout_at(deadline.into(), news).await.ok();
            }
        }
    }

    /// Sleeps until the thread is [woken](Progress::wake), unless it `has_work`.
    pub async fn idle(&mut self, has_work: impl FnOnce() -> bool) {
        self.own.is_idle.store(true, SeqCst);
        if !has_work() {
            self.news.notify_waiters();
            self.own.work.notified().await;
        }
        self.own.is_idle.store(false, SeqCst);
        self.catch_up(0);
        self.began = Instant::now();
    }

    /// Adds to the count of sweeps. A thread that has fallen behind does not make up for it.
    fn catch_up(&self, finished: u64) -> u64 {
        let others = self.others.iter().map(|(other, _)| other.sweeps.load(SeqCst));
        let sweeps = others.fold(self.own.sweeps.load(SeqCst) + finished, u64::max);
        self.own.sweeps.store(sweeps, SeqCst);
        sweeps
    }
}

#[cfg(test)]
mod tests {
    use std::{
        pin::pin,
        task::{Context, Waker},
    };

    use super::*;

    #[test]
    fn a_stuck_thread_is_waited_for_once_and_an_idle_one_never() {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let mut group = Pacer::group(3);
        let [mut own, mut stuck, idle] = std::array::from_fn(|_| group.next().unwrap());
        idle.own.is_idle.store(true, SeqCst);
        runtime.block_on(own.finish_sweep());
        assert_eq!((own.others[0].1, own.others[1].1), (Some(0), None));

        let mut task = Context::from_waker(Waker::noop());
        assert!(pin!(own.finish_sweep()).poll(&mut task).is_ready());
        assert!(pin!(stuck.finish_sweep()).poll(&mut task).is_ready());
        assert_eq!(stuck.own.sweeps.load(SeqCst), 2);
    }
}
