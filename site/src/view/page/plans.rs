//! What a node's agents plan: their variables, and the loads and prices of what they share.

use std::collections::{HashMap, HashSet};

use serde::Serialize;
use uzawa_core::AgentId;
use uzawa_problems::{AgentData, grid::GridPart};

use crate::{
    folder::Data,
    row,
    sheet::{
        Table,
        named::{self, Constraint, Figures},
    },
    view::{Snapshot, labels::signed},
};

const MOST_ROWS: usize = 200;

/// An agent here that has variables.
#[derive(Serialize)]
pub struct Planner {
    pub id: AgentId,
    pub name: String,
}

fn modelled(now: &Snapshot) -> impl Iterator<Item = &AgentData> {
    now.names.agents().filter_map(Data::named)
}

pub fn planners(now: &Snapshot) -> Vec<Planner> {
    let planning = modelled(now).filter(|data| data.variable_names().next().is_some());
    planning.map(|data| Planner { id: data.id(), name: data.name().into() }).collect()
}

/// The variables of the agents here, or of one of them, and a grid's dispatch.
pub fn own(now: &Snapshot, focus: Option<AgentId>) -> Figures {
    let chosen = modelled(now).filter(|data| focus.is_none_or(|id| id == data.id()));
    let values = chosen.filter_map(|data| Some(data.values(now.plan(data.id())?)));
    let values = Vec::from_iter(values.flatten());
    let values = Vec::from_iter(values.iter().map(|(name, value)| (name.as_str(), *value)));
    let mut figures = named::variables(&values, &modelled(now).map(AgentData::name).collect());

    let outputs =
        now.names.agents().filter_map(|agent| Some(agent.dispatch_mw(now.plan(agent.id())?)));
    let outputs = outputs.flatten().map(|(row, mw)| row![format!("generator {}", row + 1), mw]);
    figures.tables.push(Table::new("Dispatch", &["Generator", "MW"], outputs));
    figures.condensed(MOST_ROWS)
}

/// The shared constraints that agents here own or pay for, and a grid's prices and flows.
pub fn shared(now: &Snapshot) -> Figures {
    if !now.has_plan() {
        return Figures::default();
    }
    let mut rows = Vec::from_iter(modelled(now).filter_map(|data| owned(now, data)).flatten());
    let mut seen: HashSet<String> = rows.iter().map(|row| row.name.clone()).collect();
    for data in modelled(now) {
        let Some(point) = now.set_points.get(&data.id()) else { continue };
        for (term, name) in data.named_terms().filter(|(_, name)| seen.insert((*name).into())) {
            let paid = |&price| Constraint { name: name.into(), price, ..Constraint::default() };
            rows.extend(point.prices().get(term).map(paid));
        }
    }
    let mut figures = named::constraints(&rows);

    let parts = Vec::from_iter(now.names.agents().filter_map(|a| a.grid_part(&now.solution)));
    let prices = parts.iter().flat_map(|part| part.bus_numbers().iter().zip(part.lmp()));
    let prices = prices.map(|(bus, &(_, price))| row![format!("bus {bus}"), price]);
    let flows = parts.iter().flat_map(GridPart::flow_mw);
    let flows = flows.map(|&(row, mw)| row![format!("branch {}", row + 1), mw]);
    figures.tables.push(Table::new("Price", &["Bus", "$/MWh"], prices));
    figures.tables.push(Table::new("Flow", &["Branch", "MW"], flows));
    figures.condensed(MOST_ROWS)
}

/// An owner's constraints at the checked point.
fn owned(now: &Snapshot, owner: &AgentData) -> Option<Vec<Constraint>> {
    let (result, rows) = (now.checked(owner.id())?, owner.owned_rows());
    // A right side with parameters is known from a guarded row that has the same one, provided
    // that the checked point was found with today's data.
    let is_current = now.set_points.get(&owner.id()).map(|p| p.version()) == Some(result.version());
    let guarded = now.limits.iter().filter(|limit| is_current && limit.owner() == owner.id());
    let rights: HashMap<_, _> = guarded
        .filter_map(|limit| Some((rows.get(limit.row())?.same_right, limit.limit())))
        .collect();
    let constraints = rows.into_iter().zip(result.multipliers()).enumerate();
    let constraints = constraints.map(|(at, (row, &price))| {
        let residual = result.residuals().get(at).filter(|_| !row.equality);
        let excess = residual.map(|&residual| signed(row.sign, residual));
        let right = residual.and(row.right.or(rights.get(&row.same_right).copied()));
        let limit = right.map(|right| signed(row.sign, right));
        let load = excess.zip(limit).map(|(excess, limit)| excess + limit);
        Constraint { name: row.name, price, is_equality: row.equality, load, limit, excess }
    });
    Some(constraints.collect())
}
