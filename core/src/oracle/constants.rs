//! The constants that an oracle claims, as Theorem 1 needs them.

use serde::{Deserialize, Serialize};

use super::LocalOracle;
use crate::{AgentId, Shape};

/// Agent j's constants, as agent i needs them for Theorem 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lipschitz {
    /// θᵢⱼ.
    pub link: f64,
    /// θⱼ = √(Σₗ θₗⱼ²).
    pub norm: f64,
    /// Σₗ θₗⱼ.
    pub sum: f64,
    /// 1/ρⱼ, which is 0 for an agent without variables.
    pub softness: f64,
}

/// An oracle's own constants: θ for each owner of a row in which it has a term, and 1/ρ.
#[derive(Default)]
pub(crate) struct Thetas(Option<Box<(ByOwner, Lipschitz)>>);

type ByOwner = Vec<(AgentId, f64)>;

impl Thetas {
    /// Fails with the first of the paper's Assumptions 1(i) and 1(ii) that is not claimed.
    pub fn new(oracle: &dyn LocalOracle, shape: &Shape) -> Result<Self, String> {
        if shape.variable_count() == 0 {
            return Ok(Self::default());
        }
        let softness = oracle.strong_convexity().recip();
        if !softness.is_finite() {
            return Err("has a cost that is not strongly convex".into());
        }
        let mut owners: Vec<_> = shape.term_rows().iter().map(|row| row.owner()).collect();
        owners.sort_unstable();
        owners.dedup();
        let thetas: Vec<_> =
            owners.into_iter().map(|owner| (owner, oracle.lipschitz(owner))).collect();
        if let Some((owner, _)) =
            thetas.iter().find(|(_, theta)| !(0.0..f64::INFINITY).contains(theta))
        {
            return Err(format!(
                "has no finite Lipschitz constant for its terms in the rows of agent {owner}"
            ));
        }
        let norm = thetas.iter().map(|(_, theta)| theta * theta).sum::<f64>().sqrt();
        let sum = thetas.iter().map(|(_, theta)| theta).sum();
        Ok(Self(Some(Box::new((thetas, Lipschitz { link: 0.0, norm, sum, softness })))))
    }

    /// What agent j tells `neighbour` i, which may be j itself.
    pub fn announce(&self, neighbour: AgentId) -> Lipschitz {
        let Some((thetas, totals)) = self.0.as_deref() else { return Lipschitz::default() };
        let found = thetas.binary_search_by_key(&neighbour, |(owner, _)| *owner);
        Lipschitz { link: found.map_or(0.0, |at| thetas[at].1), ..*totals }
    }
}
