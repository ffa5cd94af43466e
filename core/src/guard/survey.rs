//! One guarded row and its holders, as the owner sees them at one moment.

use std::time::Duration;

use super::{Peer, ROUNDING, account::Part};
use crate::HolderState;

/// One holder's part in the row under review.
pub(super) struct Entry {
    pub peer: Peer,
    /// Its place in the account.
    pub at: usize,
    pub part: Part,
    pub state: HolderState,
    /// Whether the others must not count on its giving anything up.
    pub is_stuck: bool,
    pub is_recalled: bool,
    pub is_moving: bool,
    /// Whether it sends a usage only to renew its lease.
    pub is_paused: bool,
    /// Whether others may count on its export and its readings, and until when.
    pub is_firm: bool,
    pub firm_until: Duration,
    pub is_on_loan: bool,
    /// Whether its allowance runs out, by a lease or a loan.
    pub expires: bool,
}

impl Entry {
    /// What it may be using while all is well with it, or 0 if that is unknown.
    pub fn held(&self) -> f64 {
        self.part.counted().unwrap_or(0.0)
    }

    /// What counts against the limit.
    pub fn counted(&self) -> Option<f64> {
        self.part.counted().map(|held| if self.is_firm { held } else { self.part.exposure(held) })
    }

    /// What will count once its equipment has followed the set-point that it has, or its grant.
    pub fn taken(&self) -> f64 {
        let own = self.part.usage.and_then(|usage| Some(usage.allowance?.max(usage.used?)));
        let most = own.zip(self.part.grant).map_or(f64::MAX, |(own, grant)| own.max(grant));
        let most = most.min(self.held());
        if self.is_firm { most } else { self.part.exposure(most) }
    }

    /// The room that it needs beside its allowance, if nobody may count on it. Unless it is stuck,
    /// that allowance is then no lower than its idle point.
    pub fn unsecured(&self) -> f64 {
        let base = if self.is_stuck { self.held() } else { self.part.rest() };
        self.part.exposure(base) - base
    }

    /// The most that it may hold once every loan has ended.
    pub fn after_loan(&self) -> f64 {
        let most = self.part.lasting.unwrap_or(self.held()).max(self.part.fallback());
        match self.part.usage {
            Some(usage) if usage.fixed => usage.rest,
            _ if self.is_stuck => most.min(self.held()),
            _ => most,
        }
    }
}

pub(super) fn size(counted: impl Iterator<Item = f64>, limit: f64) -> f64 {
    counted.map(f64::abs).sum::<f64>().max(limit.abs())
}

/// One row as it stands.
pub(super) struct Survey {
    pub entries: Vec<Entry>,
    /// What the limit leaves for the holders.
    pub left: f64,
    /// By how much that falls once the owner's readings are stale, and when that is.
    pub fall: f64,
    pub fresh_until: Duration,
    /// Whether holders in the owner's process may have copies that still use an allowance, or its
    /// files may be old ones.
    pub is_early: bool,
}

impl Survey {
    pub fn size(&self) -> f64 {
        size(self.entries.iter().filter_map(Entry::counted), self.left)
    }

    /// Whether the owner knows what each holder may be using.
    pub fn is_whole(&self) -> bool {
        !self.is_early && self.is_counted()
    }

    /// The same, leaving any copies of its own holders aside.
    pub fn is_counted(&self) -> bool {
        self.entries.iter().all(|entry| entry.counted().is_some())
    }

    pub fn is_over(&self) -> bool {
        self.sum(|entry| entry.counted().unwrap_or(0.0)) - self.left > ROUNDING * self.size()
    }

    pub fn sum(&self, part: impl Fn(&Entry) -> f64) -> f64 {
        self.entries.iter().map(part).sum()
    }
}
