//! The coefficients of the optimality conditions, with each curved row replaced by a tangent.

use super::super::active_set::Point;
use super::super::{Piece, Program};
use super::lu::Column;

/// A tangent is taken anew once its slopes or its multiplier have drifted by this share.
const DRIFT: f64 = 1e-3;

/// One of the two values of a pair.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Primal,
    Dual,
}

#[derive(Default)]
pub(super) struct Tangent {
    /// The slopes of the rows: by column for each variable, and then by row for each row.
    pub lines: Vec<Column>,
    /// The second derivative along each variable of the Lagrangian, and of the cost alone.
    pub curvatures: Vec<f64>,
    of_cost: Vec<f64>,
    /// Each curved row, with its multiplier.
    curved: Vec<(usize, f64)>,
}

impl Tangent {
    pub fn take(&mut self, program: &Program, cost: &[Piece], point: &Point) {
        self.of_cost = cost.iter().map(|piece| 2.0 * piece.quadratic).collect();
        self.curvatures.clone_from(&self.of_cost);
        self.lines.resize(cost.len() + program.rows.len(), Column::new());
        self.lines.iter_mut().for_each(Vec::clear);
        self.curved.clear();
        for (index, row) in program.rows.iter().enumerate() {
            let (k, y) = (cost.len() + index, point.y[index].max(0.0));
            for &(v, piece) in &row.pieces {
                let slope = piece.slope(point.x[v]);
                self.lines[v].push((k as u32, slope));
                self.lines[k].push((v as u32, slope));
                self.curvatures[v] += y * piece.curvature(point.x[v]);
            }
            if row.pieces.iter().any(|(_, piece)| piece.quadratic > 0.0) {
                self.curved.push((index, y));
            }
        }
    }

    pub fn is_exact(&self) -> bool {
        self.curved.is_empty()
    }

    /// Whether it still suits `cost` and `point`. Only the slopes of rows that `matter` count.
    pub fn fits(
        &self,
        program: &Program,
        cost: &[Piece],
        point: &Point,
        matters: impl Fn(usize) -> bool,
    ) -> bool {
        let fits = |&(index, y): &(usize, f64)| {
            let k = cost.len() + index;
            let slopes_fit = || {
                let size: f64 = self.lines[k].iter().map(|(_, slope)| slope.abs()).sum();
                let mut pieces = program.rows[index].pieces.iter().zip(&self.lines[k]);
                pieces.all(|((v, p), old)| (p.slope(point.x[*v]) - old.1).abs() <= DRIFT * size)
            };
            (point.y[index] - y).abs() <= DRIFT * y && (!matters(k) || slopes_fit())
        };
        cost.iter().zip(&self.of_cost).all(|(piece, old)| 2.0 * piece.quadratic == *old)
            && self.curved.iter().all(fits)
    }

    /// Visits the entries in the column of one value of a pair.
    pub fn column(&self, k: usize, side: Side, mut visit: impl FnMut(u32, f64)) {
        match (self.curvatures.get(k), side) {
            (Some(_), Side::Dual) => visit(k as u32, -1.0),
            (None, Side::Primal) => visit(k as u32, 1.0),
            (curvature, _) => {
                curvature.into_iter().filter(|c| **c > 0.0).for_each(|c| visit(k as u32, *c));
                self.lines[k].iter().for_each(|&(row, entry)| visit(row, entry));
            }
        }
    }
}
