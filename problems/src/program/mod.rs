//! Sparse convex programs whose cost and rows are sums of functions of single variables.
//!
//! Local problems and central solves are all stated in this form. [`ProgramSolver`] scales a
//! program, solves it with Clarabel, and refines the answer by Newton's method on the active set.
//! When only the cost changes, the same refinement re-solves it from the last answer.

mod active_set;
mod conic;
mod diagnosis;
mod duality;
mod implied;
mod kkt;
mod scaling;
mod solver;

use uzawa_core::RowKind;

pub(crate) use self::duality::{Lagrangian, ROUNDING};
pub(crate) use self::implied::least;
pub(crate) use self::scaling::Scaled;
pub(crate) use self::solver::ProgramSolver;
use crate::local::within_reach;

/// quadratic·x² + linear·x − log·ln x, with neither `quadratic` nor `log` negative.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Piece {
    pub quadratic: f64,
    pub linear: f64,
    pub log: f64,
}

impl Piece {
    pub fn linear(linear: f64) -> Self {
        Self { linear, ..Self::default() }
    }

    pub fn add(&mut self, weight: f64, other: &Self) {
        self.quadratic += weight * other.quadratic;
        self.linear += weight * other.linear;
        self.log += weight * other.log;
    }

    pub fn value(&self, x: f64) -> f64 {
        (self.quadratic * x + self.linear) * x
            - if self.log > 0.0 { self.log * x.ln() } else { 0.0 }
    }

    fn slope(&self, x: f64) -> f64 {
        2.0 * self.quadratic * x + self.linear - self.barrier(x)
    }

    /// The sum of the sizes of the slope's summands, against which its rounding is judged.
    fn slope_size(&self, x: f64) -> f64 {
        2.0 * self.quadratic * x.abs() + self.linear.abs() + self.barrier(x)
    }

    fn curvature(&self, x: f64) -> f64 {
        2.0 * self.quadratic + if self.log > 0.0 { self.log / (x * x) } else { 0.0 }
    }

    fn barrier(&self, x: f64) -> f64 {
        if self.log > 0.0 { self.log / x } else { 0.0 }
    }

    /// `factor` times the piece, as a function of x/`unit`, less a constant.
    fn scaled(&self, factor: f64, unit: f64) -> Self {
        Self {
            quadratic: factor * self.quadratic * unit * unit,
            linear: factor * self.linear * unit,
            log: factor * self.log,
        }
    }

    fn size(&self) -> f64 {
        self.quadratic.max(self.linear.abs()).max(self.log)
    }
}

/// constant + Σ pieces ≤ 0 or = 0. Pieces are in order of their variables, one for each.
#[derive(Clone, Debug)]
pub(crate) struct ProgramRow {
    pub kind: RowKind,
    pub pieces: Vec<(usize, Piece)>,
    pub constant: f64,
}

/// Minimise Σ cost\[v\](xᵥ) within the bounds, subject to the rows. A variable under a logarithm has
/// a lower bound of 0 or more.
#[derive(Clone, Debug, Default)]
pub(crate) struct Program {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub cost: Vec<Piece>,
    pub rows: Vec<ProgramRow>,
}

/// Why a program has no answer.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Failure {
    /// These rows, ascending, cannot hold together within the bounds.
    Infeasible(Vec<usize>),
    Unbounded,
    Numerical(String),
}

impl Program {
    /// Adds a variable with no cost, and returns its place.
    pub fn variable(&mut self, lower: f64, upper: f64) -> usize {
        self.lower.push(lower);
        self.upper.push(upper);
        self.cost.push(Piece::default());
        self.cost.len() - 1
    }

    /// Adds the row constant + Σ pieces ≤ 0 or = 0, and returns its place.
    pub fn row(&mut self, kind: RowKind, mut pieces: Vec<(usize, Piece)>, constant: f64) -> usize {
        pieces.sort_by_key(|&(v, _)| v);
        pieces
            .dedup_by(|next, kept| (next.0 == kept.0).then(|| kept.1.add(1.0, &next.1)).is_some());
        pieces.retain(|(_, piece)| piece.size() > 0.0);
        self.rows.push(ProgramRow { kind, pieces, constant });
        self.rows.len() - 1
    }

    /// Adds the row constant + Σ slope·x ≤ 0 or = 0, and returns its place.
    pub fn linear_row(
        &mut self,
        kind: RowKind,
        slopes: impl IntoIterator<Item = (usize, f64)>,
        constant: f64,
    ) -> usize {
        let pieces = slopes.into_iter().map(|(v, slope)| (v, Piece::linear(slope)));
        self.row(kind, pieces.collect(), constant)
    }

    /// A lower bound on the least value of `cost`, with missing bounds put at `reach`.
    pub fn infimum(&self, cost: &[Piece], reach: &[f64]) -> Option<f64> {
        let mut program = Self { cost: cost.to_vec(), ..self.clone() };
        let least = |program: &Self| {
            let mut solver = ProgramSolver::new(program);
            solver.solve(cost)?;
            let values = || cost.iter().zip(solver.x()).map(|(piece, &x)| piece.value(x));
            let doubt = if solver.is_refined() { 1e-10 } else { 1e-5 };
            Ok::<f64, Failure>(values().sum::<f64>() - doubt * values().map(f64::abs).sum::<f64>())
        };
        // Distant bounds cost accuracy, so they are added only where the answer needs them.
        least(&program).ok().or_else(|| {
            for (v, &reach) in reach.iter().enumerate() {
                (program.lower[v], program.upper[v]) =
                    within_reach(self.lower[v], self.upper[v], reach);
            }
            least(&program).ok()
        })
    }
}
