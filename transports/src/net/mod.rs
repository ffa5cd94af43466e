//! What the TCP and MQTT transports share: frames, peers, flow control and keys.
//!
//! The protocols are here, with no I/O, so that a simulation runs the same code as a socket does.

pub(crate) mod address;
pub(crate) mod client;
pub(crate) mod frame;
pub(crate) mod outbox;
pub(crate) mod peer;
mod pieces;
mod reporter;
pub(crate) mod router;
pub(crate) mod stream;
pub(crate) mod tasks;
#[cfg(feature = "tls")]
pub(crate) mod tls;

use std::{
    hash::{BuildHasher, RandomState},
    time::Duration,
};

use uzawa_core::TransportError;

/// The default time without a sign of life after which a connection is given up.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(5);
/// The longest time between heartbeats. The protocol fixes it, so timeouts need not agree.
pub(crate) const HEARTBEAT: Duration = Duration::from_millis(500);
/// How long a closing connection may take over its last words.
pub(crate) const GRACE: Duration = Duration::from_millis(500);

/// A number that differs between calls and between processes.
pub(crate) fn random() -> u64 {
    RandomState::new().hash_one(0u8)
}

/// Refuses a timeout that heartbeats could not meet, or that a clock could not hold.
pub(crate) fn check_timeout(timeout: Duration) -> Result<(), TransportError> {
    if (2 * HEARTBEAT..=Duration::from_secs(86_400)).contains(&timeout) {
        return Ok(());
    }
    Err(TransportError::new(format!("the timeout, {timeout:?}, is not between 1 s and a day")))
}

/// Pauses between attempts to connect, which double up to a ceiling and are spread at random.
pub(crate) struct Backoff(Duration);

impl Backoff {
    const FIRST: Duration = Duration::from_millis(20);
    const CEILING: Duration = Duration::from_secs(2);

    pub fn new() -> Self {
        Self(Self::FIRST)
    }

    /// Whether attempts have failed for long enough to tell the user.
    pub fn is_long(&self) -> bool {
        self.0 == Self::CEILING
    }

    /// The next pause, for any `random` number.
    pub fn next(&mut self, random: u64) -> Duration {
        let pause = self.0.mul_f64(0.5 + (random % 512) as f64 / 1024.0);
        self.0 = (self.0 * 2).min(Self::CEILING);
        pause
    }
}
