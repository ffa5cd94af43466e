//! When an actor takes its next turn, in real time and in virtual time.
//!
//! Messages drive the updates. Timers only make an agent *rest* after an update, and make it
//! resend, or run further ahead, when it has waited for a while, at intervals that double.

use std::time::Duration;

use actix::{AsyncContext, Context};

use super::{Shared, actor::AgentActor, virtual_time::nanos};
use crate::{
    Method,
    agent::{Machine, Turn},
    inbox::Bell,
};

/// The first interval between resends in real time.
const FIRST_RESEND: Duration = Duration::from_millis(2);
/// The longest one, unless `max_interval` asks for less.
const LAST_RESEND: Duration = Duration::from_millis(250);
/// In virtual time, an agent resends in this many periods in a row before it backs off.
const EAGER_PERIODS: u8 = 16;

#[derive(Default)]
pub(super) struct Pace {
    /// In virtual time, when the timer fires, in nanoseconds.
    due: Option<u64>,
    /// Whether the agent ignores its bell until its timer fires.
    resting: bool,
    /// In real time, whether a resend timer runs.
    armed: bool,
    /// Whether a timer has fired since the last turn.
    fired: bool,
    /// Whether there has been an update since the timer was set.
    progressed: bool,
    /// How many timers in a row have fired without an update.
    waits: u8,
}

impl Pace {
    #[inline]
    pub fn is_turn(&mut self, shared: &Shared, bell: &Bell) -> bool {
        if let (Some(due), Some(now)) = (self.due, &shared.journal.virtual_now)
            && due <= now.get()
        {
            (self.due, self.resting, self.fired, self.progressed) = (None, false, true, false);
        }
        !self.resting && (bell.listen() || self.fired)
    }

    /// Whether a timer has run out with no update since it was set.
    #[inline]
    pub fn has_waited(&self) -> bool {
        self.fired && !self.progressed
    }

    /// Ends a turn, and says whether it is time to resend.
    #[inline]
    pub fn must_resend(&mut self, turn: Turn) -> bool {
        self.progressed |= matches!(turn, Turn::Updated | Turn::Half);
        let resend = std::mem::take(&mut self.fired) && !self.progressed;
        self.waits = if self.progressed { 0 } else { self.waits.saturating_add(resend.into()) };
        resend
    }
}

impl AgentActor {
    /// Plans the first turn of a new machine.
    pub fn begin(&mut self) {
        self.pace.waits = 0;
        match self.shared.timeline.as_ref().map(|timeline| timeline.phase(self.id)) {
            Some(phase) if !self.pace.resting || self.pace.due.is_none() => {
                self.set_alarm(phase, true)
            }
            _ => {
                self.bell.mute();
                self.bell.wake();
            }
        }
    }

    /// Plans the next turn. A `busy` agent has something to wait for, and an `eager` one to do.
    #[inline]
    pub fn plan(
        &mut self,
        turn: Turn,
        period: Option<Duration>,
        busy: bool,
        eager: bool,
        context: &mut Context<Self>,
    ) {
        let settings = &self.shared.config.settings;
        let updated = matches!(turn, Turn::Updated);
        let rest = if updated { settings.min_interval } else { Duration::ZERO };
        let longest = || LAST_RESEND.min(settings.max_interval / u32::from(Machine::TICKS));
        let back_off =
            |first: Duration, waits: u8| first.saturating_mul(1 << waits.min(16)).min(longest());

        if let Some(period) = period {
            // The two halves of a synchronous iteration share one period.
            let period = if settings.method == Method::Sync { period / 2 } else { period };
            if updated || eager || (busy && self.pace.waits < EAGER_PERIODS) {
                self.set_alarm(period.max(rest).max(Duration::from_nanos(1)), true);
            } else if busy && self.pace.due.is_none() {
                self.set_alarm(
                    back_off(period, self.pace.waits - EAGER_PERIODS).max(period),
                    false,
                );
            }
            return;
        }
        if !rest.is_zero() {
            self.pace.resting = true;
            self.bell.mute();
            context.run_later(rest, |actor, _| {
                actor.pace.resting = false;
                actor.bell.wake();
            });
        } else if eager {
            self.bell.ring();
        }
        if busy && (self.outgoing.is_some() || turn == Turn::Deferred) && !self.pace.armed {
            (self.pace.armed, self.pace.progressed) = (true, false);
            context.run_later(back_off(FIRST_RESEND, self.pace.waits), |actor, _| {
                (actor.pace.armed, actor.pace.fired) = (false, true);
                actor.bell.wake();
            });
        }
    }

    fn set_alarm(&mut self, delay: Duration, resting: bool) {
        let due = nanos(self.shared.journal.now().saturating_add(delay));
        (self.pace.due, self.pace.resting) = (Some(due), resting);
        if resting {
            self.bell.mute();
        }
        self.shared.alarms.set(due, self.place);
    }
}
