//! `sync`: the paper's synchronous baseline, with two exchanges in each iteration.
//!
//! ```text
//! xᵢ(k+1) = argmin fᵢ(xᵢ) + Σⱼ ⟨gⱼᵢ(xᵢ), yⱼ(k)⟩
//! yᵢ(k+1) = proj(yᵢ(k) + γᵢ Σⱼ gᵢⱼ(xⱼ(k+1)))        with γᵢ = 1/φᵢ
//! ```
//!
//! It needs strongly convex costs and Lipschitz terms.

use super::{Step, UpdateRule, paper::Paper};
use crate::{
    Settings,
    state::{Link, Local, Needs, Stop, Turn, publish},
};

pub(super) struct Synchronous(Paper);

impl UpdateRule for Synchronous {
    fn update(&mut self, local: &mut Local, links: &mut [Link], step: Step) -> Result<Turn, Stop> {
        let turn = if step.stamp % 2 == 1 {
            self.0.minimise(local, links)?;
            Turn::Half
        } else {
            self.0.read_terms(local, links);
            self.0.ascend(local);
            Turn::Updated
        };
        publish(local, links);
        Ok(turn)
    }

    fn needs() -> Needs {
        Needs { lockstep: true, constants: true, ..Needs::default() }
    }

    fn new(local: &Local) -> Self {
        Self(Paper::new(local))
    }

    fn start(&mut self, local: &mut Local) -> Result<(), Stop> {
        self.0.start(local)
    }

    fn negotiate(
        &mut self,
        local: &mut Local,
        links: &mut [Link],
        settings: &Settings,
    ) -> Result<(), Stop> {
        self.0.take_synchronous_step(local, links, settings);
        Ok(())
    }

    fn step_size(&self, row: usize) -> f64 {
        self.0.step_size(row)
    }
}
