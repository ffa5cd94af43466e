//! One guarded term of a holder, with its allowance and its fallback.
//!
//! Both are lowered only to what a point in hand needs. So a holder in opposed rows never gives up
//! room in one row before it has the room in another that this takes.

use std::time::Duration;

use super::{ROUNDING, search::Choice};
use crate::{oracle::Offset, wire::TermGrant};

/// All but `right` leave out the right side.
#[derive(Default)]
pub(super) struct Term {
    pub term: usize,
    /// Its lease, and its place on that link.
    pub lease: usize,
    pub place: u32,
    pub standing: Standing,
    /// If the row has several owners: the places of this term and its copies among the holder's.
    pub pool: Vec<usize>,
    /// Then also this owner's limit, whether it is silent, and the most that the others leave of
    /// its grant.
    pub limit: Option<f64>,
    pub is_silent: bool,
    pub cap: Option<f64>,
    /// Whether the grant is of an earlier session of the owner. The present one counts only what it
    /// is told, so what a cap takes off such a grant is gone for good.
    pub is_inherited: bool,
    /// A grant that has run out, or that an earlier session may have had, and until when others may still count on its being kept.
    pub lingers: Option<(f64, Duration)>,
    /// The limit, in the agent's own row.
    pub right: f64,
    /// As the agent's data gives it.
    pub fallback: Option<f64>,
    /// By how much it rises once the agent's readings are stale.
    pub rise: f64,
    /// Present if it obeys no set-point: what to count for it while the agent is silent.
    pub uncontrolled: Option<f64>,
    /// The summands that can offset the rest of it.
    pub offsets: Vec<Offset>,
    pub grant: Option<f64>,
    pub is_closed: bool,
    pub reserve: Option<f64>,
    /// That of the newest set-point. It is above the grant while a cut cannot be carried out.
    pub allowance: Option<f64>,
    pub idle: f64,
    /// The fallback that the running owner counts at least, whatever it has heard.
    pub counted_fallback: Option<f64>,
    /// The end of a lease frees it to go up to this: 0, or an idle point that the owner knows of.
    pub floor: f64,
    /// The usage from which on the owner is told the fallback of the present data.
    pub told_since: Option<u64>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Standing {
    /// Its allowance has no end.
    #[default]
    Lasting,
    Leased,
    Lapsed,
}

impl Term {
    /// Takes in a grant that answers the usage `sent`, and says whether any bound has changed.
    pub fn take(&mut self, given: &TermGrant, sent: u64, is_leased: bool) -> bool {
        let bounds = |term: &Self| {
            (
                term.grant,
                term.reserve,
                term.counted_fallback,
                term.floor,
                term.is_closed,
                term.standing,
            )
        };
        let old = bounds(self);
        (self.grant, self.reserve) = (given.allowance.or(self.grant), given.reserve);
        self.is_inherited &= given.allowance.is_none();
        (self.is_closed, self.limit, self.lingers) = (given.closed, given.limit, None);
        self.standing = if is_leased { Standing::Leased } else { Standing::Lasting };
        if self.told_since.is_some_and(|since| sent >= since) {
            self.count_fallback(self.lasting_fallback());
            self.floor = self.wanted_floor();
        }
        old != bounds(self)
    }

    /// Notes that the owner has a new session.
    pub fn inherit(&mut self) {
        (self.grant, self.is_inherited) = (self.grant.map(|_| self.asked()), true);
    }

    /// Notes that the owner counts a fallback of at least this.
    pub fn count_fallback(&mut self, least: f64) {
        self.counted_fallback = Some(self.counted_fallback.map_or(least, |old| old.max(least)));
    }

    /// By `forgotten`, nobody has an allowance that rests on this one.
    pub fn lapse(&mut self, forgotten: Duration) {
        self.lingers = self.lingers.or(self.grant.map(|grant| (grant, forgotten)));
        self.grant = self.grant.map(|grant| self.reserved(self.fallen(grant)));
        self.allowance = self.allowance.map(|allowance| self.fallen(allowance));
        self.standing = Standing::Lapsed;
    }

    /// Gives up the allowance that is neither granted nor `needed`.
    pub fn release(&mut self, needed: f64) {
        self.allowance = Some(self.asked().max(needed.min(self.covered())));
    }

    /// Gives up the fallback that is neither wanted nor `needed`.
    pub fn release_fallback(&mut self, needed: f64) {
        self.counted_fallback = Some(self.fallen(needed.max(self.lasting_fallback())));
    }

    pub fn wanted_fallback(&self) -> f64 {
        self.fallback.unwrap_or(0.0).max(self.idle)
    }

    /// A fallback that is given may oblige it to go on supplying.
    pub fn wanted_floor(&self) -> f64 {
        self.idle.max(0.0).min(self.wanted_fallback())
    }

    /// The fallback, but within the reserve as far as the idle point is.
    fn lasting_fallback(&self) -> f64 {
        self.reserved(self.wanted_fallback()).max(self.idle)
    }

    /// What the running owner still counts of `value` once the lease has run out.
    pub fn fallen(&self, value: f64) -> f64 {
        self.counted_fallback.map_or(value, |counted| counted.min(value)).max(self.floor)
    }

    /// What an owner that has restarted still counts of it then.
    fn reserved(&self, value: f64) -> f64 {
        self.reserve.map_or(value, |reserve| reserve.min(value))
    }

    pub fn given(&self) -> f64 {
        self.grant.or(self.allowance).unwrap_or(self.idle)
    }

    pub fn asked(&self) -> f64 {
        self.cap.into_iter().fold(self.given(), f64::min)
    }

    /// What the running owner is certain to count.
    pub fn covered(&self) -> f64 {
        self.allowance.map_or(self.asked(), |allowance| allowance.max(self.asked()))
    }

    /// What the owner is certain to count, also if it restarts.
    pub fn assured(&self) -> f64 {
        match self.standing {
            Standing::Lapsed => self.reserved(self.covered()),
            _ => self.covered(),
        }
    }

    /// As `asked`, for the point to which the end of a lease sends the holder.
    pub fn asked_after(&self) -> f64 {
        match self.standing {
            Standing::Leased => {
                self.assured_after().min(self.asked().max(self.floor)).min(self.wanted_fallback())
            }
            // The other owners count on its falling back, also if it owns this row itself.
            Standing::Lasting if !self.pool.is_empty() => {
                self.asked().max(self.floor).min(self.wanted_fallback())
            }
            _ => self.asked(),
        }
    }

    /// As `covered`, for that point.
    pub fn covered_after(&self) -> f64 {
        match self.standing {
            Standing::Leased => self.fallen(self.covered()),
            // Or the other owners would have to make up for an export that this one has asked for.
            Standing::Lasting if !self.pool.is_empty() => self.covered().max(self.floor),
            _ => self.covered(),
        }
    }

    /// As `assured`, for that point.
    pub fn assured_after(&self) -> f64 {
        match self.standing {
            Standing::Leased => self.reserved(self.covered_after()),
            Standing::Lasting => self.covered_after(),
            Standing::Lapsed => self.assured(),
        }
    }

    pub fn at(&self, choice: &Choice) -> f64 {
        choice.terms[self.term] + self.right
    }

    /// What it would be at `choice` if the agent's own exports ended.
    pub fn gross(&self, choice: &Choice) -> f64 {
        self.at(choice) + choice.offset(&self.offsets)
    }

    /// By how much that is more than owners count who have restarted, and do not hear the holder.
    pub fn beyond_reserve(&self, all: &[Self], choice: &Choice) -> f64 {
        let gross = self.gross(choice);
        let counted =
            |own: &Self| own.reserve.filter(|_| own.standing == self.standing).unwrap_or(gross);
        gross - self.mean(all, counted) - ROUNDING * gross.abs()
    }

    /// The most that it may be once nobody renews its set-point.
    pub fn unrenewed(&self) -> f64 {
        self.assured_after().max(self.reserved(self.floor))
    }

    /// This owner's [part](Self::part) of a set-point.
    pub fn used(&self, all: &[Self], choice: &Choice) -> f64 {
        let least = |own: &Self| own.idle.min(own.asked());
        self.part(all, self.at(choice), &[least, Self::asked, Self::covered, Self::idle_if_heard])
    }

    /// The same, of a fallback point.
    pub fn used_after(&self, all: &[Self], choice: &Choice) -> f64 {
        let least = |own: &Self| own.idle.min(own.asked_after());
        // What an owner wants back is used last, or it would never be given up.
        let kept = |own: &Self| own.covered_after().min(own.asked());
        self.part(
            all,
            self.at(choice),
            &[least, Self::asked_after, kept, Self::covered_after, Self::idle_if_heard],
        )
    }

    fn idle_if_heard(&self) -> f64 {
        if self.is_heard() { self.idle } else { f64::MIN }
    }
}
