//! The optimality conditions of one active set as a square system, kept in factorised form.
//!
//! Each variable and each row is a *pair* of a primal and a dual value: a variable's value and the
//! Lagrangian's slope along it, or a row's slack and its multiplier. The conditions are linear:
//!
//! ```text
//! curvatures·x + Aᵀ·y − slopes = −linear cost        A·x + slacks = −constants
//! ```
//!
//! The unknown of a *free* pair is its primal value, and that of a *held* pair its dual value. So a
//! change of the active set replaces a column, which the factorisation follows in product form.

use super::super::active_set::{Hold, Point};
use super::lu::{Column, Lu, Thresholds};
use super::tangent::{Side, Tangent};

/// Pivots for a solve, and the stricter ones that tell which rows are independent.
const SOLVING: Thresholds = Thresholds { share: 0.1, least: 0.0 };
const CHOOSING: Thresholds = Thresholds { share: 0.5, least: 1e-8 };
/// A variable with less curvature starts held, unless a row needs it.
const FLAT: f64 = 1e-9;
/// The most columns that are replaced before the system is factorised anew.
const MOST_UPDATES: usize = 100;
/// A unit of the elimination's work takes as long as this many entries of an update.
const ENTRIES_PER_WORK: usize = 60;

pub(super) struct Basis {
    pub free: Vec<bool>,
    /// The last solve's answer, with one unknown for each pair.
    pub answer: Vec<f64>,
    /// The right side of the next solve.
    pub right: Vec<f64>,
    pub tangent: Tangent,
    lu: Option<Lu>,
    /// For each replaced column, its place and the place with which its unknown then swaps.
    updates: Vec<[usize; 2]>,
    /// The new columns, each solved for in the system before it.
    etas: Vec<f64>,
    /// The entries of `etas` that solves have passed over.
    spent: usize,
}

impl Basis {
    pub fn new(pairs: usize) -> Self {
        Self {
            free: vec![false; pairs],
            answer: vec![0.0; pairs],
            right: vec![0.0; pairs],
            tangent: Tangent::default(),
            lu: None,
            updates: Vec::new(),
            etas: Vec::new(),
            spent: 0,
        }
    }

    /// Starts from a point's active set. Rows that depend on others are freed, and variables that
    /// could move without meeting curvature are held where they are, so the system is regular.
    pub fn choose(&mut self, point: &Point) -> Option<()> {
        let (count, Tangent { lines, curvatures, .. }) = (point.x.len(), &self.tangent);
        let moves = |v: usize| point.holds[v] == Hold::Free;
        let rows = lines[count..].iter().zip(&point.active).map(|(line, &active)| {
            line.iter().copied().filter(|entry| active && moves(entry.0 as usize)).collect()
        });
        let lu = Lu::new(rows.collect(), count, CHOOSING)?;
        (0..count).for_each(|v| self.free[v] = moves(v) && curvatures[v] > FLAT);
        for (k, pivot) in (count..).zip(lu.pivot_rows()) {
            self.free[k] = pivot.is_none();
            pivot.into_iter().for_each(|v| self.free[v] = true);
        }
        self.factorise()
    }

    /// Fails if the system is singular.
    pub fn factorise(&mut self) -> Option<()> {
        let column = |k: usize| {
            let mut column = Column::with_capacity(self.tangent.lines[k].len() + 2);
            let side = if self.free[k] { Side::Primal } else { Side::Dual };
            self.tangent.column(k, side, |row, a| column.push((row, a)));
            column
        };
        let size = self.free.len();
        self.lu = Lu::new((0..size).map(column).collect(), size, SOLVING)
            .filter(|lu| lu.pivot_rows().all(|row| row.is_some()));
        self.updates.clear();
        self.etas.clear();
        self.spent = 0;
        self.lu.as_ref().map(|_| ())
    }

    /// Factorises anew once the updates have cost as much as that does.
    pub fn renew(&mut self) -> Option<()> {
        let is_due = self.spent > ENTRIES_PER_WORK * self.lu.as_ref()?.work;
        if is_due || self.updates.len() >= MOST_UPDATES { self.factorise() } else { Some(()) }
    }

    /// Adds a multiple of the column of one value of a pair to the right side.
    pub fn add(&mut self, k: usize, side: Side, weight: f64) {
        let add = |row: u32, entry: f64| self.right[row as usize] += weight * entry;
        self.tangent.column(k, side, add);
    }

    /// Solves for the right side, and clears it.
    pub fn solve(&mut self) {
        let answer = &mut self.answer[..];
        self.lu.iter().for_each(|lu| lu.solve(&mut self.right, answer));
        for (&[place, other], eta) in self.updates.iter().zip(self.etas.chunks(answer.len())) {
            let value = answer[place] / eta[place];
            if value != 0.0 {
                answer.iter_mut().zip(eta).for_each(|(answer, eta)| *answer -= value * eta);
                answer[place] = value;
            }
            answer.swap(place, other);
        }
        self.spent += self.etas.len();
    }

    /// Finds how fast the unknowns fall as the known value of a pair rises.
    pub fn solve_for(&mut self, k: usize) {
        self.add(k, if self.free[k] { Side::Dual } else { Side::Primal }, 1.0);
        self.solve();
    }

    /// After `solve_for(k)`, whether the pair's own unknown truly moves, so that it may flip alone.
    /// It moves by the curvature along the answer, and the two disagree where they are noise.
    pub fn can_flip(&self, k: usize) -> bool {
        let along = |(v, curvature): (usize, &f64)| {
            let rate = if self.free[v] { self.answer[v] } else { f64::from(v == k) };
            curvature * rate * rate
        };
        let curvature: f64 = self.tangent.curvatures.iter().enumerate().map(along).sum();
        (curvature + self.answer[k]).abs() < 1e-3 * curvature
    }

    /// After `solve_for(k)`, frees the pair or holds it.
    pub fn flip(&mut self, k: usize) {
        self.replace(k, k);
        self.free[k] = !self.free[k];
    }

    /// After `solve_for(freed)`, frees that pair and holds another.
    pub fn exchange(&mut self, freed: usize, held: usize) {
        self.replace(held, held);
        self.solve_for(held);
        self.replace(freed, held);
        (self.free[freed], self.free[held]) = (true, false);
    }

    fn replace(&mut self, place: usize, other: usize) {
        self.updates.push([place, other]);
        self.etas.extend(&self.answer);
    }
}
