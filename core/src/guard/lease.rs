//! A holder's standing with one owner: the grant that it has, and until when.

use std::{sync::Arc, time::Duration};

use super::{MISSED, Peer, micros, outstanding::OutstandingSetPoints};
use crate::{
    Settings,
    state::{Config, Link},
    wire::{Award, Grant, Usage},
};

/// A lease is renewed this often in its length.
pub(super) const RENEWALS: u32 = 4;

#[derive(Default)]
pub(super) struct Lease {
    pub peer: Peer,
    grant: Option<Arc<Grant>>,
    /// The owner's session before that grant's.
    former: Option<u64>,
    /// When the present one was first heard, and any grant of the former that has come after it.
    met: Option<Duration>,
    rival: Option<Arc<Grant>>,
    /// The newest revision of the link that the owner has acknowledged, and when it did.
    acknowledged: Option<(u64, Duration)>,
    pub is_silent: bool,
    /// Whether some row of the owner's has other owners too.
    pub is_shared: bool,
    early: Duration,
    /// The number of the newest grant to this session, in the owner's present one.
    number: u64,
    /// Whether any grant has been to this session.
    pub is_answered: bool,
    /// The shorter of the two sides' leases, and the longer of their settling times.
    pub length: Option<Duration>,
    pub settle_time: Duration,
    /// When the grant runs out, unless it has or never will.
    pub ends: Option<Duration>,
    /// When its lease alone ends, and when a loan does. Either may have passed.
    lease_ends: Duration,
    loan_ends: Option<Duration>,
    /// The first set-point that ends with that loan.
    first_on_loan: Option<u64>,
    pub usage: Option<Arc<Usage>>,
    /// When the next usage is due, if nothing changes.
    pub heartbeat: Option<Duration>,
}

impl Lease {
    pub fn new(peer: Peer) -> Self {
        Self { peer, ..Self::default() }
    }

    /// Whether the owner has said how long equipment may take.
    pub fn is_agreed(&self) -> bool {
        self.grant.is_some()
    }

    /// The owner's newest answer to the bids of this session.
    pub fn award(&self) -> Option<&Award> {
        self.grant.as_ref().filter(|_| self.number > 0)?.award.as_ref()
    }

    pub fn is_of_new_session(&self, grant: &Grant) -> bool {
        self.grant.as_ref().is_some_and(|old| old.session != grant.session)
    }

    /// Whether the holder's longer settle time has left nothing of the owner's lease.
    pub fn is_void(&self) -> bool {
        self.length == Some(Duration::ZERO)
    }

    /// The owner's revision, once it has had the chance to compare that with the holder's.
    pub fn revision(&self) -> u64 {
        self.grant.as_ref().filter(|_| self.number > 0).map_or(0, |grant| grant.revision)
    }

    /// The newest set-point has this number, and ends with any loan.
    pub fn note_set_point(&mut self, number: u64) {
        self.first_on_loan = self.loan_ends.and(self.first_on_loan.or(Some(number)));
    }

    /// Whether a grant that has come is new, and not of a session that the holder has left.
    pub fn admits(&mut self, grant: &Arc<Grant>) -> bool {
        self.rival = (self.former == Some(grant.session)).then(|| grant.clone());
        self.rival.is_none() && self.grant.as_ref() != Some(grant)
    }

    /// Notes whether the owner acknowledges what it is sent, if messages take `trip`.
    ///
    /// A late message can make the holder leave a running session for one that has ended. If the link
    /// works and only the former session speaks, its grant is returned, to be taken after all.
    pub fn listen(
        &mut self,
        link: &Link,
        trip: Duration,
        config: &Config,
        now: Duration,
    ) -> Option<Arc<Grant>> {
        let patience = MISSED * config.settings.max_interval + Config::ROUND_TRIPS * trip;
        self.acknowledged
            .take_if(|(old, _)| *old != link.revisions.acked || link.is_acknowledged());
        let (_, since) = *self.acknowledged.get_or_insert((link.revisions.acked, now));
        self.is_silent = since + patience <= now;
        let is_unanswered = self.number == 0 && *self.met.get_or_insert(now) + 2 * patience <= now;
        self.rival.take_if(|_| is_unanswered && !self.is_silent).inspect(|_| self.former = None)
    }

    /// When the holder gives the grant up. With other owners it does so a little early, so that its
    /// equipment has the next set-point before it falls back from all of them.
    pub fn lapses(&self) -> Option<Duration> {
        // A running owner may renew a loan at the last moment.
        let end = if self.is_silent { self.ends? } else { self.lease_ends };
        Some(self.ends?.min(end.saturating_sub(self.early)))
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
        let span = self.length.into_iter().fold(settings.max_interval, Duration::min) / RENEWALS;
        self.early = if self.is_shared { span.min(self.settle_time) } else { Duration::ZERO };
    }

    /// Takes in a grant, and returns when the usage that it answers was sent, if that was of this
    /// session. The lease runs from then, so it ends before the owner's count of it does.
    pub fn renew(&mut self, grant: &Arc<Grant>, session: u64, settings: &Settings) -> Option<u64> {
        let old = self.grant.replace(grant.clone()).map(|old| old.session);
        if old != Some(grant.session) {
            (self.number, self.former, self.met) = (0, old, None);
        }
        self.agree(settings);
        let newest = self.usage.as_ref()?.sent;
        let (_, sent) = grant.usage.filter(|&(own, sent)| own == session && sent <= newest)?;
        (self.number, self.is_answered) = (grant.number, true);
        let after = |span| Duration::from_micros(sent).saturating_add(span);
        self.lease_ends = self.length.map_or(Duration::MAX, after);
        let earlier = |span| self.loan_ends.filter(|_| span == 0);
        self.loan_ends =
            grant.loan.map(|span| earlier(span).unwrap_or(after(Duration::from_micros(span))));
        self.ends = self.length.map(after).into_iter().chain(self.loan_ends).min();
        Some(sent)
    }

    /// Completes a usage, and makes it the newest if the last is out of date or old. Says whether it
    /// has. The holder's link `is_lossy`, or else within its process.
    pub fn report(
        &mut self,
        usage: Usage,
        equipment: &OutstandingSetPoints,
        (settings, is_lossy): (&Settings, bool),
        now: Duration,
    ) -> bool {
        let renewal = self.length.map(|length| (length / RENEWALS).max(Duration::from_millis(1)));
        let beats = (is_lossy || self.loan_ends.is_some()).then_some(settings.max_interval);
        let heartbeat = beats.into_iter().chain(renewal).min();
        // Other owners, and those who borrow, must learn within a few heartbeats that a node is gone.
        let is_calm = self.grant.as_ref().is_some_and(|grant| grant.calm && self.number > 0)
            && !(self.is_shared || self.loan_ends.is_some() || self.ends.is_none())
            && usage.terms.iter().all(|term| term.held.is_some() && !term.could_lend());
        let pause = renewal.zip(heartbeat).filter(|_| is_calm).map(|(slow, fast)| slow - fast);
        // Equipment that does not follow its set-points cannot be taken to fall back either.
        let slowest = equipment.slowest();
        let obeys =
            equipment.unconfirmed_for(now) <= self.settle_time + slowest + settings.max_interval;
        let lease = self.length.filter(|_| obeys);
        let old = self.usage.as_deref();
        let mut usage = Usage {
            sent: old.map_or(0, |old| old.sent),
            grant: (self.grant.as_ref().map_or(0, |grant| grant.session), self.number),
            lease: lease.map(|length| micros(length.saturating_add(self.settle_time + slowest))),
            heartbeat: heartbeat.map(micros),
            pause: pause.map_or(0, micros),
            lag: micros(slowest),
            former: self.former,
            loan: self.loan_ends.map(|_| self.first_on_loan.is_some_and(|n| equipment.has(n))),
            leased_until: old.and_then(|old| old.leased_until),
            ..usage
        };
        if old == Some(&usage) && self.heartbeat.is_none_or(|due| due > now) {
            return false;
        }
        usage.sent = micros(now).max(usage.sent + 1);
        // Those who count on its export must have given way by the time that it falls back.
        usage.leased_until =
            renewal.map(|span| micros(self.lease_ends.saturating_sub(span.min(self.settle_time))));
        self.usage = Some(Arc::new(usage));
        self.heartbeat = heartbeat.map(|interval| now + interval + pause.unwrap_or_default());
        true
    }
}
