//! Chooses a holder's best point within its allowances, and the point that it falls back to.

use super::{
    ROUNDING,
    idle::{self, IdlePoint},
    legal::Targets,
    search::{Aim, Bound, Choice},
    term::{Standing, Term},
};
use crate::{
    Discrete,
    state::{Local, Stop},
};

/// The shares of a cut that are left undone, in turn, where not all of it can be made.
const LEFT: [f64; 2] = [0.125, 0.5];

pub(super) struct Chooser<'a> {
    pub idle: &'a IdlePoint,
    pub aim: &'a Aim,
    /// The last set-point and its fallback, if they are of the same data.
    pub known: &'a [Choice],
    pub targets: &'a Targets<'a>,
}

impl<'a> Chooser<'a> {
    /// Finds a set-point and, under a lease, its fallback. The terms give up what neither needs.
    pub fn choose(
        &self,
        terms: &mut [Term],
        local: &mut Local,
    ) -> Result<(Choice, Option<Choice>), Stop> {
        let mut choice = self.best_within(terms, local, Term::asked, Term::covered)?;
        let is_default = terms.iter().all(|term| term.fallback.is_none());
        let has_lapsed = |term: &Term| {
            term.standing == Standing::Lapsed && !term.for_any_owner(terms, Term::is_heard)
        };
        let is_granted = |term: &Term| term.for_any_owner(terms, |own| own.grant.is_some());
        let (has_lapsed, is_granted) = (terms.iter().any(has_lapsed), terms.iter().all(is_granted));
        if (is_default && has_lapsed) || !is_granted {
            self.prefer_idle(&mut choice, terms, local, Term::asked);
        }
        if has_lapsed || !is_granted {
            choice = self.without_exports(&choice, terms, local, Term::asked)?.unwrap_or(choice);
        }
        let known = [std::slice::from_ref(&choice), self.known].concat();
        let next = Chooser { known: &known, ..*self };
        let is_leased = terms.iter().any(|term| term.standing == Standing::Leased);
        let mut fallback = is_leased
            .then(|| next.best_within(terms, local, Term::asked_after, Term::covered_after))
            .transpose()?;
        // One that the data forces over is found anew, as little over as the allowances let it be.
        fallback.take_if(|at| !self.is_within(at, terms, local, Term::covered_after));
        let needed = |(term, size): (&Term, &f64)| {
            // Up to its floor, a fallback needs no allowance.
            let free = term.floor + ROUNDING * (size + term.asked().abs());
            let needs = fallback.iter().map(|at| term.used_after(terms, at));
            needs.filter(|need| *need > free).fold(term.used(terms, &choice), f64::max)
        };
        let needs = Vec::from_iter(terms.iter().zip(&self.idle.sizes).map(needed));
        terms.iter_mut().zip(needs).for_each(|(term, need)| term.release(need));
        if is_leased && fallback.is_none() {
            fallback =
                Some(next.best_within(terms, local, Term::covered_after, Term::covered_after)?);
        }
        if let Some(fallback) = fallback.as_mut().filter(|_| is_default) {
            self.prefer_idle(fallback, terms, local, Term::asked_after);
        }
        // With no lease it has no fallback point, and its idle point shows that there would be one.
        let points = fallback.as_ref().map_or([&choice, &self.idle.choice], |at| [at; 2]);
        let fits = |at: &&Choice| {
            self.is_within(at, terms, local, |term| term.fallen(term.used_after(terms, at)))
        };
        if let Some(last) = points.into_iter().find(fits) {
            let needs = Vec::from_iter(terms.iter().map(|term| term.used_after(terms, last)));
            terms.iter_mut().zip(needs).for_each(|(term, need)| term.release_fallback(need));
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

    /// If `point` keeps within `most` only through the agent's own exports: the nearest point on the
    /// way to the idle point that does without them, if that is within `most` too.
    pub fn without_exports(
        &self,
        point: &Choice,
        terms: &[Term],
        local: &mut Local,
        most: fn(&Term) -> f64,
    ) -> Result<Option<Choice>, Stop> {
        let idle = &self.idle.choice;
        let share = |point: &Choice| {
            let own = |(term, size): (&Term, &f64)| {
                let (from, to) = (term.gross(idle), term.gross(point));
                let most = term.mean(terms, most).max(from).max(0.0);
                let is_over = point.offset(&term.offsets) > 0.0 && to - most > ROUNDING * size;
                is_over.then(|| (most - from) / (to - from))
            };
            terms.iter().zip(&self.idle.sizes).filter_map(own).reduce(f64::min)
        };
        let Some(part) = share(point) else { return Ok(None) };
        let mut found = idle.between(point, part, local);
        let rounded =
            |&(own, _): &(&'a Discrete, f64)| (own, own.levels.towards_zero(found.x[own.variable]));
        let targets = Targets(self.targets.0.iter().map(rounded).collect());
        if !targets.are_met_by(&found) {
            let legal = idle::legal_near(&found, &targets, local)?;
            found = legal.filter(|at| share(at).is_none()).unwrap_or_else(|| idle.clone());
        }
        Ok(Some(found).filter(|at| self.is_within(at, terms, local, most)))
    }

    /// If some allowances oblige the holder to act: a legal point within them, with its discrete
    /// variables as near to idle as they can be.
    pub fn obliged(&self, terms: &[Term], local: &mut Local) -> Result<Option<Choice>, Stop> {
        let (mut bounds, idle) = (self.bounds(terms, local, Term::asked), &self.idle.choice);
        bounds.retain(|bound| !idle.meets(&[*bound]));
        if bounds.is_empty() || self.targets.0.is_empty() {
            return Ok(None);
        }
        let idling = self.targets.0.iter().map(|(own, _)| (*own, idle.x[own.variable]));
        Targets(idling.collect()).find(self.aim, &bounds, local)
    }

    /// The best point within the allowances of the rows that have no room, if it has any such.
    pub fn within_closed(&self, terms: &[Term], local: &mut Local) -> Result<Option<Choice>, Stop> {
        let all = self.bounds(terms, local, |term| term.asked().max(term.idle));
        let closed = all.into_iter().zip(terms).filter(|(_, term)| term.is_shut_out(terms));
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
            most: term.mean(terms, &most) - term.right,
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
            let known = [&idle.choice].into_iter().chain(self.known);
            let mut anchors = known.filter(|anchor| anchor.meets(bounds));
            if !self.targets.0.is_empty() {
                let found = self.targets.find(self.aim, bounds, local)?;
                match found.or_else(|| anchors.next().cloned()) {
                    Some(found) => return Ok(found),
                    None => continue,
                }
            }
            if let Some(nearest) = nearest.take_if(|at| *bounds == idling && at.meets(bounds)) {
                return Ok(nearest);
            }
            let found = self.aim.within(local, bounds)?;
            let is_exact = bounds.iter().all(|bound| found.terms[bound.term] <= bound.most);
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
