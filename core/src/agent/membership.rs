//! Changes to an agent's data and neighbours, and what it does when it is held.

use super::{Link, Machine, Notice, Presence};
use crate::{
    AgentId, EventKind, SilencePolicy,
    problem::Loaded,
    state::{match_rows, rematch},
};

impl Machine {
    /// The supervisor ticks this often in each `max_interval`.
    pub const TICKS: u8 = 4;

    /// Goes on with new data of the same shape. Calls no oracle.
    pub fn replace(&mut self, loaded: Loaded, version: u64) {
        self.local.replace(loaded);
        self.version = version;
        for link in &mut self.links {
            if let Some(theirs) = link.claims.as_ref().and_then(|c| match_rows(&self.local, c)) {
                rematch(link, theirs, &self.local);
            }
            link.revise_constants();
        }
        self.upset();
    }

    /// Solves again to a tighter gap, if the verdict was reached at a looser one.
    pub fn refine(&mut self, refinement: u8) {
        if self.checker.ask_for(refinement) {
            self.upset();
        }
    }

    /// Adds a link on which `peer` may join, in place of a `spare` one if there is any.
    pub fn expect(&mut self, peer: AgentId, spare: Option<usize>) {
        let link = Link::new(peer, Presence::Away, Box::default());
        match spare {
            Some(at) => self.links[at] = link,
            None => self.links.push(link),
        }
    }

    pub fn set_presence(&mut self, at: usize, presence: Presence) {
        let link = &mut self.links[at];
        if std::mem::replace(&mut link.presence, presence) != presence {
            link.revise_constants();
            self.upset();
        }
    }

    /// Reopens a verdict that counts on terms of `peer`. A quiet agent would never miss it.
    pub fn doubt(&mut self, peer: AgentId) {
        let counts =
            |link: &Link| link.peer == peer && link.is_present() && !link.theirs.is_empty();
        if self.checker.is_over() && self.links.iter().any(counts) {
            self.upset();
        }
    }

    fn upset(&mut self) {
        let pending = &mut self.pending;
        (pending.epoch, pending.round, pending.negotiation) = (true, true, true);
    }

    /// Stops for good, and says so to the neighbours that `must_hear` it.
    pub fn leave(&mut self, must_hear: impl Fn(AgentId) -> bool) {
        self.flags.leaving = true;
        for link in &mut self.links {
            if !must_hear(link.peer) {
                (link.presence, link.due) = (Presence::Away, false);
            }
            link.revise();
        }
    }

    /// Whether a tick has work to do although the agent is not busy.
    pub fn misses_someone(&self) -> bool {
        self.links.iter().any(|link| matches!(link.presence, Presence::Absent(_)))
    }

    /// The supervisor has seen no update since its last tick.
    pub fn tick(&mut self) {
        self.resend();
        for link in &mut self.links {
            link.due |= matches!(link.presence, Presence::Absent(_));
        }
        if self.checker.is_over() || self.flags.leaving {
            return;
        }
        self.stuck = self.stuck.saturating_add(1);
        self.links.iter_mut().for_each(|link| link.silence = link.silence.saturating_add(1));
        if self.stuck < Self::TICKS {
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

    /// The neighbour that this agent waits for, and whether it is silent.
    fn holder(&self) -> Option<(AgentId, bool)> {
        let present = self.links.iter().filter(|link| link.is_present());
        let link = present
            .min_by_key(|link| (!is_silent(link), link.is_ready(), link.heard.header.stamp))?;
        let open =
            !self.pending.negotiation && self.config.gate.admit(self.stamp, self.heard()).is_some();
        (!open || is_silent(link) || self.checker.round().number == 0)
            .then(|| (link.peer, is_silent(link)))
    }

    fn apply_policy(&mut self) {
        let policy = self.config.settings.on_silence;
        for at in 0..self.links.len() {
            let link = &self.links[at];
            let spare = link.peer_is.is_some_and(|role| !role.owner) && !link.theirs.is_empty();
            if policy != SilencePolicy::Wait && link.is_present() && is_silent(link) && spare {
                let event = EventKind::Absent { agent: link.peer, owner: self.local.id, policy };
                self.notices.push(Notice::Event(event));
                self.set_presence(at, Presence::Absent(policy));
            }
        }
    }

    /// An update has ended a wait.
    pub(super) fn resume(&mut self) {
        self.stuck = 0;
        if self.reported.take().is_some() {
            self.notices.push(Notice::Event(EventKind::Resumed { agent: self.local.id }));
        }
    }
}

fn is_silent(link: &Link) -> bool {
    link.silence >= Machine::TICKS
}
