//! Keeps a flapping peer or a stranger from flooding the log.

use std::{collections::HashSet, time::Duration};

use parking_lot::Mutex;

const PERIOD: Duration = Duration::from_secs(60);

/// Lets each subject through once a minute, and only so many subjects.
pub(super) struct Reporter {
    allowance: usize,
    period: Mutex<(Duration, HashSet<String>)>,
}

impl Reporter {
    pub fn new(allowance: usize) -> Self {
        Self { allowance, period: Mutex::default() }
    }

    pub fn admits(&self, subject: &str, now: Duration) -> bool {
        let (start, said) = &mut *self.period.lock();
        if now.saturating_sub(*start) >= PERIOD {
            *start = now;
            said.clear();
        }
        said.len() < self.allowance && !said.contains(subject) && said.insert(subject.to_owned())
    }
}
