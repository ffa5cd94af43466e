//! Changes to an agent's data and neighbours.

use super::{Machine, Neighbour, Phase};
use crate::{
    AgentId,
    problem::Loaded,
    state::{Link, Notice, Presence, Stop, match_rows, rematch},
};

impl Machine {
    /// Goes on with new data of the same shape, from the next step.
    pub fn replace(&mut self, loaded: Loaded, version: u64) {
        self.new_data = Some(Box::new((loaded, version)));
        self.begin_epoch();
    }

    pub(super) fn take_in_data(&mut self) -> Result<(), Stop> {
        let Some((loaded, version)) = self.new_data.take().map(|data| *data) else { return Ok(()) };
        self.local.replace(loaded);
        self.version = version;
        for link in &mut self.links {
            if let Some(theirs) = link.claims.as_ref().and_then(|c| match_rows(&self.local, c)) {
                rematch(link, theirs, &self.local);
            }
            link.revise_constants();
        }
        match std::mem::replace(&mut self.phase, Phase::Running) {
            Phase::Blocked(..) => self.start(),
            _ => Ok(()),
        }
    }

    /// Solves again to a tighter gap, if the verdict was reached at a looser one.
    pub fn refine(&mut self, refinement: u8) {
        if self.checker.ask_for(refinement) {
            self.begin_epoch();
        }
    }

    /// Whether nothing here needs link `at` unless its peer comes back.
    pub fn is_spare(&self, at: usize) -> bool {
        self.links[at].presence == Presence::Away && self.links[at].mine.is_empty()
    }

    /// Listens for `peer` on link `at`, which is its own, a spare one or the next.
    pub fn expect(&mut self, at: usize, peer: Neighbour) {
        self.pace.set_link(at, peer.lossy);
        let new = || Link::new(peer.id, Presence::Away, Box::default());
        match self.links.get_mut(at) {
            Some(link) if link.peer == peer.id => {}
            Some(link) => *link = new(),
            None => self.links.push(new()),
        }
    }

    pub fn set_presence(&mut self, at: usize, presence: Presence) {
        let link = &mut self.links[at];
        if std::mem::replace(&mut link.presence, presence) != presence {
            link.revise_constants();
            self.begin_epoch();
        }
    }

    /// Reopens a verdict that counts on terms of `peer`. A quiet agent would never miss it.
    pub fn doubt(&mut self, peer: AgentId) {
        let counts = |link: &Link| link.peer == peer && !link.theirs.is_empty();
        if self.checker.is_over() && self.present().any(counts) {
            self.begin_epoch();
        }
    }

    pub fn reopen(&mut self) {
        self.notices.push(Notice::Reopened);
        self.begin_epoch();
    }

    pub(super) fn begin_epoch(&mut self) {
        let pending = &mut self.pending;
        (pending.epoch, pending.round, pending.negotiation) = (true, true, true);
    }

    /// Stops for good, and says so to the neighbours that `must_hear` it.
    pub fn leave(&mut self, must_hear: &[AgentId]) {
        self.phase = Phase::Leaving;
        for link in &mut self.links {
            if !must_hear.contains(&link.peer) {
                (link.presence, link.due) = (Presence::Away, false);
            }
            link.revise();
        }
    }
}
