//! The constants of the paper's Theorem 1, and the steps that follow from them.

use crate::oracle::Lipschitz;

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

/// If no variable depends on a multiplier, any step will do.
fn inverse(curvature: f64) -> f64 {
    if curvature > 0.0 { curvature.recip() } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{AgentId, LocalOracle, OracleError, Proximal, Row, Shape, oracle::Thetas};

    /// An oracle of which only ρ, and θ for each owner, are read.
    struct Claims(f64, &'static [(u32, f64)]);

    impl LocalOracle for Claims {
        fn shape(&self) -> Shape {
            Shape::new(1).terms(self.1.iter().map(|(i, _)| Row::equality(AgentId::new(*i), 0)))
        }
        fn minimise(&mut self, _: &[f64], _: Proximal, _: &mut [f64]) -> Result<(), OracleError> {
            Ok(())
        }
        fn cost(&self, _: &[f64]) -> f64 {
            0.0
        }
        fn terms(&self, _: &[f64], _: &mut [f64]) {}
        fn strong_convexity(&self) -> f64 {
            self.0
        }
        fn lipschitz(&self, owner: AgentId) -> f64 {
            self.1.iter().find(|(i, _)| *i == owner.get()).unwrap().1
        }
    }

    fn announce(claims: &Claims, to: usize) -> Lipschitz {
        Thetas::new(claims, &claims.shape()).unwrap().announce(AgentId::new(to as u32))
    }

    fn theorem(agents: &[Claims], i: usize, neighbours: &[usize]) -> Theorem {
        Theorem::new(announce(&agents[i], i), neighbours.iter().map(|j| announce(&agents[*j], i)))
    }

    /// The path 0 – 1 – 2, with the rows x₀ + 3x₁ = 0 at agent 0 and 4x₁ + 2x₂ = 0 at agent 1.
    ///
    /// ```text
    /// j   ρⱼ   θ₀ⱼ  θ₁ⱼ   θⱼ   θⱼ/ρⱼ  θⱼ²/ρⱼ  Σₗθₗⱼ
    /// 0   1    1    0     1    1      1       1
    /// 1   5    3    4     5    1      5       7
    /// 2   2    0    2     2    1      2       2
    ///
    /// i   𝒩ᵢ      Σθⱼ²/ρᵢ        Σθⱼ²/ρⱼ     ℓᵢ = Σθᵢⱼθⱼ/ρⱼ   ξᵢ = ΣΣθₗⱼθⱼ/ρⱼ
    /// 0   0 1     26/1 = 26      1+5 = 6     1+3 = 4          1+7 = 8
    /// 1   0 1 2   30/5 = 6       1+5+2 = 8   0+4+2 = 6        1+7+2 = 10
    /// 2   1 2     29/2 = 14.5    5+2 = 7     0                7+2 = 9
    /// ```
    #[test]
    fn the_constants_of_a_path_are_those_worked_out() {
        let path = [
            Claims(1.0, &[(0, 1.0)]),
            Claims(5.0, &[(0, 3.0), (1, 4.0)]),
            Claims(2.0, &[(1, 2.0)]),
        ];
        assert_eq!(path.each_ref().map(|agent| announce(agent, 0).norm), [1.0, 5.0, 2.0]);
        assert_eq!(theorem(&path, 0, &[1]), Theorem { phi: 26.0, ell: 4.0, xi: 8.0 });
        assert_eq!(theorem(&path, 1, &[0, 2]), Theorem { phi: 8.0, ell: 6.0, xi: 10.0 });
        assert_eq!(theorem(&path, 2, &[1]), Theorem { phi: 14.5, ell: 0.0, xi: 9.0 });
    }

    /// For x₀ + x₁ = 0 with ρ = (100, 1), the printed φ₀ is 2/100 and the dual's curvature 1.01.
    #[test]
    fn phi_bounds_the_curvature_where_the_printed_one_does_not() {
        let pair = [Claims(100.0, &[(0, 1.0)]), Claims(1.0, &[(0, 1.0)])];
        assert_eq!(theorem(&pair, 0, &[1]).phi, 1.01);
    }

    #[test]
    fn the_asynchronous_step_is_strictly_inside_its_bound() {
        let theorem = Theorem { phi: 8.0, ell: 6.0, xi: 10.0 };
        for (q, bound) in [(1, 28.0), (25, 604.0)] {
            assert!((0.98..1.0).contains(&(theorem.asynchronous_step(q) * bound)));
        }
        assert_eq!(theorem.synchronous_step(), 0.125);
    }
}
