//! Why a scaled program has no minimiser.

use clarabel::solver::SolverStatus;
use uzawa_core::RowKind;

use super::conic::{self, Outcome, is_solved};
use super::{Failure, Piece, Program, ProgramRow};

/// The work allowed for narrowing a conflict, in solves times the size of the program.
const NARROWING_BUDGET: usize = 200_000;

/// Fails if no point meets the rows at a finite cost, with few rows that cannot hold together.
pub(super) fn check_feasible(program: &Program, cost: &[Piece]) -> Result<(), Failure> {
    let Some(weights) = refutation(program, cost) else { return Ok(()) };
    // An interior-point certificate uses every row that it can. Drop those that it can do without,
    // lightest first, in ever smaller groups.
    let mut rows: Vec<usize> = (0..program.rows.len()).collect();
    rows.sort_by(|&a, &b| weights[a].abs().total_cmp(&weights[b].abs()));
    let largest = rows.last().map_or(0.0, |&row| weights[row].abs());
    rows.retain(|&row| weights[row].abs() > 1e-7 * largest);
    let size = cost.len() + program.rows.iter().map(|row| row.pieces.len()).sum::<usize>();
    let (mut group, mut start) = (rows.len().div_ceil(2), 0);
    for _ in 0..NARROWING_BUDGET / size.max(1000) {
        if start >= rows.len() {
            (group, start) = (group / 2, 0);
        }
        if group == 0 {
            break;
        }
        let rest = [&rows[..start], &rows[rows.len().min(start + group)..]].concat();
        let kept = rest.iter().map(|&row| program.rows[row].clone()).collect();
        if !rest.is_empty()
            && refutation(&Program { rows: kept, ..program.clone() }, cost).is_some()
        {
            rows = rest;
        } else {
            start += group;
        }
    }
    rows.sort_unstable();
    Err(Failure::Infeasible(rows))
}

/// Each row's weight in a proof that the rows cannot hold with every logarithm's argument positive.
fn refutation(program: &Program, cost: &[Piece]) -> Option<Vec<f64>> {
    let mut search = program.clone();
    search.cost.fill(Piece::default());
    let margin = search.variable(0.0, 1.0);
    search.cost[margin].linear = -1.0;
    for v in (0..margin).filter(|&v| cost[v].log > 0.0 && program.lower[v] == 0.0) {
        search.linear_row(RowKind::Inequality, [(v, -1.0), (margin, 1.0)], 0.0);
    }
    for cautious in [false, true] {
        let Outcome { status, point } = conic::solve(&search, &search.cost, cautious).ok()?;
        if is_solved(status) {
            return (point.x[margin] < 1e-9).then_some(point.y);
        }
        if matches!(status, SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible) {
            return Some(point.y);
        }
    }
    None
}

/// Whether the cost falls for ever within the feasible set. Clarabel's own certificate
/// misses a logarithm, which falls ever more slowly, and mistakes a faint square for none.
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
    let moving: Vec<usize> = (0..cost.len()).filter(|&v| rays.lower[v] < rays.upper[v]).collect();
    // The ray along which `slopes` falls fastest, if it falls along any.
    let steepest = |rays: &Program, slopes: Vec<f64>| {
        let largest = moving.iter().map(|&v| slopes[v].abs()).reduce(f64::max)?;
        let mut cost = vec![Piece::default(); cost.len()];
        moving.iter().for_each(|&v| cost[v].linear = slopes[v] / largest);
        let Outcome { status, point } =
            (largest > 0.0).then(|| conic::solve(rays, &cost, false))?.ok()?;
        let fall: f64 = cost.iter().zip(&point.x).map(|(piece, x)| -piece.linear * x).sum();
        (is_solved(status) && fall > 1e-6).then_some(point.x)
    };
    if steepest(&rays, cost.iter().map(|piece| piece.linear).collect()).is_some() {
        return true;
    }
    let largest = moving.iter().map(|&v| cost[v].linear.abs()).fold(f64::MIN_POSITIVE, f64::max);
    let level = moving.iter().map(|&v| (v, cost[v].linear / largest));
    rays.linear_row(RowKind::Inequality, level, 0.0);
    if steepest(&rays, cost.iter().map(|piece| -f64::from(piece.log > 0.0)).collect()).is_some() {
        return true;
    }

    // The cost may also fall along a parabola, as −x does under x² ≤ y. A row that a ray relaxes at
    // no cost restricts nothing, so the search goes on without it.
    let curved = |row: &ProgramRow| row.pieces.iter().any(|(_, piece)| piece.quadratic > 0.0);
    let mut slopes = vec![0.0; cost.len()];
    for &(v, piece) in program.rows.iter().filter(|row| curved(row)).flat_map(|row| &row.pieces) {
        slopes[v] += piece.linear;
    }
    let Some(ray) = steepest(&rays, slopes) else { return false };
    let mut rest = program.clone();
    rest.rows.retain(|row| row.pieces.iter().map(|(v, p)| p.linear * ray[*v]).sum::<f64>() > -1e-6);
    rest.rows.len() < program.rows.len() && recedes(&rest, cost)
}
