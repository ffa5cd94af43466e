//! A program as Clarabel's cones.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT as Cone,
};
use uzawa_core::RowKind;

use super::active_set::{Hold, Point};
use super::{Piece, Program};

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

/// Clarabel's last iterate. If the program is infeasible, its multipliers are the certificate.
pub(super) struct Outcome {
    pub status: SolverStatus,
    pub point: Point,
    /// Whether far limits were left out, and whether the point breaks one of them.
    pub omits: bool,
    pub strays: bool,
}

/// The slacks s = b − A·x, which must lie in the cones.
#[derive(Default)]
struct Slacks {
    rows: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
    b: Vec<f64>,
    cones: Vec<Cone<f64>>,
}

impl Slacks {
    /// Adds the slack −(constant + Σ slope·x), and returns its place.
    fn push(&mut self, slopes: impl IntoIterator<Item = (usize, f64)>, constant: f64) -> usize {
        for (column, slope) in slopes.into_iter().filter(|&(_, slope)| slope != 0.0) {
            self.rows.push(self.b.len());
            self.columns.push(column);
            self.values.push(slope);
        }
        self.b.push(-constant);
        self.b.len() - 1
    }

    /// Adds a linear row, shrunk if its constant is so large that it would dominate the residuals.
    fn linear(&mut self, kind: RowKind, slopes: &[(usize, f64)], constant: f64) -> Dual {
        let equality = kind == RowKind::Equality;
        let factor = if equality { 1.0 } else { 1.0 / (0.01 * constant.abs()).max(1.0) };
        self.cones.push(if equality { Cone::ZeroConeT(1) } else { Cone::NonnegativeConeT(1) });
        let place = self.push(slopes.iter().map(|&(v, a)| (v, factor * a)), factor * constant);
        Dual { place, count: 1, factor }
    }
}

/// A row's multiplier is `factor` times the sum of `count` of Clarabel's, from `place`.
struct Dual {
    place: usize,
    count: usize,
    factor: f64,
}

/// Minimises `cost` over the program's rows and bounds.
pub(super) fn solve(program: &Program, cost: &[Piece], manner: Manner) -> Result<Outcome, String> {
    let mut omits = false;
    let mut is_omitted = |room: f64| {
        let omitted = room == f64::INFINITY || (room > FAR && !manner.far_limits);
        omits |= omitted && room.is_finite();
        omitted
    };
    let count = cost.len();
    let mut slacks = Slacks::default();
    let mut linear: Vec<f64> = cost.iter().map(|piece| piece.linear).collect();

    // Each variable under a logarithm gets a companion t ≤ ln x: (t, 1, x) in the exponential cone.
    let mut companions = vec![None; count];
    let in_rows = program.rows.iter().flat_map(|row| row.pieces.iter().copied());
    for (v, piece) in cost.iter().copied().enumerate().chain(in_rows) {
        if piece.log > 0.0 && companions[v].is_none() {
            companions[v] = Some(linear.len());
            slacks.push([(linear.len(), -1.0)], 0.0);
            slacks.push([], -1.0);
            slacks.push([(v, -1.0)], 0.0);
            slacks.cones.push(Cone::ExponentialConeT());
            linear.push(-cost[v].log);
        }
    }

    let mut duals = Vec::with_capacity(program.rows.len());
    for row in &program.rows {
        if row.kind == RowKind::Inequality && is_omitted(-row.constant) {
            duals.push(Dual { place: 0, count: 0, factor: 1.0 });
            continue;
        }
        let logs = row.pieces.iter().filter_map(|&(v, piece)| Some((companions[v]?, -piece.log)));
        let slopes: Vec<_> =
            row.pieces.iter().map(|&(v, piece)| (v, piece.linear)).chain(logs).collect();
        let squares = || row.pieces.iter().filter(|(_, piece)| piece.quadratic > 0.0);
        if squares().next().is_none() {
            duals.push(slacks.linear(row.kind, &slopes, row.constant));
            continue;
        }
        // With u = −(the affine part), Σ q·x² ≤ u is ‖(u − 1, 2√q·x)‖ ≤ u + 1.
        let factor = 1.0 / row.constant.abs().max(1.0);
        let slopes = || slopes.iter().map(|&(v, slope)| (v, factor * slope));
        let place = slacks.push(slopes(), factor * row.constant - 1.0);
        slacks.push(slopes(), factor * row.constant + 1.0);
        for &(v, piece) in squares() {
            slacks.push([(v, 2.0 * (factor * piece.quadratic).sqrt())], 0.0);
        }
        slacks.cones.push(Cone::SecondOrderConeT(slacks.b.len() - place));
        duals.push(Dual { place, count: 2, factor });
    }

    let mut bounds = Vec::new();
    for (v, (&lower, &upper)) in program.lower.iter().zip(&program.upper).enumerate() {
        if lower == upper {
            slacks.linear(RowKind::Equality, &[(v, 1.0)], -lower);
            continue;
        }
        for (hold, side, bound) in [(Hold::Lower, -1.0, lower), (Hold::Upper, 1.0, upper)] {
            if !is_omitted(side * bound) {
                let dual = slacks.linear(RowKind::Inequality, &[(v, side)], -side * bound);
                bounds.push((v, hold, dual.place));
            }
        }
    }

    let size = linear.len();
    let curved = || (0..count).filter(|&v| cost[v].quadratic > 0.0);
    let curvatures = curved().map(|v| 2.0 * cost[v].quadratic).collect();
    let hessian = CscMatrix::new_from_triplets(
        size,
        size,
        curved().collect(),
        curved().collect(),
        curvatures,
    );
    let Slacks { rows, columns, values, b, cones } = slacks;
    let matrix = CscMatrix::new_from_triplets(b.len(), size, rows, columns, values);
    let mut solver = DefaultSolver::new(&hessian, &linear, &matrix, &b, &cones, settings(manner))
        .map_err(|error| error.to_string())?;
    solver.solve();

    let (z, s) = (&solver.solution.z, &solver.solution.s);
    let mut point = Point::new(program);
    let mut strays = false;
    for (v, x) in point.x.iter_mut().enumerate() {
        *x = solver.solution.x[v].max(program.lower[v]).min(program.upper[v]);
        strays |= !manner.far_limits && x.abs() > FAR && *x != solver.solution.x[v];
    }
    for (v, hold, place) in bounds {
        if z[place] > s[place]
            && companions[v].is_none_or(|_| hold == Hold::Upper || program.lower[v] > 0.0)
        {
            point.holds[v] = hold;
        }
    }
    for (index, (row, Dual { place, count, factor })) in program.rows.iter().zip(duals).enumerate()
    {
        let multiplier: f64 = z[place..place + count].iter().sum();
        let value = row.pieces.iter().fold(row.constant, |sum, (v, p)| sum + p.value(point.x[*v]));
        strays |= count == 0 && value > 0.0;
        point.y[index] = factor * multiplier;
        point.active[index] = row.kind == RowKind::Equality || multiplier > -factor * value;
    }
    Ok(Outcome { status: solver.solution.status, point, omits, strays })
}

pub(super) fn settings(manner: Manner) -> DefaultSettings<f64> {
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
