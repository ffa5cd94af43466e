//! One agent's part of a proof of infeasibility.
//!
//! No point meets the rows if Σᵢ inf ⟨d, gᵢ⟩ > 0 for some direction d of the multipliers.

use crate::{BoundQuery, ROUNDING, state::Local, wire::Proof};

/// Two weaker tests, which prove nothing, keep unbounded variables within these times their sizes.
const FAR_REACH: f64 = 1e5;
const NEAR_REACH: f64 = 2.0;
/// A reach this many times `FAR_REACH` reveals any slope that has not cancelled.
const ENDLESS: f64 = 1e30;

/// The bounds on ⟨`direction`, g⟩, for an agent whose candidate `x` has these `terms` and `sizes`.
pub(super) fn prove(
    local: &mut Local,
    direction: &[f64],
    x: &[f64],
    terms: &[f64],
    sizes: &[f64],
) -> Option<Box<Proof>> {
    let here: f64 = direction.iter().zip(terms).map(|(d, term)| d * term).sum();
    if x.is_empty() || direction.iter().all(|d| *d == 0.0) {
        return Some(Box::new(Proof {
            exact: Some(here),
            far: here,
            near: here,
            ..Proof::default()
        }));
    }
    let exact = local.oracle.lower_bound(BoundQuery::new(direction, x).without_cost());
    let summands = local.price_sizes(direction);
    let mut infimum = |reach: &dyn Fn(usize) -> f64| {
        let reach: Vec<f64> = (0..x.len()).map(reach).collect();
        let bound = local.oracle.infimum(direction, &reach).filter(|bound| bound.is_finite());
        bound.map(|bound| bound.min(here))
    };
    let known = exact.filter(|bound| bound.is_finite());
    let far = infimum(&|v| FAR_REACH * sizes[v]).or(known)?;
    let near = infimum(&|v| NEAR_REACH * sizes[v]).or(known)?;
    let exact = if exact.is_some() {
        known
    } else {
        // With these reaches, the bound falls by `length` times Σᵥ |slope|/(its summands).
        let largest = summands.iter().zip(sizes).map(|(sum, size)| sum * size).fold(0.0, f64::max);
        let length = ENDLESS * FAR_REACH * largest.max(far.abs());
        let endless = infimum(&|v| if summands[v] > 0.0 { length / summands[v] } else { sizes[v] });
        // A fall proportional to `length` and this small comes from rounded slopes. Ignore it.
        let cancels = |bound: f64| (1e-20 * length..=ROUNDING * length).contains(&(far - bound));
        endless.map(|bound| if cancels(bound) { far } else { bound })
    };
    Some(Box::new(Proof { exact, far, near, ..Proof::default() }))
}
