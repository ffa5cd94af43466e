//! Re-solves a linear or quadratic program by pivoting from its last active set.
//!
//! It is a primal active-set method that keeps its linear system regular, as the simplex method
//! does. So it needs no regularisation, and each step is exact however degenerate the program is.
//! It works in rounds. Each starts from true residuals, and [`ActiveSet`] judges where it ends.
//! A quadratic row enters by its tangent, so the rounds are then those of Newton's method.

mod basis;
mod lu;
mod tangent;
#[cfg(test)]
mod tests;

use uzawa_core::RowKind;

use self::basis::Basis;
use self::tangent::Side;
use super::active_set::{ActiveSet, Point, flushed, largest};
use super::{Piece, Program};

const ROUNDS: usize = 20;
const MOST_STEPS: usize = 3000;
/// After this many failures in a row, pivoting is tried ever more rarely.
const MISSES: usize = 8;
/// What a solve gives is noise below this share of its largest value.
const NOISE: f64 = 1e-11;
/// A step may pass a bound by this much, to stop at one with a larger pivot.
const OVERSHOOT: f64 = 1e-12;
/// Multipliers this many times the cost's slopes could hide those, and hint at a pivot on noise.
const SWAMPING: f64 = 1e7;
/// The slope along a ray is beyond doubt if it is this share of the largest.
const PLAIN: f64 = 1e-6;

pub(super) struct Pivoting {
    basis: Basis,
    /// Whether the basis is that of the last answer.
    is_warm: bool,
    /// The values and the primal bounds of each pair.
    primal: Vec<f64>,
    dual: Vec<f64>,
    bounds: Vec<[f64; 2]>,
    /// The largest change of a dual value since the residuals were measured.
    stirred: f64,
    steps_left: usize,
    /// The pairs in the way of a step, each with its room and its speed.
    in_the_way: Vec<(usize, f64, f64)>,
    met_ray: bool,
    misses: usize,
}

impl Pivoting {
    /// There is none for a program with a logarithm in a row.
    pub fn new(program: &Program) -> Option<Self> {
        let mut pieces = program.rows.iter().flat_map(|row| &row.pieces);
        if pieces.any(|(_, piece)| piece.log > 0.0) {
            return None;
        }
        let most = |kind| if kind == RowKind::Equality { 0.0 } else { f64::INFINITY };
        let slacks = program.rows.iter().map(|row| [0.0, most(row.kind)]);
        let bounds: Vec<_> = program.bounds().chain(slacks).collect();
        Some(Self {
            basis: Basis::new(bounds.len()),
            is_warm: false,
            primal: vec![0.0; bounds.len()],
            dual: vec![0.0; bounds.len()],
            bounds,
            stirred: 0.0,
            steps_left: 0,
            in_the_way: Vec::new(),
            met_ray: false,
            misses: 0,
        })
    }

    /// Moves `point` to the minimiser of `cost`, and says if it got there. After a success, the next
    /// call must be given the same point.
    pub fn solve(
        &mut self,
        program: &Program,
        cost: &[Piece],
        judge: &mut ActiveSet,
        point: &mut Point,
    ) -> bool {
        self.met_ray = false;
        self.is_warm = (self.misses < MISSES || self.misses.is_multiple_of(self.misses.isqrt()))
            && cost.iter().all(|piece| piece.log == 0.0)
            && self.rounds(program, cost, judge, point).is_some();
        self.misses = if self.is_warm { 0 } else { self.misses + 1 };
        self.is_warm
    }

    pub fn is_warm(&self) -> bool {
        self.is_warm
    }

    /// Whether the last call failed on a ray along which the cost plainly falls. That is no proof.
    pub fn met_ray(&self) -> bool {
        self.met_ray
    }

    fn rounds(
        &mut self,
        program: &Program,
        cost: &[Piece],
        judge: &mut ActiveSet,
        point: &mut Point,
    ) -> Option<()> {
        judge.begin(program, cost, point);
        self.steps_left = (100 + self.bounds.len() / 2).min(MOST_STEPS);
        let mut was_optimal = false;
        for round in 0..ROUNDS {
            let is_cold = round == 0 && !self.is_warm;
            judge.measure(program, cost, point);
            match judge.accepts(program, point) {
                Some(on_aim) if (on_aim || was_optimal) && !is_cold => {
                    let slopes = cost.iter().zip(&point.x).map(|(piece, &x)| piece.slope_size(x));
                    return (largest(&point.y) <= SWAMPING * slopes.fold(1.0, f64::max))
                        .then_some(());
                }
                verdict => was_optimal |= verdict.is_some(),
            }
            let matters = |k: usize| !self.basis.free[k] || judge.beyond_rounding(k) > 0.0;
            if is_cold
                || round == ROUNDS / 2
                || !self.basis.tangent.fits(program, cost, point, matters)
            {
                self.basis.tangent.take(program, cost, point);
                if is_cold || self.basis.factorise().is_none() {
                    self.basis.choose(point)?;
                }
            }
            self.read(judge, point);
            self.restore_rows(judge, point.x.len())?;
            self.descend(judge)?;
            self.write(program, point)?;
            // A finer sweep cannot spoil a slope, as that of a true but faint multiplier would.
            judge.sweep(point, if round == 0 { 1.0 } else { 0.01 });
        }
        None
    }

    fn read(&mut self, judge: &ActiveSet, point: &Point) {
        let count = point.x.len();
        self.primal[..count].copy_from_slice(&point.x);
        self.dual[count..].copy_from_slice(&point.y);
        for v in 0..count {
            self.dual[v] = judge.beyond_rounding(v);
        }
        for k in count..self.primal.len() {
            self.primal[k] = if self.basis.free[k] { -judge.beyond_rounding(k) } else { 0.0 };
        }
        self.stirred = 0.0;
    }

    fn write(&self, program: &Program, point: &mut Point) -> Option<()> {
        if !self.primal.iter().chain(&self.dual).all(|value| value.is_finite()) {
            return None;
        }
        (0..point.x.len()).for_each(|v| point.place(v, flushed(self.primal[v]), self.bounds[v]));
        for (index, row) in program.rows.iter().enumerate() {
            let k = point.x.len() + index;
            let (is_equality, y) = (row.kind == RowKind::Equality, flushed(self.dual[k]));
            point.active[index] = is_equality || !self.basis.free[k];
            point.y[index] = if is_equality { y } else { y.max(0.0) };
        }
        Some(())
    }

    /// Removes the residuals of the held rows, and brings back what that leaves out of bounds.
    fn restore_rows(&mut self, judge: &ActiveSet, count: usize) -> Option<()> {
        let rows = count..self.primal.len();
        let binds = |k: usize| !self.basis.free[k] || self.excess(k) != 0.0;
        if !rows.clone().any(|k| binds(k) && judge.is_off_aim(k)) {
            return Some(());
        }
        for k in rows {
            self.basis.right[k] = if self.basis.free[k] { 0.0 } else { judge.beyond_rounding(k) };
        }
        self.basis.solve();
        self.advance(1.0);
        let noise = NOISE * largest(&self.basis.answer);
        loop {
            let allowance = |k: usize| match k < count {
                true => judge.noise().value + 1e-14 * self.primal[k].abs(),
                false => 0.5 * judge.allowance(k),
            };
            let beyond = (0..self.primal.len()).map(|k| (k, self.excess(k).abs()));
            let beyond = beyond.filter(|&(k, excess)| excess > noise && excess > allowance(k));
            let Some((k, _)) = greatest(beyond) else { return Some(()) };
            self.step()?;
            self.bring_back(k);
        }
    }

    /// How far a primal value is above its bounds, or if negative below them.
    fn excess(&self, k: usize) -> f64 {
        self.primal[k] - self.primal[k].max(self.bounds[k][0]).min(self.bounds[k][1])
    }

    /// Holds a pair at the bound that it has passed, by a step of the dual method.
    fn bring_back(&mut self, k: usize) {
        let excess = self.excess(k);
        self.basis.solve_for(k);
        if self.basis.can_flip(k) {
            let length = excess / self.basis.answer[k];
            self.advance(length);
            self.dual[k] += length;
            self.basis.flip(k);
        } else {
            let Basis { free, answer, .. } = &self.basis;
            let least = 1e-8 * largest(answer);
            let helps = |&p: &usize| {
                !free[p] && answer[p].abs() > least && self.room(p, -excess * answer[p]) > 0.0
            };
            let merit = |p: usize| (p, answer[p].abs() / (self.dual[p].abs() + NOISE));
            if let Some((freed, _)) = greatest((0..free.len()).filter(helps).map(merit)) {
                self.basis.solve_for(freed);
                let length = excess / self.basis.answer[k];
                self.advance(length);
                self.primal[freed] += length;
                self.basis.exchange(freed, k);
            }
        }
        self.primal[k] = self.bounds[k][usize::from(excess > 0.0)];
    }

    /// Pivots until no held pair can lower the cost.
    fn descend(&mut self, judge: &ActiveSet) -> Option<()> {
        self.settle()?;
        while let Some(k) = self.steepest(judge) {
            self.step()?;
            self.basis.solve_for(k);
            let sign = -self.dual[k].signum();
            let to_least = match self.basis.can_flip(k) {
                true => self.dual[k].abs() / -self.basis.answer[k],
                false => f64::INFINITY,
            };
            let to_bound = self.room(k, sign);
            let obstacle = self.obstacle(sign, to_least.min(to_bound));
            let length = obstacle.map_or(to_least.min(to_bound), |(_, length)| length);
            if !length.is_finite() {
                let allowance = self.allowance(judge, k);
                let plain = (PLAIN * largest(&self.dual)).max(allowance / PLAIN);
                self.met_ray = self.dual[k].abs() > plain && self.basis.tangent.is_exact();
                if self.dual[k].abs() > allowance {
                    return None;
                }
                self.dual[k] = 0.0;
                continue;
            }
            self.advance(sign * length);
            self.primal[k] += sign * length;
            if let Some((held, _)) = obstacle {
                self.snap(held, -sign * self.basis.answer[held]);
                self.basis.exchange(k, held);
                self.settle()?;
            } else if to_bound <= to_least {
                self.snap(k, sign);
            } else {
                self.dual[k] = 0.0;
                self.basis.flip(k);
            }
        }
        Some(())
    }

    /// Goes to the minimiser over the free pairs, holding those that reach a bound on the way.
    fn settle(&mut self) -> Option<()> {
        // The pairs that the held ones determine, so that they move only by noise.
        let mut determined: Vec<usize> = Vec::new();
        loop {
            self.step()?;
            let mut is_settled = true;
            for k in 0..self.dual.len() {
                if self.basis.free[k] && self.dual[k] != 0.0 {
                    self.basis.add(k, Side::Dual, -self.dual[k]);
                    is_settled = false;
                }
            }
            if is_settled {
                return Some(());
            }
            self.basis.solve();
            determined.iter().for_each(|&k| self.basis.answer[k] = 0.0);
            let Some((k, length)) = self.obstacle(1.0, 1.0) else {
                self.approach(1.0);
                return Some(());
            };
            self.approach(length);
            self.snap(k, -self.basis.answer[k]);
            self.basis.solve_for(k);
            if self.basis.can_flip(k) { self.basis.flip(k) } else { determined.push(k) }
        }
    }

    /// Takes a share of the step to the minimiser over the free pairs.
    fn approach(&mut self, share: f64) {
        self.advance(share);
        for (dual, &free) in self.dual.iter_mut().zip(&self.basis.free) {
            *dual *= if free { 1.0 - share } else { 1.0 };
        }
    }

    /// Counts a step against the budget.
    fn step(&mut self) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(1)?;
        self.basis.renew()
    }

    /// Lowers the unknowns by a multiple of the last solve's answer.
    fn advance(&mut self, length: f64) {
        let (pairs, mut stirred) = (self.primal.iter_mut().zip(&mut self.dual), self.stirred);
        for ((primal, dual), (&free, rate)) in
            pairs.zip(self.basis.free.iter().zip(&self.basis.answer))
        {
            let change = length * rate;
            let [of_primal, of_dual] = if free { [change, 0.0] } else { [0.0, change] };
            *primal -= of_primal;
            *dual -= of_dual;
            stirred = if of_dual.abs() > stirred { of_dual.abs() } else { stirred };
        }
        self.stirred = stirred;
    }

    /// How far a primal value can move in a direction.
    fn room(&self, k: usize, direction: f64) -> f64 {
        let [lower, upper] = self.bounds[k];
        (if direction > 0.0 { upper - self.primal[k] } else { self.primal[k] - lower }).max(0.0)
    }

    fn snap(&mut self, k: usize, direction: f64) {
        self.primal[k] = self.bounds[k][usize::from(direction > 0.0)];
    }

    /// How large a pair's dual value may be and still count as 0.
    fn allowance(&self, judge: &ActiveSet, k: usize) -> f64 {
        let tangent = &self.basis.tangent;
        if k < tangent.curvatures.len() {
            return judge.allowance(k);
        }
        let along = |&(v, slope): &(u32, f64)| judge.allowance(v as usize) / slope.abs();
        tangent.lines[k].iter().map(along).fold(f64::INFINITY, f64::min)
    }

    /// The held pair along which the cost falls fastest.
    fn steepest(&self, judge: &ActiveSet) -> Option<usize> {
        // Away from a bound, a slope must be faint enough for a bound by duality to ignore it.
        let share = |k: usize| if self.room(k, self.dual[k]) > 0.0 { 0.05 } else { 0.2 };
        let mut best = (None, NOISE * self.stirred);
        for (k, (&dual, &[lower, upper])) in self.dual.iter().zip(&self.bounds).enumerate() {
            if lower < upper
                && dual.abs() > best.1
                && !self.basis.free[k]
                && self.room(k, -dual) > 0.0
                && dual.abs() > share(k) * self.allowance(judge, k)
            {
                best = (Some(k), dual.abs());
            }
        }
        best.0
    }

    /// The free pair that stops an advance in the direction of `sign` short of `length`, and where.
    /// Of those that nearly tie it is the fastest, as in Harris's ratio test.
    fn obstacle(&mut self, sign: f64, length: f64) -> Option<(usize, f64)> {
        let mut found = std::mem::take(&mut self.in_the_way);
        found.clear();
        let mut fastest = 0.0;
        let rates = self.basis.free.iter().zip(&self.basis.answer);
        let pairs = rates.zip(self.primal.iter().zip(&self.bounds));
        for (k, ((&free, &rate), (&value, &[lower, upper]))) in pairs.enumerate() {
            let rate = sign * rate * f64::from(free);
            fastest = if rate.abs() > fastest { rate.abs() } else { fastest };
            let end = value - length * rate;
            if (end < lower && rate > 0.0) || (end > upper && rate < 0.0) {
                found.push((k, self.room(k, -rate), rate.abs()));
            }
        }
        found.retain(|&(_, _, speed)| speed > NOISE * fastest);
        let reach = found.iter().map(|(_, room, speed)| (room + OVERSHOOT) / speed);
        let reach = reach.fold(length, f64::min);
        let tied = found.iter().filter(|(_, room, speed)| room / speed <= reach);
        let chosen = tied.max_by(|a, b| a.2.total_cmp(&b.2));
        let chosen = chosen.map(|&(k, room, speed)| (k, room / speed));
        self.in_the_way = found;
        chosen
    }
}

fn greatest(values: impl Iterator<Item = (usize, f64)>) -> Option<(usize, f64)> {
    values.max_by(|a, b| a.1.total_cmp(&b.1))
}
