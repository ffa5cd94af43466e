//! Round 0 of an epoch, which finds out who takes part and how steep the costs are.

use super::{View, round::Round};
use crate::{
    Member, SilencePolicy, Totals,
    state::{Presence, Stop},
    wire::{Opening, Tally},
};

pub(super) fn survey(round: &Round, agent: &mut View, tally: &mut Tally) -> Result<(), Stop> {
    tally.weight = round.weight;
    if agent.config.controller {
        tally.roster.push(Member::new(agent.local.id, agent.version, agent.step));
    }
    if let Some(cause) = &agent.local.isolated {
        let (id, name) = (agent.local.id, &agent.local.name);
        tally.absent.push((id, SilencePolicy::Freeze));
        tally.isolated.push((id, format!("agent {name:?}: {cause}")));
    }
    tally.absent.extend(agent.links.iter().filter_map(|link| match link.presence {
        Presence::Absent(policy) => Some((link.peer, policy)),
        _ => None,
    }));
    let whole = agent.links.iter().all(|link| link.is_present());
    let totals = agent.local.oracle.totals().map(|totals| Totals { whole, ..totals });
    let stamp = agent.config.needs.tuning.then_some(agent.stamp);
    let opening = Opening { refinement: round.refinement, totals, stamp, ..Opening::default() };
    let opening = tally.opening.insert(Box::new(opening));

    let (local, Some(rule)) = (&mut *agent.local, agent.rule.tunable()) else { return Ok(()) };
    let coupled: Vec<usize> = (0..local.x.len()).filter(|at| rule.load(*at) > 0.0).collect();
    if coupled.is_empty() || round.weight > 0.0 {
        return Ok(());
    }
    let (scales, mut curvature) = (local.variable_scales.clone(), local.x.to_vec());
    local.oracle.curvature(&local.x, &mut curvature);
    let natural = coupled.iter().map(|&at| curvature[at] * scales[at] / rule.load(at));
    opening.curvature = natural.filter(|value| value.is_finite()).fold(0.0, Opening::least);
    tally.primal = coupled.iter().map(|&at| local.x[at].powi(2) * rule.load(at) / scales[at]).sum();
    if let Some(slopes) = local.cost_slopes() {
        let squares = coupled.iter().map(|&at| slopes[at].powi(2) * scales[at] / rule.load(at));
        tally.dual = squares.filter(|square| square.is_finite()).sum();
        return Ok(());
    }
    // The change of cost between the points of the domain nearest to two others.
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
    tally.dual =
        Some((high_cost - low_cost).powi(2) / distance).filter(|s| s.is_finite()).unwrap_or(0.0);
    Ok(())
}
