//! A feeder solved in one place, as a reference for the agents' answer.

use uzawa_core::{AgentId, BoundQuery, LocalOracle, Proximal, Status};

use super::agent::AcAgent;
use super::formulation::{Formulation, Purpose};
use super::result::AcResult;
use super::tree::Trees;
use crate::grid::network::Network;
use crate::grid::{Case, CentralError};

/// The share of the power's worth to which a cost must be proven.
const GAP: f64 = 1e-8;

/// The whole feeder as one agent, and the model of that.
pub(super) fn whole<'a>(
    case: &'a Case,
    trees: &Trees,
    purpose: Purpose,
) -> Option<(AcAgent, Formulation<'a>)> {
    let (data, all) = (case.electrical.as_deref().ok()?, [("grid".into(), trees.islands.concat())]);
    let mut whole =
        Formulation::build((case, data), &Network::new(case), trees, &all, purpose).ok()?;
    let (data, share) = (whole.model.agent_data(AgentId::new(0)).ok()?, &mut whole.shares[0]);
    Some((AcAgent::new(data, Vec::new(), std::mem::take(&mut share.labels)), whole))
}

/// The minimiser of an agent that shares no constraint.
pub(super) fn minimise(oracle: &mut dyn LocalOracle) -> Option<Vec<f64>> {
    let zeros = vec![0.0; oracle.shape().variable_count()];
    let mut x = zeros.clone();
    oracle.minimise(&[], Proximal::new(&zeros, &zeros), &mut x).ok().map(|()| x)
}

/// A power flow that is proven to be the optimum, or else the relaxation's own answer.
pub(super) fn solve(case: &Case, trees: &Trees) -> Result<AcResult, CentralError> {
    let incomplete = || CentralError::Failed("its answer is incomplete".into());
    let (agent, Formulation { model, shares, .. }) =
        whole(case, trees, Purpose::Dispatch).ok_or_else(incomplete)?;
    if let Some(result) = power_flow(&agent) {
        return Ok(result);
    }

    let answer = model.solve_centrally().map_err(|error| {
        CentralError::Failed(error.cause().trim_start_matches("failed: ").to_owned())
    })?;
    let read = || {
        let mut result = AcResult::blank(agent.labels().counts, 0.0, answer.objective()?, true);
        let x: Option<Vec<_>> = shares[0].variables.iter().map(|&v| answer.value(v)).collect();
        result.add(agent.labels(), &x?, |name| answer.price_of(name))?;
        Some(result)
    };
    match answer.status() {
        Status::Infeasible => Err(CentralError::Infeasible),
        Status::Unbounded => Err(CentralError::Unbounded),
        _ => read().ok_or_else(incomplete),
    }
}

/// Clarabel's answer, refined on the equations of the branches, if weak duality proves it.
fn power_flow(agent: &AcAgent) -> Option<AcResult> {
    let mut oracle = agent.oracle().ok()?;
    let x = minimise(&mut oracle).filter(|_| oracle.is_refined())?;
    let (cost, bound) = (oracle.cost(&x), oracle.lower_bound(BoundQuery::new(&[], &x))?);
    let price = oracle.cost_slopes()?.into_iter().fold(0.0, f64::max);
    let load = agent.labels().branches.iter().fold(0.0, |load, label| label.load.max(load));
    if cost - bound > GAP * cost.abs().max(price * load) {
        return None;
    }
    let prices = agent.prices(oracle.local_prices());
    let mut result = AcResult::blank(agent.labels().counts, 0.0, cost, true);
    result.add(agent.labels(), &x, |name| prices.get(name).copied())?;
    Some(result)
}
