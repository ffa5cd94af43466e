//! What an agent does while it is held, and about neighbours that it does not hear.

use std::time::Duration;

use super::Machine;
use crate::{
    AgentId, EventKind, SilencePolicy,
    state::{Config, Notice, Presence},
};

/// A neighbour whose round trip is not yet known must be silent for this many ticks to be left out.
const UNMEASURED_TICKS: u32 = 16 * Config::TICKS;

impl Machine {
    /// The supervisor has seen no update since its last tick.
    pub fn tick(&mut self) {
        let active = self.is_active();
        for (at, link) in self.links.iter_mut().enumerate() {
            if link.is_present() && (active || !link.is_acknowledged()) {
                self.pace.call(at, link);
            }
        }
        if !active {
            return;
        }
        self.guard.iter_mut().for_each(|guard| guard.on_stall());
        // Values that have run away are refused, which holds their sender.
        self.pending.round = true;
        self.idle_ticks = self.idle_ticks.saturating_add(1);
        self.links.iter_mut().for_each(|link| link.silence = link.silence.saturating_add(1));
        if !self.is_long(self.idle_ticks, 2 * self.round_trip()) && !self.has_silent_neighbour() {
            return;
        }
        let agent = self.local.id;
        let Some((by, silent)) = self.holder() else {
            self.pending.update = true;
            return self.notices.push(Notice::Event(EventKind::Woken { agent }));
        };
        if self.reported.is_none_or(|was_silent| silent && !was_silent) {
            self.reported = Some(silent);
            self.notices.push(Notice::Event(EventKind::Held { agent, by, silent }));
        }
        self.apply_policy();
    }

    /// Calls on the frozen and dropped neighbours. One that has settled never speaks first.
    pub fn call_absent(&mut self) {
        for link in &mut self.links {
            link.due |= matches!(link.presence, Presence::Absent(_));
        }
    }

    /// Whether this many ticks are `max_interval`, and `span` too.
    fn is_long(&self, ticks: u32, span: Duration) -> bool {
        ticks >= Config::TICKS && self.config.tick * ticks >= span
    }

    fn is_silent(&self, at: usize) -> bool {
        let link = &self.links[at];
        link.silence > 0
            && link.is_present()
            && self.is_long(link.silence, Config::ROUND_TRIPS * self.pace.mean(at))
    }

    pub fn has_silent_neighbour(&self) -> bool {
        (0..self.links.len()).any(|at| self.is_silent(at))
    }

    /// Whether the agent still calls on a frozen or dropped neighbour.
    pub fn misses_someone(&self) -> bool {
        self.links.iter().any(|link| matches!(link.presence, Presence::Absent(_)))
    }

    /// The mean round trip of the slowest link.
    pub fn round_trip(&self) -> Duration {
        let present = (0..self.links.len()).filter(|at| self.links[*at].is_present());
        present.map(|at| self.pace.mean(at)).max().unwrap_or_default()
    }

    /// The neighbour that this agent waits for, and whether it is silent.
    fn holder(&self) -> Option<(AgentId, bool)> {
        let present = self.links.iter().enumerate().filter(|(_, link)| link.is_present());
        let (at, link) = present.min_by_key(|(at, link)| {
            (!self.is_silent(*at), link.is_ready(), link.heard.header.stamp)
        })?;
        let open = self.may_update() && self.admit(self.heard()).is_some();
        (!open || self.is_silent(at) || self.checker.round().number == 0)
            .then(|| (link.peer, self.is_silent(at)))
    }

    fn apply_policy(&mut self) {
        for at in 0..self.links.len() {
            // A holder keeps what is counted for it, whatever the policy.
            let guard = self.guard.as_ref().filter(|guard| guard.counts(at));
            let policy = guard.map_or(self.config.settings.on_silence, |_| SilencePolicy::Freeze);
            let is_reserved = guard.is_some_and(|guard| guard.has_reserved_for(at));
            let is_measured =
                is_reserved || self.pace.trip(at).is_none_or(|trip| trip.is_measured());
            let link = &self.links[at];
            let is_silent = self.is_silent(at) && (is_measured || link.silence >= UNMEASURED_TICKS);
            let spare =
                link.peer_is.map_or(is_reserved, |role| !role.owner && !link.theirs.is_empty());
            // A peer that may have ended with its part of an answer must not be left out of another.
            let finished = self.concluded.is_some_and(|epoch| link.heard.header.epoch <= epoch);
            if policy != SilencePolicy::Wait && is_silent && spare && !finished {
                let event = EventKind::Absent { agent: link.peer, owner: self.local.id, policy };
                self.notices.push(Notice::Event(event));
                self.set_presence(at, Presence::Absent(policy));
            }
        }
    }

    /// An update has ended a wait.
    pub(super) fn resume(&mut self) {
        let is_silent = self.has_silent_neighbour();
        self.idle_ticks = is_silent.into();
        // An update says nothing about a neighbour that is still silent.
        if self.reported.take_if(|_| !is_silent).is_some() {
            self.notices.push(Notice::Event(EventKind::Resumed { agent: self.local.id }));
        }
    }
}
