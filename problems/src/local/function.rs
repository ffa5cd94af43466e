//! Convex functions of one agent's variables, in the form that oracles work on.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::{Declared, LARGEST, NOT_A_NUMBER};
use crate::total::Total;

/// A convex function of one argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Curve {
    Square,
    Absolute,
    MinusLog,
}

impl Curve {
    pub fn value(self, argument: f64) -> f64 {
        match self {
            Self::Square => argument * argument,
            Self::Absolute => argument.abs(),
            Self::MinusLog => -argument.ln(),
        }
    }
}

/// constant + Σ slope·x.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Affine {
    pub constant: f64,
    pub slopes: Vec<(usize, f64)>,
}

impl Affine {
    pub fn value(&self, x: &[f64]) -> f64 {
        self.slopes.iter().fold(self.constant, |sum, &(v, slope)| sum + slope * x[v])
    }

    /// The least and greatest value within the variables' bounds.
    pub fn range(&self, variables: &[Declared]) -> (f64, f64) {
        self.slopes.iter().fold((self.constant, self.constant), |(low, high), &(v, slope)| {
            let (a, b) = (slope * variables[v].lower(), slope * variables[v].upper());
            (low + a.min(b), high + a.max(b))
        })
    }
}

/// weight·curve(inner), with a positive weight.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Atom {
    pub curve: Curve,
    pub weight: f64,
    pub inner: Affine,
}

impl Atom {
    pub fn is_single_square(&self) -> bool {
        self.curve == Curve::Square && self.inner.slopes.len() == 1
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        self.weight * self.curve.value(self.inner.value(x))
    }
}

/// linear·x + quadratic·x² for one variable.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Monomials {
    pub variable: usize,
    pub linear: f64,
    pub quadratic: f64,
}

impl Monomials {
    #[inline]
    pub fn at(&self, x: f64) -> f64 {
        (self.linear + self.quadratic * x) * x
    }
}

/// constant + Σ monomials + Σ atoms. Monomials are in order of their variables, one for each.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Function {
    pub constant: f64,
    pub monomials: Vec<Monomials>,
    pub atoms: Vec<Atom>,
}

impl Function {
    #[inline]
    pub fn value(&self, x: &[f64]) -> f64 {
        let sum = self.monomials.iter().fold(self.constant, |sum, m| sum + m.at(x[m.variable]));
        self.atoms.iter().fold(sum, |sum, atom| sum + atom.value(x))
    }

    /// The size of the largest summand other than the constant.
    pub fn largest_summand(&self, x: &[f64]) -> f64 {
        let monomials = self.monomials.iter().map(|m| m.at(x[m.variable]));
        monomials
            .chain(self.atoms.iter().map(|atom| atom.value(x)))
            .fold(0.0, |a, b| b.abs().max(a))
    }

    pub fn is_affine(&self) -> bool {
        self.atoms.is_empty() && self.monomials.iter().all(|m| m.quadratic == 0.0)
    }

    pub fn add_affine(&mut self, weight: f64, affine: &Affine) {
        self.constant += weight * affine.constant;
        self.monomials.extend(affine.slopes.iter().map(|&(variable, slope)| Monomials {
            variable,
            linear: weight * slope,
            quadratic: 0.0,
        }));
    }

    pub fn add_atom(&mut self, atom: Atom) {
        match atom.inner.slopes[..] {
            [] => self.constant += atom.value(&[]),
            [_] if atom.curve == Curve::Square && atom.inner.constant == 0.0 => self.expand(atom),
            _ => self.atoms.push(atom),
        }
    }

    /// Multiplies out the squares of single variables, for a solver. They are evaluated as written,
    /// since (x − 10⁶)² loses its digits as x² − 2·10⁶x + 10¹².
    pub fn expanded(mut self) -> Self {
        std::mem::take(&mut self.atoms).into_iter().for_each(|atom| self.expand(atom));
        self.merged()
    }

    fn expand(&mut self, atom: Atom) {
        let (Curve::Square, &[(variable, slope)]) = (atom.curve, &atom.inner.slopes[..]) else {
            return self.atoms.push(atom);
        };
        let (weight, shift) = (atom.weight, atom.inner.constant);
        self.constant += weight * shift * shift;
        let (linear, quadratic) = (2.0 * weight * shift * slope, weight * slope * slope);
        self.monomials.push(Monomials { variable, linear, quadratic });
    }

    /// Restores the order of the monomials, after additions.
    pub fn merged(mut self) -> Self {
        self.monomials.sort_by_key(|m| m.variable);
        self.monomials.dedup_by(|next, kept| {
            let same = next.variable == kept.variable;
            if same {
                kept.linear += next.linear;
                kept.quadratic += next.quadratic;
            }
            same
        });
        self.monomials.retain(|m| m.linear != 0.0 || m.quadratic != 0.0);
        self.monomials.shrink_to_fit();
        if self.atoms.iter().any(|atom| atom.weight < 0.0) {
            self.merge_atoms();
        }
        self
    }

    /// Adds up the weights of equal curves, since (a − b)·|x| is convex though −b·|x| is not.
    fn merge_atoms(&mut self) {
        let (mut places, mut merged) = (HashMap::new(), Vec::<(Total, Atom)>::new());
        for atom in std::mem::take(&mut self.atoms) {
            let slopes = atom.inner.slopes.iter().map(|&(v, slope)| (v, slope.to_bits()));
            let key = (atom.curve as u8, atom.inner.constant.to_bits(), Vec::from_iter(slopes));
            let place = *places.entry(key).or_insert(merged.len());
            match merged.get_mut(place) {
                Some((weight, _)) => *weight += atom.weight,
                None => merged.push((atom.weight.into(), atom)),
            }
        }
        let kept = merged.into_iter().filter(|(weight, _)| weight.value != 0.0);
        self.atoms = kept.map(|(weight, atom)| Atom { weight: weight.value, ..atom }).collect();
    }

    /// Checks all that the oracles rely on. A function in a constraint must be finite throughout
    /// the bounds, since nothing keeps x from the edge while its multiplier is 0.
    pub fn check(&self, variables: &[Declared], in_constraint: bool) -> Result<(), &'static str> {
        let slopes = || self.atoms.iter().flat_map(|atom| &atom.inner.slopes);
        let mut used = self.monomials.iter().map(|m| m.variable).chain(slopes().map(|s| s.0));
        if used.any(|v| v >= variables.len()) {
            return Err("has a variable of another model");
        }
        let mut numbers = (self.monomials.iter().flat_map(|m| [m.linear, m.quadratic]))
            .chain(self.atoms.iter().flat_map(|atom| [atom.weight, atom.inner.constant]))
            .chain(slopes().map(|s| s.1))
            .chain([self.constant]);
        if !numbers.all(|number| number.abs() <= LARGEST) {
            return Err(NOT_A_NUMBER);
        }
        let in_order = |a: &Atom| a.inner.slopes.is_sorted_by(|a, b| a.0 < b.0);
        if !self.monomials.is_sorted_by(|a, b| a.variable < b.variable)
            || !self.atoms.iter().all(|atom| in_order(atom) && !atom.inner.slopes.is_empty())
            || slopes().any(|s| s.1 == 0.0)
        {
            return Err("is damaged: its variables are repeated or out of order");
        }
        if self.monomials.iter().any(|m| m.quadratic < 0.0) {
            return Err("is not convex: a square has the wrong sign");
        }
        for atom in &self.atoms {
            let (low, high) = atom.inner.range(variables);
            return Err(match atom.curve {
                Curve::Square if atom.weight <= 0.0 => "is not convex: a square has the wrong sign",
                Curve::Absolute if atom.weight <= 0.0 => "is not convex: an abs has the wrong sign",
                Curve::MinusLog if atom.weight <= 0.0 => "is not convex: an ln has the wrong sign",
                Curve::MinusLog if high <= 0.0 => "has an ln of something that is never positive",
                Curve::MinusLog if in_constraint && low <= 0.0 => {
                    "has an ln whose argument the bounds do not keep above 0"
                }
                _ => continue,
            });
        }
        Ok(())
    }
}
