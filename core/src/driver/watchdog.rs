//! Keeps the limits that are in real time, on a thread that no oracle can block.

use std::{sync::Arc, time::Duration};

use super::shared::Shared;
use crate::{AgentId, Status, node::Count};

const LONGEST_NAP: Duration = Duration::from_millis(100);
/// How long the solution waits for the threads to stop and the transport to close.
const GRACE: Duration = Duration::from_secs(3);

/// Which agent's step one thread is in, so that an oracle that hangs there can be named.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct Activity {
    /// Odd during a step.
    steps: Count,
    agent: Count,
}

impl Activity {
    #[inline]
    pub fn during<T>(&self, agent: AgentId, call: impl FnOnce() -> T) -> T {
        self.agent.set(agent.get().into());
        self.steps.add(1);
        let result = call();
        self.steps.add(1);
        result
    }
}

pub(super) fn watch(shared: &Shared, threads: &[Arc<Activity>], time_spent: Duration) {
    let (settings, began) = (&shared.config.settings, shared.clock.began);
    let limit = settings.time_limit.saturating_sub(time_spent);
    let is_real = shared.timeline.is_none();
    // For each thread: its count of steps, and how long that has stood.
    let mut seen = vec![(0, Duration::ZERO); threads.len()];
    let mut halted_for = Duration::ZERO;
    let give_out = |cause: &str| {
        shared.release(Status::Failed, cause);
        shared.answer();
    };
    loop {
        let before = began.elapsed();
        {
            let mut waits = shared.waits.lock();
            if waits.solution.is_some() {
                return;
            }
            let deadline = waits.next_deadline().filter(|_| is_real).unwrap_or(Duration::MAX);
            let due = deadline.min(limit).saturating_sub(before);
            let nap = LONGEST_NAP.min(settings.oracle_timeout / 2);
            shared
                .watchdog
                .wait_for(&mut waits, if shared.has_ended() { nap } else { nap.min(due) });
        }
        // A process that was suspended must not take the gap for a hang.
        let passed = (began.elapsed() - before).min(2 * LONGEST_NAP);
        if shared.has_ended() {
            halted_for += passed;
            if halted_for > GRACE {
                return give_out("");
            }
            continue;
        }
        if began.elapsed() >= limit {
            let message = format!(
                "the time limit of {:?} was reached; allow more time, or a looser tolerance",
                settings.time_limit
            );
            shared.stop(Status::LimitReached, &message);
        } else if is_real {
            shared.answer();
        }
        for (thread, (steps, stood)) in threads.iter().zip(&mut seen) {
            let now = thread.steps.get();
            *stood = if now == *steps && now % 2 == 1 { *stood + passed } else { Duration::ZERO };
            *steps = now;
            if *stood >= settings.oracle_timeout {
                let agent = shared.node.lock().describe(AgentId::new(thread.agent.get() as u32));
                return give_out(&format!(
                    "{agent}: its oracle has not returned for {:?}, and holds up its whole thread; \
                     an oracle that declares itself blocking can be abandoned and rebuilt",
                    settings.oracle_timeout
                ));
            }
        }
    }
}
