//! Chooses the weight and the damping of `auto` for one island.

use crate::{
    tune,
    wire::{Tally, Tuning},
};

/// The weight stays within this factor of its first value.
const WEIGHT_RANGE: f64 = 1e12;

pub(super) struct Tuner {
    first_weight: f64,
    weight: f64,
    relaxation: f64,
    leak: f64,
    /// Whether the residuals have been seen to fall more slowly than damping would make them.
    damped: bool,
}

impl Tuner {
    /// Keeps the weight that the agents have, or sets prices against quantities as surveyed.
    pub fn new(survey: &Tally, step_factor: f64) -> Self {
        // A demand of next to nothing may be only the imprecision of the starting point.
        let count = survey.variables as f64;
        let demand = if survey.primal > 1e-6 * count { survey.primal } else { count };
        let guess = tune(0, 0.3) * (survey.dual / demand).sqrt();
        let weight =
            [survey.weight, guess].into_iter().find(|weight| weight.is_normal()).unwrap_or(1.0);
        let relaxation = (tune(1, 0.9) * step_factor).min(1.0);
        Self { first_weight: weight, weight, relaxation, leak: 0.0, damped: false }
    }

    pub fn tuning(&self, age: u64) -> Tuning {
        let damping = if self.damped { tune(2, 12.0) / (age as f64 + tune(9, 30.0)) } else { 0.0 };
        Tuning { weight: self.weight, damping, relaxation: self.relaxation, leak: self.leak }
    }

    /// Moves the weight towards the value at which multipliers and variables move equally far.
    /// Residuals would say the same on a quiet network, but late messages make them mostly noise.
    pub fn adapt(&mut self, tally: &Tally) {
        let ratio = tune(10, 0.7) * tally.primal / tally.dual;
        if tune(39, 0.0) > 0.0 {
            eprintln!(
                "W {:.3e} ratio {ratio:.2e} relax {} damped {}",
                self.weight, self.relaxation, self.damped
            );
        }
        if !ratio.is_nan() {
            let weight =
                self.weight * ratio.powf(tune(11, 0.25)).clamp(1.0 / tune(12, 4.0), tune(12, 4.0));
            self.weight =
                weight.clamp(self.first_weight / WEIGHT_RANGE, self.first_weight * WEIGHT_RANGE);
        }
    }

    pub fn is_at_least_weight(&self) -> bool {
        self.weight <= self.first_weight / WEIGHT_RANGE
    }

    /// Turns the damping on for good, unless the squared residuals shrank by `factor` much faster
    /// than the age grew by `growth`.
    pub fn damp_unless_quick(&mut self, factor: f64, growth: f64) {
        self.damped |= factor > growth.powf(-2.0 * tune(16, 3.0));
    }

    /// Takes smaller steps, after residuals have grown.
    pub fn calm(&mut self) {
        self.relaxation = (0.7 * self.relaxation).max(self.relaxation.min(0.1));
    }

    /// Begins a probe with this leak, or ends one with 0.
    pub fn probe(&mut self, leak: f64) {
        self.leak = leak;
    }
}
