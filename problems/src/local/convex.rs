//! From a sum of parts as they were written to a [`Function`], if that sum is convex.

use std::collections::BTreeMap;

use super::{Affine, Atom, Curve, Function, NOT_A_NUMBER};
use crate::dense::Form;
use crate::total::Total;

/// Products are multiplied out around 0, unless another centre leaves this share of their size.
const WORTH_MOVING: f64 = 1e-4;

/// A summand that is not affine, without its weight.
pub(crate) enum Curved {
    /// Of two variables, each with its slope.
    Product([(usize, f64); 2]),
    Times(Box<[Affine; 2]>),
    Curve(Curve, Affine),
}

/// The constant and the slopes of one factor of a product.
type Side<'a> = (f64, &'a [(usize, f64)]);

impl Curved {
    pub fn product(u: usize, v: usize) -> Self {
        Self::Product([(u, 1.0), (v, 1.0)])
    }

    /// Its two factors, if it is quadratic.
    fn sides(&self) -> Option<[Side<'_>; 2]> {
        match self {
            Self::Product(pair) => Some([(0.0, &pair[..1]), (0.0, &pair[1..])]),
            Self::Times(pair) => Some(pair.each_ref().map(|e| (e.constant, &e.slopes[..]))),
            Self::Curve(Curve::Square, inner) => Some([(inner.constant, &inner.slopes[..]); 2]),
            Self::Curve(..) => None,
        }
    }
}

impl Affine {
    /// `constant` + Σ slope·x, where a variable may come several times.
    pub fn gather<E>(
        constant: f64,
        slopes: impl IntoIterator<Item = Result<(usize, impl Into<Total>), E>>,
    ) -> Result<Self, E> {
        let mut sums = BTreeMap::<usize, Total>::new();
        for entry in slopes {
            let (variable, slope) = entry?;
            *sums.entry(variable).or_default() += slope;
        }
        let slopes = sums.into_iter().map(|(variable, sum)| (variable, sum.value));
        Ok(Self { constant, slopes: slopes.filter(|&(_, slope)| slope != 0.0).collect() })
    }
}

impl Function {
    /// `sign`·(`linear` + Σ weight·part). The signs of single atoms are left to
    /// [`check`](Self::check).
    pub fn of_parts(
        sign: f64,
        linear: &Affine,
        mut parts: Vec<(f64, Curved)>,
    ) -> Result<Self, &'static str> {
        if parts.iter().any(|(weight, _)| !weight.is_finite()) {
            return Err(NOT_A_NUMBER);
        }
        // Squares with positive weights are convex as they stand. With any product or negative
        // square, convexity is a property of the whole quadratic form.
        let as_one_form = parts.iter().any(|(weight, part)| match part {
            Curved::Curve(curve, _) => *curve == Curve::Square && sign * weight < 0.0,
            _ => true,
        });
        let (mut function, mut squares) = (Self::default(), Vec::new());
        if as_one_form {
            let rest;
            (rest, squares) = multiply_out(sign, linear, &parts)?;
            function.add_affine(1.0, &rest);
            parts.retain(|(_, part)| part.sides().is_none());
        } else {
            function.add_affine(sign, linear);
        }
        for (weight, part) in parts {
            if let Curved::Curve(curve, inner) = part {
                function.add_atom(Atom { curve, weight: sign * weight, inner });
            }
        }
        squares.into_iter().for_each(|square| function.add_atom(square));
        Ok(function.merged())
    }
}

/// `sign`·(`linear` + the quadratic `parts`), as an affine function and squares of positive weight.
fn multiply_out(
    sign: f64,
    linear: &Affine,
    parts: &[(f64, Curved)],
) -> Result<(Affine, Vec<Atom>), &'static str> {
    let (centre, mut form) = (Centre::of(parts), Form::default());
    let (mut constant, mut slopes) = (Total::from(sign * linear.constant), Vec::new());
    slopes.extend(linear.slopes.iter().map(|&(v, slope)| (v, sign * slope)));
    for (weight, [e, f]) in products(parts) {
        let weight = sign * weight;
        if e.1 == f.1 {
            form.add_square(weight, e.1);
        } else {
            for &(u, a) in e.1 {
                f.1.iter().for_each(|&(v, b)| form.add_product(weight * a * b, u, v));
            }
        }
        let (at_e, at_f) = (centre.value(e), centre.value(f));
        constant += weight * at_e * at_f;
        for (factor, own) in [(weight * at_e, f.1), (weight * at_f, e.1)] {
            if factor != 0.0 {
                slopes.extend(own.iter().map(|&(v, slope)| (v, factor * slope)));
                constant += -factor * centre.value((0.0, own));
            }
        }
    }
    let square = |(weight, slopes): (f64, Vec<_>)| {
        let inner = Affine { constant: 0.0 - centre.value((0.0, &slopes)), slopes };
        Atom { curve: Curve::Square, weight, inner }
    };
    let squares = form.into_squares()?.into_iter().map(square).collect();
    Affine::gather(constant.value, slopes.into_iter().map(Ok)).map(|rest| (rest, squares))
}

fn products(parts: &[(f64, Curved)]) -> impl Iterator<Item = (f64, [Side<'_>; 2])> {
    parts.iter().filter_map(|(weight, part)| Some((*weight, part.sides()?)))
}

fn steepest(slopes: &[(usize, f64)]) -> f64 {
    slopes.iter().fold(0.0, |most, (_, slope)| slope.abs().max(most))
}

/// The point around which products are multiplied out. Around 10⁹, 2·(x − 10⁹)·(x − 10⁹ − 1) has
/// no summand of 10¹⁸. A variable that is not listed is at 0.
#[derive(Default)]
struct Centre(BTreeMap<usize, f64>);

impl Centre {
    /// Each factor in turn is made 0 by a variable that is still free, the shortest and then the
    /// heaviest first.
    fn of(parts: &[(f64, Curved)]) -> Self {
        let mut sides = Vec::new();
        for (weight, [e, f]) in products(parts).filter(|(_, [e, f])| e.0 != 0.0 || f.0 != 0.0) {
            sides.extend([e, f].map(|side| (weight.abs() * steepest(e.1) * steepest(f.1), side)));
        }
        if sides.is_empty() {
            return Self::default();
        }
        // Factors with no constant, as in (x − y)², pass the centre on from variable to variable.
        let ties = products(parts).flat_map(|(_, sides)| sides);
        sides.extend(ties.filter(|side| side.0 == 0.0 && side.1.len() > 1).map(|side| (0.0, side)));
        sides.sort_by(|(a, e), (b, f)| e.1.len().cmp(&f.1.len()).then(b.total_cmp(a)));
        let mut centre = Self::default();
        for (_, side) in sides {
            let rest = centre.value(side);
            if let Some(&(v, slope)) = side.1.iter().find(|(v, _)| !centre.0.contains_key(v)) {
                centre.0.insert(v, -rest / slope);
            }
        }
        let is_better = centre.size(parts) < WORTH_MOVING * Self::default().size(parts);
        if is_better { centre } else { Self::default() }
    }

    fn value(&self, (constant, slopes): Side<'_>) -> f64 {
        let summands = slopes.iter().filter_map(|(v, slope)| Some(slope * self.0.get(v)?));
        (summands.sum::<Total>() + constant).value
    }

    /// The factors' squared distances from their roots, weighted by their products' curvatures.
    fn size(&self, parts: &[(f64, Curved)]) -> f64 {
        let curved = products(parts).filter(|(_, [e, f])| !e.1.is_empty() && !f.1.is_empty());
        let sizes = curved.map(|(weight, [e, f])| {
            let ratio = steepest(e.1) / steepest(f.1);
            weight.abs() * (self.value(e).powi(2) / ratio + self.value(f).powi(2) * ratio)
        });
        sizes.sum()
    }
}
