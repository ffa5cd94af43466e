//! Judges the point that is put together from what each node has itself returned.

use std::collections::{BTreeMap, BTreeSet};

use uzawa::{AgentId, AgentResult, SilencePolicy, Solution, Status};

use crate::support::central::{confirm_point, has_frozen, optimum};
use crate::support::part::{Parts, Term};

/// Confirms each island for which every node says `solved`, and counts them.
pub fn confirm(parts: &Parts, nodes: &[&Solution]) -> Result<usize, String> {
    let solved = || nodes.iter().copied().filter(|node| node.status() == Status::Solved);
    // What a node has heard of islands in which it has no part may have been overtaken.
    let whole = islands(parts, &BTreeSet::new());
    let has_say = |node: &Solution, id| {
        whole.iter().any(|island| {
            island.contains(id) && island.iter().any(|own| node.agent(*own).is_some())
        })
    };
    let listed = solved().flat_map(|node| node.absent().iter().map(move |(id, _)| (node, id)));
    let absent: BTreeSet<_> =
        listed.filter(|(node, id)| has_say(node, id)).map(|(_, id)| *id).collect();
    nodes
        .iter()
        .filter(|node| node.status() == Status::Infeasible)
        .try_for_each(|node| doubt(parts, node))?;
    let returned: BTreeMap<AgentId, (&Solution, &AgentResult)> = solved()
        .flat_map(|node| node.agents().map(move |agent| (agent.id(), (node, agent))))
        .collect();
    if let Some(id) = absent.iter().find(|id| returned.contains_key(id)) {
        return Err(format!("agent {id} is solved, and others are solved without it"));
    }
    let islands = islands(parts, &absent);
    let mut confirmed = 0;
    for island in islands.iter().filter(|island| island.iter().all(|id| returned.contains_key(id)))
    {
        let mut own: Parts = island.iter().map(|id| (*id, parts[id].clone())).collect();
        let x = |id: AgentId| returned[&id].1.x();
        // What an owner counts for a frozen agent is a constant of the problem that was solved.
        for (holder, term) in
            absent.iter().flat_map(|id| parts[id].terms.iter().map(move |t| (id, t)))
        {
            let Some(&(node, owner)) =
                returned.get(&term.row.owner()).filter(|_| island.contains(&term.row.owner()))
            else {
                continue;
            };
            if !node.absent().contains(&(*holder, SilencePolicy::Drop)) {
                let terms =
                    own.iter().flat_map(|(id, part)| part.terms.iter().map(move |t| (*id, t)));
                let sum: f64 =
                    terms.filter(|(_, t)| t.row == term.row).map(|(id, t)| t.at(x(id))).sum();
                let part = own.get_mut(&owner.id()).unwrap();
                let share = owner.residuals()[part.slot(term.row)] - sum;
                part.terms.push(Term::affine(term.row, &vec![0.0; part.variables.len()], share));
            }
        }
        let reported = island
            .iter()
            .map(|id| returned[id].0)
            .filter(|_| islands.len() == 1 && absent.is_empty());
        let is_frozen = island.iter().any(|id| has_frozen(returned[id].0));
        confirm_point(&own, &|id| Some(x(id)), &reported.collect::<Vec<_>>(), is_frozen)?;
        confirmed += 1;
    }
    Ok(confirmed)
}

/// Every problem is feasible, but may not be without some of its agents.
fn doubt(parts: &Parts, node: &Solution) -> Result<(), String> {
    let mut rest = parts.clone();
    rest.retain(|id, _| node.absent().iter().all(|(absent, _)| absent != id));
    match optimum(&rest).filter(|_| !has_frozen(node)) {
        Some(cost) => Err(format!("it is infeasible, but a point costs {cost}")),
        None => Ok(()),
    }
}

fn islands(parts: &Parts, absent: &BTreeSet<AgentId>) -> Vec<BTreeSet<AgentId>> {
    let mut islands: Vec<BTreeSet<AgentId>> = Vec::new();
    for (id, part) in parts.iter().filter(|(id, _)| !absent.contains(id)) {
        let mut joined: BTreeSet<_> =
            part.terms.iter().map(|term| term.row.owner()).chain([*id]).collect();
        let touched: Vec<_> =
            islands.extract_if(.., |island| !island.is_disjoint(&joined)).collect();
        joined.extend(touched.into_iter().flatten());
        islands.push(joined);
    }
    islands
}
