//! Proofs that a program's cost falls without limit.
//!
//! A ray is a direction that no bound or row ever stops. Each is checked against the summands of
//! every row's slope along it. Scaling by powers of two changes none of those ratios, so the check
//! is the same as in the original units.

use uzawa_core::RowKind;

use super::duality::ROUNDING;
use super::{Piece, Program, ProgramRow, ProgramSolver};

/// The share of its summands by which a slope must be negative to count as a fall.
const MARGIN: f64 = 1e-10;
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
    rest.rows.retain(|row| rise(row.pieces.iter().copied(), &ray) >= -MARGIN);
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
            let rise = rise(row.pieces.iter().copied(), ray);
            rise <= ROUNDING && (row.kind == RowKind::Inequality || rise >= -ROUNDING)
        };
        rise(search.cost.iter().copied().enumerate(), ray) < -MARGIN && rays.rows.iter().all(allows)
    })
}

/// The slope of the pieces' linear parts along a ray, as a share of its summands.
fn rise(pieces: impl Iterator<Item = (usize, Piece)>, ray: &[f64]) -> f64 {
    let summands = pieces.map(|(v, piece)| piece.linear * ray[v]);
    let (sum, size) = summands.fold((0.0, 0.0), |(sum, size), s| (sum + s, size + s.abs()));
    if size == 0.0 { 0.0 } else { sum / size }
}
