//! Chooses a holder's best point within its allowances, and the point that it falls back to.

use super::{
    ROUNDING,
    idle::{self, IdlePoint},
    search::{Aim, Bound, Choice},
    term::{Standing, Term},
};
use crate::state::{Local, Stop};

/// The shares of a cut that are left undone, in turn, where not all of it can be made.
const LEFT: [f64; 2] = [0.125, 0.5];

pub(super) struct Chooser<'a> {
    pub idle: &'a IdlePoint,
    pub aim: &'a Aim,
    /// The last set-point and its fallback, if they are of the same data.
    pub known: &'a [Choice],
}

impl Chooser<'_> {
    /// Finds a set-point and, under a lease, its fallback. The terms give up what neither needs.
    pub fn choose(
        &self,
        terms: &mut [Term],
        local: &mut Local,
    ) -> Result<(Choice, Option<Choice>), Stop> {
        let mut choice = self.best_within(terms, local, Term::asked, Term::covered)?;
        let is_default = terms.iter().all(|term| term.fallback.is_none());
        let has_lapsed = terms.iter().any(|term| term.standing == Standing::Lapsed);
        if (is_default && has_lapsed) || terms.iter().any(|term| term.grant.is_none()) {
            self.prefer_idle(&mut choice, terms, local, Term::asked);
        }
        let known = [std::slice::from_ref(&choice), self.known].concat();
        let next = Chooser { known: &known, ..*self };
        let is_leased = terms.iter().any(|term| term.standing == Standing::Leased);
        let mut fallback = is_leased
            .then(|| next.best_within(terms, local, Term::asked_after, Term::covered_after))
            .transpose()?;
        // One that the data forces over is found anew, as little over as the allowances let it be.
        fallback.take_if(|at| !self.is_within(at, terms, local, Term::covered_after));
        for (term, size) in terms.iter_mut().zip(&self.idle.sizes) {
            // Up to its floor, a fallback needs no allowance.
            let free = term.floor + ROUNDING * (size + term.asked().abs());
            let needs = fallback.iter().map(|at| term.at(at)).filter(|need| *need > free);
            term.release(needs.fold(term.at(&choice), f64::max));
        }
        if is_leased && fallback.is_none() {
            fallback =
                Some(next.best_within(terms, local, Term::covered_after, Term::covered_after)?);
        }
        if let Some(fallback) = fallback.as_mut().filter(|_| is_default) {
            self.prefer_idle(fallback, terms, local, Term::asked_after);
        }
        let last = fallback.as_ref().unwrap_or(&choice);
        if self.is_within(last, terms, local, |term| term.fallen(term.at(last))) {
            terms.iter_mut().for_each(|term| term.release_fallback(term.at(last)));
        }
        Ok((choice, fallback))
    }

    /// With nobody to follow it up, a battery is not left to discharge just because its plan does.
    fn prefer_idle(
        &self,
        point: &mut Choice,
        terms: &[Term],
        local: &Local,
        most: fn(&Term) -> f64,
    ) {
        let idle = &self.idle.choice;
        if self.idle.is_opposed
            && !self.is_within(idle, terms, local, |term| term.at(point))
            && self.is_within(idle, terms, local, most)
        {
            point.clone_from(idle);
        }
    }

    /// The best point within the allowances of the rows that have no room, if it has any such.
    pub fn within_closed(&self, terms: &[Term], local: &mut Local) -> Result<Option<Choice>, Stop> {
        let all = self.bounds(terms, local, |term| term.asked().max(term.idle));
        let closed = all.into_iter().zip(terms).filter(|(_, term)| term.is_closed);
        let bounds = Vec::from_iter(closed.map(|(bound, _)| bound));
        (!bounds.is_empty()).then(|| self.aim.within(local, &bounds)).transpose()
    }

    /// The point that the holder would take to make the cuts which `choice` leaves undone, if it had
    /// the room in its other rows. Only cuts down to its idle point count.
    pub fn after_cuts(
        &self,
        choice: &Choice,
        terms: &[Term],
        local: &mut Local,
    ) -> Result<Option<Choice>, Stop> {
        let mut undone = self.bounds(terms, local, |term| term.asked().max(term.idle));
        undone.retain(|bound| !choice.meets(&[*bound]));
        (!undone.is_empty()).then(|| self.aim.within(local, &undone)).transpose()
    }

    pub fn is_within(
        &self,
        point: &Choice,
        terms: &[Term],
        local: &Local,
        most: impl Fn(&Term) -> f64,
    ) -> bool {
        point.meets(&self.bounds(terms, local, most))
    }

    fn bounds(&self, terms: &[Term], local: &Local, most: impl Fn(&Term) -> f64) -> Vec<Bound> {
        let bound = |(term, size): (&Term, &f64)| Bound {
            term: term.term,
            most: most(term) - term.right,
            size: size.max(idle::size(local, &self.aim.centre, term.term)),
        };
        terms.iter().zip(&self.idle.sizes).map(bound).collect()
    }

    /// The best point within what is `asked`, or else within what is `covered`. Failing that, it
    /// is over only where the idle point is, and by as little as it can.
    fn best_within(
        &self,
        terms: &[Term],
        local: &mut Local,
        asked: impl Fn(&Term) -> f64,
        covered: impl Fn(&Term) -> f64,
    ) -> Result<Choice, Stop> {
        let idle = self.idle;
        let idling = self.bounds(terms, local, |term| asked(term).max(term.idle));
        let mut tries = vec![idling.clone()];
        if idle.is_opposed {
            // A cut below the idle point may have to wait for a rise in another row.
            let eased = |term: &Term| asked(term).max(term.idle.min(covered(term)));
            let bounds = |most: &dyn Fn(&Term) -> f64| self.bounds(terms, local, most);
            let (eased, whole) = (bounds(&eased), bounds(&covered));
            let eased = (eased != whole).then_some(eased);
            let partly =
                LEFT.map(|left| bounds(&|term| asked(term) + left * (covered(term) - asked(term))));
            tries.splice(
                0..0,
                [bounds(&asked)].into_iter().chain(eased).chain(partly).chain([whole]),
            );
            tries.dedup();
        }
        let mut nearest: Option<Choice> = None;
        for bounds in &tries {
            if let Some(nearest) = nearest.take_if(|at| *bounds == idling && at.meets(bounds)) {
                return Ok(nearest);
            }
            let found = self.aim.within(local, bounds)?;
            let is_exact = bounds.iter().all(|bound| found.terms[bound.term] <= bound.most);
            let known = [&idle.choice].into_iter().chain(self.known);
            let mut anchors = known.filter(|anchor| anchor.meets(bounds));
            match anchors.next() {
                _ if is_exact || (idle.is_opposed && found.meets(bounds)) => return Ok(found),
                Some(anchor) => {
                    let (kept, share) = anchor.towards(&found, bounds, local);
                    return Ok(if share < 0.5 && found.meets(bounds) { found } else { kept });
                }
                None => nearest = Some(found),
            }
        }
        Ok(idle.choice.clone())
    }
}
