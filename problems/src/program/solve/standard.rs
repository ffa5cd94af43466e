//! A program in the standard form that Clarabel takes: minimise ½·p·x² + q·x, with each group of rows
//! in its set.

use std::ops::Range;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettings, DefaultSolution, DefaultSolver, IPSolver, SolverStatus, SupportedConeT,
};
use uzawa_core::RowKind;

use super::scaling::DUST;
use super::{Piece, Program, ProgramRow};
use crate::program::Cone;

/// A limit beyond this, in scaled units, costs Clarabel accuracy and is unlikely to bind.
pub(super) const FAR: f64 = 1e6;

/// How Clarabel is run.
#[derive(Clone, Copy, Default)]
pub(super) struct Manner {
    /// Whether it is told of far limits.
    pub far_limits: bool,
    /// Whether it takes shorter steps, and is slower to claim that there is no answer.
    pub cautious: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Set {
    Zero,
    Positive,
    Cone(Cone),
}

/// constant + Σ slope·x, with its variables ascending.
#[derive(Clone, Default)]
pub(super) struct Row {
    pub slopes: Vec<(usize, f64)>,
    pub constant: f64,
}

#[derive(Clone, Default)]
pub(super) struct Form {
    pub p: Vec<f64>,
    pub q: Vec<f64>,
    pub rows: Vec<Row>,
    pub groups: Vec<(Set, Range<usize>)>,
}

impl Row {
    pub fn new(constant: f64, slopes: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let mut slopes: Vec<_> = slopes.into_iter().filter(|(_, slope)| *slope != 0.0).collect();
        slopes.sort_by_key(|(v, _)| *v);
        Self { slopes, constant }
    }
}

impl Form {
    pub fn variable(&mut self) -> usize {
        self.p.push(0.0);
        self.q.push(0.0);
        self.p.len() - 1
    }

    /// Adds a group, and gives the place of its first row.
    pub fn push(&mut self, set: Set, rows: impl IntoIterator<Item = Row>) -> usize {
        let first = self.rows.len();
        self.rows.extend(rows);
        self.groups.push((set, first..self.rows.len()));
        first
    }

    /// Runs Clarabel on `factor` times the cost. Only the rows of the `groups` are in its solution.
    pub fn run(
        &self,
        groups: &[(Set, Range<usize>)],
        factor: f64,
        manner: Manner,
    ) -> Result<DefaultSolution<f64>, String> {
        let cone = |(set, rows): &(Set, Range<usize>)| match *set {
            Set::Positive => SupportedConeT::NonnegativeConeT(1),
            Set::Zero => SupportedConeT::ZeroConeT(1),
            Set::Cone(Cone::SecondOrder) => SupportedConeT::SecondOrderConeT(rows.len()),
            Set::Cone(Cone::Exponential) => SupportedConeT::ExponentialConeT(),
            Set::Cone(Cone::Power(a)) => SupportedConeT::PowerConeT(a),
        };
        let cones: Vec<_> = groups.iter().map(cone).collect();
        let (mut rows, mut columns, mut values, mut b) = (vec![], vec![], vec![], vec![]);
        for row in groups.iter().flat_map(|(_, rows)| &self.rows[rows.clone()]) {
            for &(v, slope) in &row.slopes {
                rows.push(b.len());
                columns.push(v);
                values.push(-slope);
            }
            b.push(row.constant);
        }
        let count = self.p.len();
        let matrix = CscMatrix::new_from_triplets(b.len(), count, rows, columns, values);
        let curved: Vec<usize> = (0..count).filter(|&v| self.p[v] > 0.0).collect();
        let p = curved.iter().map(|&v| factor * self.p[v]).collect();
        let p = CscMatrix::new_from_triplets(count, count, curved.clone(), curved, p);
        let q: Vec<f64> = self.q.iter().map(|q| factor * q).collect();
        let mut solver = DefaultSolver::new(&p, &q, &matrix, &b, &cones, settings(manner))
            .map_err(|error| error.to_string())?;
        solver.solve();
        Ok(solver.solution)
    }
}

/// A program's constraints in standard form, with no cost yet.
pub(super) struct Standard {
    pub form: Form,
    /// For each variable under a logarithm, the variable t ≤ ln x that stands for that.
    pub logarithms: Vec<Option<usize>>,
    /// For each row of the program, the rows of the form whose multipliers sum to its own, and a
    /// factor. The same for each argument of a cone.
    pub duals: Vec<(Range<usize>, f64)>,
    /// The variable, the value and the row of each bound.
    pub bounds: Vec<(usize, f64, usize)>,
}

impl Standard {
    /// Takes the rows and the finite bounds that it `keeps`. A logarithm is taken of its variable in
    /// the `units`, if those are known, which changes it by a constant.
    pub fn new(
        program: &Program,
        cost: &[Piece],
        units: Option<&[f64]>,
        mut keeps: impl FnMut(&ProgramRow) -> bool,
    ) -> Self {
        let unit = |v: usize| units.map_or(1.0, |units| units[v]);
        let mut form = Form::default();
        cost.iter().for_each(|_| _ = form.variable());
        let mut logarithms = vec![None; cost.len()];
        let in_rows = program.rows.iter().flat_map(|row| row.pieces.iter().copied());
        for (v, piece) in cost.iter().copied().enumerate().chain(in_rows) {
            if piece.log > 0.0 && logarithms[v].is_none() {
                let t = *logarithms[v].insert(form.variable());
                let rows = [
                    Row::new(0.0, [(t, 1.0)]),
                    Row::new(1.0, []),
                    Row::new(0.0, [(v, unit(v).recip())]),
                ];
                form.push(Set::Cone(Cone::Exponential), rows);
            }
        }

        let mut duals = Vec::new();
        for row in &program.rows {
            if !keeps(row) {
                duals.push((0..0, 1.0));
                continue;
            }
            let in_units = row.pieces.iter().map(|&(v, piece)| piece.log * unit(v).ln());
            let constant = row.constant - in_units.sum::<f64>();
            let logs =
                row.pieces.iter().filter_map(|&(v, piece)| Some((logarithms[v]?, piece.log)));
            let slopes = row.pieces.iter().map(|&(v, piece)| (v, -piece.linear)).chain(logs);
            let room = |factor: f64, shift: f64| {
                Row::new(shift - factor * constant, slopes.clone().map(|(v, a)| (v, factor * a)))
            };
            let squares = || row.pieces.iter().filter(|(_, piece)| piece.quadratic > 0.0);
            if squares().next().is_none() {
                let set = if row.kind == RowKind::Equality { Set::Zero } else { Set::Positive };
                let first = form.push(set, [room(1.0, 0.0)]);
                duals.push((first..first + 1, 1.0));
                continue;
            }
            // With u for the room, Σ q·x² ≤ u is ‖(u − 1, 2√q·x)‖ ≤ u + 1.
            let depths = squares().map(|(_, piece)| piece.linear.powi(2) / piece.quadratic);
            let size = depths.fold(constant.abs(), f64::max);
            let is_known = units.is_some() && size > DUST;
            let factor = if is_known { size } else { constant.abs().max(1.0) }.recip();
            let root = |&(v, piece): &(usize, Piece)| {
                Row::new(0.0, [(v, 2.0 * (factor * piece.quadratic).sqrt())])
            };
            let rows =
                [room(factor, 1.0), room(factor, -1.0)].into_iter().chain(squares().map(root));
            let first = form.push(Set::Cone(Cone::SecondOrder), rows);
            duals.push((first..first + 2, factor));
        }
        for cone in &program.cones {
            let rows = cone.arguments.iter().map(|argument| {
                Row::new(argument.constant, argument.pieces.iter().map(|(v, p)| (*v, p.linear)))
            });
            let first = form.push(Set::Cone(cone.cone), rows);
            duals.extend((first..form.rows.len()).map(|row| (row..row + 1, 1.0)));
        }
        let mut bounds = Vec::new();
        for (v, [lower, upper]) in program.bounds().enumerate() {
            let (kind, set, sides) = match lower == upper {
                true => (RowKind::Equality, Set::Zero, 1),
                false => (RowKind::Inequality, Set::Positive, 2),
            };
            for (side, bound) in [(1.0, lower), (-1.0, upper)].into_iter().take(sides) {
                let (pieces, constant) = (vec![(v, Piece::linear(-side))], side * bound);
                if bound.is_finite() && keeps(&ProgramRow { kind, pieces, constant }) {
                    bounds.push((v, bound, form.push(set, [Row::new(-constant, [(v, side)])])));
                }
            }
        }
        Self { form, logarithms, duals, bounds }
    }
}

fn settings(manner: Manner) -> DefaultSettings<f64> {
    DefaultSettings {
        verbose: false,
        presolve_enable: false,
        tol_gap_abs: 1e-10,
        tol_gap_rel: 1e-10,
        tol_feas: 1e-10,
        reduced_tol_gap_abs: 1e-6,
        reduced_tol_gap_rel: 1e-6,
        reduced_tol_feas: 1e-6,
        tol_infeas_rel: if manner.cautious { 1e-15 } else { 1e-8 },
        max_step_fraction: if manner.cautious { 0.8 } else { 0.99 },
        ..DefaultSettings::default()
    }
}

pub(super) fn is_solved(status: SolverStatus) -> bool {
    matches!(status, SolverStatus::Solved | SolverStatus::AlmostSolved)
}

/// Whether Clarabel claims that there is no answer, so that its iterate is not a point.
pub(super) fn is_certificate(status: SolverStatus) -> bool {
    use SolverStatus::*;
    matches!(
        status,
        PrimalInfeasible | AlmostPrimalInfeasible | DualInfeasible | AlmostDualInfeasible
    )
}
