//! Functions whose coefficients are computed from parameters.

use serde::{Deserialize, Serialize};

use super::{Affine, Call, Curve, Curved, Element, Factor, Function, Parameters};
use crate::total::Total;

pub(super) const DAMAGED: &str = "is damaged: it refers to something that its agent lacks";

/// weight · Π parameters · factor · part. An agent's own data has indices where a model has handles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Summand<V = usize, P = Element> {
    pub weight: f64,
    pub parameters: Vec<P>,
    pub part: Part<V, P>,
    #[serde(default = "Factor::default", skip_serializing_if = "Factor::is_one")]
    pub factor: Factor<P>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Part<V, P> {
    One,
    Variable(V),
    Product(V, V),
    /// A curve of an affine sum that has a variable.
    Curve(Curve, Vec<Summand<V, P>>),
    /// A product of two affine sums that have a variable each, and a constant between them.
    Times(Box<[Vec<Summand<V, P>>; 2]>),
    /// A call of sums, some of which have a variable. None is left in an agent's finished data.
    #[serde(skip)]
    Call(Call, Vec<Vec<Summand<V, P>>>),
}

impl<V: Copy, P: Copy> Summand<V, P> {
    pub fn plain(weight: f64, part: Part<V, P>) -> Self {
        Self { weight, parameters: Vec::new(), part, factor: Factor::default() }
    }

    pub fn is_constant(&self) -> bool {
        matches!(self.part, Part::One)
    }

    /// Whether it is affine in the variables, whatever the parameters' values.
    pub fn is_affine(&self) -> bool {
        matches!(self.part, Part::One | Part::Variable(_))
    }

    pub fn first_variable(&self) -> Option<V> {
        match &self.part {
            Part::One => None,
            Part::Variable(v) | Part::Product(v, _) => Some(*v),
            _ => self.inner().find_map(Self::first_variable),
        }
    }

    /// Shows each of its variables and parameters, at all depths.
    pub fn visit(&self, variable: &mut impl FnMut(V), parameter: &mut impl FnMut(P)) {
        self.own_parameters().for_each(&mut *parameter);
        match self.part {
            Part::Variable(v) => variable(v),
            Part::Product(u, v) => [u, v].into_iter().for_each(variable),
            _ => self.inner().for_each(|inner| inner.visit(variable, parameter)),
        }
    }

    /// The summands directly within it.
    fn inner(&self) -> impl Iterator<Item = &Self> {
        let sums = match &self.part {
            Part::Curve(_, inner) => std::slice::from_ref(inner),
            Part::Times(pair) => &pair[..],
            Part::Call(_, sums) => sums,
            _ => &[],
        };
        sums.iter().flatten()
    }

    /// The parameters in its coefficient.
    pub fn own_parameters(&self) -> impl Iterator<Item = P> {
        self.parameters.iter().copied().chain(self.factor.parameters())
    }

    /// The most summands that stand within each other in it.
    pub fn depth(&self) -> usize {
        self.inner().map(|inner| 1 + inner.depth()).max().unwrap_or(0)
    }

    /// The number of its summands, parameters and steps at all depths.
    pub fn size(&self) -> usize {
        1 + self.parameters.len()
            + self.factor.0.len()
            + self.inner().map(Self::size).sum::<usize>()
    }

    /// Whether it is never negative if it is convex.
    pub fn is_nonnegative(&self) -> bool {
        let is_nonnegative = |sum: &Vec<Self>| sum.iter().all(Self::is_nonnegative);
        match &self.part {
            Part::One => self.weight >= 0.0 && self.own_parameters().next().is_none(),
            Part::Curve(curve, _) => self.weight >= 0.0 && *curve != Curve::MinusLog,
            Part::Call(Call::Max, sums) => self.weight >= 0.0 && sums.iter().any(is_nonnegative),
            Part::Call(call, _) => self.weight >= 0.0 && call.is_nonnegative(),
            _ => false,
        }
    }

    /// The product, unless it has no such form.
    pub fn times(&self, other: &Self) -> Option<Self> {
        let part = match (&self.part, &other.part) {
            (Part::One, part) | (part, Part::One) => part.clone(),
            (Part::Variable(u), Part::Variable(v)) => Part::Product(*u, *v),
            _ => return None,
        };
        let parameters = [&self.parameters[..], &other.parameters].concat();
        let factor = self.factor.times(&other.factor);
        Some(Self { weight: self.weight * other.weight, parameters, part, factor })
    }

    /// All but its part, if the values of its parameters are known.
    pub fn coefficient_at(&self, parameter: &impl Fn(P) -> Option<f64>) -> Option<Total> {
        let times = |product: f64, &p: &P| Some(product * parameter(p)?);
        Some(self.factor.value(parameter)? * self.parameters.iter().try_fold(self.weight, times)?)
    }

    /// Its value, if those of its variables and parameters are known.
    pub fn value(
        &self,
        variable: &impl Fn(V) -> Option<f64>,
        parameter: &impl Fn(P) -> Option<f64>,
    ) -> Option<Total> {
        let sum = |sum: &Vec<Self>| {
            Some(sum.iter().map(|s| s.value(variable, parameter)).sum::<Option<Total>>()?.value)
        };
        let part = match &self.part {
            Part::One => 1.0,
            Part::Variable(v) => variable(*v)?,
            Part::Product(u, v) => variable(*u)? * variable(*v)?,
            Part::Curve(curve, inner) => curve.value(sum(inner)?),
            Part::Times(pair) => sum(&pair[0])? * sum(&pair[1])?,
            Part::Call(call, sums) => {
                call.value(&sums.iter().map(sum).collect::<Option<Vec<_>>>()?)
            }
        };
        let coefficient = self.coefficient_at(parameter)?;
        Some(if coefficient.value == 0.0 { Total::default() } else { coefficient * part })
    }

    /// The same summand in an agent's own indices.
    pub fn indexed<E>(
        &self,
        variable: &impl Fn(V) -> Result<usize, E>,
        parameter: &impl Fn(P) -> Result<Element, E>,
    ) -> Result<Summand, E> {
        let sum = |sum: &Vec<Self>| {
            let mut own = Vec::with_capacity(sum.len());
            for summand in sum {
                own.push(summand.indexed(variable, parameter)?);
            }
            Ok(own)
        };
        let part = match &self.part {
            Part::One => Part::One,
            Part::Variable(v) => Part::Variable(variable(*v)?),
            Part::Product(u, v) => Part::Product(variable(*u)?, variable(*v)?),
            Part::Curve(curve, inner) => Part::Curve(*curve, sum(inner)?),
            Part::Times(pair) => Part::Times(Box::new([sum(&pair[0])?, sum(&pair[1])?])),
            Part::Call(call, sums) => {
                Part::Call(*call, sums.iter().map(sum).collect::<Result<_, E>>()?)
            }
        };
        let parameters = self.parameters.iter().map(|&p| parameter(p)).collect::<Result<_, E>>()?;
        Ok(Summand {
            weight: self.weight,
            parameters,
            part,
            factor: self.factor.indexed(parameter)?,
        })
    }
}

impl Summand {
    pub fn coefficient(&self, values: &Parameters) -> Result<Total, &'static str> {
        self.coefficient_at(&|p| values.get(p)).ok_or(DAMAGED)
    }

    /// Its parameters, with those inside a curve.
    pub fn all_parameters(&self) -> impl Iterator<Item = Element> {
        self.own_parameters().chain(self.inner().flat_map(Self::own_parameters))
    }
}

/// A sum of summands.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Formula(pub Vec<Summand>);

impl Formula {
    /// The value of a formula that has no variable.
    pub fn number(&self, values: &Parameters) -> Result<Total, &'static str> {
        if self.0.iter().all(Summand::is_constant) {
            constant(&self.0, values)
        } else {
            Err(DAMAGED)
        }
    }

    /// The function at these values. Summands whose coefficient is 0 are left out.
    pub fn function(&self, values: &Parameters) -> Result<Function, &'static str> {
        let mut parts = Vec::new();
        for summand in &self.0 {
            let part = match &summand.part {
                Part::One | Part::Variable(_) => continue,
                _ if !summand.inner().all(Summand::is_affine) => return Err(DAMAGED),
                Part::Product(u, v) => Curved::product(*u, *v),
                Part::Times(pair) => {
                    Curved::Times(Box::new([affine(&pair[0], values)?, affine(&pair[1], values)?]))
                }
                Part::Curve(curve, inner) => Curved::Curve(*curve, affine(inner, values)?),
                Part::Call(..) => return Err(DAMAGED),
            };
            let weight = summand.coefficient(values)?.value;
            parts.extend((weight != 0.0).then_some((weight, part)));
        }
        Function::of_parts(1.0, &affine(&self.0, values)?, parts)
    }
}

/// The sum of those `summands` that have no variable.
pub(super) fn constant(summands: &[Summand], values: &Parameters) -> Result<Total, &'static str> {
    summands.iter().filter(|s| s.is_constant()).map(|s| s.coefficient(values)).sum()
}

/// The sum of those `summands` that are affine.
fn affine(summands: &[Summand], values: &Parameters) -> Result<Affine, &'static str> {
    let slopes = summands.iter().filter_map(|summand| match summand.part {
        Part::Variable(v) => Some(summand.coefficient(values).map(|slope| (v, slope))),
        _ => None,
    });
    Affine::gather(constant(summands, values)?.value, slopes)
}
