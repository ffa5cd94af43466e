//! Units for a program's variables and rows, in which its coefficients are near 1.
//!
//! A coefficient c of xᵈ in a row with factor r becomes c·r·sᵈ when x is counted in units of s. The
//! scales minimise the sum of squares of the logarithms of all these, so the scaled program is the
//! same whatever units it came in. Bounds and the cost have a small say, since a bound may be loose
//! and a cost may be a mere tie-break.

use super::{Piece, Program};

const SMALL_SAY: f64 = 0.05;
/// A bound beyond this is taken for a stand-in for infinity, and has no say.
const STAND_IN: f64 = 1e15;

/// A program in its natural units. Scales are powers of two, so they round nothing.
pub(crate) struct Scaled {
    pub program: Program,
    /// The original x is `units` times the scaled.
    pub units: Vec<f64>,
    /// A scaled row is `factors` times the original.
    pub factors: Vec<f64>,
}

/// The wish that `log + Σ degree·unknown` be 0.
struct Wish {
    unknowns: [(usize, f64); 2],
    log: f64,
    weight: f64,
}

impl Scaled {
    pub fn new(original: &Program) -> Self {
        let count = original.cost.len();
        let logs = least_squares(&wishes(original), count + original.rows.len() + 1);
        let units: Vec<f64> = logs[..count].iter().map(|log| log.round().exp2()).collect();
        let mut program = original.clone();
        for (v, &unit) in units.iter().enumerate() {
            program.lower[v] /= unit;
            program.upper[v] /= unit;
            program.cost[v] = program.cost[v].scaled(1.0, unit);
        }
        let factors = program.rows.iter_mut().map(|row| {
            let sizes = row.pieces.iter().map(|(v, piece)| piece.scaled(1.0, units[*v]).size());
            let largest = sizes.reduce(f64::max).unwrap_or(row.constant.abs());
            let factor = if largest.is_normal() { (-largest.log2().round()).exp2() } else { 1.0 };
            row.constant *= factor;
            for (v, piece) in &mut row.pieces {
                *piece = piece.scaled(factor, units[*v]);
                row.constant -= piece.log * units[*v].ln();
            }
            factor
        });
        let factors = factors.collect();
        Self { program, units, factors }
    }
}

/// The unknowns are the logarithms of the variables' units, the rows' factors and the cost's factor.
fn wishes(program: &Program) -> Vec<Wish> {
    let count = program.cost.len();
    let mut wishes = Vec::new();
    let mut wish = |unknowns, coefficient: f64, weight| {
        if coefficient.is_normal() {
            wishes.push(Wish { unknowns, log: coefficient.abs().log2(), weight });
        }
    };
    let by_degree = |piece: &Piece| [(0.0, piece.log), (1.0, piece.linear), (2.0, piece.quadratic)];
    for (index, row) in program.rows.iter().enumerate() {
        let factor = (count + index, 1.0);
        wish([factor, (0, 0.0)], row.constant, 0.5);
        for (v, piece) in &row.pieces {
            by_degree(piece).into_iter().for_each(|(d, c)| wish([factor, (*v, d)], c, 1.0));
        }
    }
    for (v, piece) in program.cost.iter().enumerate() {
        let factor = (count + program.rows.len(), 1.0);
        by_degree(piece).into_iter().for_each(|(d, c)| wish([factor, (v, d)], c, SMALL_SAY));
        for bound in [program.lower[v], program.upper[v]] {
            if bound.abs() < STAND_IN {
                wish([(v, -1.0), (0, 0.0)], bound, SMALL_SAY);
            }
        }
    }
    wishes
}

/// Conjugate gradients on the normal equations, with a slight pull to 0 that makes them definite.
fn least_squares(wishes: &[Wish], count: usize) -> Vec<f64> {
    const PULL: f64 = 1e-6;
    let (mut residual, mut diagonal) = (vec![0.0; count], vec![PULL; count]);
    for Wish { unknowns, log, weight } in wishes {
        for &(k, degree) in unknowns {
            residual[k] -= weight * degree * log;
            diagonal[k] += weight * degree * degree;
        }
    }
    let (mut logs, mut direction, mut image) =
        (vec![0.0; count], vec![0.0; count], vec![0.0; count]);
    let mut last = f64::INFINITY;
    for _ in 0..200 {
        let error: f64 = residual.iter().zip(&diagonal).map(|(r, d)| r * r / d).sum();
        if error < 1e-6 {
            break;
        }
        for k in 0..count {
            direction[k] = residual[k] / diagonal[k] + error / last * direction[k];
            image[k] = PULL * direction[k];
        }
        for Wish { unknowns, weight, .. } in wishes {
            let along: f64 = unknowns.iter().map(|&(k, degree)| degree * direction[k]).sum();
            unknowns.iter().for_each(|&(k, degree)| image[k] += weight * degree * along);
        }
        let step = error / direction.iter().zip(&image).map(|(d, i)| d * i).sum::<f64>();
        for k in 0..count {
            logs[k] += step * direction[k];
            residual[k] -= step * image[k];
        }
        last = error;
    }
    logs.iter().map(|log| log.clamp(-300.0, 300.0)).collect()
}
