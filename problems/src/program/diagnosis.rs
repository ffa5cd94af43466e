//! Proofs that no point meets a program's rows.
//!
//! The proof is Farkas's: a weighted sum of rows that is positive throughout the bounds. The weights
//! are the multipliers of the scaled program's least violation. They are checked in the original
//! units, so a poor scaling or a poor solve can only fail to find a proof.

use clarabel::solver::SolverStatus;
use uzawa_core::RowKind;

use super::conic::{self, Manner};
use super::duality::Lagrangian;
use super::{Piece, Program, ProgramSolver, Scaled};

/// The work allowed for narrowing a conflict, in solves times the size of the program.
const NARROWING_BUDGET: usize = 200_000;
/// The share of its summands by which a proof's sum must be positive.
const MARGIN: f64 = 1e-10;
/// The least share of a proof that must fall to a logarithm's argument, to squeeze it to 0.
const SHARE: f64 = 1e-3;
/// Shares of the largest weight below which a weight is tried as 0.
const CUTS: [f64; 4] = [1e-7, 1e-10, 1e-13, 0.0];

/// Few rows, ascending, that are proven not to hold together at any point where `cost` is finite.
pub(super) fn conflict(original: &Program, scaled: &Scaled, cost: &[Piece]) -> Option<Vec<usize>> {
    let all: Vec<usize> = (0..original.rows.len()).collect();
    let rows = prove(original, scaled, cost, &all)?;
    let fewer = narrowed(&scaled.program, rows.clone());
    let proven = (fewer.len() < rows.len()).then(|| prove(original, scaled, cost, &fewer));
    let mut rows = proven.flatten().unwrap_or(rows);
    rows.sort_unstable();
    Some(rows)
}

/// Those of `rows` that a checked proof uses, lightest first.
fn prove(
    original: &Program,
    scaled: &Scaled,
    cost: &[Piece],
    rows: &[usize],
) -> Option<Vec<usize>> {
    let attempt = |search: Program| {
        let solver = ProgramSolver::solved(&search)?;
        let x: Vec<f64> = solver.x().iter().zip(&scaled.units).map(|(x, unit)| x * unit).collect();
        let mut weights: Vec<_> = rows.iter().copied().zip(solver.multipliers()).collect();
        weights.sort_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        let largest = weights.last()?.1.abs();
        CUTS.into_iter().find_map(|cut| {
            let kept = weights.iter().filter(|(_, y)| y.abs() > cut * largest);
            let kept: Vec<_> = kept.map(|&(row, y)| (row, y * scaled.factors[row])).collect();
            refutes(original, cost, &kept, &x, &scaled.units)
                .then(|| kept.iter().map(|&(row, _)| row).collect())
        })
    };
    let program = only(&scaled.program, rows);
    let poles: Vec<usize> = (0..cost.len()).filter(|&v| has_pole(original, cost, v)).collect();
    attempt(least_violation(program.clone()))
        .or_else(|| (!poles.is_empty()).then(|| attempt(widest_margin(program, &poles)))?)
}

/// Whether the sum of rows with these weights is positive wherever `cost` is finite. It is
/// expanded around `x`. Each variable is about as large as its unit.
fn refutes(
    program: &Program,
    cost: &[Piece],
    weights: &[(usize, f64)],
    x: &[f64],
    units: &[f64],
) -> bool {
    let bounds = program.lower.iter().zip(&program.upper).map(|(&lower, &upper)| [lower, upper]);
    let mut sum = Lagrangian::new(x, bounds);
    let mut slopes = vec![(0.0, 0.0); x.len()];
    for &(index, weight) in weights {
        let row = &program.rows[index];
        if row.kind == RowKind::Inequality && weight < 0.0 {
            return false;
        }
        sum.add(weight, row.constant, row.pieces.iter().copied());
        for &(v, piece) in &row.pieces {
            slopes[v].0 += weight * piece.slope(0.0);
            slopes[v].1 += weight.abs() * piece.slope_size(0.0);
        }
    }
    let least = sum.least();
    // A sum that is least where a logarithm is infinite need only reach 0 there, provided that its
    // rounding leaves the argument no room to speak of.
    let squeezes = |v: usize| {
        let (slope, size) = slopes[v];
        has_pole(program, cost, v) && slope > SHARE * size.max(least.size / units[v])
    };
    least.value > MARGIN * least.size || (least.value >= 0.0 && (0..x.len()).any(squeezes))
}

/// Whether the cost is infinite at the variable's lower bound.
fn has_pole(program: &Program, cost: &[Piece], v: usize) -> bool {
    cost[v].log > 0.0 && program.lower[v] == 0.0
}

/// The program with only these rows, and no cost.
fn only(program: &Program, rows: &[usize]) -> Program {
    Program {
        constant: 0.0,
        lower: program.lower.clone(),
        upper: program.upper.clone(),
        cost: vec![Piece::default(); program.cost.len()],
        rows: rows.iter().map(|&row| program.rows[row].clone()).collect(),
    }
}

/// The program of the least sum of the rows' violations.
fn least_violation(mut program: Program) -> Program {
    for index in 0..program.rows.len() {
        let sides = if program.rows[index].kind == RowKind::Equality { 2 } else { 1 };
        for side in [-1.0, 1.0].into_iter().take(sides) {
            let excess = program.variable(0.0, f64::INFINITY);
            program.cost[excess].linear = 1.0;
            program.rows[index].pieces.push((excess, Piece::linear(side)));
        }
    }
    program
}

/// The program that keeps all of `variables` as far above 0 as it can.
fn widest_margin(mut program: Program, variables: &[usize]) -> Program {
    let margin = program.variable(f64::NEG_INFINITY, 1.0);
    program.cost[margin].linear = -1.0;
    for &v in variables {
        program.linear_row(RowKind::Inequality, [(v, -1.0), (margin, 1.0)], 0.0);
    }
    program
}

/// An interior-point certificate uses every row that it can. This drops those that Clarabel can do
/// without, from the first, in ever smaller groups.
fn narrowed(program: &Program, mut rows: Vec<usize>) -> Vec<usize> {
    let seems_infeasible = |rows: &[usize]| {
        let rest = only(program, rows);
        let outcome = conic::solve(&rest, &rest.cost, Manner::default());
        outcome.is_ok_and(|outcome| outcome.status == SolverStatus::PrimalInfeasible)
    };
    let size = program.cost.len() + program.rows.iter().map(|row| row.pieces.len()).sum::<usize>();
    let (mut group, mut start) = (rows.len().div_ceil(2), 0);
    for _ in 0..NARROWING_BUDGET / size.max(1000) {
        if start >= rows.len() {
            (group, start) = (group / 2, 0);
        }
        if group == 0 {
            break;
        }
        let rest = [&rows[..start], &rows[rows.len().min(start + group)..]].concat();
        if !rest.is_empty() && seems_infeasible(&rest) {
            rows = rest;
        } else {
            start += group;
        }
    }
    rows
}
