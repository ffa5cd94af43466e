//! A primal active-set method with Newton steps, for a point that is already near the answer.
//!
//! It treats the active rows and bounds as equalities and steps towards their minimiser, stopping
//! at the first other row or bound in the way. Once there it releases what has a multiplier of the
//! wrong sign. It may give up, but it reports success only at a point that meets the optimality
//! conditions, each relative to the sizes of its own summands.

use uzawa_core::RowKind;

use super::kkt::Kkt;
use super::optimality::{NOISE, Noise};
use super::{Piece, Program};

/// Regularisation keeps the linear system quasi-definite. Steps start from true residuals, so it
/// biases nothing. The larger value survives many variables without curvature, whose pivots cancel
/// under the smaller. The smaller converges faster where curvature is faint.
pub(super) const REGULARISATIONS: [f64; 2] = [1e-5, 1e-7];
/// The share of its summands that a residual may be, and the share that a few more steps aim for.
const ACCURACY: f64 = 1e-11;
const AIM: f64 = 1e-13;
const EXTRA_STEPS: usize = 2;
/// How often noise is swept from an answer's multipliers, since mending the rest may bring it back.
const SWEEPS: usize = 2;
/// A scaled value below this is taken for 0, before it can underflow.
const VANISHED: f64 = 1e-100;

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

    /// Puts a variable as near to `x` as its bounds allow, and holds it if it is then at one.
    pub fn place(&mut self, v: usize, x: f64, [lower, upper]: [f64; 2]) {
        (self.x[v], self.holds[v]) = match x {
            _ if lower == upper => (lower, Hold::Fixed),
            x if x <= lower => (lower, Hold::Lower),
            x if x >= upper => (upper, Hold::Upper),
            x => (x, Hold::Free),
        };
    }
}

pub(super) struct ActiveSet {
    kkt: Kkt,
    /// That of the variables, and that of the rows.
    regularisations: [f64; 2],
    /// The sizes of the finest datum and of the faintest piece of the cost. Nothing counts as noise
    /// unless it is negligible beside these too.
    finest: f64,
    faintest: f64,
    noise: Noise,
    /// The Lagrangian's slope along each variable, then each row's value.
    residuals: Vec<f64>,
    /// The sum of the sizes of each residual's summands, and what noise alone can make of it.
    sizes: Vec<f64>,
    floors: Vec<f64>,
    /// The Lagrangian's second derivative along each variable.
    curvatures: Vec<f64>,
    step: Vec<f64>,
}

enum Obstacle {
    Bound(usize, Hold),
    Row(usize),
    /// The argument of a logarithm would reach 0.
    Pole,
}

impl ActiveSet {
    pub fn new(program: &Program, finest: f64) -> Self {
        let zeros = vec![0.0; program.cost.len() + program.rows.len()];
        Self {
            kkt: Kkt::new(program),
            regularisations: [REGULARISATIONS[0]; 2],
            finest,
            faintest: 1.0,
            noise: Noise::default(),
            residuals: zeros.clone(),
            sizes: zeros.clone(),
            floors: zeros.clone(),
            curvatures: vec![0.0; program.cost.len()],
            step: zeros,
        }
    }

    pub fn regularise(&mut self, regularisation: f64) {
        self.regularisations = [regularisation; 2];
    }

    /// The noise at the last point measured, in scaled units.
    pub fn noise(&self) -> Noise {
        self.noise
    }

    /// Makes `point` agree with its active set, and takes the size of a new cost.
    pub fn begin(&mut self, program: &Program, cost: &[Piece], point: &mut Point) {
        (0..cost.len()).for_each(|v| snap(program, point, v));
        point.y.iter_mut().zip(&point.active).filter(|(_, on)| !**on).for_each(|(y, _)| *y = 0.0);
        self.faintest = cost.iter().map(Piece::size).filter(|&size| size > 0.0).fold(1.0, f64::min);
    }

    /// Moves `point` to the minimiser of `cost` in at most `budget` steps, and says if it got there.
    pub fn refine(
        &mut self,
        program: &Program,
        cost: &[Piece],
        point: &mut Point,
        budget: usize,
    ) -> bool {
        self.begin(program, cost, point);
        self.rebalance();
        let (mut extra, mut sweeps) = (0, 0);
        let (mut before, mut cleared) = ([f64::INFINITY; 2], [false; 2]);
        for _ in 0..budget {
            self.measure(program, cost, point);
            let Some((unmet, on_aim)) = self.unmet(point) else { return false };
            if unmet == [0.0; 2] {
                before = [f64::INFINITY; 2];
                if self.revise(program, point) {
                    continue;
                }
                if on_aim || extra >= EXTRA_STEPS {
                    sweeps += 1;
                    if sweeps <= SWEEPS && self.sweep(point, 1.0) {
                        continue;
                    }
                    return true;
                }
                extra += 1;
            } else {
                if clear(program, point, &mut cleared) {
                    continue;
                }
                let stalled = [0, 1].map(|side| unmet[side] > 0.1 * before[side]);
                before = unmet.map(|unmet| if unmet > 0.0 { unmet } else { f64::INFINITY });
                self.loosen(stalled);
                // Rows that cannot all bind drive the multiplier of one of them past 0.
                if stalled[1] && self.revise(program, point) {
                    self.rebalance();
                    before = [f64::INFINITY; 2];
                    continue;
                }
            }
            self.assemble(program, point);
            if !self.kkt.solve(program, &mut self.step) {
                return false;
            }
            let (length, obstacle) = self.room(program, cost, point);
            let (dx, dy) = self.step.split_at(cost.len());
            for (v, x) in point.x.iter_mut().enumerate() {
                *x = flushed(*x + length * dx[v]).max(program.lower[v]).min(program.upper[v]);
            }
            point.y.iter_mut().zip(dy).for_each(|(y, dy)| *y = flushed(*y + length * dy));
            if obstacle.is_some() {
                before = [f64::INFINITY; 2];
            }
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

    /// Finds the residuals, with their sizes and floors.
    pub fn measure(&mut self, program: &Program, cost: &[Piece], point: &Point) {
        let (count, Point { x, y, .. }) = (cost.len(), point);
        let value = NOISE * largest(x).min(self.finest);
        self.noise = Noise { value, pull: NOISE * largest(y).min(self.faintest) };
        for (v, piece) in cost.iter().enumerate() {
            self.residuals[v] = piece.slope(x[v]);
            self.sizes[v] = piece.slope_size(x[v]);
            self.curvatures[v] = piece.curvature(x[v]);
        }
        let (x, holds) = (&x[..count], &point.holds[..count]);
        for (index, (row, &y)) in program.rows.iter().zip(y).enumerate() {
            let [residuals, sizes, curvatures] =
                [&mut self.residuals, &mut self.sizes, &mut self.curvatures]
                    .map(|v| &mut v[..count]);
            let (mut value, mut size, mut reach) = (row.constant, row.constant.abs(), 0.0);
            for &(v, piece) in &row.pieces {
                let (slope, x) = (piece.linear, x[v]);
                let [summand, bulk, slope, steepness] = if piece.is_affine() {
                    [slope * x, (slope * x).abs(), slope, slope.abs()]
                } else {
                    curvatures[v] += y.max(0.0) * piece.curvature(x);
                    [piece.value(x), piece.value_size(x), piece.slope(x), piece.slope_size(x)]
                };
                (value, size) = (value + summand, size + bulk);
                reach += if holds[v] == Hold::Fixed { 0.0 } else { steepness };
                residuals[v] += y * slope;
                sizes[v] += y.abs() * steepness;
            }
            let k = count + index;
            (self.residuals[k], self.sizes[k]) = (value, size);
            self.floors[k] = reach * self.noise.value;
        }
        for (v, piece) in cost.iter().enumerate() {
            self.floors[v] = self.noise.slope(piece, self.curvatures[v]);
        }
    }

    /// If the point last measured is optimal, whether it also meets the aim. If not, its active set
    /// may be revised.
    pub fn accepts(&self, program: &Program, point: &mut Point) -> Option<bool> {
        let (unmet, on_aim) = self.unmet(point)?;
        (unmet == [0.0; 2] && !self.revise(program, point)).then_some(on_aim)
    }

    /// A residual, unless it is only rounding. Chasing that would stir values that should settle at 0.
    pub fn beyond_rounding(&self, k: usize) -> f64 {
        let residual = self.residuals[k];
        if residual.abs() > 4.0 * f64::EPSILON * self.sizes[k] { residual } else { 0.0 }
    }

    pub fn is_off_aim(&self, k: usize) -> bool {
        self.residuals[k].abs() > AIM * self.sizes[k]
    }

    /// How large a residual may be and still count as 0.
    pub fn allowance(&self, k: usize) -> f64 {
        ACCURACY * self.sizes[k] + self.floors[k]
    }

    /// The largest slope and the largest row that should be 0 and are not, and whether all that
    /// should be 0 meet the aim. There is none if a residual is not finite.
    fn unmet(&self, point: &Point) -> Option<([f64; 2], bool)> {
        let free = point.holds.iter().map(|&hold| hold == Hold::Free);
        let (mut unmet, mut on_aim) = ([0.0_f64; 2], true);
        for (k, binds) in free.chain(point.active.iter().copied()).enumerate() {
            let residual = self.residuals[k].abs();
            if !residual.is_finite() {
                return None;
            }
            if binds && residual > AIM * self.sizes[k] {
                on_aim &= residual <= self.floors[k] && residual > ACCURACY * self.sizes[k];
                if residual > self.allowance(k) {
                    let side = usize::from(k >= point.x.len());
                    unmet[side] = unmet[side].max(residual);
                }
            }
        }
        Some((unmet, on_aim))
    }

    /// Lessens the regularisation of the side whose residuals stall, so that its steps lengthen.
    /// Pivots cancel if the product of the two is too small, so the other side may have to gain.
    fn loosen(&mut self, stalled: [bool; 2]) {
        let [_, least] = REGULARISATIONS;
        let sides = &mut self.regularisations;
        if stalled == [true; 2] {
            *sides = [least; 2];
        } else if let Some(side) = stalled.iter().position(|&stalled| stalled) {
            sides[side] = (0.01 * sides[side]).max(1e-23);
            sides[1 - side] = sides[1 - side].max(least * least / sides[side]);
        }
    }

    /// Sets multipliers within a `share` of the noise to 0, so that slopes made only of them cancel exactly, as a
    /// bound by duality needs. Says if anything changed.
    pub fn sweep(&self, point: &mut Point, share: f64) -> bool {
        let noise = point.y.iter_mut().filter(|y| **y != 0.0 && y.abs() <= share * self.noise.pull);
        noise.map(|y| *y = 0.0).count() > 0
    }

    /// Brings both regularisations back within their usual range.
    fn rebalance(&mut self) {
        let [most, least] = REGULARISATIONS;
        self.regularisations = self.regularisations.map(|value| value.clamp(least, most));
    }

    /// Sets up the linear system and its right side.
    fn assemble(&mut self, program: &Program, point: &Point) {
        let (count, Point { x, holds, active, .. }) = (point.x.len(), point);
        let values = &mut self.kkt.values;
        for v in 0..count {
            // A variable with little at stake bears less regularisation.
            let stake = (self.sizes[v] / x[v].abs().max(1.0)).max(self.curvatures[v]);
            let least =
                self.regularisations[0] * if stake > 0.0 && stake < 1e-3 { 1e-3 } else { 1.0 };
            values[v] = if holds[v] == Hold::Free { self.curvatures[v].max(least) } else { 1.0 };
        }
        let mut place = count;
        for (row, &active) in program.rows.iter().zip(active) {
            // A stiff variable yields little to a multiplier, so its rows likewise bear less.
            let mut give = 0.0;
            for &(v, piece) in &row.pieces {
                let slope = if active && holds[v] == Hold::Free { piece.slope(x[v]) } else { 0.0 };
                give += slope * slope / self.curvatures[v].max(1.0);
                values[place] = slope;
                place += 1;
            }
            values[place] = -self.regularisations[1] * if give > 0.0 { give.min(1.0) } else { 1.0 };
            place += 1;
        }
        let free = holds.iter().map(|&hold| hold == Hold::Free);
        for (k, binds) in free.chain(active.iter().copied()).enumerate() {
            self.step[k] = if binds { -self.beyond_rounding(k) } else { 0.0 };
        }
    }

    /// Activates violated rows and releases what pulls the wrong way. Says if anything changed.
    fn revise(&self, program: &Program, point: &mut Point) -> bool {
        let count = point.x.len();
        let mut changed = false;
        for (v, hold) in point.holds.iter_mut().enumerate() {
            let (slope, allowance) = (self.residuals[v], self.allowance(v));
            if (*hold == Hold::Lower && slope < -allowance)
                || (*hold == Hold::Upper && slope > allowance)
            {
                (*hold, changed) = (Hold::Free, true);
            }
        }
        for (index, row) in program.rows.iter().enumerate() {
            if !point.active[index] && self.residuals[count + index] > self.allowance(count + index)
            {
                (point.active[index], changed) = (true, true);
            } else if row.kind == RowKind::Inequality && point.y[index] < 0.0 {
                let y = std::mem::take(&mut point.y[index]);
                let matters = |&(v, piece): &(usize, Piece)| {
                    -y * piece.slope_size(point.x[v]) > self.allowance(v)
                };
                point.active[index] &= !row.pieces.iter().any(matters);
                changed = true;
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
            if !point.active[index] && rise + bend > slack + self.allowance(x.len() + index) {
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

pub(super) fn flushed(value: f64) -> f64 {
    if value.abs() < VANISHED { 0.0 } else { value }
}

pub(super) fn largest(values: &[f64]) -> f64 {
    values
        .iter()
        .fold(0.0, |largest, value| if value.abs() > largest { value.abs() } else { largest })
}

/// Tries 0, once each, for the values or the multipliers if all of them are tiny. Steps only
/// approach 0, and there is then nothing beside which they are noise. Says if it changed anything.
fn clear(program: &Program, point: &mut Point, cleared: &mut [bool; 2]) -> bool {
    let is_tiny = |values: &[f64]| values.iter().all(|value| value.abs() < NOISE);
    let before = *cleared;
    if !cleared[0] && is_tiny(&point.x) && largest(&point.x) > 0.0 {
        for v in (0..point.x.len()).filter(|&v| point.holds[v] == Hold::Free) {
            point.x[v] = program.lower[v].max(0.0).min(program.upper[v]);
        }
        cleared[0] = true;
    }
    if !cleared[1] && is_tiny(&point.y) && largest(&point.y) > 0.0 {
        point.y.fill(0.0);
        cleared[1] = true;
    }
    *cleared != before
}
