//! The proximal weights and the compliances of `auto`, which are set together.

use super::{Auto, PROBE_GAIN};
use crate::{
    method::{Tunable, Weighted},
    state::{Local, Stop},
    wire::{Lockstep, Tuning},
};

/// A value of W at which costs hardly count.
const PROJECTING_WEIGHT: f64 = 1e4;
/// The first point is found with weights this much larger still.
const FIRMLY: f64 = 1e8;
/// A change of curvature by less than this factor leaves the compliances as they are.
const CURVATURE_SLACK: f64 = 1.25;

impl Auto {
    /// Raises the proximal weights if they did not bound the penalty along the last move, as can
    /// happen with nonlinear terms. Otherwise lowers them again. Returns whether to redo the move.
    pub(super) fn stiffen(&mut self, local: &mut Local, gain: f64) -> bool {
        let moves = self.terms.iter().zip(&local.terms);
        let penalty: f64 =
            moves.map(|(state, term)| gain * state.gain * (term - state.now[2]).powi(2)).sum();
        let (mut bound, mut size, mut pulled) = (0.0, 0.0, 0.0);
        for (((weight, x), centre), variable) in
            local.weights.iter().zip(&local.x).zip(&self.centre).zip(&self.variables)
        {
            bound += weight * (x - centre).powi(2);
            size += weight * x * x;
            pulled += weight * variable.pulled.powi(2);
        }
        // The term at the centre is only interpolated, so moves smaller than the pull are ignored.
        let too_far = penalty > 1.1 * bound && bound > 1e-12 * size && bound > pulled;
        let factor = if too_far {
            (1.2 * penalty / bound).min(10.0)
        } else if penalty < 0.5 * bound {
            self.stiffness.recip().max(0.9)
        } else {
            1.0
        };
        self.stiffness *= factor;
        local.weights.iter_mut().for_each(|weight| *weight *= factor);
        too_far
    }

    /// Sets ρ and c, adding only the curvature that the cost lacks. With q a pair's factor:
    /// ρᵥ = max(W·nᵥ/sᵥ, μᵥ) and cₜ = Σᵥ aₜᵥ·nᵥ/(ρᵥ·qₜᵥ·Rₜ), where nᵥ = Σₜ qₜᵥ·Rₜ·aₜᵥ.
    #[inline]
    pub(super) fn follow_curvature(&mut self, local: &mut Local, tuning: Tuning) {
        local.oracle.curvature(&local.x, &mut self.centre);
        let probing = tuning.leak > 0.0;
        for (variable, curvature) in self.variables.iter_mut().zip(&self.centre) {
            let curvature =
                if curvature.is_finite() && !probing { curvature.max(0.0) } else { 0.0 };
            let (low, high) =
                (curvature.min(variable.curvature), curvature.max(variable.curvature));
            if high > CURVATURE_SLACK * low {
                // A sudden change of compliance would amplify the messages in flight.
                let old = variable.curvature;
                let gradual = local.started && low > 0.0;
                variable.curvature =
                    if gradual { curvature.clamp(old / 2.0, old * 1.5) } else { curvature };
                self.stale_weights = true;
            }
        }
        if !std::mem::take(&mut self.stale_weights) {
            return;
        }
        // Factors adapted to a diverging point would keep the search for a ray from converging.
        if tuning.shrink > 0.0 {
            self.factors.fill(1.0);
        }
        let pairs = local.magnitudes.iter().zip(&self.factors).map(|(pair, factor)| {
            let (term, variable) = (pair.term as usize, pair.variable as usize);
            (term, variable, pair.size, f64::from(*factor) * local.term_scales[term])
        });
        let loads = &mut self.centre;
        loads.fill(0.0);
        pairs.clone().for_each(|(_, variable, size, scale)| loads[variable] += size * scale);
        for (v, variable) in self.variables.iter_mut().enumerate() {
            let least = tuning.weight * loads[v] / local.variable_scales[v];
            variable.weight = if loads[v] > 0.0 { least.max(variable.curvature) } else { 0.0 };
            local.weights[v] = variable.weight;
        }
        self.terms.iter_mut().for_each(|state| state.compliance = 0.0);
        for (term, variable, size, scale) in pairs {
            self.terms[term].compliance +=
                size * (loads[variable] / local.weights[variable]) / scale;
        }
        for state in &mut self.terms {
            state.gain = if state.compliance > 0.0 { state.compliance.recip() } else { 0.0 };
        }
        local.dwarfing = probing;
        let factor = self.stiffness * if probing { PROBE_GAIN } else { 1.0 + tuning.shrink };
        local.weights.iter_mut().for_each(|weight| *weight *= factor);
    }

    /// Moves to the point of the domain that is nearest to 0, whatever the units of the cost.
    pub(super) fn project(&mut self, local: &mut Local) -> Result<(), Stop> {
        self.prepare_projection(local);
        let (mild, slopes) = (local.weights.clone(), local.cost_slopes().unwrap_or_default());
        for (v, weight) in local.weights.iter_mut().enumerate().filter(|(_, weight)| **weight > 0.0)
        {
            let slope = slopes.get(v).map_or(0.0, |slope| slope.abs() / local.variable_scales[v]);
            *weight = FIRMLY * weight.max(PROJECTING_WEIGHT * slope).min(1e50);
        }
        local.prices.fill(0.0);
        self.centre.fill(0.0);
        local.dwarfing = true;
        local.respond(&self.centre)?;
        // This puts a logarithm next to its pole, which is slow to leave. Use mild weights there.
        let mut curvature = local.x.to_vec();
        local.oracle.curvature(&local.x, &mut curvature);
        let mut at_pole = false;
        for ((weight, mild), curvature) in local.weights.iter_mut().zip(mild).zip(curvature) {
            if *weight > 0.0 && curvature >= 0.5 * *weight {
                (*weight, at_pole) = (mild, true);
            }
        }
        if at_pole { local.respond(&self.centre) } else { Ok(()) }
    }
}

impl Tunable for Auto {
    fn tune(&mut self, tuning: Tuning) {
        let old = self.tuning.replace(tuning);
        self.stale_weights |= old.is_none_or(|old| {
            Tuning { damping: tuning.damping, relaxation: tuning.relaxation, ..old } != tuning
        });
    }

    fn prepare_projection(&mut self, local: &mut Local) {
        for ((weight, variable), scale) in
            local.weights.iter_mut().zip(&self.variables).zip(&local.variable_scales)
        {
            *weight = PROJECTING_WEIGHT * variable.load / scale;
        }
        (self.stale_weights, local.dwarfing) = (true, false);
    }

    fn set_lockstep(&mut self, local: &mut Local, plan: Option<Lockstep>) {
        if self.stage.take().is_some() {
            (local.in_step, local.started, self.stale_weights) = (false, false, true);
        }
        if let Some((tuning, plan)) = self.tuning.zip(plan) {
            self.begin_lockstep(local, tuning, plan);
        }
    }

    fn strain(&self) -> f64 {
        self.stage.as_ref().map_or(0.0, |stage| stage.strain)
    }

    fn rebalance(&mut self, local: &Local, usual: Option<f64>) {
        match usual {
            Some(usual) => self.balance(local, usual),
            None => self.fade(),
        }
        self.mark(local);
    }

    fn movement(&self, local: &Local, multipliers: &[f64], x: &[f64]) -> [f64; 2] {
        let squares = |now: &[f64], then: &[f64], weight: &dyn Fn(usize) -> f64| -> f64 {
            now.iter()
                .zip(then)
                .enumerate()
                .map(|(at, (now, then))| weight(at) * (now - then).powi(2))
                .sum()
        };
        [
            squares(&local.multipliers, multipliers, &|row| self.with_own_term(&self.rows[row]).1),
            squares(&local.x, x, &|variable| local.weights[variable]),
        ]
    }
}

impl Weighted for Auto {
    fn prepare_check(&mut self, local: &mut Local) -> f64 {
        let Some(tuning) = self.tuning.filter(|_| self.stage.is_none()) else { return 1.0 };
        self.follow_curvature(local, tuning);
        if tuning.leak > 0.0 { PROBE_GAIN } else { 1.0 }
    }

    fn load(&self, variable: usize) -> f64 {
        self.variables[variable].load
    }
}
