//! `paper`: Algorithm 1 of Bianchi, Ananduta and Grammatico, with the step of their Theorem 1.
//!
//! It needs strongly convex costs and Lipschitz terms.

use super::{Step, UpdateRule, steps::Theorem};
use crate::{
    Settings,
    state::{Link, Local, Needs, Stop, Turn, publish, read_prices, sum_terms},
};

pub(super) struct Paper {
    /// γᵢ at the last update.
    step: f64,
    /// γᵢ at the first, if it vanishes.
    vanishing: Option<f64>,
    /// Σⱼ gᵢⱼ, by owned row.
    residuals: Box<[f64]>,
    /// The centre of a proximal term whose weights are all 0.
    origin: Box<[f64]>,
}

impl UpdateRule for Paper {
    /// Algorithm 1, for k ∈ Tᵢ:
    ///
    /// ```text
    /// xᵢ(k+1) = argmin fᵢ(xᵢ) + Σⱼ ⟨gⱼᵢ(xᵢ), yⱼ(τᵢⱼ)⟩
    /// yᵢ(k+1) = proj(yᵢ(k) + γᵢ Σⱼ gᵢⱼ(xⱼ(τᵢⱼ)))
    /// ```
    ///
    /// Both lines read the old values, the agent's own included.
    fn update(&mut self, local: &mut Local, links: &mut [Link], step: Step) -> Result<Turn, Stop> {
        if let Some(first) = self.vanishing {
            self.step = first / ((step.updates + 1) as f64).sqrt();
        }
        self.read_terms(local, links);
        self.minimise(local, links)?;
        self.ascend(local);
        publish(local, links);
        Ok(Turn::Updated)
    }

    fn needs() -> Needs {
        Needs { constants: true, patience_with_q: true, ..Needs::default() }
    }

    fn new(local: &Local) -> Self {
        let zeros = |count| vec![0.0; count].into_boxed_slice();
        let (residuals, origin) = (zeros(local.multipliers.len()), zeros(local.x.len()));
        Self { step: 0.0, vanishing: None, residuals, origin }
    }

    /// xᵢ(0) = argmin fᵢ, unless a warm start gave the point.
    fn start(&mut self, local: &mut Local) -> Result<(), Stop> {
        if local.placed {
            local.oracle.terms(&local.x, &mut local.terms);
            return Ok(());
        }
        local.prices.fill(0.0);
        local.respond(&self.origin)
    }

    fn negotiate(
        &mut self,
        local: &mut Local,
        links: &mut [Link],
        settings: &Settings,
    ) -> Result<(), Stop> {
        if settings.vanishing_steps {
            self.take_synchronous_step(local, links, settings);
            self.vanishing = Some(self.step);
        } else {
            self.step = settings.step_factor * theorem(local, links).asynchronous_step(settings.q);
        }
        Ok(())
    }

    fn step_size(&self, _: usize) -> f64 {
        self.step
    }
}

impl Paper {
    /// Sums the terms of each owned row.
    pub fn read_terms(&mut self, local: &Local, links: &[Link]) {
        sum_terms(local, links, &mut self.residuals);
    }

    /// The primal step, at the multipliers heard.
    pub fn minimise(&self, local: &mut Local, links: &[Link]) -> Result<(), Stop> {
        read_prices(local, links);
        local.respond(&self.origin)
    }

    /// The dual step, along the terms last read.
    pub fn ascend(&self, local: &mut Local) {
        let inequalities = local.inequalities();
        for (row, (y, residual)) in local.multipliers.iter_mut().zip(&self.residuals).enumerate() {
            *y += self.step * residual;
            if row < inequalities {
                *y = y.max(0.0);
            }
        }
    }

    pub fn take_synchronous_step(&mut self, local: &Local, links: &[Link], settings: &Settings) {
        self.step = settings.step_factor * theorem(local, links).synchronous_step();
    }
}

/// The constants of Theorem 1, from those that the neighbours have sent.
fn theorem(local: &Local, links: &[Link]) -> Theorem {
    let present = links.iter().filter(|link| link.is_present());
    let heard = present.filter_map(|link| link.claims.as_ref()?.lipschitz.as_deref().copied());
    Theorem::new(local.thetas.announce(local.id), heard)
}
