//! The matrix of a Newton step: the curvatures, bordered by the slopes of the conditions.

use std::collections::BTreeMap;

use super::condition::Condition;
use crate::program::Ldl;

/// Added to the diagonal, so that flat directions and repeated conditions need no pivoting.
const DAMPING: f64 = 1e-8;

pub(super) struct Matrix {
    ldl: Ldl,
    values: Vec<f64>,
    /// The place in `values` of each of the [`entries`], which may repeat.
    slots: Vec<usize>,
}

/// Visits the upper triangle, with the variables first. Each entry has its row, its column, and its
/// value before any scaling.
fn entries(
    curvatures: impl ExactSizeIterator<Item = f64>,
    conditions: &[Condition],
    multipliers: &[f64],
    mut visit: impl FnMut(usize, usize, f64),
) {
    let count = curvatures.len();
    curvatures.enumerate().for_each(|(v, curvature)| visit(v, v, curvature));
    for ((at, condition), &y) in (count..).zip(conditions).zip(multipliers) {
        visit(at, at, 0.0);
        for (a, &v) in condition.variables.iter().enumerate() {
            visit(v, at, condition.slopes[a]);
            for b in (a..condition.variables.len()).take_while(|_| condition.is_curved()) {
                // A negative multiplier would make the matrix indefinite.
                let curvature = if y > 0.0 { y * condition.curvature(a, b) } else { 0.0 };
                visit(v, condition.variables[b], curvature);
            }
        }
    }
}

impl Matrix {
    pub fn new(count: usize, conditions: &[Condition]) -> Option<Self> {
        let (size, mut all) = (count + conditions.len(), Vec::new());
        let zeros = std::iter::repeat_n(0.0, count);
        entries(zeros, conditions, &vec![0.0; size], |row, column, _| all.push((column, row)));
        let mut distinct: BTreeMap<_, _> = all.iter().map(|entry| (*entry, 0)).collect();
        let (mut starts, mut rows) = (vec![0; size + 1], Vec::new());
        for (&(column, row), slot) in &mut distinct {
            *slot = rows.len();
            rows.push(row);
            starts[column + 1] = rows.len();
        }
        let signs = (0..size).map(|at| if at < count { 1 } else { -1 }).collect();
        let (values, ldl) = (vec![0.0; rows.len()], Ldl::new(starts, rows, Some(signs))?);
        Some(Self { ldl, values, slots: all.iter().map(|at| distinct[at]).collect() })
    }

    /// Each row and column is multiplied by its scale. A scale of 0 leaves it out.
    pub fn factorise(
        &mut self,
        curvatures: impl ExactSizeIterator<Item = f64>,
        conditions: &[Condition],
        multipliers: &[f64],
        scales: &[f64],
    ) -> bool {
        let (count, values, mut slots) = (curvatures.len(), &mut self.values, self.slots.iter());
        values.fill(0.0);
        entries(curvatures, conditions, multipliers, |row, column, value| {
            let slot = &mut values[slots.next().map_or(0, |slot| *slot)];
            if row == column && *slot == 0.0 {
                *slot = if row < count { DAMPING } else { -DAMPING };
            }
            *slot += value * scales[row] * scales[column];
        });
        self.ldl.factorise(values)
    }

    /// Overwrites the right side with the solution, both before any scaling.
    pub fn solve(&mut self, side: &mut [f64], scales: &[f64]) {
        side.iter_mut().zip(scales).for_each(|(side, scale)| *side *= scale);
        self.ldl.factors.solve(side);
        side.iter_mut().zip(scales).for_each(|(side, scale)| *side *= scale);
    }
}
