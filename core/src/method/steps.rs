//! The constants of the paper's Theorem 1, and the steps that follow from them.

use crate::{AgentId, LocalOracle, Shape, wire::Lipschitz};

/// An oracle's own constants: θ for each owner of a row in which it has a term, and 1/ρ.
#[derive(Default)]
pub(crate) struct Thetas(Option<Box<(Vec<(AgentId, f64)>, Lipschitz)>>);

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

/// φᵢ, ℓᵢ and ξᵢ.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Theorem {
    pub phi: f64,
    pub ell: f64,
    pub xi: f64,
}

impl Theorem {
    /// The theorem's inequality is strict, so the step stays this far inside it.
    const MARGIN: f64 = 0.99;

    /// From what the agent announces to itself, and what its neighbours announce to it.
    ///
    /// The paper prints φᵢ = Σⱼ θⱼ²/ρᵢ, but its descent lemma needs ρⱼ: for x₁ + x₂ = 0 with
    /// ρ₁ = 100 and ρ₂ = 1, the dual's curvature is 1.01 and the printed φ₁ is 0.02. The larger of
    /// the two readings meets both the statement and the proof.
    pub fn new(own: Lipschitz, neighbours: impl Iterator<Item = Lipschitz>) -> Self {
        let (mut printed, mut sums) = (0.0_f64, Self::default());
        for j in neighbours.chain([own]) {
            printed += j.norm * j.norm * own.softness;
            sums.phi += j.norm * j.norm * j.softness;
            sums.ell += j.link * j.norm * j.softness;
            sums.xi += j.sum * j.norm * j.softness;
        }
        Self { phi: printed.max(sums.phi), ..sums }
    }

    /// γᵢ with 1/γᵢ > φᵢ/2 + 3Q(ℓᵢ + ξᵢ)/2.
    pub fn asynchronous_step(self, q: u32) -> f64 {
        Self::MARGIN * inverse(0.5 * self.phi + 1.5 * f64::from(q) * (self.ell + self.xi))
    }

    /// γᵢ = 1/φᵢ.
    pub fn synchronous_step(self) -> f64 {
        inverse(self.phi)
    }
}

/// Where no variable answers a multiplier, any step will do.
fn inverse(curvature: f64) -> f64 {
    if curvature > 0.0 { curvature.recip() } else { 1.0 }
}
