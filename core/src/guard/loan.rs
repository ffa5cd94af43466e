//! Room that is only lent.
//!
//! Some room exists only while an exporter goes on exporting, or while a reading is fresh. A
//! holder's *exposure* is what it would take if both ended. While the exposures pass the limit,
//! every allowance above an idle point expires unless the owner renews it, and the owner renews it
//! only for as long as it can rely on what the room rests on.

use std::time::Duration;

use super::{
    ROUNDING,
    survey::{Entry, Survey},
};
use crate::state::Config;

/// A loan lasts this many heartbeats. That is longer than a holder takes to count as silent, so a
/// running owner cuts its borrowers before their loans end.
const LOAN: u32 = 5;

pub(super) fn loan(config: &Config) -> Duration {
    LOAN * config.settings.max_interval
}

impl Survey {
    /// Whether to grant the room that only a loan has. That needs the limit to hold once every loan
    /// has ended, or else everyone to be idle by then.
    pub fn lends(&self) -> bool {
        let idle = self.sum(|entry| entry.part.exposure(entry.part.rest()));
        let after_loans = self.sum(|entry| entry.part.exposure(entry.after_loan()));
        self.is_wanted() && after_loans - idle.max(self.left - self.fall) <= ROUNDING * self.size()
    }

    /// Whether any room could come to be lent.
    pub fn could_lend(&self) -> bool {
        let lender = |entry: &Entry| entry.part.usage.is_some_and(|usage| usage.could_lend());
        self.fall > 0.0 || self.entries.iter().any(lender)
    }

    /// Whether the plans need more room than there is without a loan, and a loan would give some.
    fn is_wanted(&self) -> bool {
        // A loan runs from its holder's last heartbeat, so those must have begun again.
        if self.entries.iter().any(|entry| entry.is_paused && !entry.is_stuck) {
            return false;
        }
        // A holder that is slow to make a cut still has that cut to offer.
        let want = |entry: &Entry| entry.part.usage.map_or(entry.held(), |usage| usage.want);
        let unlent = |entry: &Entry| {
            let base =
                if entry.is_stuck { entry.held() } else { want(entry).max(entry.part.rest()) };
            base + entry.unsecured()
        };
        let gain = |entry: &Entry| match want(entry).min(entry.held()) {
            _ if !entry.is_firm => 0.0,
            lent if entry.is_stuck => entry.part.exposure(lent) - lent,
            _ => unlent(entry) - want(entry),
        };
        let (gain, needed) = (self.sum(gain), self.sum(unlent) + self.fall - self.left);
        (gain + self.fall).min(needed) > ROUNDING * self.size()
    }

    /// Whether the end of an export or a reading would leave an excess that no loan's end cures.
    /// That comes of new data. A limit below 0 always rests on its suppliers, so there it counts
    /// only if they fall back by themselves.
    pub fn is_unsecured(&self) -> bool {
        let lapses = |entry: &Entry| entry.expires && entry.held() < entry.part.rest();
        let unattended = |entry: &Entry| entry.part.usage.map_or(0.0, |usage| usage.unattended);
        let after = self.sum(|entry| match entry.held() {
            // It has only moved its need to another row, and nothing sends it back.
            held if (unattended(entry)..entry.part.rest()).contains(&held) && !entry.expires => {
                held + entry.part.usage.map_or(0.0, |usage| usage.rise)
            }
            held => entry.part.exposure(entry.after_loan().min(held)),
        });
        let idle = self.sum(|entry| entry.part.exposure(entry.part.rest()));
        let is_floor = self.left < 0.0 && !self.entries.iter().any(lapses);
        let most = if is_floor { idle } else { f64::MIN };
        let rounding = ROUNDING * self.size();
        self.is_counted() && !self.is_over() && after - most.max(self.left - self.fall) > rounding
    }

    /// For each entry whose allowance must be on loan: until when that may be renewed.
    pub fn loans(&self) -> Vec<Option<Duration>> {
        let (rounding, is_whole, is_over) =
            (ROUNDING * self.size(), self.is_whole(), self.is_over());
        let lent = |entry: &Entry| entry.part.exposure(entry.held()) - entry.held();
        let all_lent = self.sum(lent) + self.fall;
        let is_exposed = all_lent.min(self.sum(Entry::held) + all_lent - self.left) > rounding;
        let lenders = self.entries.iter().filter(|entry| entry.is_firm && lent(entry) > rounding);
        let ends = lenders.map(|entry| entry.firm_until);
        let ends = ends.chain((self.fall > rounding).then_some(self.fresh_until));
        let end = ends.min().filter(|_| is_exposed).unwrap_or(Duration::MAX);
        let is_lending = is_exposed || self.is_wanted();
        // A cut that waits for a rise in another row may never be made. The end of the loans makes up for it.
        let is_renewed = is_whole && (!is_over || self.sum(Entry::taken) - self.left <= rounding);
        let loan = |entry: &Entry| {
            // No loan becomes lasting in an overload, or before a restarted owner knows its row.
            let stays = entry.is_on_loan && (is_over || !is_whole);
            let borrows = entry.held() - entry.part.rest() > rounding;
            let is_lent =
                (borrows && (is_lending || stays)) || (stays && entry.counted().is_none());
            is_lent.then_some(if is_renewed { end } else { Duration::ZERO })
        };
        self.entries.iter().map(loan).collect()
    }
}
