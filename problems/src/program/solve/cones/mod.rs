//! Solves a program that has cones, again and again, for changing costs.

mod certificates;
mod form;
mod newton;
mod search;

use uzawa_core::RowKind;

use self::form::{Point, power_of_two};
use self::search::Search;
use super::active_set::largest;
use super::standard::{Form, Row, Set, Standard};
use super::{Failure, Lagrangian, Piece, Program, Scaled};
use crate::program::ProgramCone;
use crate::program::cone::norm;

/// The share of its summands by which a proof's sum must be positive.
const MARGIN: f64 = 1e-10;
/// A multiplier below this share of the largest is rounding.
const NOISE: f64 = 1e-14;
/// A variable that stays within this share of its unit has the wrong unit.
const TOO_SHORT: f64 = 1e-9;

pub(super) struct ConeSolver {
    search: Search,
    units: Vec<f64>,
    factors: Vec<f64>,
    /// For each variable under a logarithm in the cost, the variable that stands for that.
    logarithms: Vec<Option<usize>>,
    /// These two are as in [`Standard`].
    duals: Vec<(std::ops::Range<usize>, f64)>,
    bounds: Vec<(usize, f64, usize)>,
    pub scaling: Scaling,
    /// How many solves in a row have ended without an exact answer.
    misses: usize,
}

/// How the variables' units are chosen. Either can fail where the other does not.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scaling {
    /// The largest slope of each row and column becomes 1. Small slopes do no harm, but mixed units do.
    Largest,
    /// As for a program without cones, which gives the same in any units.
    Balanced,
}

impl Scaling {
    pub fn other(self) -> Self {
        if self == Self::Largest { Self::Balanced } else { Self::Largest }
    }
}

/// The units of [`Scaled`], with each cone taken as one row.
fn balanced_units(program: &Program) -> Vec<f64> {
    let mut plain = program.clone();
    for ProgramCone { arguments, .. } in std::mem::take(&mut plain.cones) {
        let pieces = arguments.iter().flat_map(|argument| &argument.pieces);
        let constant = arguments.iter().fold(0.0, |most, own| own.constant.abs().max(most));
        let slopes = pieces.map(|(v, piece)| (*v, piece.linear.abs()));
        plain.linear_row(RowKind::Inequality, slopes, -constant);
    }
    Scaled::new(&plain).units
}

/// A variable whose only slopes are dust gets so long a unit that its cost drowns all others. This
/// gives it the size that its bounds or its own cost suggest, and says whether there was one.
fn shorten_units(program: &Program, units: &mut [f64]) -> bool {
    let (mut sorted, mut has_changed) = (units.to_vec(), false);
    sorted.sort_by(f64::total_cmp);
    for ((unit, bounds), cost) in units.iter_mut().zip(program.bounds()).zip(&program.cost) {
        // A proximal term can make the cost suggest any size, so it counts only for an odd unit.
        let is_odd = sorted[sorted.len() / 4] < TOO_SHORT * *unit;
        let settled = if is_odd { cost.linear.abs() / cost.quadratic } else { f64::INFINITY };
        let size = Some(largest(&bounds)).filter(|size| size.is_finite()).unwrap_or(settled);
        if size.is_normal() && size < TOO_SHORT * *unit {
            (*unit, has_changed) = (power_of_two(size), true);
        }
    }
    has_changed
}

impl ConeSolver {
    pub fn new(program: &Program, scaling: Scaling) -> Option<Self> {
        let given = (scaling == Scaling::Balanced).then(|| balanced_units(program));
        let Standard { mut form, logarithms, duals, bounds } =
            Standard::new(program, &program.cost, given.as_deref(), |row| !row.is_blank());

        let (mut units, _) = form.clone().equilibrate(given.clone());
        let given = if shorten_units(program, &mut units) { Some(units) } else { given };
        let (units, factors) = form.equilibrate(given);
        let in_cost = |(t, piece): (&Option<usize>, &Piece)| t.filter(|_| piece.log > 0.0);
        let logarithms = logarithms.iter().zip(&program.cost).map(in_cost).collect();
        let search = Search::new(form)?;
        Some(Self { search, units, factors, logarithms, duals, bounds, scaling, misses: 0 })
    }

    /// Minimises the cost of `program`, which is otherwise the one that this was made for. Writes
    /// the multipliers of its rows, and then those of its cones. Only with `refuse` is a
    /// certificate sought.
    pub fn solve(
        &mut self,
        program: &Program,
        refuse: bool,
        x: &mut [f64],
        multipliers: &mut [f64],
    ) -> Result<(), Failure> {
        let outcome = self.solve_as_scaled(program, refuse, x, multipliers);
        let is_proven = matches!(outcome, Err(Failure::Infeasible(_) | Failure::Unbounded));
        self.misses = if is_proven || self.is_refined() { 0 } else { self.misses + 1 };
        // A program that keeps resisting gets the other scaling ever more rarely.
        if self.misses == 0 || !(outcome.is_err() || self.misses.is_power_of_two()) {
            return outcome;
        }
        let Some(mut other) = Self::new(program, self.scaling.other()) else { return outcome };
        let second = other.solve_as_scaled(program, refuse, x, multipliers);
        let has_failed = matches!(second, Err(Failure::Numerical(_)));
        // Errors that leave no digit right say nothing of which answer is nearer.
        let is_nearer = other.error() < self.error().min(0.1);
        if !has_failed && (outcome.is_err() || second.is_err() || is_nearer) {
            *self = Self { misses: self.misses, ..other };
            return second;
        }
        outcome.map(|()| self.read(program, &self.search.point, x, multipliers))
    }

    fn solve_as_scaled(
        &mut self,
        program: &Program,
        refuse: bool,
        x: &mut [f64],
        multipliers: &mut [f64],
    ) -> Result<(), Failure> {
        let mut pieces = program.cost.iter().zip(&self.logarithms);
        if pieces.any(|(piece, t)| (piece.log > 0.0) != t.is_some()) {
            *self = Self::new(program, self.scaling)
                .ok_or(Failure::Numerical("it is too large".into()))?;
        }
        let Form { p, q, .. } = &mut self.search.form;
        for (v, (piece, unit)) in program.cost.iter().zip(&self.units).enumerate() {
            (p[v], q[v]) = (2.0 * piece.quadratic * unit * unit, piece.linear * unit);
            self.logarithms[v].inspect(|&t| q[t] = -piece.log * self.units[t]);
        }
        let is_first = self.search.quality.is_none();
        let outcome = self.search.solve();
        if refuse && !self.is_refined() && (is_first || outcome.is_err()) {
            self.refuse(program).inspect_err(|_| self.search.quality = None)?;
        }
        outcome.map_err(Failure::Numerical)?;
        self.read(program, &self.search.point, x, multipliers);
        Ok(())
    }

    fn read(&self, program: &Program, point: &Point, x: &mut [f64], multipliers: &mut [f64]) {
        for (v, x) in x.iter_mut().enumerate() {
            *x = (point.x[v] * self.units[v]).max(program.lower[v]).min(program.upper[v]);
        }
        for &(v, bound, _) in self.bounds.iter().filter(|bound| point.s[bound.2] == 0.0) {
            if (x[v] - bound).abs() <= self.noise(v) {
                x[v] = bound;
            }
        }
        let noise = NOISE * largest(&point.z);
        for (multiplier, (rows, factor)) in multipliers.iter_mut().zip(&self.duals) {
            let sum: f64 = point.z[rows.clone()].iter().sum();
            *multiplier =
                if sum.abs() > noise { factor * self.factors[rows.start] * sum } else { 0.0 };
        }
    }

    /// Fails if a certificate shows that there is no minimiser.
    fn refuse(&self, program: &Program) -> Result<(), Failure> {
        let form = &self.search.form;
        if let Some(point) = certificates::least_violation(form) {
            let (mut x, mut weights) = (vec![0.0; program.cost.len()], vec![0.0; self.duals.len()]);
            self.read(program, &point, &mut x, &mut weights);
            let refutes = |bounds: Vec<[f64; 2]>| {
                let mut sum = Lagrangian::new(&x, bounds);
                program.add_constraints(&weights, &mut sum);
                let least = sum.least();
                least.value > MARGIN * least.size
            };
            if refutes(program.bounds().collect()) {
                let (rows, mut rest) = weights.split_at(program.rows.len());
                let cones = program
                    .cones
                    .iter()
                    .map(|cone| rest.split_off(..cone.arguments.len()).map_or(0.0, norm));
                let used = rows.iter().copied().chain(cones).enumerate().filter(|(_, y)| *y != 0.0);
                return Err(Failure::Infeasible(used.map(|(place, _)| place).collect()));
            }
            // Any row may have a part in the bounds that are implied.
            if refutes(program.implied_bounds()) {
                return Err(Failure::Infeasible(
                    (0..program.rows.len() + program.cones.len()).collect(),
                ));
            }
        }
        match certificates::recedes(form) && certificates::is_feasible(form) {
            true => Err(Failure::Unbounded),
            false => Ok(()),
        }
    }

    pub fn is_refined(&self) -> bool {
        self.search.quality.is_some_and(|quality| quality.is_exact)
    }

    /// The last answer's worst error in an optimality condition, as a share of its summands.
    pub fn error(&self) -> f64 {
        self.search.quality.map_or(1.0, |quality| quality.error)
    }

    /// The size below which a variable's value in the last answer is rounding noise.
    pub fn noise(&self, v: usize) -> f64 {
        self.search.quality.map_or(0.0, |quality| quality.noise * self.units[v])
    }
}
