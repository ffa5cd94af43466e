//! One agent's part of a proof that the cost falls without bound.
//!
//! The variables are pulled towards 0 so weakly that those which can grow without limit dwarf the
//! rest. The point then gives the direction of the ray. Each agent follows it past any finite
//! bound, and reports the changes of its cost and terms. By convexity they bound those on the way.

use crate::{Proximal, ROUNDING, state::Local, wire::Ray};

/// A variable below this share of the typical size is no part of the ray.
const RESTING: f64 = 1e-8;
/// The ray is evaluated at these two multiples of the point.
const LEGS: [f64; 2] = [1e15, 1e30];
/// A proximal weight this many times the usual one makes a minimiser a projection.
const PROJECTING: f64 = 1e30;

/// Follows the ray through `x`. Writes each term's change and size to `checked`.
pub(super) fn follow(
    local: &mut Local,
    x: &[f64],
    typical: f64,
    checked: &mut [[f64; 2]],
) -> Option<Box<Ray>> {
    checked.fill([0.0; 2]);
    let [near, far] = LEGS.map(|leg| -> Vec<f64> {
        let stretch = |(x, scale): (&f64, &f64)| {
            if x.abs() > RESTING * typical * scale { leg * x } else { *x }
        };
        x.iter().zip(&local.variable_scales).map(stretch).collect()
    });
    if far == x {
        return Some(Box::default());
    }
    if !local.oracle.contains(&far).unwrap_or_else(|| is_own_projection(local, &far)) {
        return None;
    }
    let oracle = &local.oracle;
    let [before, after] = [x, &far].map(|x| {
        let mut terms = vec![f64::NAN; checked.len()];
        oracle.terms(x, &mut terms);
        terms
    });
    let changes: Vec<f64> =
        after.iter().zip(before).map(|(after, before)| after - before).collect();
    let mut sizes: Vec<f64> = after.iter().map(|term| term.abs()).collect();
    oracle.term_sizes(&far, &mut sizes);

    let costs = [x, &near, &far].map(|x| oracle.cost(x));
    let slopes = local.cost_slopes().unwrap_or_default();
    // A logarithm has a typical slope too, but so far out it has none left.
    let linear = (costs[2] - costs[1]).abs() > 1e3 * (costs[1] - costs[0]).abs();
    let summands =
        slopes.iter().zip(&far).zip(x).map(|((slope, far), x)| (slope * (far - x)).abs());
    let ray = Ray {
        near: costs[1] - costs[0],
        far: costs[2] - costs[1],
        size: (costs[2] - costs[1]).abs().max(if linear { summands.sum() } else { 0.0 }),
        leader: (costs[2] - costs[1], local.name.to_string()),
    };
    let numbers = changes.iter().chain(&sizes).chain([&ray.near, &ray.far, &ray.size]);
    numbers.into_iter().all(|number| number.abs() < 1e300).then_some(())?;
    for ((checked, change), size) in checked.iter_mut().zip(changes).zip(sizes) {
        *checked = [change, size.abs().max(change.abs())];
    }
    Some(Box::new(ray))
}

fn is_own_projection(local: &mut Local, x: &[f64]) -> bool {
    let weights: Vec<f64> =
        local.weights.iter().map(|weight| PROJECTING * weight.max(1.0)).collect();
    let (prices, mut nearest) = (vec![0.0; local.terms.len()], x.to_vec());
    local.oracle.minimise(&prices, Proximal::new(&weights, x), &mut nearest).is_ok()
        && nearest
            .iter()
            .zip(x)
            .zip(&local.variable_scales)
            .all(|((nearest, x), scale)| (nearest - x).abs() <= ROUNDING * x.abs().max(*scale))
}
