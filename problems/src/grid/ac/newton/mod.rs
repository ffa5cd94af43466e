//! Solves an AC agent's problem with each branch's cone held as an equality, by Newton steps on the
//! limits that bind.
//!
//! Every answer is thus a power flow of the agent's own branches. If no cone's multiplier is
//! negative, it is the minimiser of the relaxation too. A solver for cones finds that only slowly
//! on a short branch, whose multiplier is a billionth of the others. And where power is free, as
//! when solar is curtailed, it may as well give a minimiser that burns some.

mod condition;
mod matrix;

use self::condition::{Condition, Kind};
use self::matrix::Matrix;
use crate::program::{Lagrangian, Piece, Program};

/// The steps that are allowed from the last answer. A fresh start gets one more for each variable.
const STEPS: usize = 30;
/// The residual, in natural units, at which a point is exact. The second is accepted for the slopes
/// once the steps gain nothing more, as along a direction that is all but flat.
const EXACT: f64 = 1e-13;
const NEARLY_EXACT: f64 = 1e-9;
/// While each step gains this factor, the matrix is not factorised again.
const SWIFT: f64 = 1e-3;
/// A limit is taken to bind at a fresh start if it is this near, in natural units.
const NEAR: f64 = 1e-7;
/// Where full steps swing along directions that are all but flat, these proximal weights, in natural
/// units, lead to the answer by stages.
const STAGES: [f64; 5] = [1.0, 1e-2, 1e-4, 1e-6, 0.0];

pub(super) struct Newton {
    conditions: Vec<Condition>,
    matrix: Matrix,
    bounds: Vec<[f64; 2]>,
    /// The natural unit of each variable, and then of each condition.
    units: Vec<f64>,
    pub x: Vec<f64>,
    /// By condition.
    pub multipliers: Vec<f64>,
    /// For each variable and then each condition, whether its limit binds.
    held: Vec<bool>,
    /// For each variable the slope of the Lagrangian, with the summed sizes of its summands.
    slopes: Vec<[f64; 2]>,
    scales: Vec<f64>,
    step: Vec<f64>,
    /// Whether it holds an answer to start from.
    is_warm: bool,
    /// Whether that answer may miss the optimality conditions.
    pub is_rough: bool,
}

impl Newton {
    /// `units` are the typical sizes of the variables' changes.
    pub fn new(program: &Program, units: &[f64]) -> Option<Self> {
        let count = program.cost.len();
        let conditions = Condition::all(program).filter(|_| units.len() == count)?;
        let size = count + conditions.len();
        Some(Self {
            matrix: Matrix::new(count, &conditions)?,
            bounds: program.bounds().collect(),
            units: units.iter().copied().chain(conditions.iter().map(|_| 1.0)).collect(),
            x: vec![0.0; count],
            multipliers: vec![0.0; conditions.len()],
            held: vec![false; size],
            slopes: vec![[0.0; 2]; count],
            scales: vec![0.0; size],
            step: vec![0.0; size],
            is_warm: false,
            is_rough: false,
            conditions,
        })
    }

    /// Minimises `cost` from the last answer, and says whether that worked.
    pub fn solve_again(&mut self, cost: &[Piece]) -> bool {
        (self.is_warm, self.is_rough) = (self.is_warm && self.iterate(cost, STEPS), false);
        self.is_warm
    }

    /// The same from another point. If only the first [`STAGES`] work, their answer
    /// stands: it is a power flow, though not quite the best.
    pub fn solve_from(&mut self, start: &[f64], cost: &[Piece]) -> bool {
        self.is_rough = false;
        if self.follow(start, cost, &[0.0]) == 0 {
            let done = self.follow(start, cost, &STAGES);
            self.is_rough = done < STAGES.len();
            if self.is_rough && (done == 0 || self.follow(start, cost, &STAGES[..done]) < done) {
                return false;
            }
        }
        self.is_warm = true;
        true
    }

    /// Minimises with each of these proximal weights in turn, and says for how many that worked.
    fn follow(&mut self, start: &[f64], cost: &[Piece], stages: &[f64]) -> usize {
        self.place(start);
        let worth = self.worth(cost);
        let works = |stage: &&f64| {
            let held = cost.iter().zip(&self.x).zip(&self.units).map(|((piece, x), unit)| {
                let weight = *stage * worth / (unit * unit);
                let (quadratic, linear) =
                    (piece.quadratic + 0.5 * weight, piece.linear - weight * x);
                Piece { quadratic, linear, log: 0.0 }
            });
            self.iterate(&held.collect::<Vec<_>>(), STEPS + start.len())
        };
        stages.iter().take_while(works).count()
    }

    /// Starts at a point within the bounds, with the currents that its flows explain.
    fn place(&mut self, start: &[f64]) {
        let count = start.len();
        self.x.copy_from_slice(start);
        self.multipliers.fill(0.0);
        for (at, condition) in (count..).zip(&mut self.conditions) {
            condition.evaluate(start);
            if let Kind::Branch(current) = condition.kind {
                self.x[current] = (start[current] + condition.value).min(self.bounds[current][1]);
            }
            let slopes = condition.slopes.iter().zip(&condition.variables);
            let unit =
                slopes.fold(0.0, |unit, (slope, v)| (slope * self.units[*v]).abs().max(unit));
            self.units[at] = if unit > 0.0 { unit } else { 1.0 };
            self.held[at] = condition.kind != Kind::Inequality || condition.value > -NEAR * unit;
        }
        for (v, bounds) in self.bounds.iter().enumerate() {
            let near =
                bounds.iter().find(|bound| (self.x[v] - *bound).abs() <= NEAR * self.units[v]);
            (self.held[v], self.x[v]) = (near.is_some(), *near.unwrap_or(&self.x[v]));
        }
    }

    /// For each branch its squared current's variable, and what a rise of that would gain.
    pub fn gains(&self) -> impl Iterator<Item = (usize, f64)> {
        self.conditions.iter().zip(&self.multipliers).filter_map(|(condition, y)| {
            let Kind::Branch(current) = condition.kind else { return None };
            Some((current, -y))
        })
    }

    /// Adds the conditions to `sum`, so that no point of the relaxation raises it.
    pub fn add_conditions(&self, sum: &mut Lagrangian<'_>) {
        for (condition, &y) in self.conditions.iter().zip(&self.multipliers) {
            let (constant, slopes) = condition.tangent();
            sum.add(
                if condition.kind == Kind::Equality { y } else { y.max(0.0) },
                constant,
                slopes,
            );
        }
    }

    fn iterate(&mut self, cost: &[Piece], steps: usize) -> bool {
        let (worth, count) = (self.worth(cost), self.x.len());
        let (mut before, mut is_stale) = (f64::INFINITY, true);
        for taken in 0..steps {
            let [primal, dual] = self.measure(cost, worth);
            let residual = primal.max(dual);
            if !(primal + dual).is_finite() {
                return false;
            }
            let is_stuck = residual > 0.5 * before;
            let is_met = primal <= EXACT && dual <= if is_stuck { NEARLY_EXACT } else { EXACT };
            // Multipliers say which limit to let go only once they have settled, or where limits
            // conflict, which shows as a residual that stays.
            let has_changed = (is_met || is_stuck || (taken > 0 && dual < NEARLY_EXACT))
                && (self.release(worth, dual) || self.hold_broken());
            if is_met && !has_changed {
                self.drop_dust();
                return true;
            }
            if is_stale || has_changed || (before.is_finite() && residual > SWIFT * before.min(1.0))
            {
                let root = worth.sqrt();
                for (at, scale) in self.scales.iter_mut().enumerate() {
                    *scale = match (at < count, self.held[at]) {
                        (true, false) => self.units[at] / root,
                        (false, true) => root / self.units[at],
                        _ => 0.0,
                    };
                }
                let curvatures = cost.iter().map(|piece| 2.0 * piece.quadratic);
                if !self.matrix.factorise(
                    curvatures,
                    &self.conditions,
                    &self.multipliers,
                    &self.scales,
                ) {
                    return false;
                }
            }
            if has_changed {
                self.measure(cost, worth);
            }
            is_stale = self.advance();
            before = if is_stale || has_changed { f64::INFINITY } else { residual };
        }
        false
    }

    /// The typical change of the cost, when a variable moves by its unit.
    fn worth(&self, cost: &[Piece]) -> f64 {
        let parts = cost.iter().zip(&self.x).zip(&self.units).map(|((piece, x), unit)| {
            let slope = (2.0 * piece.quadratic * x + piece.linear).abs();
            unit * slope.max(1e-2 * piece.quadratic * unit)
        });
        parts.reduce(f64::max).filter(|worth| *worth > 0.0).unwrap_or(1.0)
    }

    /// The largest residuals of the conditions that are held, and of the free variables' slopes.
    fn measure(&mut self, cost: &[Piece], worth: f64) -> [f64; 2] {
        let (count, [mut primal, mut dual]) = (self.x.len(), [0.0_f64; 2]);
        for ((slope, piece), x) in self.slopes.iter_mut().zip(cost).zip(&self.x) {
            let pull = 2.0 * piece.quadratic * x;
            *slope = [pull + piece.linear, pull.abs() + piece.linear.abs()];
        }
        for ((at, condition), y) in (count..).zip(&mut self.conditions).zip(&self.multipliers) {
            condition.evaluate(&self.x);
            if condition.value.is_nan() {
                return [f64::NAN; 2];
            }
            if self.held[at] {
                primal = primal.max(condition.value.abs() / condition.size.max(self.units[at]));
                for (v, slope) in condition.variables.iter().zip(&condition.slopes) {
                    let [sum, size] = &mut self.slopes[*v];
                    (*sum, *size) = (*sum + y * slope, *size + (y * slope).abs());
                }
            }
        }
        for (v, [slope, size]) in self.slopes.iter().enumerate().filter(|(v, _)| !self.held[*v]) {
            dual = dual.max(slope.abs() / size.max(worth / self.units[v]));
        }
        [primal, dual]
    }

    /// Lets go of the limit whose multiplier is furthest on the wrong side, beyond `doubt`.
    fn release(&mut self, worth: f64, doubt: f64) -> bool {
        let count = self.x.len();
        let pull = |at: usize| match at.checked_sub(count) {
            Some(row) if self.conditions[row].kind == Kind::Inequality => -self.multipliers[row],
            None if self.bounds[at][0] < self.bounds[at][1] => {
                self.slopes[at][0] * if self.x[at] == self.bounds[at][1] { 1.0 } else { -1.0 }
            }
            _ => 0.0,
        };
        let held = (0..self.held.len()).filter(|&at| self.held[at]);
        let pulls = held.map(|at| (at, pull(at) * self.units[at] / worth));
        let wrong = pulls.filter(|(_, pull)| *pull > 10.0 * doubt.max(EXACT));
        let Some((at, _)) = wrong.max_by(|a, b| a.1.total_cmp(&b.1)) else { return false };
        self.held[at] = false;
        at.checked_sub(count).inspect(|&row| self.multipliers[row] = 0.0);
        true
    }

    /// Holds the conditions that are broken, as a curved one can be after a step along its tangent.
    fn hold_broken(&mut self) -> bool {
        let mut any = false;
        for (at, condition) in (self.x.len()..).zip(&self.conditions) {
            let is_broken = condition.value > EXACT * condition.size.max(self.units[at]);
            any |= is_broken && !self.held[at];
            self.held[at] |= is_broken;
        }
        any
    }

    /// Takes a step, up to the first limit in its way. Says whether there was one.
    fn advance(&mut self) -> bool {
        let count = self.x.len();
        let residuals = self.slopes.iter().map(|[slope, _]| *slope);
        let residuals = residuals.chain(self.conditions.iter().map(|condition| condition.value));
        self.step.iter_mut().zip(residuals).for_each(|(step, residual)| *step = -residual);
        self.matrix.solve(&mut self.step, &self.scales);

        let (mut share, mut first, step) = (1.0, None, &self.step);
        for at in (0..step.len()).filter(|&at| !self.held[at]) {
            let (room, rise) = match at.checked_sub(count).map(|row| &self.conditions[row]) {
                Some(Condition { value, variables, slopes, .. }) => {
                    (-value, variables.iter().zip(slopes).map(|(v, slope)| slope * step[*v]).sum())
                }
                None if step[at] > 0.0 => (self.bounds[at][1] - self.x[at], step[at]),
                None => (self.x[at] - self.bounds[at][0], -step[at]),
            };
            if rise > EXACT * self.units[at] && room < share * rise {
                (share, first) = (room.max(0.0) / rise, Some(at));
            }
        }
        for ((x, step), [lower, upper]) in self.x.iter_mut().zip(step).zip(&self.bounds) {
            *x = (*x + share * step).clamp(*lower, *upper);
        }
        self.multipliers.iter_mut().zip(&step[count..]).for_each(|(y, step)| *y += share * step);
        let Some(at) = first else { return false };
        self.held[at] = true;
        if at < count {
            self.x[at] = self.bounds[at][usize::from(step[at] > 0.0)];
        }
        true
    }

    /// A flow that is only rounding becomes 0, so that a bus with no load is balanced exactly.
    fn drop_dust(&mut self) {
        for (v, x) in self.x.iter_mut().enumerate().filter(|(v, _)| !self.held[*v]) {
            if x.abs() <= EXACT * self.units[v] {
                *x = 0.0_f64.clamp(self.bounds[v][0], self.bounds[v][1]);
            }
        }
    }
}
