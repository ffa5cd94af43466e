//! A host's clocks, which drift, jump and stand still.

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
}

impl FaultyClock {
    pub fn new(true_time: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        let [reading, since, ahead, back] = [Duration::ZERO; 4];
        Self { true_time: Box::new(true_time), reading, since, rate: 1.0, ahead, back }
    }

    /// Starts the steady clock anew, at this rate.
    pub fn boot(&mut self, rate: f64) {
        (self.reading, self.since, self.rate) = (Duration::ZERO, (self.true_time)(), rate);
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

    /// Has the steady clock stand still for a further `span`. The date goes on.
    pub fn suspend(&mut self, span: Duration) {
        (self.reading, self.since) = (self.now().steady, self.since.max((self.true_time)()) + span);
    }

    /// The true time from which the steady clock runs.
    pub fn resumes(&self) -> Duration {
        self.since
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
            date: (FIRST_DATE + self.ahead).saturating_sub(self.back) + now,
        }
    }
}
