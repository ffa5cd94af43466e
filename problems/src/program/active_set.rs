//! A primal active-set method with Newton steps, for a point that is already near the answer.
//!
//! It treats the active rows and bounds as equalities and steps towards their minimiser, stopping
//! at the first other row or bound in the way. Once there it releases what has a multiplier of the
//! wrong sign. It may give up, but it reports success only at a point that meets the optimality
//! conditions, each relative to the sizes of its own summands.

use uzawa_core::RowKind;

use super::kkt::Kkt;
use super::{Piece, Program};

/// Keeps the linear system quasi-definite. Steps start from true residuals, so it biases nothing.
/// The larger value survives many variables without curvature, whose pivots cancel under the
/// smaller. The smaller converges faster where curvature is faint.
const REGULARISATIONS: [f64; 2] = [1e-5, 1e-7];
const ACCURACY: f64 = 1e-11;
/// What counts as 0 in scaled units, where every summand is 0 at the answer.
const FLOOR: f64 = 1e-13;

/// What holds a variable in place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Hold {
    Free,
    Lower,
    Upper,
    Fixed,
}

/// Values, multipliers, and a guess at which bounds and rows bind.
#[derive(Clone)]
pub(super) struct Point {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub holds: Vec<Hold>,
    pub active: Vec<bool>,
}

impl Point {
    pub fn new(program: &Program) -> Self {
        let hold = |(lower, upper)| if lower == upper { Hold::Fixed } else { Hold::Free };
        Self {
            x: vec![0.0; program.cost.len()],
            y: vec![0.0; program.rows.len()],
            holds: program.lower.iter().zip(&program.upper).map(hold).collect(),
            active: vec![false; program.rows.len()],
        }
    }
}

pub(super) struct ActiveSet {
    kkt: Kkt,
    /// The one in use comes first.
    regularisations: [f64; 2],
    /// The Lagrangian's slope along each variable, then each row's value.
    residuals: Vec<f64>,
    /// How large each residual may be and still count as 0.
    allowances: Vec<f64>,
    step: Vec<f64>,
}

enum Obstacle {
    Bound(usize, Hold),
    Row(usize),
    /// The argument of a logarithm would reach 0.
    Pole,
}

impl ActiveSet {
    pub fn new(program: &Program) -> Option<Self> {
        let zeros = vec![0.0; program.cost.len() + program.rows.len()];
        let kkt = Kkt::new(program)?;
        Some(Self {
            kkt,
            regularisations: REGULARISATIONS,
            residuals: zeros.clone(),
            allowances: zeros.clone(),
            step: zeros,
        })
    }

    /// Turns to the other regularisation.
    pub fn switch(&mut self) {
        self.regularisations.reverse();
    }

    /// Moves `point` to the minimiser of `cost` in at most `budget` steps, and says if it got there.
    pub fn refine(
        &mut self,
        program: &Program,
        cost: &[Piece],
        point: &mut Point,
        budget: usize,
    ) -> bool {
        (0..cost.len()).for_each(|v| snap(program, point, v));
        point.y.iter_mut().zip(&point.active).filter(|(_, on)| !**on).for_each(|(y, _)| *y = 0.0);
        for _ in 0..budget {
            self.measure(program, cost, point);
            if self.is_stationary(point) {
                if !self.revise(program, point) {
                    return true;
                }
                continue;
            }
            if !self.kkt.solve(&mut self.step) {
                return false;
            }
            let (length, obstacle) = self.room(program, cost, point);
            let (dx, dy) = self.step.split_at(cost.len());
            for (v, x) in point.x.iter_mut().enumerate() {
                *x = (*x + length * dx[v]).max(program.lower[v]).min(program.upper[v]);
            }
            point.y.iter_mut().zip(dy).for_each(|(y, dy)| *y += length * dy);
            match obstacle {
                Some(Obstacle::Bound(v, hold)) => {
                    point.holds[v] = hold;
                    snap(program, point, v);
                }
                Some(Obstacle::Row(row)) => point.active[row] = true,
                // What is active may leave the logarithm no room, and then there is no minimiser.
                Some(Obstacle::Pole) => _ = self.revise(program, point),
                None => {}
            }
        }
        false
    }

    /// Finds the residuals, and sets up the linear system and its right side.
    fn measure(&mut self, program: &Program, cost: &[Piece], point: &Point) {
        let (count, Point { x, y, holds, active }) = (cost.len(), point);
        let values = &mut self.kkt.values;
        for (v, piece) in cost.iter().enumerate() {
            self.residuals[v] = piece.slope(x[v]);
            self.allowances[v] = piece.slope_size(x[v]);
            values[v] = piece.curvature(x[v]);
        }
        let mut place = count;
        for (index, row) in program.rows.iter().enumerate() {
            let (mut value, mut size) = (row.constant, row.constant.abs());
            for &(v, piece) in &row.pieces {
                let (summand, slope) = (piece.value(x[v]), piece.slope(x[v]));
                value += summand;
                size += summand.abs();
                self.residuals[v] += y[index] * slope;
                self.allowances[v] += y[index].abs() * piece.slope_size(x[v]);
                values[v] += y[index].max(0.0) * piece.curvature(x[v]);
                values[place] = if active[index] && holds[v] == Hold::Free { slope } else { 0.0 };
                place += 1;
            }
            (self.residuals[count + index], self.allowances[count + index]) = (value, size);
            self.step[count + index] = if active[index] { -value } else { 0.0 };
            values[place] = -self.regularisations[0];
            place += 1;
        }
        // A stiff variable yields little to a multiplier, so its rows bear less regularisation.
        let mut place = count;
        for row in &program.rows {
            let slopes = row.pieces.iter().zip(&values[place..]);
            let give: f64 = slopes.map(|(&(v, _), slope)| slope * slope / values[v].max(1.0)).sum();
            place += row.pieces.len() + 1;
            if give > 0.0 {
                values[place - 1] *= give.min(1.0);
            }
        }
        for v in 0..count {
            // A variable with little at stake likewise bears less.
            let stake = (self.allowances[v] / x[v].abs().max(1.0)).max(values[v]);
            let least =
                self.regularisations[0] * if stake > 0.0 && stake < 1e-3 { 1e-3 } else { 1.0 };
            let free = holds[v] == Hold::Free;
            values[v] = if free { values[v].max(least) } else { 1.0 };
            self.step[v] = if free { -self.residuals[v] } else { 0.0 };
        }
        // Far out, a faint slope is still worth much: that of a logarithm never ends.
        for (k, size) in self.allowances.iter_mut().enumerate() {
            *size = ACCURACY * *size + FLOOR / x.get(k).map_or(1.0, |x| x.abs().max(1.0));
        }
    }

    fn is_stationary(&self, point: &Point) -> bool {
        let binding =
            point.holds.iter().map(|&hold| hold == Hold::Free).chain(point.active.iter().copied());
        let mut residuals = self.residuals.iter().zip(&self.allowances).zip(binding);
        residuals.all(|((residual, allowance), binds)| {
            residual.is_finite() && (!binds || residual.abs() <= *allowance)
        })
    }

    /// Activates violated rows and releases what pulls the wrong way. Says if anything changed.
    fn revise(&self, program: &Program, point: &mut Point) -> bool {
        let count = point.x.len();
        let mut changed = false;
        for (v, hold) in point.holds.iter_mut().enumerate() {
            let (slope, allowance) = (self.residuals[v], self.allowances[v]);
            if (*hold == Hold::Lower && slope < -allowance)
                || (*hold == Hold::Upper && slope > allowance)
            {
                (*hold, changed) = (Hold::Free, true);
            }
        }
        for (index, row) in program.rows.iter().enumerate() {
            if !point.active[index]
                && self.residuals[count + index] > self.allowances[count + index]
            {
                (point.active[index], changed) = (true, true);
            } else if row.kind == RowKind::Inequality && point.y[index] < 0.0 {
                let y = std::mem::take(&mut point.y[index]);
                let matters = |&(v, piece): &(usize, Piece)| {
                    -y * piece.slope_size(point.x[v]) > self.allowances[v]
                };
                if row.pieces.iter().any(matters) {
                    (point.active[index], changed) = (false, true);
                }
            }
        }
        changed
    }

    /// How much of the step can be taken, and what is in the way of the rest.
    fn room(&self, program: &Program, cost: &[Piece], point: &Point) -> (f64, Option<Obstacle>) {
        let (x, dx) = (&point.x, &self.step);
        let mut nearest = (1.0, None);
        let mut limit = |length: f64, obstacle| {
            if length < nearest.0 {
                nearest = (length.max(0.0), obstacle);
            }
        };
        let short_of_pole = |v: usize, piece: &Piece| {
            if piece.log > 0.0 && dx[v] < 0.0 { -0.9 * x[v] / dx[v] } else { 1.0 }
        };
        for (v, piece) in cost.iter().enumerate().filter(|&(v, _)| dx[v] != 0.0) {
            let (bound, hold) = if dx[v] < 0.0 {
                (program.lower[v], Hold::Lower)
            } else {
                (program.upper[v], Hold::Upper)
            };
            limit((bound - x[v]) / dx[v], Some(Obstacle::Bound(v, hold)));
            limit(short_of_pole(v, piece), Some(Obstacle::Pole));
        }
        for (index, row) in program.rows.iter().enumerate() {
            let (mut rise, mut bend) = (0.0, 0.0);
            for (v, piece) in &row.pieces {
                limit(short_of_pole(*v, piece), Some(Obstacle::Pole));
                rise += piece.slope(x[*v]) * dx[*v];
                bend += piece.quadratic * dx[*v] * dx[*v];
            }
            let slack = -self.residuals[x.len() + index];
            if !point.active[index] && rise + bend > slack + self.allowances[x.len() + index] {
                // The positive root of bend·t² + rise·t = slack.
                let slack = slack.max(0.0);
                let root = (rise * rise + 4.0 * bend * slack).sqrt();
                let length = if rise > 0.0 {
                    2.0 * slack / (rise + root)
                } else {
                    (root - rise) / (2.0 * bend)
                };
                limit(length, Some(Obstacle::Row(index)));
            }
        }
        nearest
    }
}

fn snap(program: &Program, point: &mut Point, v: usize) {
    match point.holds[v] {
        Hold::Lower | Hold::Fixed => point.x[v] = program.lower[v],
        Hold::Upper => point.x[v] = program.upper[v],
        Hold::Free => {}
    }
}
