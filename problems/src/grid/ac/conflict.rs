//! Names the limits that make a feeder infeasible.
//!
//! The agents' proof weighs the flows between them, which says little to an operator. So once they
//! have proven it, the feeder is solved for the least breach of its limits. Those with a price in
//! that solve are the ones in conflict.

use uzawa_core::LocalOracle;

use super::central;
use super::formulation::{Formulation, Purpose, Slack};
use super::tree::Trees;
use crate::grid::Case;
use crate::grid::explain::list;
use crate::grid::network::Network;

/// A limit is named if its price is at least this share of that of a broken one.
const RELEVANT: f64 = 0.02;
/// How many limits a message lists.
const LISTED: usize = 8;

pub(super) fn describe(case: &Case, trees: &Trees) -> Option<String> {
    let network = Network::new(case);
    let is_unfed = |island: &&Vec<usize>| {
        let has_unit = island.iter().any(|&bus| !network.generators[bus].is_empty());
        !has_unit && island.iter().map(|&bus| case.buses[bus].load).sum::<f64>() > 0.0
    };
    if let Some(island) = trees.islands.iter().find(is_unfed) {
        let buses = list("bus", "buses", island, |bus| case.buses[bus].number.to_string());
        return Some(format!("the island of {buses} has load and no generator"));
    }

    let (agent, Formulation { slacks, .. }) = central::whole(case, trees, Purpose::Conflict)?;
    let mut oracle = agent.oracle().ok()?;
    // The prices of a rough answer would name limits that have no part in the conflict.
    central::minimise(&mut oracle).filter(|_| oracle.is_exact())?;
    let prices = agent.prices(oracle.local_prices());
    let price = |slack: &Slack| prices.get(&*slack.floor).map_or(0.0, |price| 1.0 - price.abs());
    // Both limits of a fixed quantity can have a price, of which only the difference counts.
    let net = |slack: &Slack| price(slack) - slack.opposite.map_or(0.0, |at| price(&slacks[at]));
    let mut limits: Vec<_> = slacks.iter().map(|slack| (net(slack), slack)).collect();
    limits.retain(|(price, _)| *price >= RELEVANT);
    limits.sort_by(|a, b| b.0.total_cmp(&a.0));
    // Many limits on one side must not crowd out the one on the other that they conflict with.
    let other = limits.iter().position(|(_, slack)| slack.is_lower != limits[0].1.is_lower);
    if let Some(other) = other {
        limits[1..=other].rotate_right(1);
    }
    let mut names: Vec<_> = limits.iter().take(LISTED).map(|(_, own)| own.limit.clone()).collect();
    if limits.len() > LISTED {
        names.push(format!("and {} more", limits.len() - LISTED));
    }
    let these = if names.len() == 1 { "this limit" } else { "these limits" };
    let names = Some(names.join("; ")).filter(|names| !names.is_empty())?;
    Some(format!("no power flow serves the load within {these}: {names}"))
}
