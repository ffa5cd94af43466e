//! A holder's standing with one owner: the grant that it has, and until when.

use std::{sync::Arc, time::Duration};

use super::{Peer, micros};
use crate::{
    Settings,
    wire::{Grant, TermUsage, Usage},
};

/// A lease is renewed this often in its length.
const RENEWALS: u32 = 4;

pub(super) struct Lease {
    pub peer: Peer,
    grant: Option<Arc<Grant>>,
    /// The number of the newest grant to this session, in the owner's present one.
    number: u64,
    /// Whether any grant has been to this session.
    pub is_answered: bool,
    /// The shorter of the two sides' leases, and the longer of their settling times.
    pub length: Option<Duration>,
    pub settle_time: Duration,
    /// When the grant runs out, unless it has or never will.
    pub ends: Option<Duration>,
    pub usage: Option<Arc<Usage>>,
    /// When the next usage is due, if nothing changes.
    pub heartbeat: Option<Duration>,
}

impl Lease {
    pub fn new(peer: Peer) -> Self {
        let (grant, number, is_answered, length, settle_time, ends, usage, heartbeat) =
            Default::default();
        Self { peer, grant, number, is_answered, length, settle_time, ends, usage, heartbeat }
    }

    pub fn has(&self, grant: &Arc<Grant>) -> bool {
        self.grant.as_ref() == Some(grant)
    }

    /// Takes the times from the holder's settings and the owner's.
    pub fn agree(&mut self, settings: &Settings) {
        let theirs = self.grant.as_ref().map_or(0, |grant| grant.settle_time);
        self.settle_time = settings.settle_time.max(Duration::from_micros(theirs));
        // An owner that has restarted waits only for its own two times.
        let longer = self.settle_time - Duration::from_micros(theirs);
        let theirs = self.grant.as_ref().and_then(|grant| grant.lease).map(Duration::from_micros);
        let lengths = theirs.map(|lease| lease.saturating_sub(longer)).into_iter();
        self.length = lengths.chain(settings.any_lease()).min().filter(|_| self.peer.is_some());
    }

    /// Takes in a grant, and returns when the usage that it answers was sent, if that was of this
    /// session. The lease runs from then, so it ends before the owner's count of it does.
    pub fn renew(&mut self, grant: &Arc<Grant>, session: u64, settings: &Settings) -> Option<u64> {
        if self.grant.replace(grant.clone()).is_none_or(|old| old.session != grant.session) {
            self.number = 0;
        }
        self.agree(settings);
        let newest = self.usage.as_ref()?.sent;
        let (_, sent) = grant.usage.filter(|&(own, sent)| own == session && sent <= newest)?;
        (self.number, self.is_answered) = (grant.number, true);
        self.ends = self.length.map(|length| Duration::from_micros(sent).saturating_add(length));
        Some(sent)
    }

    /// Writes a new usage if the last is out of date or old, and says whether it has.
    pub fn report(
        &mut self,
        (session, step, moving): (u64, Option<u64>, bool),
        terms: Vec<TermUsage>,
        heartbeat: Option<Duration>,
        now: Duration,
    ) -> bool {
        let renewal = self.length.map(|length| (length / RENEWALS).max(Duration::from_millis(1)));
        let heartbeat = heartbeat.into_iter().chain(renewal).min();
        let mut usage = Usage {
            session,
            sent: self.usage.as_ref().map_or(0, |old| old.sent),
            grant: (self.grant.as_ref().map_or(0, |grant| grant.session), self.number),
            lease: self.length.map(|length| micros(length.saturating_add(self.settle_time))),
            heartbeat: heartbeat.map(micros),
            step,
            moving,
            terms,
        };
        if self.usage.as_deref() == Some(&usage) && self.heartbeat.is_none_or(|due| due > now) {
            return false;
        }
        usage.sent = micros(now).max(usage.sent + 1);
        self.usage = Some(Arc::new(usage));
        self.heartbeat = heartbeat.map(|interval| now + interval);
        true
    }
}
