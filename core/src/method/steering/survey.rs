//! What an agent tells the root in round 0, from which the first weight is chosen.

use crate::{
    method::Tunable,
    problem::DUST,
    state::{Local, Stop},
    wire::{Opening, Tally},
};

/// Adds the size of the agent's variables and the slopes of its cost to `tally`.
pub(crate) fn survey(
    local: &mut Local,
    rule: &mut dyn Tunable,
    tally: &mut Tally,
) -> Result<(), Stop> {
    let is_coupled = |at: &usize| rule.load(*at) * local.variable_scales[*at] >= DUST;
    let coupled: Vec<usize> = (0..local.x.len()).filter(is_coupled).collect();
    if coupled.is_empty() {
        return Ok(());
    }
    let (scales, mut curvature) = (local.variable_scales.clone(), local.x.to_vec());
    local.oracle.curvature(&local.x, &mut curvature);
    let natural = coupled.iter().map(|&at| curvature[at] * scales[at] / rule.load(at));
    tally.opening.get_or_insert_default().curvature =
        natural.filter(|value| value.is_finite()).fold(0.0, Opening::least);
    tally.price_movement =
        coupled.iter().map(|&at| local.x[at].powi(2) * rule.load(at) / scales[at]).sum();
    if let Some(slopes) = local.cost_slopes() {
        let squares = coupled.iter().map(|&at| slopes[at].powi(2) * scales[at] / rule.load(at));
        tally.variable_movement = squares.filter(|square| square.is_finite()).sum();
        return Ok(());
    }
    // Estimate the slope from the costs at two points, projected onto the domain.
    rule.prepare_projection(local);
    let (prices, mut terms) = (vec![0.0; local.terms.len()], local.terms.to_vec());
    let mut sample = |step: f64| -> Result<(Vec<f64>, f64), Stop> {
        let centre: Vec<f64> = local.x.iter().zip(&scales).map(|(x, s)| x + step * s).collect();
        let mut x = local.x.to_vec();
        local.try_out(&prices, Some(&centre), &mut x, &mut terms)?;
        let cost = local.oracle.cost(&x);
        Ok((x, cost))
    };
    let ((low, low_cost), (high, high_cost)) = (sample(-1.0)?, sample(1.0)?);
    let distance: f64 =
        coupled.iter().map(|&at| (high[at] - low[at]).powi(2) * rule.load(at) / scales[at]).sum();
    tally.variable_movement =
        Some((high_cost - low_cost).powi(2) / distance).filter(|s| s.is_finite()).unwrap_or(0.0);
    Ok(())
}
