//! What an owner counts for one holder.

use std::{sync::Arc, time::Duration};

use super::{MISSED, micros};
use crate::{
    AgentId, Settings,
    state::{Link, Local},
    wire::{Award, Grant, TERM_WIDTH, TermGrant, TermUsage, Usage},
};

/// An owner lets a lease run this much longer, which covers clocks that are each 5% off.
const DRIFT: f64 = 1.125;
/// However slow a holder's link, nothing that is lent outlasts this many of its heartbeats.
const MISSED_ON_LOAN: u32 = 5;
/// Equipment that has taken longer than this to confirm was away, not slow.
const MOST_LAG: Duration = Duration::from_secs(10);
/// A cut that is owed is news once it has changed by this share.
const HEADWAY: f64 = 0.125;

pub(super) struct Account {
    pub agent: AgentId,
    pub parts: Vec<Part>,
    /// The newest usage that answers this owner's session, and when it came.
    pub usage: Option<Arc<Usage>>,
    heard: Duration,
    /// The number of the newest grant.
    number: u64,
    pub grant: Option<Arc<Grant>>,
    /// After a long silence, the number of the first grant. A usage that answers an earlier one may
    /// have been on its way all that time.
    greeted: u64,
    /// When the holder is certain to be at its fallbacks.
    pub lapses: Option<Duration>,
    /// Once it is: the number of the grant that took the rest back.
    pub lapsed: Option<u64>,
    /// Since when it has owed an acknowledgement or a cut, with no sign of either.
    pub owes_since: Option<Duration>,
    pub is_recalled: bool,
    /// The answer to its bids, and for each of them the level for which it has been granted room.
    pub award: Option<Award>,
    pub levels: Vec<(u32, f64)>,
    /// Whether it takes a row to have another number of owners. It is then not heard.
    pub miscounts: bool,
    /// While its allowances are on loan: the number of the first such grant, and when it ends.
    loan: Option<(u64, Duration)>,
    /// Whether the holder may pause its heartbeats.
    pub is_calm: bool,
    /// Another session of the holder that has spoken up, and since when, and one that is known to run
    /// beside this.
    rival: Option<(u64, Duration)>,
    duplicate: Option<u64>,
}

/// A holder's term in one guarded row.
#[derive(Clone, Default)]
pub(super) struct Part {
    pub row: usize,
    pub place: u32,
    pub grant: Option<f64>,
    /// The greatest grant that the holder may yet act on.
    offered: Option<f64>,
    held: Option<f64>,
    /// What was counted as the holder's present session was first heard.
    earlier: Option<f64>,
    earlier_fallback: Option<f64>,
    fallback: Option<f64>,
    pub reserve: Option<f64>,
    pub usage: Option<TermUsage>,
    /// The most that it may hold above its fallback with no end of a loan to stop it.
    pub lasting: Option<f64>,
    /// The room for its bids that it was last given.
    pub bidden: f64,
    pub is_closed: bool,
    /// The limit to tell the holder, if the row has several owners.
    pub limit: Option<f64>,
    /// The cut that it owed when that was last news, and when.
    debt: Option<(f64, Duration)>,
}

impl Part {
    pub fn unheard(row: usize, reserve: Option<f64>) -> Self {
        Self { row, fallback: reserve, reserve, ..Self::default() }
    }

    /// The most that the holder may be using, or may come to use without a further grant.
    pub fn counted(&self) -> Option<f64> {
        Some(self.offered.into_iter().fold(self.held?, f64::max))
    }

    /// The term at the holder's idle point, or what is assumed of one that has not been heard.
    pub fn rest(&self) -> f64 {
        self.usage.map(|usage| usage.rest).or(self.counted()).unwrap_or(0.0)
    }

    /// The most that the end of a lease or a loan leaves it.
    pub fn fallback(&self) -> f64 {
        self.fallback.unwrap_or(0.0).max(self.rest())
    }

    /// What a holder with this allowance takes once nobody controls it. It exports nothing, and its
    /// readings are stale.
    pub fn exposure(&self, allowance: f64) -> f64 {
        let unattended = |own: TermUsage| (allowance.max(own.rest) + own.rise).max(own.unattended);
        self.usage.map_or(allowance.max(0.0), unattended)
    }

    /// By how much it has yet to cut, if that is more than `slack`.
    pub fn owed(&self, slack: f64) -> Option<f64> {
        Some(self.counted()? - self.grant?).filter(|owed| *owed > slack)
    }

    /// Since when it has owed about as much as now.
    pub fn follow_debt(&mut self, slack: f64, now: Duration) -> Option<Duration> {
        let (old, owed) = (self.debt.take(), self.owed(slack)?);
        let same = old.filter(|(old, _)| (owed - old).abs() <= HEADWAY * old);
        Some(self.debt.insert(same.unwrap_or((owed, now))).1)
    }

    /// A rise counts from now, before it is sent.
    fn offer(&mut self, allowance: f64) {
        self.grant = Some(allowance);
        self.offered = Some(self.offered.map_or(allowance, |offered| offered.max(allowance)));
    }
}

impl Account {
    pub fn new(agent: AgentId, settings: &Settings, now: Duration) -> Self {
        let lease = settings.any_lease().map(|lease| lease.saturating_add(settings.settle_time));
        Self {
            agent,
            parts: Vec::new(),
            usage: None,
            heard: now,
            number: 1,
            grant: None,
            greeted: 0,
            lapses: lease.map(|lease| end(now, lease)),
            lapsed: None,
            owes_since: None,
            is_recalled: false,
            award: None,
            levels: Vec::new(),
            miscounts: false,
            loan: None,
            is_calm: false,
            rival: None,
            duplicate: None,
        }
    }

    /// Whether to hear a usage of this session. A new one must wait until the last is silent. If that
    /// is heard again instead, the holder runs twice. One in this process `is_alone`.
    pub fn admits(
        &mut self,
        session: u64,
        is_alone: bool,
        settings: &Settings,
        now: Duration,
    ) -> bool {
        if self.usage.as_ref().is_some_and(|old| old.session == session) {
            self.duplicate = self.rival.take().map(|(rival, _)| rival).or(self.duplicate);
            return true;
        }
        // A session that has paused speaks up as soon as its link is taken over.
        let met = self.rival.filter(|(rival, _)| *rival == session).map_or(now, |(_, met)| met);
        let since = self.paused_until().min(met);
        // A short lease has quicker heartbeats than a link that two copies share can be relied on for.
        let least = (since + MISSED * settings.max_interval).min(self.lapses.unwrap_or_default());
        let is_silent =
            self.beats(MISSED).is_none_or(|span| since.saturating_add(span).max(least) <= now);
        self.rival = (!is_silent && !is_alone).then_some((session, met));
        self.rival.is_none()
    }

    /// Takes in a usage that its holder wrote after it heard this owner's session, so that no grant
    /// of an earlier one can follow it. Says whether it only repeats the last, and has come in time.
    pub fn hear(&mut self, usage: &Arc<Usage>, now: Duration) -> bool {
        let repeats = self.usage.as_ref().is_some_and(|old| old.is_repeated_by(usage));
        let (was_firm, was_heard) =
            (self.firm_until(Duration::ZERO), self.falls_silent(Duration::ZERO));
        let is_sound =
            self.lapsed.is_none() && self.is_in_step() && was_heard.is_none_or(|end| now < end);
        let away = self.beats(MISSED_ON_LOAN).map(|span| self.paused_until().saturating_add(span));
        if away.is_some_and(|time| time <= now) && usage.terms.iter().any(TermUsage::could_lend) {
            self.number += 1;
            self.greeted = self.number;
        }
        self.take_in(usage, now);
        repeats && is_sound && now < was_firm && was_firm <= self.firm_until(Duration::ZERO)
    }

    fn take_in(&mut self, usage: &Arc<Usage>, now: Duration) {
        let old = self.usage.replace(usage.clone());
        let restarted = old.as_ref().is_some_and(|old| old.session != usage.session);
        let (is_first, is_new_session) = (old.is_none(), restarted || old.is_none());
        self.number += u64::from(restarted);
        self.lapsed.take_if(|number| usage.grant.1 >= *number);
        if old.is_none_or(|old| old.grant != usage.grant) {
            self.owes_since = None;
        }
        let is_known = usage.terms.iter().all(|term| term.held.is_some());
        let lapses = usage.lease.map(|lease| end(now, Duration::from_micros(lease)));
        self.lapses =
            if is_known { lapses } else { lapses.zip(self.lapses).map(|(a, b)| a.max(b)) };
        self.heard = now;

        for part in &mut self.parts {
            let Some(term) = usage.terms.iter().find(|term| term.place == part.place) else {
                continue;
            };
            // Its last session may have acted on a grant that it never acknowledged.
            if is_new_session {
                (part.held, part.earlier) = (part.counted(), part.counted());
                part.earlier_fallback = part.fallback;
            }
            // A usage from before the lease ran out says nothing of what is held since.
            let held = term.held.filter(|_| self.lapsed.is_none());
            if held.is_some() && held < part.held {
                self.owes_since = None;
            }
            part.fallback = match (held, part.fallback) {
                (Some(_), _) => Some(term.fallback),
                (None, earlier) => earlier.map(|earlier| earlier.max(term.fallback)),
            };
            // Its equipment may still be following a set-point of older data.
            let earlier = part.usage.filter(|_| held.is_none()).map_or(0.0, |old| old.unattended);
            let usage_now = TermUsage { unattended: term.unattended.max(earlier), ..*term };
            (part.held, part.usage) = (held.or(part.held), Some(usage_now));
            // Its own data can force a session that has yet to settle above what was held before.
            part.held = part.held.map(|most| {
                term.used.filter(|_| self.lapsed.is_none()).map_or(most, |used| most.max(used))
            });
            // Its reserve was only assumed, and the answer to this usage will end its own report.
            if let Some(most) = term.held.or(term.used).filter(|_| is_first) {
                part.held = part.held.map(|held| held.max(most.min(term.fallback)));
            }
            if usage.grant.1 == self.number {
                part.offered = part.grant;
            }
        }
    }

    /// Takes back what is above the fallbacks if the lease has run out, and says whether it has.
    pub fn expire(&mut self, now: Duration) -> bool {
        let knows = self.parts.iter().all(|part| part.fallback.is_some());
        if self.lapses.is_none_or(|end| end > now) || self.lapsed.is_some() || !knows {
            return false;
        }
        self.number += 1;
        self.lapsed = Some(self.number);
        for part in &mut self.parts {
            let most = part.fallback.unwrap_or(f64::INFINITY);
            part.held = Some(part.held.map_or(most, |held| held.min(most)));
            part.grant = part.grant.map(|grant| grant.min(most));
            part.earlier = part.earlier.map(|earlier| earlier.min(most));
            part.offered = part.offered.map(|offered| offered.min(most));
        }
        true
    }

    /// Whether it may get another grant, which would put off its acknowledgement of a cut.
    pub fn takes_grants(&self) -> bool {
        let has_no_cut = || self.parts.iter().all(|part| part.offered == part.grant);
        self.is_in_step() || (self.usage.is_some() && self.lapsed.is_none() && has_no_cut())
    }

    /// Whether the holder has acknowledged the newest grant.
    pub fn is_in_step(&self) -> bool {
        self.usage.as_ref().is_some_and(|usage| usage.grant.1 == self.number)
    }

    /// Grants these allowances, by place in `parts`.
    pub fn allow(&mut self, allowances: &[(usize, f64)]) {
        allowances.iter().for_each(|&(at, allowance)| self.parts[at].offer(allowance));
        self.number += 1;
    }

    /// Until when others may count on the holder's export and readings, if it is heard no more.
    /// `loan` is the length of a loan.
    pub fn firm_until(&self, loan: Duration) -> Duration {
        let sound = |usage: &&Usage| {
            !usage.isolated
                && self.lapsed.is_none()
                && usage.grant.1 >= self.greeted
                && usage.terms.iter().all(|t| t.held.is_some())
        };
        let Some(usage) = self.usage.as_deref().filter(sound) else { return Duration::ZERO };
        let ends = [usage.fresh_until, usage.leased_until].into_iter().flatten();
        let spans = ends.map(|end| Duration::from_micros(end.saturating_sub(usage.sent)));
        let pause = self.paused_until() - self.heard;
        let beats = self.beats(MISSED_ON_LOAN).map(|span| span.max(loan).saturating_add(pause));
        let span = spans.chain(beats).min();
        self.heard.saturating_add(span.unwrap_or(Duration::MAX))
    }

    pub fn is_on_loan(&self) -> bool {
        self.loan.is_some() || self.usage.as_ref().is_some_and(|usage| usage.loan.is_some())
    }

    /// Notes what the holder may keep with no end of a loan. This comes before any new grant.
    pub fn note_lasting(&mut self) {
        let is_told = self
            .loan
            .zip(self.usage.as_ref())
            .is_some_and(|((first, _), usage)| usage.loan == Some(true) && usage.grant.1 >= first);
        for part in &mut self.parts {
            let earlier = part.lasting.filter(|_| self.loan.is_some()).unwrap_or(f64::INFINITY);
            part.lasting =
                part.counted().map(|now| if is_told { f64::MIN } else { now.min(earlier) });
        }
    }

    /// Puts its allowances on loan until `end`, or ends that. A small extension waits until the
    /// holder needs it, and that time is returned.
    pub fn lend(
        &mut self,
        end: Option<Duration>,
        length: Duration,
        now: Duration,
    ) -> Option<Duration> {
        self.number += u64::from(end.is_some() != self.loan.is_some());
        let end = end.map(|end| end.min(self.heard.saturating_add(length)));
        let Some(((first, old), end)) = self.loan.zip(end) else {
            self.loan = end.map(|end| (self.number, end));
            return None;
        };
        let due = old.saturating_sub(end.saturating_sub(old).saturating_mul(2));
        let waits = end > old && due > now && self.heard < now;
        self.loan = Some((first, if waits { old } else { end }));
        waits.then_some(due)
    }

    /// When the holder counts as silent, if messages take up to `trip`.
    pub fn falls_silent(&self, trip: Duration) -> Option<Duration> {
        let on_loan = self.loan.and(self.beats(MISSED_ON_LOAN)).unwrap_or(Duration::MAX);
        let span = self.beats(MISSED)?.saturating_add(trip).min(on_loan);
        Some(self.paused_until().saturating_add(span))
    }

    /// How much longer than others it may take over a cut. Its equipment may be busy with an earlier
    /// set-point, so that is twice the time of a confirmation.
    pub fn lag(&self) -> Duration {
        let lag = self.usage.as_ref().map_or(0, |usage| usage.lag);
        2 * Duration::from_micros(lag).min(MOST_LAG)
    }

    /// When a holder that has never been heard is no longer merely slow to start.
    pub fn overdue(&self, settings: &Settings) -> Duration {
        self.lapses.unwrap_or(self.heard + MISSED * settings.max_interval + settings.settle_time)
    }

    /// When its heartbeats are to begin again.
    fn paused_until(&self) -> Duration {
        let pause = self.usage.as_ref().map_or(0, |usage| usage.pause);
        self.heard.saturating_add(Duration::from_micros(pause))
    }

    fn beats(&self, count: u32) -> Option<Duration> {
        Some(Duration::from_micros(self.usage.as_ref()?.heartbeat?).saturating_mul(count))
    }

    /// Has the iteration take an absent holder's terms for what is counted, and says whether that is news.
    ///
    /// The facets of a norm are no part of the iteration. In the `norm_rows` that state it, the holder
    /// is taken for nothing once its lease has run out, and the guard makes room for its fallback.
    pub fn freeze(
        &self,
        link: &mut Link,
        local: &Local,
        is_facet: impl Fn(usize) -> bool,
        norm_rows: &[usize],
    ) -> bool {
        if link.peer_is.is_none() && link.theirs.is_empty() {
            link.set_theirs(
                self.parts.iter().map(|part| part.row as u32).collect(),
                &local.multipliers,
            );
            link.heard.values = std::iter::repeat_n(0.0, link.theirs.len() * TERM_WIDTH).collect();
        }
        let (first, mut is_news) = (link.heard.header.split as usize, false);
        let parts = self.parts.iter().filter(|part| !is_facet(part.row));
        let counted =
            parts.filter_map(|part| Some((part.place as usize, part.exposure(part.counted()?))));
        let places = link.theirs.iter().enumerate().filter(|_| self.lapsed.is_some());
        let gone = places.filter(|(_, row)| norm_rows.contains(&(**row as usize)));
        for (place, counted) in counted.chain(gone.map(|(place, _)| (place, 0.0))) {
            if let Some(term) = link.heard.values.get_mut(first + place * TERM_WIDTH) {
                is_news |= std::mem::replace(term, counted) != counted;
            }
        }
        is_news
    }

    /// Writes the grant anew, and says whether it has changed.
    pub fn write(&mut self, session: u64, revision: u64, settings: &Settings) -> bool {
        let term = |part: &Part| TermGrant {
            place: part.place,
            allowance: part.grant,
            earlier: part.earlier,
            earlier_fallback: part
                .earlier_fallback
                .filter(|_| part.usage.is_some_and(|usage| usage.used.is_none())),
            reserve: part.reserve,
            closed: part.is_closed,
            limit: part.limit,
        };
        let mut grant = Grant {
            session,
            number: self.number,
            usage: self.usage.as_ref().map(|usage| (usage.session, usage.sent)),
            lease: settings.any_lease().map(micros),
            settle_time: micros(settings.settle_time),
            loan: self.loan.map(|(_, end)| micros(end.saturating_sub(self.heard))),
            duplicate: self.duplicate,
            calm: self.is_calm,
            revision,
            terms: self.parts.iter().filter(|_| self.usage.is_some()).map(term).collect(),
            award: self.award.clone(),
        };
        // Without a lease or a loan there is nothing to renew.
        if let (Some(usage), Some(old)) = (&self.usage, &self.grant)
            && [usage.lease, grant.lease, grant.loan] == [None; 3]
            && old.number == grant.number
        {
            grant.usage = old.usage.filter(|(own, _)| *own == usage.session).or(grant.usage);
        }
        let is_new = self.grant.as_deref() != Some(&grant);
        self.grant = Some(Arc::new(grant));
        is_new
    }
}

fn end(now: Duration, lease: Duration) -> Duration {
    now.saturating_add(lease.mul_f64(DRIFT))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rise_that_was_never_acknowledged_counts_until_the_next_session_has_settled() {
        let mut account = Account::new(AgentId::new(1), &Settings::new(), Duration::ZERO);
        account.parts.push(Part::unheard(0, None));
        let acknowledge = |account: &mut Account, session, held| {
            let terms = vec![TermUsage { held, used: Some(0.0), ..TermUsage::default() }];
            let usage = Usage { session, grant: (1, account.number), terms, ..Usage::default() };
            account.hear(&Arc::new(usage), Duration::ZERO);
        };
        acknowledge(&mut account, 1, Some(0.0));
        account.allow(&[(0, 16.0)]);
        acknowledge(&mut account, 2, None);
        account.allow(&[(0, 10.0)]);
        acknowledge(&mut account, 2, None);
        assert_eq!(account.parts[0].counted(), Some(16.0));
        acknowledge(&mut account, 2, Some(10.0));
        assert_eq!(account.parts[0].counted(), Some(10.0));
    }

    #[test]
    fn a_reserve_gives_way_to_the_first_usage_before_that_is_answered() {
        let settings = Settings::new().lease(Duration::from_secs(1));
        let mut account = Account::new(AgentId::new(1), &settings, Duration::ZERO);
        account.parts.push(Part::unheard(0, Some(-3.0)));
        let now = Duration::from_secs(60);
        assert!(account.expire(now));
        assert_eq!(account.parts[0].counted(), Some(-3.0));
        let terms = vec![TermUsage { held: Some(5.0), fallback: 1.0, ..TermUsage::default() }];
        account.hear(&Arc::new(Usage { grant: (1, 0), terms, ..Usage::default() }), now);
        assert_eq!(account.parts[0].counted(), Some(1.0));
    }
}
