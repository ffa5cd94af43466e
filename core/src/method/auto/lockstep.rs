//! The last stage of `auto`. `docs/convergence.md` proves that it converges, so keep the two in
//! agreement.
//!
//! With the weights fixed, holders and owners take turns, a stamp each:
//!
//! ```text
//! holder:   x = argmin f(x) + Σ p·g(x) + Σ ½ρ·(x − x_old)²
//! owner:    y = proj(y + γ·Σ g)        p = proj(y + γ·Σ g)
//! ```
//!
//! A neighbour that is one stamp ahead has changed only what this turn does not read, so no loss
//! or delay changes any iterate. Each *window* of iterations starts from the mean of the last.

use super::Auto;
use crate::{
    Status,
    state::{Link, Local, Stop, Turn, has_run_away, read_prices, sum_terms},
    wire::{Lockstep, Tuning},
};

/// Test (T) of the proof: Σ Δg²/c may be at most this fraction of Σ ρ·Δx².
const MOST_STRAIN: f64 = 0.9;
/// A squared move within this share of the squared point is rounding.
const ROUNDING: f64 = 1e-24;
/// A window has this many iterations, or a quarter of all before it if that is more.
const SHORTEST_WINDOW: u64 = 16;

pub(super) struct Stage {
    /// The stamp of the first turn.
    from: u64,
    /// The iterations with which this window and the next begin.
    window: [u64; 2],
    /// The means over this window. Before the first, the point to start from.
    mean_x: Box<[f64]>,
    mean_y: Box<[f64]>,
    /// p, by owned row.
    prices: Box<[f64]>,
    /// Positive once a move has failed test (T). The agent then stops moving.
    pub strain: f64,
}

impl Auto {
    /// Fixes the weights for the whole stage, at the agent's current point.
    pub(super) fn begin_lockstep(&mut self, local: &mut Local, tuning: Tuning, plan: Lockstep) {
        self.follow_curvature(local, tuning);
        local.weights.iter_mut().for_each(|weight| *weight *= plan.caution);
        for term in &mut self.terms {
            term.compliance *= plan.caution;
            term.gain /= plan.caution;
        }
        local.in_step = true;
        self.stage = Some(Box::new(Stage {
            from: plan.from,
            window: [0, SHORTEST_WINDOW],
            mean_x: local.x.clone(),
            mean_y: local.multipliers.clone(),
            prices: local.multipliers.clone(),
            strain: 0.0,
        }));
    }

    #[cold]
    pub(super) fn take_turn(
        &mut self,
        stage: &mut Stage,
        local: &mut Local,
        links: &mut [Link],
        stamp: u64,
    ) -> Result<Turn, Stop> {
        if let Some(turn) = stamp.checked_sub(stage.from).filter(|_| stage.strain == 0.0) {
            let iteration = turn / 2;
            if iteration >= stage.window[1] {
                stage.window = [iteration, iteration + SHORTEST_WINDOW.max(iteration / 4)];
            }
            let count = iteration - stage.window[0];
            if turn % 2 == 0 {
                self.move_variables(stage, local, links, count)?;
            } else {
                self.move_multipliers(stage, local, links, count);
            }
        }
        for link in links {
            link.publish(
                |row, [term, ..]| [stage.prices[row], *term],
                |term| [local.terms[term], local.prices[term], self.terms[term].compliance],
            );
        }
        Ok(Turn::Updated)
    }

    fn move_variables(
        &mut self,
        stage: &mut Stage,
        local: &mut Local,
        links: &[Link],
        count: u64,
    ) -> Result<(), Stop> {
        if count == 0 {
            local.x.copy_from_slice(&stage.mean_x);
            local.oracle.terms(&local.x, &mut local.terms);
            return if has_run_away(&local.terms) { Err(Stop::diverged()) } else { Ok(()) };
        }
        read_prices(local, links);
        for &(term, row) in &local.own {
            local.prices[term as usize] = stage.prices[row as usize];
        }
        self.centre.copy_from_slice(&local.x);
        self.terms.iter_mut().zip(&local.terms).for_each(|(state, term)| state.now[2] = *term);
        let strain = match local.respond(&self.centre) {
            Ok(()) => self.strain_of_move(local),
            Err(Stop::End(Status::Diverged, _)) => f64::MAX,
            Err(stop) => return Err(stop),
        };
        if strain > MOST_STRAIN {
            stage.strain = strain.min(f64::MAX);
            local.x.copy_from_slice(&self.centre);
            local.oracle.terms(&local.x, &mut local.terms);
        }
        add_to_mean(&mut stage.mean_x, &local.x, count);
        Ok(())
    }

    /// Σ Δg²/c over Σ ρ·Δx².
    fn strain_of_move(&self, local: &Local) -> f64 {
        let terms = self.terms.iter().zip(&local.terms);
        let change: f64 = terms.map(|(old, new)| old.gain * (new - old.now[2]).powi(2)).sum();
        let sizes = self.terms.iter().map(|old| ROUNDING * old.gain * old.now[2].powi(2));
        let moves = local.weights.iter().zip(&local.x).zip(&self.centre);
        let moves = moves.map(|((weight, x), old)| weight * ((x - old).powi(2) + ROUNDING * x * x));
        if change > 0.0 { change / moves.chain(sizes).sum::<f64>() } else { 0.0 }
    }

    fn move_multipliers(
        &mut self,
        stage: &mut Stage,
        local: &mut Local,
        links: &[Link],
        count: u64,
    ) {
        self.rows.iter_mut().for_each(|row| row.compliance = 0.0);
        for link in links.iter().filter(|link| link.is_present()) {
            link.terms_heard().for_each(|(row, [.., heard])| self.rows[row].compliance += heard);
        }
        sum_terms(local, links, &mut stage.prices);
        let (inequalities, weight) = (local.inequalities(), self.tuning.map_or(1.0, |t| t.weight));
        for (row, (y, price)) in local.multipliers.iter_mut().zip(&mut stage.prices).enumerate() {
            // A row that depends on no variable may take any step.
            let compliance = self.with_own_term(&self.rows[row]).1;
            let natural = weight * local.row_scales[row].powi(2);
            let step = *price * if compliance > 0.0 { compliance.recip() } else { natural };
            let least = if row < inequalities { 0.0 } else { f64::NEG_INFINITY };
            *y = if count == 0 { stage.mean_y[row] } else { (*y + step).max(least) };
            *price = (*y + step).max(least);
        }
        if count > 0 {
            add_to_mean(&mut stage.mean_y, &local.multipliers, count);
        }
    }
}

/// Makes `mean` that of `count` values, of which `newest` is the last.
fn add_to_mean(mean: &mut [f64], newest: &[f64], count: u64) {
    for (mean, new) in mean.iter_mut().zip(newest) {
        *mean = if count == 1 { *new } else { *mean + (new - *mean) / count as f64 };
    }
}
