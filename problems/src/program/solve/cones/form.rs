//! The scaling of a standard form, and its points.

use std::ops::Range;

use clarabel::solver::SolverStatus;

use super::super::scaling::DUST;
use super::super::standard::{FAR, Manner};
use super::{Form, Row, Set, largest};

/// Passes that bring the largest entry of each row and column towards 1.
const SWEEPS: usize = 8;
/// What scaled values are judged against where they all vanish.
pub(super) const LEAST_VALUE: f64 = 1e-3;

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

pub(super) fn power_of_two(value: f64) -> f64 {
    if value.is_normal() { value.log2().round().exp2() } else { 1.0 }
}

impl Form {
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
    pub(super) fn solve_afresh(&self, manner: Manner) -> Result<(SolverStatus, Point), String> {
        let is_far = |(set, rows): &(Set, Range<usize>)| {
            *set == Set::Positive && self.rows[rows.start].constant > FAR && !manner.far_limits
        };
        let kept: Vec<_> = self.groups.iter().filter(|group| !is_far(group)).cloned().collect();
        let factor = power_of_two(largest(&self.p).max(largest(&self.q))).recip();
        let solution = self.run(&kept, factor, manner)?;

        let x = solution.x;
        let value = |row: &Row| row.slopes.iter().fold(row.constant, |sum, (v, a)| sum + a * x[*v]);
        let (s, mut z) = (self.rows.iter().map(value).collect(), vec![0.0; self.rows.len()]);
        let rows = kept.into_iter().flat_map(|(_, rows)| rows);
        rows.zip(solution.z).for_each(|(row, dual)| z[row] = dual / factor);
        Ok((solution.status, Point { x, s, z }))
    }
}
