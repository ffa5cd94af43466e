//! A program in standard form, scaled: minimise ½·p·x² + q·x, with each group of rows in its set.

use std::ops::Range;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use super::super::conic::{FAR, Manner, settings};
use super::super::scaling::DUST;
use super::Cone;

/// Passes that bring the largest entry of each row and column towards 1.
const SWEEPS: usize = 8;
/// What scaled values are judged against where they all vanish.
pub(super) const LEAST_VALUE: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Set {
    Zero,
    Positive,
    Cone(Cone),
}

/// constant + Σ slope·x, with its variables ascending.
#[derive(Clone, Default)]
pub(super) struct Row {
    pub slopes: Vec<(usize, f64)>,
    pub constant: f64,
}

#[derive(Clone, Default)]
pub(super) struct Form {
    pub p: Vec<f64>,
    pub q: Vec<f64>,
    pub rows: Vec<Row>,
    pub groups: Vec<(Set, Range<usize>)>,
}

/// Variables, the rows' values as their sets allow them, and the rows' multipliers.
#[derive(Clone, Default)]
pub(super) struct Point {
    pub x: Vec<f64>,
    pub s: Vec<f64>,
    pub z: Vec<f64>,
}

impl Point {
    pub fn copy_from(&mut self, other: &Self) {
        self.x.clone_from(&other.x);
        self.s.clone_from(&other.s);
        self.z.clone_from(&other.z);
    }
}

impl Row {
    pub fn new(constant: f64, slopes: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let mut slopes: Vec<_> = slopes.into_iter().filter(|(_, slope)| *slope != 0.0).collect();
        slopes.sort_by_key(|(v, _)| *v);
        Self { slopes, constant }
    }
}

pub(super) fn power_of_two(value: f64) -> f64 {
    if value.is_normal() { value.log2().round().exp2() } else { 1.0 }
}

pub(super) fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

impl Form {
    pub fn variable(&mut self) -> usize {
        self.p.push(0.0);
        self.q.push(0.0);
        self.p.len() - 1
    }

    /// Adds a group, and gives the place of its first row.
    pub fn push(&mut self, set: Set, rows: impl IntoIterator<Item = Row>) -> usize {
        let first = self.rows.len();
        self.rows.extend(rows);
        self.groups.push((set, first..self.rows.len()));
        first
    }

    /// Scales the rows by powers of two, and the variables too unless their units are `given`. Gives
    /// each variable's new unit and each row's factor.
    pub fn equilibrate(&mut self, given: Option<Vec<f64>>) -> (Vec<f64>, Vec<f64>) {
        let first_sweep = if given.is_some() { SWEEPS } else { 0 };
        let (mut units, mut factors) = (given.unwrap_or_default(), vec![1.0; self.rows.len()]);
        units.resize(self.p.len(), 1.0);
        let is_bound =
            |rows: &Range<usize>| rows.len() == 1 && self.rows[rows.start].slopes.len() == 1;
        for sweep in first_sweep..=SWEEPS {
            let mut columns = vec![0.0_f64; units.len()];
            for (_, rows) in &self.groups {
                let slopes = || self.rows[rows.clone()].iter().flat_map(|row| &row.slopes);
                let size = slopes().fold(0.0, |size, (v, a)| (a * units[*v]).abs().max(size));
                let old = factors[rows.start];
                let new = if sweep == SWEEPS { size.recip() } else { (old / size).sqrt() };
                factors[rows.clone()].fill(power_of_two(new));
                // A bound can follow its variable, so it has no say.
                for &(v, a) in slopes().filter(|_| !is_bound(rows)) {
                    columns[v] = columns[v].max((a * units[v] * factors[rows.start]).abs());
                }
            }
            for (unit, size) in units.iter_mut().zip(columns).filter(|_| sweep < SWEEPS) {
                *unit /= power_of_two(size.sqrt());
            }
        }
        let constants = self.rows.iter().zip(&factors).map(|(row, f)| (row.constant * f).abs());
        let mut constants: Vec<f64> =
            constants.filter(|size| size.is_normal() && *size > DUST).collect();
        constants.sort_by(f64::total_cmp);
        let typical = constants
            .get(constants.len() / 3)
            .filter(|_| first_sweep == 0)
            .map_or(1.0, |size| power_of_two(*size));
        units.iter_mut().for_each(|unit| *unit *= typical);
        for (row, factor) in self.rows.iter_mut().zip(&mut factors) {
            *factor /= typical;
            row.constant *= *factor;
            row.slopes.iter_mut().for_each(|(v, slope)| *slope *= *factor * units[*v]);
        }
        (units, factors)
    }

    /// Clarabel's last iterate.
    pub fn solve_afresh(&self, manner: Manner) -> Result<(SolverStatus, Point), String> {
        let (mut kept, mut cones) = (Vec::new(), Vec::new());
        for (set, rows) in &self.groups {
            cones.push(match *set {
                Set::Positive if self.rows[rows.start].constant > FAR && !manner.far_limits => {
                    continue;
                }
                Set::Positive => SupportedConeT::NonnegativeConeT(1),
                Set::Zero => SupportedConeT::ZeroConeT(1),
                Set::Cone(Cone::SecondOrder) => SupportedConeT::SecondOrderConeT(rows.len()),
                Set::Cone(Cone::Exponential) => SupportedConeT::ExponentialConeT(),
                Set::Cone(Cone::Power(a)) => SupportedConeT::PowerConeT(a),
            });
            kept.extend(rows.clone());
        }
        let (mut rows, mut columns, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for (place, &row) in kept.iter().enumerate() {
            for &(v, slope) in &self.rows[row].slopes {
                rows.push(place);
                columns.push(v);
                values.push(-slope);
            }
        }
        let (count, factor) =
            (self.p.len(), power_of_two(largest(&self.p).max(largest(&self.q))).recip());
        let matrix = CscMatrix::new_from_triplets(kept.len(), count, rows, columns, values);
        let curved = || (0..count).filter(|&v| self.p[v] > 0.0);
        let p = curved().map(|v| factor * self.p[v]).collect();
        let p =
            CscMatrix::new_from_triplets(count, count, curved().collect(), curved().collect(), p);
        let q: Vec<f64> = self.q.iter().map(|q| factor * q).collect();
        let b: Vec<f64> = kept.iter().map(|&row| self.rows[row].constant).collect();
        let mut solver = DefaultSolver::new(&p, &q, &matrix, &b, &cones, settings(manner))
            .map_err(|error| error.to_string())?;
        solver.solve();

        let x = solver.solution.x;
        let value = |row: &Row| row.slopes.iter().fold(row.constant, |sum, (v, a)| sum + a * x[*v]);
        let (s, mut z) = (self.rows.iter().map(value).collect(), vec![0.0; self.rows.len()]);
        kept.iter().zip(solver.solution.z).for_each(|(&row, dual)| z[row] = dual / factor);
        Ok((solver.solution.status, Point { x, s, z }))
    }
}
