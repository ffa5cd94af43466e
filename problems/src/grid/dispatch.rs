//! The generators' outputs at any point of an agent, such as a set-point.

use super::{GridAgent, agent::Scope};

impl GridAgent {
    /// The outputs in MW at the point `x`, each with its generator's row in the case, from 0. It is
    /// empty if `x` is not of this agent's length.
    pub fn dispatch_mw(&self, x: &[f64]) -> Vec<(usize, f64)> {
        let outputs = match &self.0 {
            Scope::Bus(bus) => bus.dispatch(x),
            #[cfg(feature = "clarabel")]
            Scope::Area(area) => area.dispatch(x),
        };
        outputs.unwrap_or_default()
    }
}
