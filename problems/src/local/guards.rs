//! Which of an agent's terms are guarded, and in which direction.

use uzawa_core::Guards;

use super::{AgentData, Curve, Guard};
use crate::program::real_limits;

impl AgentData {
    /// Whether the agent owns a guarded constraint, or has a term in one.
    pub fn is_guarded(&self) -> bool {
        !self.guard_list().is_empty()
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
        self.guard_list().iter().fold(Guards::new(), |guards, &Guard { term, fallback }| {
            let own = &self.terms[term];
            let guards =
                if own.owner == self.id { guards.row(own.index, own.limit) } else { guards };
            match fallback {
                Some(fallback) => guards.term_with_fallback(term, fallback),
                None => guards.term(term),
            }
        })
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
