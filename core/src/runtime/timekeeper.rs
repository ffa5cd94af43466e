//! Keeps the limits that are in real time, on a thread that no oracle can block.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use super::{Shared, counters::Activity};
use crate::{AgentId, Status};

const LONGEST_NAP: Duration = Duration::from_millis(100);
/// How long the solution waits for the threads to stop and the transport to close.
const GRACE: Duration = Duration::from_secs(3);

pub(super) fn keep_time(shared: &Shared, threads: &[Arc<Activity>]) {
    let (settings, began) = (&shared.config.settings, shared.journal.began);
    // For each thread: its count of steps, and how long that has stood.
    let mut seen = vec![(0, Duration::ZERO); threads.len()];
    let mut halted_for = Duration::ZERO;
    loop {
        let before = began.elapsed();
        {
            let mut ending = shared.ending.lock();
            if ending.released {
                return;
            }
            let deadline = ending.next_deadline().filter(|_| shared.timeline.is_none());
            let due =
                deadline.unwrap_or(Duration::MAX).min(settings.time_limit).saturating_sub(before);
            let nap = LONGEST_NAP.min(settings.oracle_timeout / 2);
            let nap = if ending.solution.is_some() { nap } else { nap.min(due) };
            shared.changed.wait_for(&mut ending, nap);
        }
        // A process that was suspended must not take the gap for a hang.
        let passed = (began.elapsed() - before).min(2 * LONGEST_NAP);
        if shared.is_halted() {
            halted_for += passed;
            if halted_for > GRACE {
                return shared.release();
            }
            continue;
        }
        if began.elapsed() >= settings.time_limit {
            let message = format!(
                "the time limit of {:?} was reached; allow more time, or a looser tolerance",
                settings.time_limit
            );
            shared.conclude(Status::LimitReached, &message);
        } else if shared.timeline.is_none() && shared.horizon.load(Relaxed) > 0 {
            shared.review();
        }
        for (thread, (steps, stood)) in threads.iter().zip(&mut seen) {
            let now = thread.steps.get();
            *stood = if now == *steps && now % 2 == 1 { *stood + passed } else { Duration::ZERO };
            *steps = now;
            if *stood >= settings.oracle_timeout {
                let message = format!(
                    "{}: its oracle has not returned for {:?}, and holds up its whole thread; \
                     an oracle that declares itself blocking can be abandoned and rebuilt",
                    shared.name_of(AgentId::new(thread.agent.get() as u32)),
                    settings.oracle_timeout
                );
                shared.conclude(Status::Failed, &message);
                return shared.release();
            }
        }
    }
}
