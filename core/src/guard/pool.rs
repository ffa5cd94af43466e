//! A holder's terms in a limit that has several owners.
//!
//! Each owner guards the whole limit in a row of its own, and the holder may use the mean of its
//! allowances. So each of k owners answers for 1/k of the limit. To each owner the holder reports a
//! *part* within that owner's allowance, and the mean of the parts is what it uses.
//!
//! For a term with one owner, the mean and the part are just its own value.

use std::time::Duration;

use super::term::{Standing, Term};

type Level = fn(&Term) -> f64;

impl Term {
    /// The same term in the row of each owner, this one included. None if it has one owner.
    fn copies<'a>(&'a self, all: &'a [Self]) -> impl Iterator<Item = &'a Self> {
        self.pool.iter().map(|at| &all[*at])
    }

    pub fn for_any_owner(&self, all: &[Self], test: impl Fn(&Self) -> bool) -> bool {
        test(self) || self.copies(all).any(test)
    }

    pub fn mean(&self, all: &[Self], value: impl Fn(&Self) -> f64) -> f64 {
        if self.pool.is_empty() {
            return value(self);
        }
        self.copies(all).map(value).sum::<f64>() / self.pool.len() as f64
    }

    /// This owner's part of `value`. The parts rise together from each of `levels` to the next.
    /// What is beyond them all goes to the owners that can make room for it.
    pub fn part(&self, all: &[Self], value: f64, levels: &[Level]) -> f64 {
        if self.pool.is_empty() {
            return value;
        }
        let (mut own, mut mean) = (levels[0](self), self.mean(all, levels[0]));
        if value <= mean {
            return own - (mean - value);
        }
        for count in 2..=levels.len() {
            let level = |term: &Self| levels[..count].iter().fold(f64::MIN, |a, b| a.max(b(term)));
            let next = self.mean(all, level);
            if value <= next {
                return own + (value - mean) / (next - mean) * (level(self) - own);
            }
            (own, mean) = (level(self), next);
        }
        own + self.load(all) * (value - mean)
    }

    /// How much more than `value` it needs of this owner to get that, since silent ones give no more.
    pub fn lack(&self, all: &[Self], value: f64) -> f64 {
        let lack =
            |term: &Self| if term.is_heard() { 0.0 } else { (value - term.given()).max(0.0) };
        if self.copies(all).any(Self::is_heard) {
            self.load(all) * self.mean(all, lack)
        } else {
            0.0
        }
    }

    /// The value beyond which it [lacks](Self::lack) anything, and how much for each unit beyond.
    pub fn shortfall(&self, all: &[Self]) -> Option<[f64; 2]> {
        let from =
            self.copies(all).filter(|term| !term.is_heard()).map(Self::given).reduce(f64::min)?;
        self.is_heard().then(|| [from, self.load(all) - 1.0])
    }

    /// By how much this owner's part must rise for the mean to rise by 1.
    fn load(&self, all: &[Self]) -> f64 {
        let heard = |term: &Self| f64::from(term.is_heard());
        let share = self.mean(all, heard);
        if share > 0.0 { heard(self) / share } else { 1.0 }
    }

    /// Whether its row has no room, nor has that of any other owner that is heard.
    pub fn is_shut_out(&self, all: &[Self]) -> bool {
        self.is_closed && !self.copies(all).any(|term| term.is_heard() && !term.is_closed)
    }

    pub fn is_heard(&self) -> bool {
        self.grant.is_some() && self.standing != Standing::Lapsed && !self.is_silent
    }

    /// Whether the iteration waits for one of its owners, while another goes on granting.
    pub fn outlives_an_owner(&self, all: &[Self]) -> bool {
        self.copies(all).any(Self::is_heard) && self.copies(all).any(|term| term.is_silent)
    }
}

/// Holds each term to the grants of the owners that know better: those that are heard while its
/// own is not, and those that divide a lower limit, or divide one while its own does not yet. Says whether that has changed anything.
pub(super) fn align(terms: &mut [Term], now: Duration) -> bool {
    let mut is_changed = false;
    for at in 0..terms.len() {
        let own = &terms[at];
        let is_lower = |other: &Term| other.limit.is_some_and(|a| own.limit.is_none_or(|b| a < b));
        let better = own.copies(terms).filter(|t| t.is_heard() && (!own.is_heard() || is_lower(t)));
        let cap = better.map(Term::given).reduce(f64::min).map(|cap| cap.max(own.idle));
        // A second copy of a node is answered by the owners in its own process, and by no other.
        let is_unanswered =
            own.copies(terms).any(|other| other.grant.is_none() && !other.is_silent);
        let cap = if is_unanswered { Some(own.idle) } else { cap };
        let lingers = own.lingers.filter(|(_, end)| *end > now);
        let cap = cap.map(|cap| lingers.map_or(cap, |(grant, _)| cap.min(grant)));
        // An owner counts no less than 0 for a holder that it does not hear.
        let grant = own.grant.or((own.is_silent && cap.is_some()).then_some(0.0));
        let (old, own) = ((own.asked(), own.grant), &mut terms[at]);
        (own.cap, own.grant) = (cap, grant);
        if own.is_inherited {
            own.inherit();
        }
        is_changed |= old != (own.asked(), own.grant);
    }
    is_changed
}
