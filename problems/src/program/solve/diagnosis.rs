//! Proofs that no point meets a program's rows.
//!
//! The proof is Farkas's: a weighted sum of rows that is positive throughout the bounds. The weights
//! are Clarabel's certificate, polished, or else the multipliers of the least violation. They are
//! checked in the original units, so a poor scaling or a poor solve can only fail to find a proof.

use clarabel::solver::SolverStatus;
use uzawa_core::RowKind;

use super::active_set::largest;
use super::standard::{FAR, Manner};
use super::{Lagrangian, Piece, Program, ProgramSolver, ROUNDING, Scaled, conic};

/// The work allowed for narrowing a conflict, in solves times the size of the program.
const NARROWING_BUDGET: usize = 200_000;
/// The size of the largest program whose least violation is sought, which takes many more steps.
const SEARCH_LIMIT: usize = 50_000;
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
    let check = |y: &[f64], x: &[f64]| {
        let x: Vec<f64> = x.iter().zip(&scaled.units).map(|(x, unit)| x * unit).collect();
        let mut weights: Vec<_> = rows.iter().copied().zip(y).collect();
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
    let weights = certificate(&program).and_then(|rough| polished(&program, &rough));
    let proof = weights.and_then(|y| check(&y, &lowest_corner(&program, &y)));
    if proof.is_some() || size(&program) > SEARCH_LIMIT {
        return proof;
    }
    let by_multipliers = |search: Program| {
        let solver = ProgramSolver::solved(&search)?;
        check(solver.multipliers(), solver.x())
    };
    let poles: Vec<usize> = (0..cost.len()).filter(|&v| has_pole(original, cost, v)).collect();
    by_multipliers(least_violation(program.clone()))
        .or_else(|| (!poles.is_empty()).then(|| by_multipliers(widest_margin(program, &poles)))?)
}

/// Clarabel's weights for the rows of a program without a cost, if it finds that infeasible.
fn certificate(program: &Program) -> Option<Vec<f64>> {
    let outcome = conic::solve(program, &program.cost, Manner::default()).ok()?;
    (outcome.status == SolverStatus::PrimalInfeasible).then_some(outcome.point.y)
}

/// The weights nearest to `rough` under which the sum of rows falls towards no missing or far bound.
fn polished(program: &Program, rough: &[f64]) -> Option<Vec<f64>> {
    let (mut search, largest) = (Program::default(), largest(rough));
    let mut columns = vec![Vec::new(); program.cost.len()];
    let mut curved = vec![false; program.cost.len()];
    for (row, y) in program.rows.iter().zip(rough) {
        let lower = if row.kind == RowKind::Equality { f64::NEG_INFINITY } else { 0.0 };
        let weight = search.variable(lower, if *y == 0.0 { 0.0 } else { f64::INFINITY });
        search.cost[weight] = Piece { quadratic: 0.5, linear: -y / largest, log: 0.0 };
        for &(v, piece) in &row.pieces {
            columns[v].push((weight, piece.linear));
            curved[v] |= piece.quadratic > 0.0 && y.abs() > CUTS[0] * largest;
        }
    }
    for (v, column) in columns.into_iter().enumerate().filter(|&(v, _)| !curved[v]) {
        let (kind, sign) = match (program.lower[v] < -FAR, program.upper[v] > FAR) {
            (true, true) => (RowKind::Equality, 1.0),
            (true, false) => (RowKind::Inequality, 1.0),
            (false, true) => (RowKind::Inequality, -1.0),
            (false, false) => continue,
        };
        search.linear_row(kind, column.into_iter().map(|(row, slope)| (row, sign * slope)), 0.0);
    }
    ProgramSolver::solved(&search).map(|solver| solver.x().to_vec())
}

/// The bounds towards which the sum of rows falls, and for other variables the value nearest to 0.
fn lowest_corner(program: &Program, weights: &[f64]) -> Vec<f64> {
    let corner = |(v, (slope, size)): (usize, (f64, f64))| {
        let (lower, upper) = (program.lower[v], program.upper[v]);
        let bound = if slope > 0.0 { lower } else { upper };
        let falls = slope.abs() > ROUNDING * size && bound.abs() <= FAR;
        if falls { bound } else { lower.max(0.0).min(upper) }
    };
    slopes(program, weights.iter().copied().enumerate())
        .into_iter()
        .enumerate()
        .map(corner)
        .collect()
}

/// The slope at 0 of a weighted sum of rows along each variable, and the size of its summands.
fn slopes(program: &Program, weights: impl Iterator<Item = (usize, f64)>) -> Vec<(f64, f64)> {
    let mut slopes = vec![(0.0, 0.0); program.cost.len()];
    for (index, weight) in weights {
        for &(v, piece) in &program.rows[index].pieces {
            slopes[v].0 += weight * piece.slope(0.0);
            slopes[v].1 += weight.abs() * piece.slope_size(0.0);
        }
    }
    slopes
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
    let mut sum = Lagrangian::new(x, program.bounds());
    let slopes = slopes(program, weights.iter().copied());
    for &(index, weight) in weights {
        let row = &program.rows[index];
        if row.kind == RowKind::Inequality && weight < 0.0 {
            return false;
        }
        sum.add(weight, row.constant, row.pieces.iter().copied());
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
        lower: program.lower.clone(),
        upper: program.upper.clone(),
        cost: vec![Piece::default(); program.cost.len()],
        rows: rows.iter().map(|&row| program.rows[row].clone()).collect(),
        ..Program::default()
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
    let (mut group, mut start) = (rows.len().div_ceil(2), 0);
    for _ in 0..NARROWING_BUDGET / size(program).max(1000) {
        if start >= rows.len() {
            (group, start) = (group / 2, 0);
        }
        if group == 0 {
            break;
        }
        let rest = [&rows[..start], &rows[rows.len().min(start + group)..]].concat();
        if !rest.is_empty() && certificate(&only(program, &rest)).is_some() {
            rows = rest;
        } else {
            start += group;
        }
    }
    rows
}

fn size(program: &Program) -> usize {
    program.cost.len() + program.rows.iter().map(|row| row.pieces.len()).sum::<usize>()
}
