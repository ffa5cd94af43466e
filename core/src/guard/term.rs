//! One guarded term of a holder, with its allowance.

use super::search::Choice;

/// All but `right` leave out the right side.
#[derive(Default)]
pub(super) struct Term {
    pub term: usize,
    /// Its lease, and its place on that link.
    pub lease: usize,
    pub place: u32,
    /// The limit, in the agent's own row.
    pub right: f64,
    pub fallback: Option<f64>,
    pub grant: Option<f64>,
    pub reserve: Option<f64>,
    /// That of the newest set-point. It is above the grant while a cut cannot be carried out.
    pub allowance: Option<f64>,
    pub rest: f64,
    /// The least fallback that the owner may have been told last, and the usage from which on it
    /// has been told the present one.
    pub told: Option<(f64, u64)>,
}

impl Term {
    pub fn wanted_fallback(&self) -> f64 {
        self.fallback.map_or(self.rest, |fallback| fallback.max(self.rest))
    }

    /// The fallback that the owner counts at least, whatever it has heard and also if it restarts.
    pub fn counted_fallback(&self) -> f64 {
        let counted = self.told.map(|(told, _)| told).into_iter().chain(self.reserve);
        counted.fold(self.wanted_fallback(), f64::min)
    }

    pub fn asked(&self) -> f64 {
        self.grant.or(self.allowance).unwrap_or(self.rest)
    }

    /// What the owner is certain to count.
    pub fn covered(&self) -> f64 {
        self.allowance.map_or(self.asked(), |allowance| allowance.max(self.asked()))
    }

    pub fn at(&self, choice: &Choice) -> f64 {
        choice.terms[self.term] + self.right
    }
}
