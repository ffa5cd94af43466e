//! The checks that every [`Transport`] must pass, for running on your own.
//!
//! ```
//! use uzawa_transports::{Mailbox, conformance::Suite};
//!
//! Suite::new().run(Mailbox::new)?;
//! # Ok::<(), uzawa_transports::conformance::Failure>(())
//! ```
//!
//! The suite repeats its messages as agents do, so a transport that loses, delays, reorders or
//! duplicates some of them passes.

mod checks;
mod rig;
mod solving;

use std::{
    sync::{Arc, mpsc},
    thread,
    time::Duration,
};

use uzawa_core::{AgentId, Transport};

use self::rig::Rig;

/// Runs each check on new transports, on a thread of its own, and stops at the first failure.
///
/// A transport that hangs fails its check, and its thread is left behind.
#[derive(Clone, Debug)]
pub struct Suite {
    patience: Duration,
}

impl Default for Suite {
    fn default() -> Self {
        Self { patience: Duration::from_secs(30) }
    }
}

impl Suite {
    /// The suite with its default patience.
    pub fn new() -> Self {
        Self::default()
    }

    /// How long, in real time, one check may wait for what it expects. Default: 30 s.
    #[must_use]
    pub fn patience(mut self, patience: Duration) -> Self {
        self.patience = patience.min(Duration::from_secs(86_400));
        self
    }

    /// Checks a transport that carries all the agents of one process.
    pub fn run<T: Transport>(
        &self,
        transport: impl Fn() -> T + Send + Sync + 'static,
    ) -> Result<(), Failure> {
        let make = move |_: &Host, _: &Host| Arc::new(transport()) as Arc<dyn Transport>;
        let hosts = vec![Host::new(0, 0..4)];
        let rig = Rig { make: Arc::new(make), hosts, patience: self.patience };
        self.run_all(&rig, checks::ALWAYS.iter().chain(checks::ALONE))
    }

    /// Checks a transport between two processes, both of which are played by this one.
    ///
    /// `transport(here, there)` makes the transport of `here`, whose one peer is `there`. It is
    /// called anew for each check, and when a host restarts.
    pub fn run_between<T: Transport>(
        &self,
        transport: impl Fn(&Host, &Host) -> T + Send + Sync + 'static,
    ) -> Result<(), Failure> {
        let make =
            move |here: &Host, there: &Host| Arc::new(transport(here, there)) as Arc<dyn Transport>;
        let hosts = vec![Host::new(0, 0..2), Host::new(1, 2..4)];
        let rig = Rig { make: Arc::new(make), hosts, patience: self.patience };
        self.run_all(&rig, checks::ALWAYS.iter().chain(checks::APART))
    }

    fn run_all<'a>(
        &self,
        rig: &Rig,
        checks: impl Iterator<Item = &'a checks::Check>,
    ) -> Result<(), Failure> {
        for &(check, body) in checks {
            let (rig, (done, outcome)) = (rig.clone(), mpsc::channel());
            thread::spawn(move || done.send(body(&rig)));
            let cause = match outcome.recv_timeout(2 * self.patience) {
                Ok(Ok(())) => continue,
                Ok(Err(cause)) => cause,
                Err(mpsc::RecvTimeoutError::Timeout) => "a call blocked or never ended".to_owned(),
                Err(mpsc::RecvTimeoutError::Disconnected) => "it panicked".to_owned(),
            };
            return Err(Failure { check, cause });
        }
        Ok(())
    }
}

/// One of the two processes in [`Suite::run_between`].
#[derive(Clone, Debug)]
pub struct Host {
    index: usize,
    agents: Vec<AgentId>,
}

impl Host {
    fn new(index: usize, agents: std::ops::Range<u32>) -> Self {
        Self { index, agents: agents.map(AgentId::new).collect() }
    }

    /// 0 or 1.
    pub fn index(&self) -> usize {
        self.index
    }

    /// `left` or `right`.
    pub fn name(&self) -> &str {
        ["left", "right"][self.index]
    }

    /// The agents that live in it.
    pub fn agents(&self) -> impl Iterator<Item = AgentId> + '_ {
        self.agents.iter().copied()
    }
}

/// The first check that a transport failed, and how.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the transport failed `{check}`: {cause}")]
pub struct Failure {
    check: &'static str,
    cause: String,
}

impl Failure {
    /// The check's name, such as `carries_every_link`.
    pub fn check(&self) -> &str {
        self.check
    }
}
