//! Algorithm 1 of Bianchi, Ananduta and Grammatico, and its synchronous baseline.

use super::steps::Theorem;
use crate::{
    Method, Settings,
    agent::{Link, Local, Stop},
};

pub(crate) struct Paper {
    /// γᵢ at the last update.
    pub step: f64,
    /// γᵢ before it vanishes.
    first_step: f64,
    /// Σⱼ gᵢⱼ, by owned row.
    residuals: Box<[f64]>,
    /// The centre of a proximal term whose weights are all 0.
    origin: Box<[f64]>,
}

impl Paper {
    /// Algorithm 1, for k ∈ Tᵢ:
    ///
    /// ```text
    /// xᵢ(k+1) = argmin fᵢ(xᵢ) + Σⱼ ⟨gⱼᵢ(xᵢ), yⱼ(τᵢⱼ)⟩
    /// yᵢ(k+1) = proj(yᵢ(k) + γᵢ Σⱼ gᵢⱼ(xⱼ(τᵢⱼ)))
    /// ```
    ///
    /// Both lines read the old values, the agent's own included.
    pub fn update(&mut self, local: &mut Local, links: &mut [Link]) -> Result<(), Stop> {
        read_multipliers(local, links);
        self.read_terms(local, links);
        local.respond(&self.origin)?;
        self.ascend(local);
        publish(local, links);
        Ok(())
    }

    /// The first half of a synchronous iteration: xᵢ(k+1) from every yⱼ(k).
    pub fn primal_half(&mut self, local: &mut Local, links: &mut [Link]) -> Result<(), Stop> {
        read_multipliers(local, links);
        local.respond(&self.origin)?;
        publish(local, links);
        Ok(())
    }

    /// The second half: yᵢ(k+1) from every gᵢⱼ(xⱼ(k+1)).
    pub fn dual_half(&mut self, local: &mut Local, links: &mut [Link]) {
        self.read_terms(local, links);
        self.ascend(local);
        publish(local, links);
    }

    fn read_terms(&mut self, local: &Local, links: &[Link]) {
        self.residuals.fill(0.0);
        for (term, row) in local.own_terms() {
            self.residuals[row] += local.terms[term];
        }
        for link in links.iter().filter(|link| link.contributes()) {
            for (row, [term, ..]) in link.terms_heard() {
                self.residuals[row] += term;
            }
        }
    }

    fn ascend(&self, local: &mut Local) {
        let inequalities = local.inequalities();
        for (row, (y, residual)) in local.multipliers.iter_mut().zip(&self.residuals).enumerate() {
            *y += self.step * residual;
            if row < inequalities {
                *y = y.max(0.0);
            }
        }
    }

    pub fn new(local: &Local) -> Self {
        let zeros = |count| vec![0.0; count].into_boxed_slice();
        Self {
            step: 0.0,
            first_step: 0.0,
            residuals: zeros(local.multipliers.len()),
            origin: zeros(local.x.len()),
        }
    }

    /// The initialisation: xᵢ(0) = argmin fᵢ, unless a warm start gave the point.
    pub fn start(&self, local: &mut Local, warm: bool) -> Result<(), Stop> {
        if warm {
            local.oracle.terms(&local.x, &mut local.terms);
            return Ok(());
        }
        local.prices.fill(0.0);
        local.respond(&self.origin)
    }

    /// Computes the step from the constants that the neighbours have sent.
    pub fn negotiate(&mut self, local: &Local, links: &[Link], settings: &Settings) {
        let own = local.thetas.announce(local.id);
        let present = links.iter().filter(|link| link.is_present());
        let theorem =
            Theorem::new(own, present.filter_map(|link| link.lipschitz.as_deref().copied()));
        let step = match settings.method {
            Method::Paper if !settings.vanishing_steps => theorem.asynchronous_step(settings.q),
            _ => theorem.synchronous_step(),
        };
        self.first_step = settings.step_factor * step;
        self.step = self.first_step;
    }

    /// Sets the vanishing step of the `nth` update, counting from 1.
    pub fn vanish(&mut self, nth: u64) {
        self.step = self.first_step / (nth as f64).sqrt();
    }
}

fn read_multipliers(local: &mut Local, links: &[Link]) {
    local.prices.fill(0.0);
    for &(term, row) in &local.own {
        local.prices[term as usize] = local.multipliers[row as usize];
    }
    for link in links.iter().filter(|link| link.is_present()) {
        for (term, [multiplier, _]) in link.rows_heard() {
            local.prices[term] = *multiplier;
        }
    }
}

/// Offers each neighbour the multipliers and terms as they stand.
pub(crate) fn publish(local: &Local, links: &mut [Link]) {
    for link in links {
        link.publish(|row, _| [local.multipliers[row], 0.0], |term| [local.terms[term], 0.0, 0.0]);
    }
}
