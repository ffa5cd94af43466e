//! How each constraint stands in an answer.

use super::{Answer, Member, Model, Sense};
use crate::total::Total;

/// A slack below this share of a constraint's size counts as none.
const TIGHT: f64 = 1e-3;

/// One constraint at the point of an [`Answer`], from [`Model::constraint_results`].
#[derive(Clone, Debug, PartialEq)]
pub struct ConstraintResult {
    name: String,
    sense: Sense,
    shared: bool,
    binding: bool,
    left: Option<f64>,
    right: f64,
    price: f64,
}

impl ConstraintResult {
    /// The constraint's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it is shared between agents, rather than local to one.
    pub fn is_shared(&self) -> bool {
        self.shared
    }

    /// Whether it is an equality.
    pub fn is_equality(&self) -> bool {
        self.sense == Sense::Equals
    }

    /// Whether it is an inequality that has a positive price and no slack to speak of.
    pub fn is_binding(&self) -> bool {
        self.binding
    }

    /// The sum of its terms. It is `None` if the answer lacks one of its variables, or if a
    /// hand-written oracle may have a term in it.
    pub fn left(&self) -> Option<f64> {
        self.left
    }

    /// Its right side, at its parameters' present values.
    pub fn right(&self) -> f64 {
        self.right
    }

    /// Its price.
    pub fn price(&self) -> f64 {
        self.price
    }
}

impl Model {
    /// The constraints that have a price in `answer`, in the model's order.
    pub fn constraint_results(&self, answer: &Answer) -> Vec<ConstraintResult> {
        let written = self.members.values().any(|member| matches!(member, Member::Written(_)));
        let results = self.all_stored().filter_map(|(id, stored)| {
            let (price, right, sense) = (answer.price(id)?, self.right_side(stored), stored.sense);
            let shared = stored.row.is_some() || stored.spans();
            let parts = stored.terms.values().flat_map(|term| term.summands());
            let parts = parts.map(|part| {
                let value = part.value(&|v| answer.value(v), &|p| self.parameter(p))?;
                Some((part.is_constant(), value))
            });
            let parts = parts.collect::<Option<Vec<_>>>().filter(|_| !(shared && written));
            let left = parts.as_ref().map(|parts| parts.iter().map(|p| p.1).sum::<Total>().value);
            let (constants, others): (Vec<_>, _) = parts.into_iter().flatten().partition(|p| p.0);
            let net = constants.iter().map(|part| part.1).sum::<Total>() - right;
            let size = others.iter().fold(net.value.abs(), |size, part| size + part.1.value.abs());
            // A central solve leaves a trace of a price on every constraint, so the slack decides.
            let slack = left.map_or(0.0, |left| sense.sign() * (right - left));
            let is_tight = slack.is_finite() && slack <= price.max(TIGHT * size);
            let binding = sense != Sense::Equals && price > 0.0 && is_tight;
            let name = stored.name.clone();
            Some(ConstraintResult { name, sense, shared, binding, left, right, price })
        });
        results.collect()
    }
}
