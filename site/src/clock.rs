//! What a node knows of the time.

use std::time::{Duration, SystemTime};

use uzawa_core::BootClock;

/// A reading of a host's two clocks.
#[derive(Clone, Copy, Debug)]
pub struct Time {
    /// Since some fixed moment. It never goes back, and all waits are measured on it.
    pub steady: Duration,
    /// For how much of that the host was suspended.
    pub suspended: Duration,
    /// Since 1970. It can be set to anything.
    pub date: Duration,
}

pub trait Clock: Send + Sync {
    fn now(&self) -> Time;
}

/// This host's clocks.
#[derive(Clone, Copy, Default)]
pub struct SystemClock(BootClock);

impl Clock for SystemClock {
    fn now(&self) -> Time {
        Time {
            steady: self.0.elapsed(),
            suspended: self.0.suspended(),
            date: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        }
    }
}
