//! Stand-ins for the holders whose folders are on other hosts, so that a newcomer's fallbacks can
//! be checked against theirs.

use std::{collections::BTreeSet, error::Error};

use serde::Deserialize;
use uzawa_core::AgentId;
use uzawa_problems::{AgentData, Model, Remote};

use crate::folder::{Entry, Folder};

/// The stored form of a [`uzawa_core::Reserve`]. The fallback has the sign of an `at_most` constraint.
#[derive(Deserialize)]
struct Reserved {
    holder: AgentId,
    row: usize,
    fallback: f64,
}

/// For each holder that is in none of `folders`: an agent with its fallbacks, and nothing else.
pub fn of(folders: &[&Folder]) -> Result<Vec<AgentData>, Box<dyn Error>> {
    let entries = || folders.iter().flat_map(|folder| &folder.share.agents);
    let present: BTreeSet<AgentId> = entries().map(|entry| entry.data.id()).collect();
    let mut stand_ins = Vec::new();
    for owner in entries().filter(|entry| !entry.reserves.is_empty()) {
        let reserves: Vec<Reserved> =
            serde_json::from_value(serde_json::to_value(&owner.reserves)?)?;
        for own in reserves.chunk_by(|a, b| a.holder == b.holder) {
            if !present.contains(&own[0].holder) {
                stand_ins.push(stand_in(owner, own)?);
            }
        }
    }
    Ok(stand_ins)
}

fn stand_in(owner: &Entry, reserves: &[Reserved]) -> Result<AgentData, Box<dyn Error>> {
    let (id, oracle, mut model) = (reserves[0].holder, owner.agent()?.oracle(), Model::new());
    model.add_agent_at(id, format!("agent {id} of the site"))?;
    for &Reserved { row, fallback, .. } in reserves {
        let name = oracle.row_name(row).ok_or("a reserve is for a row that its owner lacks")?;
        let share = model.add_variable(id, format!("share {row}"), fallback..=fallback);
        let limit = model.add_remote_constraint(name, Remote::at_most(owner.data.id()).guarded());
        model.set_term(limit, id, share);
        model.set_fallback(limit, id, fallback);
    }
    Ok(model.agent_data(id)?)
}
