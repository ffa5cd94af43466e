//! Where other threads leave inputs for a daemon's driver. It never blocks them, and stays small.

use std::{
    collections::BTreeSet,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use parking_lot::{Condvar, Mutex};

use super::Input;

/// An input that is already waiting is not added again, so this is no place for lines.
#[derive(Default)]
pub struct Signals {
    waiting: Mutex<BTreeSet<Input>>,
    /// It changes only under that lock.
    has_news: AtomicBool,
    changed: Condvar,
}

impl Signals {
    /// With no input, it only has the driver poll the daemon.
    pub fn send(&self, input: impl Into<Option<Input>>) {
        let mut waiting = self.waiting.lock();
        waiting.extend(input.into());
        self.has_news.store(true, Ordering::Release);
        self.changed.notify_all();
    }

    pub fn has_news(&self) -> bool {
        self.has_news.load(Ordering::Acquire)
    }

    pub fn take(&self) -> BTreeSet<Input> {
        let mut waiting = self.waiting.lock();
        self.has_news.store(false, Ordering::Release);
        std::mem::take(&mut waiting)
    }

    /// Waits until there is something to take, for at most `limit`.
    pub fn wait(&self, limit: Duration) {
        self.changed.wait_while_for(&mut self.waiting.lock(), |_| !self.has_news(), limit);
    }
}
