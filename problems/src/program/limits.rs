//! Bounds that are missing, or so large that they stand for none.

use uzawa_core::NO_LIMIT;

/// The bounds without those that stand for none.
pub(crate) fn real_limits([lower, upper]: [f64; 2]) -> [f64; 2] {
    let lower = if lower <= -NO_LIMIT { f64::NEG_INFINITY } else { lower };
    [lower, if upper >= NO_LIMIT { f64::INFINITY } else { upper }]
}

/// The bounds, with each missing one put at `reach`.
pub(crate) fn within_reach(bounds: [f64; 2], reach: f64) -> [f64; 2] {
    let [lower, upper] = real_limits(bounds);
    let low = if lower.is_finite() { lower } else { upper.min(-reach) };
    [low, if upper.is_finite() { upper } else { low.max(reach) }]
}
