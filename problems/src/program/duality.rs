//! Lower bounds by weak duality.
//!
//! A weighted sum of a program's cost and rows is a sum of functions of single variables, so its
//! least value over a box has a closed form. That holds for any weights, so a bound found here
//! relies on no solver.

pub(crate) use uzawa_core::ROUNDING;

use super::{Piece, Scalar};
use crate::rounded::{Compensated, Rounded};

/// Slopes that cancel to this share of their summands are as good as a solver makes them.
const CANCELLED: f64 = 1e-9;

/// A weighted sum of separable functions, expanded around a point.
pub(crate) struct Lagrangian<'a> {
    x: &'a [f64],
    /// For each variable: its function and bounds, and the summed sizes of its slopes at `x`, but for
    /// those of logarithms.
    parts: Vec<(Scalar, f64)>,
    value: Compensated,
    size: f64,
}

/// A lower bound, which may be −∞.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Least {
    pub value: f64,
    /// The summed sizes of the summands at the point, against which rounding is judged.
    pub size: f64,
}

impl<'a> Lagrangian<'a> {
    /// The function 0 on a box. Any finite `x` at which logarithms are finite will do. It is best
    /// near the minimiser, since a slope that is only rounding is taken to be 0 from there.
    pub fn new(x: &'a [f64], bounds: impl IntoIterator<Item = [f64; 2]>) -> Self {
        let blank = |[lower, upper]: [f64; 2]| (Scalar { lower, upper, ..Scalar::default() }, 0.0);
        Self {
            x,
            parts: bounds.into_iter().take(x.len()).map(blank).collect(),
            value: Compensated::default(),
            size: 0.0,
        }
    }

    /// Adds `weight`·(`constant` + Σ `pieces`). The weight of a curved piece must not be negative.
    pub fn add(
        &mut self,
        weight: f64,
        constant: f64,
        pieces: impl IntoIterator<Item = (usize, Piece)>,
    ) {
        if weight == 0.0 {
            return;
        }
        self.add_value(weight * constant);
        for (v, piece) in pieces {
            let Piece { quadratic, linear, log } = piece.scaled(weight, 1.0);
            self.add_scalar(v, &Scalar { quadratic, linear, log, ..Scalar::default() });
        }
    }

    /// Adds a function of variable `v`, whose bounds are ignored. All that are added to one
    /// variable must share their kink and their pole.
    pub fn add_scalar(&mut self, v: usize, part: &Scalar) {
        let (x, (sum, slopes)) = (self.x[v], &mut self.parts[v]);
        sum.quadratic += part.quadratic;
        sum.linear += part.linear;
        if part.absolute > 0.0 {
            (sum.absolute, sum.kink) = (sum.absolute + part.absolute, part.kink);
        }
        let mut summands = [part.quadratic * x * x, part.linear * x, 0.0, 0.0];
        summands[2] = part.absolute * (x - part.kink).abs();
        *slopes += 2.0 * part.quadratic * x.abs() + part.linear.abs() + part.absolute;
        if part.log > 0.0 {
            (sum.log, sum.pole) = (sum.log + part.log, part.pole);
            summands[3] = -part.log * (x - part.pole).ln();
        }
        summands.into_iter().for_each(|summand| self.add_value(summand));
    }

    fn add_value(&mut self, summand: f64) {
        self.value.add(Rounded::of(summand, summand));
        self.size += summand.abs();
    }

    /// Takes `value` for that of all that has been added, if it is known more exactly from elsewhere.
    pub fn restate(&mut self, value: Rounded) {
        self.value = Compensated::default();
        self.value.add(value);
    }

    /// The value at the point.
    pub fn at_point(&self) -> Least {
        Least { value: self.value.get().value, size: self.size }
    }

    /// The least value over the box, rounded down.
    ///
    /// A slope that is only rounding would be worth any amount along a variable with no bound. So
    /// it counts only over the variable's own size.
    pub fn least(&self) -> Least {
        let falls = self.parts.iter().zip(self.x).map(|((scalar, slopes), &x)| {
            let (best, slope) = (scalar.minimiser(), scalar.slope(x).abs());
            let fall = scalar.fall(x, best) + 2.0 * f64::EPSILON * slopes * (x - best).abs();
            if slope <= ROUNDING * (slopes + scalar.barrier(x)) {
                fall.min(slope * x.abs())
            } else {
                fall
            }
        });
        let Rounded { value, error } = self.value.get();
        let value = value - error - falls.sum::<f64>();
        Least { value: if value.is_nan() { f64::NEG_INFINITY } else { value }, size: self.size }
    }

    /// How far the point is from the minimiser, where the box is too open to prove it.
    ///
    /// The first figure is what the function would gain if no variable moved by more than the
    /// largest of them. The second is the largest slope that goes on beyond that, as a share of its
    /// summands, among the variables that have a linear `cost`.
    pub fn doubt(&self, cost: &[Piece]) -> (f64, f64) {
        let reach = self.x.iter().fold(0.0, |largest, x| x.abs().max(largest));
        let (mut gain, mut share) = (0.0, 0.0_f64);
        for (((scalar, slopes), &x), cost) in self.parts.iter().zip(self.x).zip(cost) {
            let (fall, slope) = (scalar.fall(x, scalar.minimiser()), scalar.slope(x).abs());
            let slopes = slopes + scalar.barrier(x);
            gain += fall.min(slope * if slope <= CANCELLED * slopes { x.abs() } else { reach });
            if fall > slope * reach && cost.is_affine() && cost.linear != 0.0 {
                share = share.max(slope / slopes);
            }
        }
        (gain, share)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALL: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

    fn least(slopes: [f64; 2], bounds: [f64; 2]) -> f64 {
        let mut sum = Lagrangian::new(&[1.0], [bounds]);
        slopes.into_iter().for_each(|slope| sum.add(1.0, 0.0, [(0, Piece::linear(slope))]));
        sum.least().value
    }

    #[test]
    fn a_faint_slope_counts_for_as_far_as_it_goes() {
        assert!((least([40.0, -40.0001], [0.0, 1e6]) + 100.0).abs() < 1e-6);
        assert_eq!(least([40.0, -40.0001], ALL), f64::NEG_INFINITY);
        assert_eq!(least([1e-30, 0.0], ALL), f64::NEG_INFINITY);
    }

    #[test]
    fn a_slope_that_is_rounding_does_not_count() {
        assert!(least([0.1 + 0.2, -0.3], ALL).abs() < 1e-15);
    }

    #[test]
    fn a_point_beside_a_pole_costs_no_digits() {
        for x in [1e-9, 3e-16, 1e-200] {
            let point = [x];
            let mut sum = Lagrangian::new(&point, [[0.0, 9.0]]);
            sum.add(1.0, 0.0, [(0, Piece { quadratic: 0.0, linear: 1.0, log: 1.0 })]);
            assert!((sum.least().value - 1.0).abs() < 1e-12, "{x}");
        }
    }

    #[test]
    fn curves_are_minimised_exactly() {
        let mut sum = Lagrangian::new(&[5.0, 7.0], [ALL, [0.0, f64::INFINITY]]);
        let square = Piece { quadratic: 1.0, linear: -2.0, log: 0.0 };
        sum.add(3.0, 1.0, [(0, square), (1, Piece { quadratic: 0.0, linear: 1.0, log: 1.0 })]);
        assert!((0.0..1e-12).contains(&(3.0 - sum.least().value)), "it is rounded down");
    }
}
