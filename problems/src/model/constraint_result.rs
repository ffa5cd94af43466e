//! How each constraint stands in an answer.

use super::expr::{Linear, Nonlinear};
use super::{Answer, Expr, Member, Model, Sense};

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

    /// The constant on its right side.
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
            let (price, right, sense) = (answer.price(id)?, stored.right, stored.sense);
            let shared = stored.row.is_some();
            let parts = stored.terms.values().flat_map(|term| summands(term, answer));
            let parts = parts.collect::<Option<Vec<f64>>>().filter(|_| !(shared && written));
            let left = parts.as_ref().map(|parts| parts.iter().sum::<f64>());
            let size = right.abs() + parts.iter().flatten().map(|part| part.abs()).sum::<f64>();
            // A central solve leaves a trace of a price on every constraint, so the slack decides.
            let slack = left.map_or(0.0, |left| sense.sign() * (right - left));
            let binding = sense != Sense::Equals && price > 0.0 && slack <= price.max(TIGHT * size);
            let name = stored.name.clone();
            Some(ConstraintResult { name, sense, shared, binding, left, right, price })
        });
        results.collect()
    }
}

fn summands(expr: &Expr, answer: &Answer) -> impl Iterator<Item = Option<f64>> {
    let curved = expr.nonlinear.iter().map(|(weight, part)| {
        Some(match part {
            Nonlinear::Curve(curve, inner) => {
                weight * curve.value(linear(inner, answer).sum::<Option<f64>>()?)
            }
            Nonlinear::Product(a, b) => weight * answer.value(*a)? * answer.value(*b)?,
        })
    });
    linear(&expr.linear, answer).chain(curved)
}

fn linear(linear: &Linear, answer: &Answer) -> impl Iterator<Item = Option<f64>> {
    let parts =
        linear.slopes.iter().map(|&(variable, slope)| Some(slope * answer.value(variable)?));
    parts.chain([Some(linear.constant)])
}
