//! The one pacing rule, for real and for virtual time.
//!
//! Messages drive the updates, and time has only three uses, which all follow the round trip:
//!
//! - What a neighbour may not have is repeated until it is acknowledged.
//! - An agent that is ahead of a neighbour waits for a while before it runs further ahead.
//! - A neighbour is silent only after several round trips.

use std::time::Duration;

use crate::state::{Config, Link, RoundTrip, SHORTEST_WAIT};

#[derive(Default)]
pub(super) struct Pace {
    /// By link, for those that can lose messages. It is empty if none can.
    links: Vec<Option<Timed>>,
    /// When the agent last updated, or else first deferred an update.
    waiting_since: Option<Duration>,
    /// Whether it has waited long enough since then.
    has_waited: bool,
}

#[derive(Clone, Copy, Default)]
struct Timed {
    trip: RoundTrip,
    /// The stamp that went with the newest revision. Its acknowledgement vouches for no later one.
    stamp: u64,
}

impl Timed {
    /// Whether the peer may lack something. `stamp` is that of the values that it needs.
    #[inline]
    fn is_in_doubt(&self, link: &Link, stamp: u64) -> bool {
        link.is_present() && (!link.is_acknowledged() || stamp > self.stamp)
    }

    #[inline]
    fn repeat_at(&self, link: &Link, stamp: u64, config: &Config) -> Duration {
        match link.is_unhurried && stamp <= self.stamp {
            true => self.trip.last_sent() + config.tick.max(2 * self.trip.mean()),
            false => self.trip.repeat_at(config.tick),
        }
    }
}

/// Sends on a link again. Values are not acknowledged, so they take a new revision along.
fn repeat(link: &mut Link) {
    if link.is_acknowledged() {
        link.revise();
    }
    link.due = true;
}

impl Pace {
    /// Begins to time link `at` if it is `lossy`.
    pub fn set_link(&mut self, at: usize, lossy: bool) {
        if lossy || at < self.links.len() {
            self.links.resize(self.links.len().max(at + 1), None);
            self.links[at] = lossy.then(Timed::default);
        }
    }

    #[inline]
    pub fn has_lossy_links(&self) -> bool {
        !self.links.is_empty()
    }

    #[inline]
    pub fn trip(&mut self, at: usize) -> Option<&mut RoundTrip> {
        Some(&mut self.links.get_mut(at)?.as_mut()?.trip)
    }

    /// The mean round trip of link `at`, which is 0 in memory.
    pub fn mean(&self, at: usize) -> Duration {
        self.lossy_mean(at).unwrap_or_default()
    }

    /// The same, or `None` in memory.
    pub fn lossy_mean(&self, at: usize) -> Option<Duration> {
        Some(self.links.get(at)?.as_ref()?.trip.mean())
    }

    #[inline]
    pub fn has_waited(&self) -> bool {
        self.has_waited
    }

    #[inline]
    pub fn on_update(&mut self) {
        (self.waiting_since, self.has_waited) = (None, false);
    }

    #[inline]
    pub fn on_send(&mut self, at: usize, link: &Link, stamp: u64, now: Duration) {
        if let Some(Some(timed)) = self.links.get_mut(at)
            && timed.trip.send(link.revisions.current, now)
        {
            timed.stamp = stamp;
        }
    }

    /// Shows a neighbour that this agent lives, and asks it for the same.
    pub fn call(&mut self, at: usize, link: &mut Link) {
        if self.trip(at).is_some() {
            repeat(link);
        }
        link.due = true;
    }

    /// Repeats what is overdue, and ends a wait that has lasted.
    #[inline]
    pub fn on_time(&mut self, links: &mut [Link], stamp: u64, config: &Config, now: Duration) {
        for (timed, link) in self.links.iter().zip(&mut *links) {
            if timed.as_ref().is_some_and(|timed| {
                timed.is_in_doubt(link, stamp) && timed.repeat_at(link, stamp, config) <= now
            }) {
                link.overdue = true;
            }
        }
        self.has_waited |= self.waiting_since.is_some_and(|since| since + self.wait(links) <= now);
    }

    /// Repeats on the overdue links on which this step has nothing new to send.
    #[inline]
    pub fn after_step(&self, links: &mut [Link]) {
        for link in links.iter_mut().take(self.links.len()) {
            if std::mem::take(&mut link.overdue) && !link.due && link.is_present() {
                repeat(link);
            }
        }
    }

    /// When [`on_time`](Self::on_time) next has work to do.
    #[inline]
    pub fn timeout(
        &mut self,
        links: &[Link],
        stamp: u64,
        deferred: bool,
        config: &Config,
        now: Duration,
    ) -> Option<Duration> {
        let since = *self.waiting_since.get_or_insert(now);
        let timed = self.links.iter().zip(links).filter_map(|(t, link)| Some((t.as_ref()?, link)));
        let doubted = timed.filter(|(timed, link)| timed.is_in_doubt(link, stamp));
        let repeats = doubted.map(|(timed, link)| timed.repeat_at(link, stamp, config));
        repeats.chain(deferred.then(|| since + self.wait(links))).min()
    }

    #[inline]
    fn wait(&self, links: &[Link]) -> Duration {
        let present = self.links.iter().zip(links).filter(|(_, link)| link.is_present());
        let waits = present.filter_map(|(timed, _)| Some(timed.as_ref()?.trip.wait()));
        waits.fold(SHORTEST_WAIT, Duration::max)
    }
}
