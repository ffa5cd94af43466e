//! A host's clocks, which drift and jump, and its suspensions.

use std::time::Duration;

use crate::clock::{Clock, Time};

/// What a host takes for the time since 1970 when the true time is 0.
const FIRST_DATE: Duration = Duration::from_secs(1_700_000_000);

pub struct FaultyClock {
    true_time: Box<dyn Fn() -> Duration + Send + Sync>,
    /// The steady clock shows `reading` until the true time `since`, and then runs at `rate`.
    reading: Duration,
    since: Duration,
    rate: f64,
    /// How far the date has been set ahead and back.
    ahead: Duration,
    back: Duration,
    /// For how long the host has been suspended in all, and the true time at which it last wakes.
    suspended: Duration,
    resumes: Duration,
}

impl FaultyClock {
    pub fn new(true_time: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        let [reading, since, ahead, back, suspended, resumes] = [Duration::ZERO; 6];
        Self {
            true_time: Box::new(true_time),
            reading,
            since,
            rate: 1.0,
            ahead,
            back,
            suspended,
            resumes,
        }
    }

    /// Starts the steady clock anew, at this rate.
    pub fn boot(&mut self, rate: f64) {
        (self.reading, self.since, self.rate) = (Duration::ZERO, (self.true_time)(), rate);
        (self.suspended, self.resumes) = Default::default();
    }

    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// Moves both clocks ahead.
    pub fn step_ahead(&mut self, by: Duration) {
        (self.reading, self.ahead) = (self.reading + by, self.ahead + by);
    }

    /// Sets the date back.
    pub fn step_back(&mut self, by: Duration) {
        self.back += by;
    }

    /// Has the host sleep for a further `span`. Both clocks go on.
    pub fn suspend(&mut self, span: Duration) {
        self.resumes = self.resumes.max((self.true_time)()) + span;
        self.suspended += span;
    }

    /// The true time from which the host is awake.
    pub fn resumes(&self) -> Duration {
        self.resumes
    }

    /// The true time by which the steady clock shows `steady`.
    pub fn when(&self, steady: Duration) -> Duration {
        let passed = steady.saturating_sub(self.reading);
        let drifted = Duration::try_from_secs_f64(passed.as_secs_f64() / self.rate);
        let rounded_up = drifted.unwrap_or(Duration::MAX).saturating_add(Duration::from_micros(1));
        self.since.saturating_add(if self.rate == 1.0 { passed } else { rounded_up })
    }
}

impl Clock for FaultyClock {
    fn now(&self) -> Time {
        let now = (self.true_time)();
        let passed = now.saturating_sub(self.since);
        Time {
            steady: self.reading
                + if self.rate == 1.0 { passed } else { passed.mul_f64(self.rate) },
            suspended: self.suspended,
            date: (FIRST_DATE + self.ahead).saturating_sub(self.back) + now,
        }
    }
}
