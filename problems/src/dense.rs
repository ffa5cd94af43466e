//! Quadratic forms: whether they are convex, and by how much.

use std::collections::BTreeMap;

use crate::total::Total;

/// The most variables that products may tie into one block, whose factorisation is cubic.
const MAX_BLOCK: usize = 2000;
/// Larger blocks are credited with no strong convexity, which takes a dozen factorisations to find.
const MAX_MEASURED_BLOCK: usize = 300;
/// A pivot below this share of its diagonal entry is rounding.
const ROUNDING: f64 = 1e-10;

type Slopes = Vec<(usize, f64)>;

/// xᵀQx for a symmetric Q, kept as its upper triangle.
#[derive(Default)]
pub(crate) struct Form(BTreeMap<(usize, usize), Total>);

/// Variables that a form ties together, and their part of Q.
struct Block {
    variables: Vec<usize>,
    matrix: Vec<Vec<f64>>,
}

impl Form {
    pub fn add_product(&mut self, weight: f64, u: usize, v: usize) {
        *self.0.entry((u.min(v), u.max(v))).or_default() +=
            if u == v { weight } else { weight / 2.0 };
    }

    pub fn add_square(&mut self, weight: f64, slopes: &[(usize, f64)]) {
        for (k, &(u, a)) in slopes.iter().enumerate() {
            for &(v, b) in &slopes[k..] {
                self.add_product(if u == v { 1.0 } else { 2.0 } * weight * a * b, u, v);
            }
        }
    }

    /// Whether [`add_square`](Self::add_square) of this many slopes could be measured afterwards.
    pub fn is_measurable(slopes: usize) -> bool {
        slopes <= MAX_MEASURED_BLOCK
    }

    /// The form as Σ weight·(slopes·x)², with positive weights.
    pub fn into_squares(self) -> Result<Vec<(f64, Slopes)>, &'static str> {
        let mut squares = Vec::new();
        for block in self.blocks(MAX_BLOCK) {
            let block = block.ok_or(
                "multiplies more than 2000 variables together; write it as a sum of squares",
            )?;
            let factors = factorise(block.matrix).ok_or(
                "is not convex: its quadratic part curves the wrong way in some direction",
            )?;
            for (weight, slopes) in factors {
                let slopes = slopes.into_iter().map(|(k, slope)| (block.variables[k], slope));
                squares.push((weight, slopes.collect()));
            }
        }
        Ok(squares)
    }

    /// Adds to `floor` a diagonal D with Q ⪰ D, which within each block is a multiple of
    /// `shape`(Qᵥᵥ).
    pub fn add_floor(&self, shape: impl Fn(f64) -> f64, floor: &mut [f64]) {
        for block in self.blocks(MAX_MEASURED_BLOCK).flatten() {
            let diagonal = || block.matrix.iter().enumerate().map(|(k, row)| row[k]);
            let shape: Vec<f64> = diagonal().map(&shape).collect();
            let fits = |multiple: f64| {
                let mut rest = block.matrix.clone();
                rest.iter_mut().enumerate().for_each(|(k, row)| row[k] -= multiple * shape[k]);
                factorise(rest).is_some_and(|factors| factors.len() == shape.len())
            };
            let most = diagonal().zip(&shape).map(|(q, s)| q / s).fold(f64::INFINITY, f64::min);
            let mut multiple = most;
            if shape.len() > 1 {
                let (mut low, mut high) = (1e-8 * most, most);
                if !fits(low) {
                    continue;
                }
                for _ in 0..12 {
                    let middle = low.sqrt() * high.sqrt();
                    *(if fits(middle) { &mut low } else { &mut high }) = middle;
                }
                multiple = low;
            }
            block.variables.iter().zip(shape).for_each(|(&v, s)| floor[v] += multiple * s);
        }
    }

    /// The connected blocks, with `None` for each of more than `limit` variables.
    fn blocks(&self, limit: usize) -> impl Iterator<Item = Option<Block>> {
        let mut rows = BTreeMap::<usize, Slopes>::new();
        for (&(u, v), &Total { value, .. }) in self.0.iter().filter(|(_, q)| q.value != 0.0) {
            rows.entry(u).or_default().push((v, value));
            rows.entry(v).or_default().push((u, value));
        }
        std::iter::from_fn(move || {
            let (mut found, mut open) = (BTreeMap::new(), vec![*rows.keys().next()?]);
            while let Some(u) = open.pop() {
                if let Some(row) = rows.remove(&u) {
                    open.extend(row.iter().map(|&(v, _)| v));
                    found.insert(u, row);
                }
            }
            let variables: Vec<usize> = found.keys().copied().collect();
            let spread = |row: Slopes| {
                let mut dense = vec![0.0; variables.len()];
                row.into_iter().for_each(|(v, q)| dense[variables.partition_point(|&u| u < v)] = q);
                dense
            };
            let matrix = (found.len() <= limit).then(|| found.into_values().map(spread).collect());
            Some(matrix.map(|matrix| Block { variables, matrix }))
        })
    }
}

/// LDLᵀ with pivoting, relative to the diagonal so that units do not matter. Gives a pivot and a
/// column for each unit of rank, or `None` if the matrix is not positive semidefinite.
fn factorise(mut matrix: Vec<Vec<f64>>) -> Option<Vec<(f64, Slopes)>> {
    let diagonal: Vec<f64> = matrix.iter().enumerate().map(|(k, row)| row[k]).collect();
    if diagonal.iter().any(|&entry| entry <= 0.0 || !entry.is_finite()) {
        return None;
    }
    let mut left: Vec<usize> = (0..matrix.len()).collect();
    let mut factors = Vec::new();
    loop {
        let share = |k: usize| matrix[k][k] / diagonal[k];
        let best = left.iter().copied().max_by(|&a, &b| share(a).total_cmp(&share(b)));
        let Some(pivot) = best.filter(|&k| share(k) > ROUNDING) else { break };
        let (row, weight) = (matrix[pivot].clone(), matrix[pivot][pivot]);
        let column = left.iter().map(|&k| (k, row[k] / weight)).filter(|&(_, slope)| slope != 0.0);
        let column: Slopes = column.collect();
        for &(i, slope) in &column {
            column.iter().for_each(|&(j, _)| matrix[i][j] -= slope * row[j]);
        }
        left.retain(|&k| k != pivot);
        factors.push((weight, column));
    }
    let negligible = |i: usize, j: usize| {
        matrix[i][j].abs() <= 10.0 * ROUNDING * diagonal[i].sqrt() * diagonal[j].sqrt()
    };
    left.iter().all(|&i| left.iter().all(|&j| negligible(i, j))).then_some(factors)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn form(xx: f64, xy: f64, yy: f64) -> Form {
        let mut form = Form::default();
        form.add_product(xx, 0, 0);
        form.add_product(xy, 0, 1);
        form.add_product(yy, 1, 1);
        form
    }

    #[test]
    fn convexity_does_not_depend_on_units() {
        assert_eq!(form(1e12, 2.0, 1e-12).into_squares().unwrap().len(), 1);
        assert_eq!(form(1e12, 1.9, 1e-12).into_squares().unwrap().len(), 2);
        assert!(form(1e12, 2.1, 1e-12).into_squares().is_err());
        assert!(form(0.0, 1.0, 1.0).into_squares().is_err());
    }

    #[test]
    fn the_floor_is_just_under_the_least_eigenvalue() {
        // [[2, 1], [1, 2]] has eigenvalues 1 and 3.
        let mut floor = [0.0; 2];
        form(2.0, 2.0, 2.0).add_floor(|_| 1.0, &mut floor);
        assert!(floor.iter().all(|value| (0.99..=1.0).contains(value)), "{floor:?}");
        let mut floor = [0.0; 2];
        form(1.0, 2.0, 1.0).add_floor(|_| 1.0, &mut floor);
        assert_eq!(floor, [0.0; 2]);
    }
}
