//! Proofs that a program's cost falls without limit.
//!
//! A ray is a direction that no bound or row ever stops. Each is checked against the summands of
//! every row's slope along it. Scaling by powers of two changes none of those ratios, so the check
//! is the same as in the original units.

use uzawa_core::RowKind;

use super::{Piece, Program, ProgramRow, ProgramSolver, ROUNDING};

/// The share of its summands by which a slope must be negative to count as a fall.
const MARGIN: f64 = 1e-10;
/// How fast a scaled row must fall along a ray to count as relaxed by it.
const RELAXED: f64 = 1e-6;
/// Entries of a ray below these sizes are tried as 0. The largest entry is 1.
const CUTS: [f64; 4] = [1e-7, 1e-10, 1e-13, 0.0];

/// Whether a point was found that meets the rows and at which `cost` is finite.
pub(super) fn has_finite_point(program: &Program, cost: &[Piece]) -> bool {
    let near_zero =
        |piece: &Piece| Piece { quadratic: 1.0, linear: 0.0, log: f64::from(piece.log > 0.0) };
    let search = Program { cost: cost.iter().map(near_zero).collect(), ..program.clone() };
    ProgramSolver::solved(&search).is_some_and(|solver| solver.confirm().is_ok())
}

/// Whether the cost falls for ever from any feasible point. Clarabel's own certificate misses a
/// logarithm, which falls ever more slowly, and mistakes a faint square for none.
pub(super) fn recedes(program: &Program, cost: &[Piece]) -> bool {
    let mut rays = Program::default();
    for (v, piece) in cost.iter().enumerate() {
        let open = |bound: f64| f64::from(bound.is_infinite() && piece.quadratic == 0.0);
        rays.variable(-open(program.lower[v]), open(program.upper[v]));
    }
    for row in &program.rows {
        for &(v, _) in row.pieces.iter().filter(|(_, piece)| piece.quadratic > 0.0) {
            (rays.lower[v], rays.upper[v]) = (0.0, 0.0);
        }
        rays.linear_row(row.kind, row.pieces.iter().map(|&(v, piece)| (v, piece.linear)), 0.0);
    }
    let slopes = || cost.iter().map(|piece| piece.linear);
    if steepest(&rays, slopes()).is_some() {
        return true;
    }
    rays.linear_row(RowKind::Inequality, slopes().enumerate(), 0.0);
    if steepest(&rays, cost.iter().map(|piece| -f64::from(piece.log > 0.0))).is_some() {
        return true;
    }

    // The cost may also fall along a parabola, as −x does under x² ≤ y. A row that a ray relaxes at
    // no cost restricts nothing, so the search goes on without it.
    let curved = |row: &&ProgramRow| row.pieces.iter().any(|(_, piece)| piece.quadratic > 0.0);
    let mut slopes = vec![0.0; cost.len()];
    for &(v, piece) in program.rows.iter().filter(curved).flat_map(|row| &row.pieces) {
        slopes[v] += piece.linear;
    }
    let Some(ray) = steepest(&rays, slopes.into_iter()) else { return false };
    let mut rest = program.clone();
    rest.rows.retain(|row| rise(row, &ray).0 >= -RELAXED);
    rest.rows.len() < program.rows.len() && recedes(&rest, cost)
}

/// A checked ray along which `slopes` falls, if one is found among `rays`.
fn steepest(rays: &Program, slopes: impl Iterator<Item = f64>) -> Option<Vec<f64>> {
    let search = Program { cost: slopes.map(Piece::linear).collect(), ..rays.clone() };
    let can_fall = |(v, piece): (usize, &Piece)| {
        piece.linear * rays.lower[v] < 0.0 || piece.linear * rays.upper[v] < 0.0
    };
    let solver =
        search.cost.iter().enumerate().any(can_fall).then(|| ProgramSolver::solved(&search))??;
    let cut = |cut: f64| solver.x().iter().map(|&d| if d.abs() > cut { d } else { 0.0 }).collect();
    CUTS.into_iter().map(cut).find(|ray: &Vec<f64>| {
        let allows = |row: &ProgramRow| {
            let (slope, size) = rise(row, ray);
            (if row.kind == RowKind::Equality { slope.abs() } else { slope }) <= ROUNDING * size
        };
        // What the rows' rounding is worth at their prices must not pass for a fall.
        let worth = |(row, y): (&ProgramRow, &f64)| y.abs() * rise(row, ray).1;
        let worth: f64 = rays.rows.iter().zip(solver.multipliers()).map(worth).sum();
        let (slope, size) = along(search.cost.iter().copied().enumerate(), ray);
        slope < -MARGIN * (size + worth) && rays.rows.iter().all(allows)
    })
}

fn rise(row: &ProgramRow, ray: &[f64]) -> (f64, f64) {
    along(row.pieces.iter().copied(), ray)
}

/// The slope of the pieces' linear parts along a ray, and the sum of the sizes of its summands.
fn along(pieces: impl Iterator<Item = (usize, Piece)>, ray: &[f64]) -> (f64, f64) {
    let summands = pieces.map(|(v, piece)| piece.linear * ray[v]);
    summands.fold((0.0, 0.0), |(sum, size), summand| (sum + summand, size + summand.abs()))
}
