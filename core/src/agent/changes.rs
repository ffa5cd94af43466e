//! Changes to an agent's data and neighbours.

use std::time::Duration;

use super::{Machine, Neighbour, Phase};
use crate::{
    AgentId, Horizon,
    problem::Loaded,
    state::{Link, Notice, Places, Presence, Stop, match_rows, rematch},
};

/// One change of an agent's data.
#[derive(Default)]
pub(crate) struct NewData {
    /// Of the same shape, with its version and the time at which its first reading goes stale.
    pub oracle: Option<(Loaded, u64, Option<Duration>)>,
    pub step: Option<u64>,
    /// How far the plan moves along the horizon.
    pub shift: usize,
}

impl Machine {
    /// Goes on with new data, from the next step.
    pub fn replace(&mut self, mut data: Box<NewData>) {
        if let Some(earlier) = self.new_data.take() {
            data.oracle = data.oracle.or(earlier.oracle);
            data.shift = data.shift.saturating_add(earlier.shift);
        }
        self.new_data = Some(data);
        self.notices.push(Notice::Reopened);
        let pending = &mut self.pending;
        (pending.epoch_for_data, pending.round, pending.negotiation) = (true, true, true);
    }

    /// The first reading of the newest data now goes stale at this time.
    pub fn renew_readings(&mut self, fresh_until: Option<Duration>) {
        match self.new_data.as_mut().and_then(|data| data.oracle.as_mut()) {
            Some((.., waiting)) => *waiting = fresh_until,
            None => self.guard.iter_mut().for_each(|guard| guard.on_readings(fresh_until)),
        }
    }

    pub(super) fn take_in_data(&mut self) -> Result<(), Stop> {
        let Some(NewData { oracle, step, shift }) = self.new_data.take().map(|data| *data) else {
            return Ok(());
        };
        self.step = step;
        let (is_new, mut guarded) = (oracle.is_some(), None);
        if let Some((loaded, version, fresh_until)) = oracle {
            self.renew_readings(fresh_until);
            (guarded, self.version) = (loaded.profile.guarded.clone(), version);
            self.local.replace(loaded);
        }
        if let Some(horizon) = (shift > 0).then(|| self.local.oracle.horizon()).flatten() {
            self.shift(horizon.times(shift));
        }
        if let Some(guard) = &mut self.guard {
            guard.on_step();
            if is_new || shift > 0 {
                guard.on_data(guarded.as_deref(), &self.local, self.updates);
            }
        }
        if !is_new {
            return Ok(());
        }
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

    fn shift(&mut self, horizon: Horizon) {
        self.local.shift(&horizon);
        self.links.iter_mut().for_each(|link| link.shift(&horizon));
        self.rule.shift(&self.local, &horizon);
        self.guard.iter_mut().for_each(|guard| guard.shift(&horizon));
        self.shifted = Some(Box::new((self.checker.round().epoch, horizon)));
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
        let new = || Link::new(peer.id, Presence::Away, Places::default());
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
            self.guard.iter_mut().for_each(|guard| guard.on_presence());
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
        self.pending.begin_epoch();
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
