//! Chooses a holder's best point within its allowances.

use super::{
    rest::{self, Rest},
    search::{Aim, Bound, Choice},
    term::Term,
};
use crate::state::{Local, Stop};

/// The shares of a cut that are left undone, in turn, where not all of it can be made.
const LEFT: [f64; 2] = [0.125, 0.5];

pub(super) struct Chooser<'a> {
    pub terms: &'a [Term],
    pub rest: &'a Rest,
    pub aim: &'a Aim,
    /// The last set-point, if it is of the same data.
    pub last: Option<&'a Choice>,
}

impl Chooser<'_> {
    pub fn bounds(&self, local: &Local, most: impl Fn(&Term) -> f64) -> Vec<Bound> {
        let bound = |(term, size): (&Term, &f64)| Bound {
            term: term.term,
            most: most(term) - term.right,
            size: size.max(rest::size(local, &self.aim.centre, term.term)),
        };
        self.terms.iter().zip(&self.rest.sizes).map(bound).collect()
    }

    /// The best point within what is `asked`, or else within what is `covered`. Failing that, it
    /// is over only where the point of rest is, and by as little as it can.
    pub fn best_within(
        &self,
        local: &mut Local,
        asked: impl Fn(&Term) -> f64,
        covered: impl Fn(&Term) -> f64,
    ) -> Result<Choice, Stop> {
        let rest = self.rest;
        let resting = self.bounds(local, |term| asked(term).max(term.rest));
        let mut tries = vec![resting.clone()];
        if rest.is_opposed {
            // A cut below the point of rest may have to wait for a rise in another row.
            let eased = |term: &Term| asked(term).max(term.rest.min(covered(term)));
            let bounds = |most: &dyn Fn(&Term) -> f64| self.bounds(local, most);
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
            if let Some(nearest) = nearest.take_if(|at| *bounds == resting && at.meets(bounds)) {
                return Ok(nearest);
            }
            let found = self.aim.within(local, bounds)?;
            let is_exact = bounds.iter().all(|bound| found.terms[bound.term] <= bound.most);
            let known = [Some(&rest.choice), self.last].into_iter().flatten();
            let mut anchors = known.filter(|anchor| anchor.meets(bounds));
            match anchors.next() {
                _ if is_exact || (rest.is_opposed && found.meets(bounds)) => return Ok(found),
                Some(anchor) => {
                    let (kept, share) = anchor.towards(&found, bounds, local);
                    return Ok(if share < 0.5 && found.meets(bounds) { found } else { kept });
                }
                None => nearest = Some(found),
            }
        }
        Ok(rest.choice.clone())
    }
}
