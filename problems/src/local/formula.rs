//! Functions whose coefficients are products of parameters.

use serde::{Deserialize, Serialize};

use super::{Affine, Call, Curve, Curved, Element, Function, Parameters};

pub(super) const DAMAGED: &str = "is damaged: it refers to something that its agent lacks";

/// weight · Π parameters · part. An agent's own data has indices where a model has handles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Summand<V = usize, P = Element> {
    pub weight: f64,
    pub parameters: Vec<P>,
    pub part: Part<V, P>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Part<V, P> {
    One,
    Variable(V),
    Product(V, V),
    /// A curve of an affine sum that has a variable.
    Curve(Curve, Vec<Summand<V, P>>),
    /// A call of sums, some of which have a variable. None is left in an agent's finished data.
    #[serde(skip)]
    Call(Call, Vec<Vec<Summand<V, P>>>),
}

impl<V: Copy, P: Copy> Summand<V, P> {
    pub fn plain(weight: f64, part: Part<V, P>) -> Self {
        Self { weight, parameters: Vec::new(), part }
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
            Part::Curve(_, inner) => inner.iter().find_map(Self::first_variable),
            Part::Call(_, sums) => sums.iter().flatten().find_map(Self::first_variable),
        }
    }

    /// The summands directly within it.
    fn inner(&self) -> impl Iterator<Item = &Self> {
        let sums = match &self.part {
            Part::Curve(_, inner) => std::slice::from_ref(inner),
            Part::Call(_, sums) => sums,
            _ => &[],
        };
        sums.iter().flatten()
    }

    /// The most summands that stand within each other in it.
    pub fn depth(&self) -> usize {
        self.inner().map(|inner| 1 + inner.depth()).max().unwrap_or(0)
    }

    /// The number of its summands and parameters at all depths.
    pub fn size(&self) -> usize {
        1 + self.parameters.len() + self.inner().map(Self::size).sum::<usize>()
    }

    /// Whether it is never negative if it is convex.
    pub fn is_nonnegative(&self) -> bool {
        let is_nonnegative = |sum: &Vec<Self>| sum.iter().all(Self::is_nonnegative);
        match &self.part {
            Part::One => self.weight >= 0.0 && self.parameters.is_empty(),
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
        Some(Self { weight: self.weight * other.weight, parameters, part })
    }

    /// Its value, if those of its variables and parameters are known.
    pub fn value(
        &self,
        variable: &impl Fn(V) -> Option<f64>,
        parameter: &impl Fn(P) -> Option<f64>,
    ) -> Option<f64> {
        let sum = |sum: &Vec<Self>| -> Option<f64> {
            sum.iter().map(|s| s.value(variable, parameter)).sum()
        };
        let part = match &self.part {
            Part::One => 1.0,
            Part::Variable(v) => variable(*v)?,
            Part::Product(u, v) => variable(*u)? * variable(*v)?,
            Part::Curve(curve, inner) => curve.value(sum(inner)?),
            Part::Call(call, sums) => {
                call.value(&sums.iter().map(sum).collect::<Option<Vec<_>>>()?)
            }
        };
        let factors = self.parameters.iter().map(|&p| parameter(p));
        let coefficient = self.weight * factors.product::<Option<f64>>()?;
        Some(if coefficient == 0.0 { 0.0 } else { coefficient * part })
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
            Part::Call(call, sums) => {
                Part::Call(*call, sums.iter().map(sum).collect::<Result<_, E>>()?)
            }
        };
        let parameters = self.parameters.iter().map(|&p| parameter(p)).collect::<Result<_, E>>()?;
        Ok(Summand { weight: self.weight, parameters, part })
    }
}

impl Summand {
    pub fn coefficient(&self, values: &Parameters) -> Result<f64, &'static str> {
        let times = |product: f64, &p: &Element| Ok(product * values.get(p).ok_or(DAMAGED)?);
        self.parameters.iter().try_fold(self.weight, times)
    }

    /// Its parameters, with those inside a curve.
    pub fn all_parameters(&self) -> impl Iterator<Item = Element> {
        self.parameters.iter().chain(self.inner().flat_map(|s| &s.parameters)).copied()
    }
}

/// A sum of summands.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Formula(pub Vec<Summand>);

impl Formula {
    /// The value of a formula that has no variable.
    pub fn number(&self, values: &Parameters) -> Result<f64, &'static str> {
        let add = |sum: f64, s: &Summand| {
            if s.is_constant() { Ok(sum + s.coefficient(values)?) } else { Err(DAMAGED) }
        };
        self.0.iter().try_fold(0.0, add)
    }

    /// The function at these values. Summands whose coefficient is 0 are left out.
    pub fn function(&self, values: &Parameters) -> Result<Function, &'static str> {
        let mut parts = Vec::new();
        for summand in &self.0 {
            let part = match &summand.part {
                Part::One | Part::Variable(_) => continue,
                Part::Product(u, v) => Curved::Product(*u, *v),
                Part::Curve(_, inner) if !inner.iter().all(Summand::is_affine) => {
                    return Err(DAMAGED);
                }
                Part::Curve(curve, inner) => Curved::Curve(*curve, affine(inner, values)?),
                Part::Call(..) => return Err(DAMAGED),
            };
            let weight = summand.coefficient(values)?;
            parts.extend((weight != 0.0).then_some((weight, part)));
        }
        Function::of_parts(1.0, &affine(&self.0, values)?, parts)
    }
}

/// The sum of those `summands` that are affine.
fn affine(summands: &[Summand], values: &Parameters) -> Result<Affine, &'static str> {
    let constants = summands.iter().filter(|s| s.is_constant());
    let constant = constants.map(|s| s.coefficient(values)).sum::<Result<f64, _>>()? + 0.0;
    let slopes = summands.iter().filter_map(|summand| match summand.part {
        Part::Variable(v) => Some(summand.coefficient(values).map(|slope| (v, slope))),
        _ => None,
    });
    Affine::gather(constant, slopes)
}
