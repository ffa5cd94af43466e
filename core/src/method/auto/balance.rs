//! A factor on the weight for each *pair* of a term and a variable in it.
//!
//! One weight cannot suit both a moving variable and one that sits on a bound while its price
//! moves. So each pair's factor tends to the value at which its price and its variable move about
//! equally far in a period. Any positive factors give a valid iteration.

use std::collections::BTreeMap;

use super::Auto;
use crate::{Horizon, method::BALANCE, state::Local};

/// The factor follows this power of the ratio of the squared movements, by `PACE` at most.
const POWER: f64 = 0.25;
const PACE: f64 = 4.0;
/// It stays within this factor of 1.
const RANGE: f64 = 1e3;
/// In each period it is first raised to this power, so that it decays towards 1.
const KEPT: f64 = 0.95;
/// The same in a new epoch, for a factor below 1 and above. A high one comes of a price that was
/// moving, which says less about the next epoch than a row that was slack.
const KEPT_OVER_EPOCHS: [f32; 2] = [0.8, 0.4];
/// Movement below this fraction of the island's mean has little effect.
const FLOOR: f64 = 0.03;

impl Auto {
    /// Notes where prices and variables stand as a period begins.
    pub(super) fn mark(&mut self, local: &Local) {
        self.terms.iter_mut().for_each(|term| term.marked = term.now[0]);
        self.variables.iter_mut().zip(&local.x).for_each(|(variable, x)| variable.marked = *x);
    }

    /// Other limits may bind in a new epoch, so the factors go part of the way back to 1.
    pub(super) fn fade(&mut self) {
        for factor in &mut self.factors {
            *factor = factor.powf(KEPT_OVER_EPOCHS[usize::from(*factor > 1.0)]);
        }
        self.stale_weights = true;
    }

    /// Gives each pair the factor of the pair that is a step later.
    pub(super) fn shift_factors(&mut self, local: &Local, horizon: &Horizon) {
        let pairs =
            || local.magnitudes.iter().map(|own| (own.term as usize, own.variable as usize));
        let old = BTreeMap::from_iter(pairs().zip(self.factors.iter().copied()));
        for ((term, variable), factor) in pairs().zip(&mut self.factors) {
            let later = (horizon.terms[term], horizon.variables[variable]);
            *factor = old.get(&later).copied().unwrap_or(*factor);
        }
    }

    /// Adapts the factors to the movement since the mark. `usual` is a typical variable's squared
    /// movement, in units of cost.
    pub(super) fn balance(&mut self, local: &Local, usual: f64) {
        // The summed slopes of each variable's pairs with their factors, and how many it has.
        let mut sums = vec![[0.0; 2]; self.variables.len()];
        for (pair, factor) in local.magnitudes.iter().zip(&self.factors) {
            let [slopes, count] = &mut sums[pair.variable as usize];
            *slopes += f64::from(*factor) * pair.size * local.term_scales[pair.term as usize];
            *count += 1.0;
        }
        for (pair, factor) in local.magnitudes.iter().zip(&mut self.factors) {
            let (t, v, old) = (pair.term as usize, pair.variable as usize, f64::from(*factor));
            let [slopes, count] = sums[v];
            let (term, variable) = (&self.terms[t], &self.variables[v]);
            let weight = variable.weight * old * pair.size * local.term_scales[t] / slopes;
            let price = (pair.size * (term.now[0] - term.marked)).powi(2) / weight;
            let quantity = weight * (local.x[v] - variable.marked).powi(2);
            let floor = FLOOR * usual / count;
            let change = ((BALANCE * price + floor) / (quantity + floor)).powf(POWER);
            if change.is_normal() {
                let new = old.powf(KEPT) * change.clamp(PACE.recip(), PACE);
                *factor = new.clamp(RANGE.recip(), RANGE) as f32;
            }
        }
        self.stale_weights = true;
    }
}
