//! One agent's part of the search: its centre, and its rows' entries of each vector.

use std::collections::VecDeque;

use super::MEMORY;
use crate::{
    Proximal,
    method::{PROBE_GAIN, Tunable},
    state::Local,
    wire::{Action, Aim, Products, Trial},
};

pub(crate) struct Part {
    centre: Box<[f64]>,
    weights: Box<[f64]>,
    /// The factor on the prices and the weights. It is huge where the costs are to be ignored.
    gain: f64,
    /// The last answer.
    x: Box<[f64]>,
    /// For each term, how far it is taken to fall when its price rises by 1.
    compliances: Box<[f64]>,
    /// For each variable, its weight and its cost's curvature together.
    stiffness: Box<[f64]>,
    rows: Box<[Row]>,
    /// For each remembered step and row: the multiplier's change, and the gradient's decrease.
    steps: VecDeque<Box<[[f64; 2]]>>,
}

#[derive(Clone, Copy, Default)]
struct Row {
    /// The multiplier and the gradient, where the step began and where it has ended.
    from: [f64; 2],
    to: [f64; 2],
    direction: f64,
    /// γ.
    step: f64,
    is_inequality: bool,
    /// Whether the multiplier stays at 0 until the steps are next forgotten.
    is_held: bool,
}

impl Row {
    /// The entry of the newest step.
    fn moved(&self) -> [f64; 2] {
        [self.to[0] - self.from[0], if self.is_held { 0.0 } else { self.from[1] - self.to[1] }]
    }

    /// One over the length at which the multiplier reaches 0.
    fn blocking(&self) -> f64 {
        let falls = self.is_inequality && self.direction < 0.0;
        if falls { (-self.direction / self.from[0]).min(f64::MAX) } else { 0.0 }
    }
}

impl Part {
    pub fn new(local: &Local, is_warm: bool) -> Self {
        let start = |value: &f64| if is_warm { *value } else { 0.0 };
        let row = |(at, y)| Row {
            to: [start(y), 0.0],
            is_inequality: at < local.inequalities(),
            ..Row::default()
        };
        Self {
            centre: local.x.clone(),
            weights: local.x.clone(),
            gain: 1.0,
            x: local.x.iter().map(start).collect(),
            compliances: local.terms.clone(),
            stiffness: local.x.clone(),
            rows: local.multipliers.iter().enumerate().map(row).collect(),
            steps: VecDeque::new(),
        }
    }

    /// Applies the root's action, which sets the multipliers to try.
    pub fn follow(&mut self, trial: &Trial, local: &Local, rule: &dyn Tunable) {
        match &trial.action {
            Action::Begin { .. } | Action::Recentre => self.recentre(trial, local, rule),
            Action::Turn(coefficients) => self.turn(coefficients),
            Action::Retry => {}
            Action::Check => return,
        }
        for row in &mut self.rows {
            // The root gives the blocking length only to rounding.
            let is_blocked = row.blocking() * trial.length >= 1.0 - 4.0 * f64::EPSILON;
            row.to[0] = if is_blocked { 0.0 } else { row.from[0] + trial.length * row.direction };
        }
    }

    pub fn multipliers(&self) -> impl Iterator<Item = f64> {
        self.rows.iter().map(|row| row.to[0])
    }

    /// The proximal term, and the factor by which to multiply the prices.
    pub fn proximal(&self) -> (Proximal<'_>, f64) {
        let near = Proximal::new(&self.weights, &self.centre);
        (near.dwarfing_cost(self.gain > 1.0).checked(), self.gain)
    }

    fn recentre(&mut self, trial: &Trial, local: &Local, rule: &dyn Tunable) {
        self.centre.copy_from_slice(&self.x);
        self.gain = if trial.aim == Aim::Feasible { PROBE_GAIN } else { 1.0 };
        let is_cold = trial.action == Action::Begin { is_warm: false };
        local.oracle.curvature(if is_cold { &local.x } else { &self.x }, &mut self.stiffness);
        for (v, stiffness) in self.stiffness.iter_mut().enumerate() {
            let weight = trial.weight * rule.load(v) / local.variable_scales[v];
            let counts = stiffness.is_finite() && trial.aim != Aim::Feasible;
            *stiffness = weight + if counts { stiffness.max(0.0) } else { 0.0 };
            self.weights[v] = self.gain * weight;
        }
        self.compliances.fill(0.0);
        for pair in local.magnitudes.iter().filter(|pair| pair.size > 0.0) {
            self.compliances[pair.term as usize] +=
                pair.size / self.stiffness[pair.variable as usize] * pair.size;
        }
        self.steps.clear();
        self.rows.iter_mut().for_each(|row| (row.from, row.direction) = (row.to, 0.0));
    }

    fn turn(&mut self, coefficients: &[[f64; 2]]) {
        self.steps.push_back(self.rows.iter().map(Row::moved).collect());
        self.steps.drain(..self.steps.len().saturating_sub(coefficients.len()));
        for (at, row) in self.rows.iter_mut().enumerate() {
            row.from = row.to;
            let [y, gradient] = row.to;
            if coefficients.is_empty() {
                row.is_held = row.is_inequality && y == 0.0 && gradient <= 0.0;
            }
            let steps = || self.steps.iter().map(|step| step[at]).zip(coefficients);
            let left = steps().rev().fold(gradient, |sum, ([_, t], [_, a])| sum - a * t);
            let direction = steps().fold(row.step * left, |sum, ([s, _], [b, _])| sum + b * s);
            row.direction = if row.is_held || !direction.is_finite() { 0.0 } else { direction };
        }
        self.steps.drain(..self.steps.len().saturating_sub(MEMORY - 1));
    }

    /// Minimises at these `prices`. Writes each term with its compliance, and returns the agent's
    /// part of [`Products::sizes`]. An oracle that fails only ends the search.
    pub fn answer(
        &mut self,
        local: &mut Local,
        prices: &[f64],
        offered: &mut [[f64; 2]],
    ) -> Option<[f64; 3]> {
        offered.fill([0.0; 2]);
        let ((near, gain), mut terms) = (self.proximal(), local.terms.clone());
        let scaled: Vec<f64> = prices.iter().map(|price| gain * price).collect();
        let mut x = self.x.clone();
        local.try_near(&scaled, near, &mut x, &mut terms).ok()?;
        let is_finite = self.compliances.iter().all(|compliance| compliance.is_finite());
        if !(is_finite && local.oracle.cost(&x).is_finite()) {
            return None;
        }
        for ((offered, term), compliance) in offered.iter_mut().zip(terms).zip(&self.compliances) {
            *offered = [term, *compliance];
        }
        let (priced, mut sizes) = (local.price_sizes(prices), [0.0; 3]);
        for (v, stiffness) in self.stiffness.iter().enumerate() {
            if self.weights[v] > 0.0 {
                sizes[0] += stiffness * x[v].abs().max(self.centre[v].abs()).powi(2);
                sizes[1] += priced[v].powi(2) / stiffness;
                sizes[2] += self.weights[v] / gain * (x[v] - self.centre[v]).powi(2);
            }
        }
        self.x = x;
        Some(sizes)
    }

    /// Takes in the residual and the compliance of each owned row.
    pub fn products(
        &mut self,
        trial: &Trial,
        local: &Local,
        sums: impl Iterator<Item = [f64; 2]>,
        sizes: [f64; 3],
    ) -> Products {
        let steps = vec![[0.0; 4]; self.steps.len() + 1];
        let mut sum = Products { sizes, steps, ..Products::default() };
        for (at, (row, [residual, compliance])) in self.rows.iter_mut().zip(sums).enumerate() {
            let leak = trial.leak / local.row_scales[at].powi(2);
            let gradient = residual - leak * row.to[0];
            (row.to[1], row.step) = (gradient, (compliance + leak).recip());
            if matches!(trial.action, Action::Begin { .. } | Action::Recentre) {
                row.is_held = row.is_inequality && row.to[0] == 0.0 && gradient <= 0.0;
            }
            if row.is_held {
                sum.held += row.step * gradient.max(0.0).powi(2);
                continue;
            }
            sum.free += row.step * gradient * gradient;
            sum.slopes[0] += row.direction * row.from[1];
            sum.slopes[1] += row.direction * gradient;
            sum.blocking = sum.blocking.max(row.blocking());
            let newest = row.moved();
            let steps = self.steps.iter().map(|step| step[at]).chain([newest]);
            for (sums, [s, t]) in sum.steps.iter_mut().zip(steps) {
                let (u, scaled) = (newest[1], row.step * t);
                let parts = [s * gradient, scaled * gradient, s * u, scaled * u];
                sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
            }
        }
        sum
    }
}
