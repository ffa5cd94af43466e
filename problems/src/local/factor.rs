//! Numbers that are computed from parameters, such as (leave − now)².

use serde::{Deserialize, Serialize};

use super::{Call, Curve};
use crate::total::Total;

/// An expression of parameters and numbers in postfix order, or nothing, which counts as 1.
///
/// It is flat, so that any depth can be stored and read again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Factor<P>(pub Box<[Step<P>]>);

/// A value to put on the stack, or an operation on so many values from its top.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Step<P> {
    Number(f64),
    Parameter(P),
    Sum(usize),
    Product(usize),
    Power(f64),
    Curve(Curve),
    Call(Call, usize),
}

impl<P> Default for Factor<P> {
    fn default() -> Self {
        Self(Box::default())
    }
}

impl<P> Factor<P> {
    pub fn is_one(&self) -> bool {
        self.0.is_empty()
    }
}

impl<P: Copy> Factor<P> {
    pub fn times(&self, other: &Self) -> Self {
        let product = (!self.is_one() && !other.is_one()).then_some(Step::Product(2));
        Self(self.0.iter().chain(&other.0).copied().chain(product).collect())
    }

    pub fn parameters(&self) -> impl Iterator<Item = P> {
        self.0.iter().filter_map(|step| match step {
            Step::Parameter(parameter) => Some(*parameter),
            _ => None,
        })
    }

    /// Whether it has more than sums and products.
    pub fn has_functions(&self) -> bool {
        self.0.iter().any(|step| matches!(step, Step::Power(_) | Step::Curve(_) | Step::Call(..)))
    }

    /// `None` if a parameter is unknown, or the steps are damaged.
    pub fn value(&self, parameter: &impl Fn(P) -> Option<f64>) -> Option<Total> {
        let mut stack = Vec::<Total>::new();
        for step in &self.0 {
            let mut take = |count| Some(stack.split_off(stack.len().checked_sub(count)?));
            let value = match *step {
                Step::Number(number) => number.into(),
                Step::Parameter(p) => parameter(p)?.into(),
                Step::Sum(count) => take(count)?.into_iter().sum(),
                Step::Product(count) => take(count)?.into_iter().reduce(|a, b| a * b)?,
                Step::Power(exponent) => stack.pop()?.value.powf(exponent).into(),
                Step::Curve(curve) => curve.value(stack.pop()?.value).into(),
                Step::Call(call, count) => {
                    call.value(&Vec::from_iter(take(count)?.iter().map(|x| x.value))).into()
                }
            };
            stack.push(value);
        }
        match stack[..] {
            [] => Some(1.0.into()),
            [value] => Some(value),
            _ => None,
        }
    }

    /// The same factor with other handles for its parameters.
    pub fn indexed<Q, E>(&self, parameter: &impl Fn(P) -> Result<Q, E>) -> Result<Factor<Q>, E> {
        let step = |step: &Step<P>| {
            Ok(match *step {
                Step::Number(number) => Step::Number(number),
                Step::Parameter(p) => Step::Parameter(parameter(p)?),
                Step::Sum(count) => Step::Sum(count),
                Step::Product(count) => Step::Product(count),
                Step::Power(exponent) => Step::Power(exponent),
                Step::Curve(curve) => Step::Curve(curve),
                Step::Call(call, count) => Step::Call(call, count),
            })
        };
        self.0.iter().map(step).collect::<Result<_, E>>().map(Factor)
    }
}
