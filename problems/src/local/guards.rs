//! Which of an agent's terms are guarded, and in which direction.

use std::collections::BTreeSet;

use uzawa_core::{Facets, Guards};

use super::{AgentData, Curve, Function, Guard, Place, Summand};
use crate::program::real_limits;

impl AgentData {
    /// Whether the agent owns a guarded constraint, or has a term in one.
    pub fn is_guarded(&self) -> bool {
        !self.guard_list().is_empty()
    }

    /// The shared inequalities that it owns or has a term in, each with whether it is guarded.
    #[doc(hidden)]
    pub fn shared_inequalities(&self) -> impl Iterator<Item = (&str, bool)> {
        let terms = self.terms.iter().enumerate().filter(|(_, term)| !term.equality);
        let terms =
            terms.filter(|(at, _)| self.lifting().is_none_or(|own| !own.norm_terms.contains(at)));
        terms.map(|(at, term)| (self.norm_of(at).unwrap_or(&term.name), self.guard(at).is_some()))
    }

    /// If it owns a guarded limit: the parameters that its limits depend on, but for readings.
    #[doc(hidden)]
    pub fn limit_parameters(&self) -> Option<BTreeSet<&str>> {
        let extension = self.extension.as_ref()?;
        let is_limit = |at: usize| self.terms[at].owner == self.id && self.guard(at).is_some();
        let formulas = extension.formulas.iter().filter(
            |(place, _)| matches!(place, Place::Right(at) | Place::Term(at) if is_limit(*at)),
        );
        let constants = formulas.flat_map(|(_, formula)| &formula.0).filter(|s| s.is_constant());
        let names = constants
            .flat_map(Summand::all_parameters)
            .filter_map(|(index, _)| self.parameters().nth(index));
        let stored =
            names.map(|(name, _)| name).filter(|name| self.readings().all(|r| r.name() != *name));
        (0..self.terms.len()).any(is_limit).then(|| stored.collect())
    }

    /// The factor that turns a term's allowance into the sign that the user wrote: −1 for a term in
    /// a guarded `at_least` constraint, and else 1.
    pub fn term_sign(&self, term: usize) -> f64 {
        if self.guard(term).is_some() && self.is_negated(term) == Some(true) { -1.0 } else { 1.0 }
    }

    /// As [`term_sign`](Self::term_sign), for the limit of an inequality that this agent owns.
    pub fn row_sign(&self, row: usize) -> f64 {
        let own = self.owned_terms().find(|(_, term, _)| !term.equality && term.index == row);
        own.map_or(1.0, |(at, ..)| self.term_sign(at))
    }

    /// What the oracle of evaluated data declares.
    pub(super) fn guards(&self) -> Guards {
        let is_copy = |a: &Guard, b: &Guard| {
            a.owners.is_some() && self.terms[a.term].name == self.terms[b.term].name
        };
        let pools = self.guard_list().chunk_by(is_copy).filter(|pool| pool.len() > 1);
        let guards =
            pools.fold(Guards::new(), |all, pool| all.same_terms(pool.iter().map(|g| g.term)));
        let unguardable = self.lifting().and_then(|lifting| lifting.unguardable.as_ref());
        let guards = unguardable.into_iter().fold(guards, |all, name| all.impossible(name));
        let facets = self.lifting().filter(|own| !own.facets.is_empty()).map(|own| Facets {
            terms: own.facets.clone(),
            priced: own.norm_terms.clone(),
            is_only_host: self.variables.iter().all(|own| !own.role.is_shown()),
        });
        let guards = guards.facets(facets.unwrap_or_default()).discrete(self.discrete().to_vec());
        self.guard_list().iter().fold(guards, |mut guards, guard| {
            let (&Guard { term, fallback, margin, owners, rise, is_pinned }, own) =
                (guard, &self.terms[guard.term]);
            if own.owner == self.id {
                guards = guards.row(own.index, own.limit);
                guards = owners.into_iter().fold(guards, |all, count| all.owners(own.index, count));
                guards =
                    margin.into_iter().fold(guards, |all, margin| all.margin(own.index, margin));
            }
            guards = if rise > 0.0 { guards.when_stale(term, rise) } else { guards };
            guards = if is_pinned { guards.uncontrolled(term) } else { guards };
            for summand in &own.function.monomials {
                let range = &self.variables[summand.variable];
                if summand.linear * range.lower() < 0.0 || summand.linear * range.upper() < 0.0 {
                    guards =
                        guards.offset(term, summand.variable, summand.linear, summand.quadratic);
                }
            }
            match fallback {
                Some(fallback) => guards.term_with_fallback(term, fallback),
                None => guards.term(term),
            }
        })
    }

    /// Finds the guarded terms whose variables are all pinned, each by an equality or by bounds that
    /// are `alike` as written. Bounds that only happen to meet, as when a car wants 0, pin nothing.
    pub(super) fn note_pinned_terms(&mut self, alike: impl Fn(usize) -> bool) {
        let equalities = self.rules.iter().filter(|rule| rule.equality);
        let alone = equalities.filter(|rule| rule.function.monomials.len() == 1);
        let solved = BTreeSet::from_iter(alone.map(|rule| rule.function.monomials[0].variable));
        let is_pinned =
            |v: usize| solved.contains(&v) || (self.variables[v].is_fixed() && alike(v));
        for guard in self.extension.iter_mut().flat_map(|extension| &mut extension.guards) {
            let Function { monomials, atoms, .. } = &self.terms[guard.term].function;
            let curved = atoms.iter().flat_map(|atom| &atom.inner.slopes).map(|slope| slope.0);
            guard.is_pinned = !self.variables.is_empty()
                && monomials.iter().map(|own| own.variable).chain(curved).all(is_pinned);
        }
    }

    /// Whether some guarded limit or variable has less room than in `earlier` values of the same
    /// data. It is false if either makes no sense.
    #[doc(hidden)]
    pub fn is_tighter_than(&self, earlier: &Self) -> bool {
        let (Ok(new), Ok(old)) = (self.clone().evaluated(), earlier.clone().evaluated()) else {
            return false;
        };
        let mut bounds = new.variables.iter().zip(&old.variables);
        bounds.any(|(new, old)| new.lower() > old.lower() || new.upper() < old.upper())
            || old.guard_list().iter().any(|guard| old.rise(&new, guard.term) > 0.0)
    }

    pub(crate) fn guard_list(&self) -> &[Guard] {
        self.extension.as_ref().map_or(&[], |extension| &extension.guards)
    }

    pub(crate) fn guard(&self, term: usize) -> Option<&Guard> {
        let guards = self.guard_list();
        guards.binary_search_by_key(&term, |guard| guard.term).ok().map(|at| &guards[at])
    }

    /// Whether a term's constraint is `at_least`. Only data with parameters or guards says so.
    pub(crate) fn is_negated(&self, term: usize) -> Option<bool> {
        Some(self.extension.as_ref()?.negated.binary_search(&term).is_ok())
    }

    /// A number that a term, without its right side, does not fall below within the variables'
    /// bounds. It is the least value unless an abs, an ln or a square of a sum shares a variable
    /// with another summand.
    pub(crate) fn least(&self, term: usize) -> f64 {
        let term = &self.terms[term];
        let function = term.function.clone().expanded();
        let monomials = function.monomials.iter().map(|m| {
            let declared = &self.variables[m.variable];
            let [lower, upper] = real_limits([declared.lower(), declared.upper()]);
            match m.quadratic {
                0.0 => (m.linear * lower).min(m.linear * upper),
                _ => m.at((-0.5 * m.linear / m.quadratic).max(lower).min(upper)),
            }
        });
        let atoms = function.atoms.iter().map(|atom| {
            let (low, high) = atom.inner.range(&self.variables);
            let best = if atom.curve == Curve::MinusLog { high } else { low.max(0.0).min(high) };
            atom.weight * atom.curve.value(best)
        });
        function.constant + term.limit + monomials.chain(atoms).sum::<f64>()
    }
}
