//! From a sum of parts as they were written to a [`Function`], if that sum is convex.

use std::collections::BTreeMap;

use super::{Affine, Atom, Curve, Function, NOT_A_NUMBER};
use crate::dense::Form;

/// A summand that is not affine, without its weight.
pub(crate) enum Curved {
    Product(usize, usize),
    Curve(Curve, Affine),
}

impl Affine {
    /// `constant` + Σ slope·x, where a variable may come several times.
    pub fn gather<E>(
        constant: f64,
        slopes: impl IntoIterator<Item = Result<(usize, f64), E>>,
    ) -> Result<Self, E> {
        let mut sums = BTreeMap::new();
        for entry in slopes {
            let (variable, slope) = entry?;
            *sums.entry(variable).or_insert(0.0) += slope;
        }
        Ok(Self { constant, slopes: sums.into_iter().filter(|&(_, slope)| slope != 0.0).collect() })
    }
}

impl Function {
    /// `sign`·(`linear` + Σ weight·part). The signs of single atoms are left to
    /// [`check`](Self::check).
    pub fn of_parts(
        sign: f64,
        linear: &Affine,
        parts: Vec<(f64, Curved)>,
    ) -> Result<Self, &'static str> {
        if parts.iter().any(|(weight, _)| !weight.is_finite()) {
            return Err(NOT_A_NUMBER);
        }
        // Squares with positive weights are convex as they stand. With any product or negative
        // square, convexity is a property of the whole quadratic form.
        let as_one_form = parts.iter().any(|(weight, part)| match part {
            Curved::Product(..) => true,
            Curved::Curve(curve, _) => *curve == Curve::Square && sign * weight < 0.0,
        });
        let mut function = Self::default();
        function.add_affine(sign, linear);
        let mut form = Form::default();
        for (weight, part) in parts {
            let weight = sign * weight;
            match part {
                Curved::Product(u, v) => form.add_product(weight, u, v),
                Curved::Curve(Curve::Square, inner) if as_one_form => {
                    form.add_square(weight, &inner.slopes);
                    function.add_affine(2.0 * weight * inner.constant, &inner);
                    function.constant -= weight * inner.constant.powi(2);
                }
                Curved::Curve(curve, inner) => function.add_atom(Atom { curve, weight, inner }),
            }
        }
        for (weight, slopes) in form.into_squares()? {
            let inner = Affine { constant: 0.0, slopes };
            function.add_atom(Atom { curve: Curve::Square, weight, inner });
        }
        Ok(function.merged())
    }
}
