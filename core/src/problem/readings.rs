//! Measured numbers in an agent's data, which go stale.

use std::{sync::Arc, time::Duration};

use super::Agent;

/// One measured number in an agent's data. See [`Agent::with_readings`].
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub(crate) name: Arc<str>,
    pub(crate) max_age: Duration,
    pub(crate) measurement: Option<u64>,
    pub(crate) expires: Option<Duration>,
}

impl Reading {
    /// `measurement` is a number that differs for each measurement, or `None` if there has been
    /// none. A controller counts the age from when it is first given that number.
    pub fn new(name: &str, max_age: Duration, measurement: Option<u64>) -> Self {
        Self { name: name.into(), max_age, measurement, expires: None }
    }

    /// Its agent's own name for it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The age at which it goes stale.
    pub fn max_age(&self) -> Duration {
        self.max_age
    }

    /// From [`Handle::readings`](crate::Handle::readings): for how long it stays fresh, or `None`
    /// if it is stale.
    pub fn fresh_for(&self) -> Option<Duration> {
        self.expires
    }
}

type Rebuild = dyn Fn(&[bool]) -> Result<Agent, String> + Send + Sync;

pub(crate) struct Readings {
    pub list: Vec<Reading>,
    rebuild: Box<Rebuild>,
}

impl Agent {
    /// Says that the agent's data has these readings. When one gets too old, a controller goes on
    /// with the agent that `rebuild` gives, which is told for each reading whether it is stale.
    /// Guarded terms that depend on a reading also need [`Guards::when_stale`](crate::Guards::when_stale).
    ///
    /// A model does all of this by itself.
    #[must_use]
    pub fn with_readings(
        mut self,
        list: Vec<Reading>,
        rebuild: impl Fn(&[bool]) -> Result<Agent, String> + Send + Sync + 'static,
    ) -> Self {
        self.readings = Some(Arc::new(Readings { list, rebuild: Box::new(rebuild) }));
        self
    }

    /// The same agent with these of its readings stale.
    pub(crate) fn aged(&self, stale: &[bool]) -> Result<Self, String> {
        let Some(readings) = &self.readings else { return Ok(self.clone()) };
        Ok(Self { build: (readings.rebuild)(stale)?.build, ..self.clone() })
    }
}
