//! What a node knows of the time.

use std::time::{Duration, Instant, SystemTime};

/// A reading of a host's two clocks.
#[derive(Clone, Copy, Debug)]
pub struct Time {
    /// Since some fixed moment. It never goes back, and all waits are measured on it.
    pub steady: Duration,
    /// Since 1970. It can be set to anything.
    pub date: Duration,
}

pub trait Clock: Send + Sync {
    fn now(&self) -> Time;
}

/// This host's clocks.
#[derive(Clone, Copy)]
pub struct SystemClock(Instant);

impl Default for SystemClock {
    fn default() -> Self {
        Self(Instant::now())
    }
}

impl Clock for SystemClock {
    fn now(&self) -> Time {
        Time {
            steady: self.0.elapsed(),
            date: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        }
    }
}
