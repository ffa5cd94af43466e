//! One agent's part of the lower bound.
//!
//! For any multipliers y, Σᵢ inf (fᵢ + ⟨y, gᵢ⟩) is at most the optimum. Each agent reports its
//! value at the candidate minus its infimum, so that a large constant loses no precision.

use crate::{BoundQuery, state::Local};

/// How far f + ⟨`prices`, g⟩ can fall from the candidate `x`, if that is known to be finite.
///
/// `squares` is Σ r² for a subgradient r at `x`, if `x` is an exact minimiser.
pub(super) fn lagrangian_gap(
    local: &mut Local,
    prices: &[f64],
    x: &[f64],
    terms: &[f64],
    cost: f64,
    squares: Option<f64>,
) -> Option<f64> {
    if x.is_empty() {
        return Some(0.0);
    }
    let lagrangian_gap = match local.oracle.lower_bound(BoundQuery::new(prices, x)) {
        Some(bound) => cost + prices.iter().zip(terms).map(|(y, g)| y * g).sum::<f64>() - bound,
        None => squares? / (2.0 * local.oracle.strong_convexity()),
    };
    lagrangian_gap.is_finite().then_some(lagrangian_gap + f64::EPSILON * lagrangian_gap.abs())
}

/// The agent's part of the bound at prices of 0. It is exact where no row has a price.
pub(super) fn least_cost(local: &mut Local, x: &[f64], cost: f64, rounding: f64) -> Option<f64> {
    let free = vec![0.0; local.terms.len()];
    let least =
        if x.is_empty() { cost } else { local.oracle.lower_bound(BoundQuery::new(&free, x))? };
    least.is_finite().then_some(least - rounding - f64::EPSILON * (cost - least).abs())
}
