//! Where other threads leave inputs for a daemon's driver. It never blocks them, and stays small.

use std::{collections::BTreeSet, time::Duration};

use parking_lot::{Condvar, Mutex};

use super::Input;

/// An input that is already waiting is not added again, so this is no place for lines.
#[derive(Default)]
pub struct Signals {
    /// `None` while there is no news at all.
    waiting: Mutex<Option<BTreeSet<Input>>>,
    changed: Condvar,
}

impl Signals {
    /// With no input, it only has the driver poll the daemon.
    pub fn send(&self, input: impl Into<Option<Input>>) {
        self.waiting.lock().get_or_insert_default().extend(input.into());
        self.changed.notify_all();
    }

    pub fn take(&self) -> Option<BTreeSet<Input>> {
        self.waiting.lock().take()
    }

    /// Waits until there is something to take, for at most `limit`.
    pub fn wait(&self, limit: Duration) {
        self.changed.wait_while_for(&mut self.waiting.lock(), |waiting| waiting.is_none(), limit);
    }
}
