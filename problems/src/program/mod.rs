//! Sparse convex programs whose cost and rows are sums of functions of single variables.
//!
//! Local problems and central solves are all stated in this form.

// Without a solver, only the bounds are in use.
#![cfg_attr(not(feature = "clarabel"), allow(dead_code))]

mod cone;
mod coupled;
mod duality;
mod implied;
mod limits;
mod scalar;
#[cfg(feature = "clarabel")]
mod solve;

use uzawa_core::{NO_LIMIT, RowKind};

pub(crate) use self::cone::Cone;
pub(crate) use self::coupled::Coupled;
pub(crate) use self::duality::Lagrangian;
#[cfg(feature = "clarabel")]
pub(crate) use self::duality::ROUNDING;
pub(crate) use self::limits::{real_limits, within_reach};
pub(crate) use self::scalar::Scalar;
#[cfg(feature = "clarabel")]
pub(crate) use self::solve::{Ldl, LocalSolver, ProgramSolver, Scaled};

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

    fn is_affine(&self) -> bool {
        self.quadratic == 0.0 && self.log == 0.0
    }

    fn size(&self) -> f64 {
        self.quadratic.max(self.linear.abs()).max(self.log)
    }
}

/// A function as a constant and one piece for each of some variables of a program.
#[derive(Clone, Debug, Default)]
pub(crate) struct Lifted {
    pub constant: f64,
    pub pieces: Vec<(usize, Piece)>,
}

impl Lifted {
    /// `constant` + Σ slope·x.
    pub fn affine(constant: f64, slopes: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let pieces = slopes.into_iter().map(|(v, slope)| (v, Piece::linear(slope)));
        Self { constant, pieces: pieces.collect() }
    }

    pub fn add_to(&self, weight: f64, cost: &mut [Piece]) {
        self.pieces.iter().for_each(|(v, piece)| cost[*v].add(weight, piece));
    }

    fn is_affine(&self) -> bool {
        self.pieces.iter().all(|(_, piece)| piece.is_affine())
    }
}

/// Affine functions that together lie in a cone.
#[derive(Clone, Debug)]
pub(crate) struct ProgramCone {
    pub cone: Cone,
    pub arguments: Vec<Lifted>,
}

/// constant + Σ pieces ≤ 0 or = 0. Pieces are in order of their variables, one for each.
#[derive(Clone, Debug)]
pub(crate) struct ProgramRow {
    pub kind: RowKind,
    pub pieces: Vec<(usize, Piece)>,
    pub constant: f64,
}

impl ProgramRow {
    fn is_blank(&self) -> bool {
        self.pieces.is_empty() && self.constant == 0.0
    }
}

/// Minimise Σ cost\[v\](xᵥ) within the bounds, subject to the rows and the cones. A variable under a
/// logarithm has a lower bound of 0 or more.
#[derive(Clone, Debug, Default)]
pub(crate) struct Program {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub cost: Vec<Piece>,
    /// What the cost adds to its pieces.
    pub constant: f64,
    pub rows: Vec<ProgramRow>,
    pub cones: Vec<ProgramCone>,
}

/// Why a program has no answer.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Failure {
    /// These rows, ascending, cannot hold together within the bounds. Cones count on from the rows.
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

    /// The number of multipliers: one for each row, and then one for each argument of a cone.
    pub fn multiplier_count(&self) -> usize {
        self.rows.len() + self.cones.iter().map(|cone| cone.arguments.len()).sum::<usize>()
    }

    /// Adds the rows and the cones to `sum`, so that no feasible point raises it whatever the
    /// `multipliers` are.
    pub fn add_constraints(&self, multipliers: &[f64], sum: &mut Lagrangian<'_>) {
        for (row, &y) in self.rows.iter().zip(multipliers) {
            let y = match row.kind {
                RowKind::Inequality if row.constant <= -NO_LIMIT => 0.0,
                RowKind::Inequality => y.max(0.0),
                _ => y,
            };
            sum.add(y, row.constant, row.pieces.iter().copied());
        }
        let mut rest = multipliers.get(self.rows.len()..).unwrap_or_default();
        for ProgramCone { cone, arguments } in &self.cones {
            let Some(mut z) = rest.split_off(..arguments.len()).map(Vec::from) else { return };
            cone.make_dual(&mut z);
            for (argument, z) in arguments.iter().zip(z) {
                sum.add(-z, argument.constant, argument.pieces.iter().copied());
            }
        }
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
}
