//! How far an answer is from the optimality conditions, in a program's own units.
//!
//! Each condition is judged against the sum of the sizes of its own summands, so the error is the
//! share by which the data would have to change for the answer to be exact.

use uzawa_core::RowKind;

use super::{Piece, Program, ProgramRow};

/// The share of the largest value, or of the largest multiplier, that is rounding noise.
pub(super) const NOISE: f64 = 1e-13;

/// The sizes below which a variable's value, and the rows' pull on it, are rounding noise.
#[derive(Clone, Copy, Default)]
pub(super) struct Noise {
    pub value: f64,
    pub pull: f64,
}

impl Noise {
    /// The slope of the Lagrangian that counts as 0, along a variable with this cost and curvature.
    #[inline]
    pub fn slope(self, cost: &Piece, curvature: f64) -> f64 {
        self.pull + if cost.log > 0.0 { 0.0 } else { curvature * self.value }
    }
}

/// A point and its multipliers.
pub(super) struct Answer<'a> {
    pub program: &'a Program,
    pub x: &'a [f64],
    pub y: &'a [f64],
    pub noise: Vec<Noise>,
}

impl Answer<'_> {
    /// The worst error in feasibility, stationarity and complementarity. It is at most 1.
    pub fn error(&self) -> f64 {
        let Self { program, x, y, noise } = self;
        let start =
            |(piece, &x): (&Piece, &f64)| [piece.slope(x), piece.slope_size(x), piece.curvature(x)];
        let mut slopes: Vec<[f64; 3]> = program.cost.iter().zip(*x).map(start).collect();
        let mut worst = 0.0_f64;
        for (row, &y) in program.rows.iter().zip(*y) {
            let (value, size) = evaluate(row, x);
            let floor = row.pieces.iter().map(|&(v, p)| p.slope_size(x[v]) * noise[v].value).sum();
            let binds = row.kind == RowKind::Equality || y != 0.0;
            worst = worst.max(share(if binds { value.abs() } else { value }, floor, size));
            if row.kind == RowKind::Inequality && y < 0.0 {
                return 1.0;
            }
            for &(v, piece) in &row.pieces {
                slopes[v][0] += y * piece.slope(x[v]);
                slopes[v][1] += y.abs() * piece.slope_size(x[v]);
                slopes[v][2] += y.max(0.0) * piece.curvature(x[v]);
            }
        }
        for (v, [slope, size, curvature]) in slopes.into_iter().enumerate() {
            let (lower, upper) = (program.lower[v], program.upper[v]);
            if !(lower..=upper).contains(&x[v]) || !x[v].is_finite() {
                return 1.0;
            }
            if x[v] != if slope > 0.0 { lower } else { upper } {
                let floor = noise[v].slope(&program.cost[v], curvature);
                worst = worst.max(share(slope.abs(), floor, size));
            }
        }
        worst
    }

    /// How far rounding and the rows' residuals could move the cost, as a share of the cost. It is
    /// large where rows barely meet, and where the answer is so far out that its summands cancel.
    /// A cost near 0 is compared with what a small part of each variable's size would cost.
    pub fn doubt(&self) -> f64 {
        let (mut value, mut doubt, mut least) = (0.0, 0.0, 0.0);
        for ((piece, &x), noise) in self.program.cost.iter().zip(self.x).zip(&self.noise) {
            let size = noise.value / NOISE;
            value += piece.value(x);
            doubt += f64::EPSILON * piece.value_size(x);
            least += 0.01 * ((piece.quadratic * size + piece.linear.abs()) * size + piece.log);
            least += 1e-6 * if noise.value == 0.0 { piece.value_size(x) } else { 0.0 };
        }
        for (row, y) in self.program.rows.iter().zip(self.y) {
            let (value, size) = evaluate(row, self.x);
            doubt += y.abs() * (value.abs() + f64::EPSILON * size);
        }
        if least == 0.0 && value == 0.0 { 0.0 } else { share(doubt, 0.0, value.abs() + least) }
    }
}

/// A row's value, and the sum of the sizes of its summands.
pub(super) fn evaluate(row: &ProgramRow, x: &[f64]) -> (f64, f64) {
    row.pieces.iter().fold((row.constant, row.constant.abs()), |(value, size), (v, piece)| {
        (value + piece.value(x[*v]), size + piece.value_size(x[*v]))
    })
}

impl Piece {
    /// The sum of the sizes of the value's summands, against which its rounding is judged. A
    /// logarithm counts for 1 more than its value, which is what rounding its argument moves it by.
    #[inline]
    pub(super) fn value_size(&self, x: f64) -> f64 {
        (self.quadratic * x.abs() + self.linear.abs()) * x.abs()
            + if self.log > 0.0 { self.log * (1.0 + x.ln().abs()) } else { 0.0 }
    }
}

/// What `excess` has beyond `floor`, as a share of `size`. What is not a number counts as 1.
fn share(excess: f64, floor: f64, size: f64) -> f64 {
    if excess <= floor { 0.0 } else { ((excess - floor) / size).min(1.0) }
}
