//! Runs shared rows along links.
//!
//! Each agent in a row gets a copy of it with its own term. Each link between two of them gets a
//! *flow*, a free variable that one copy adds and the other subtracts. So the copies sum to the row,
//! and their prices agree at the optimum.

use std::collections::{BTreeMap, BTreeSet};

use uzawa_core::AgentId;

use super::{Links, Origin};
use crate::local::Role;
use crate::model::{ConstraintId, Expr, Model, ModelError, Sense, Stored};
use crate::wording::quoted;

/// `model` has been lifted from `written`.
pub(super) fn route(written: &Model, model: &mut Model, links: &Links) -> Result<(), ModelError> {
    if written.drafts().count() < written.members.len()
        || written.remote_constraints().next().is_some()
    {
        let cause = "has links, so it can have no hand-written oracle and no constraint that is owned elsewhere";
        return Err(ModelError::new("the model", cause));
    }
    let mut flows = 0;
    for id in Vec::from_iter(model.constraints.keys().copied()) {
        let stored = &model.constraints[&id];
        let holders = || {
            stored
                .terms
                .iter()
                .filter(|(agent, term)| !stored.is_owned_by(**agent) || **term != Expr::default())
        };
        let pairs =
            stored.rows().flat_map(|row| holders().map(move |(holder, _)| [row.owner(), *holder]));
        let unlinked = { pairs }.find(|[owner, holder]| !links.join(*owner, *holder));
        let Some(pair) = unlinked else {
            continue;
        };
        let tree = links.tree(stored.owner, &stored.terms.keys().copied().collect());
        let tree = tree.map_err(|far| model.unconnected(stored, far))?;
        let [owner, holder] = pair.map(|agent| quoted(model.agent_name(agent)));
        let why = format!("has no link between its owner {owner} and {holder}");
        let unguardable = match written.stored(id).filter(|own| !own.spans()) {
            Some(own) => written.unguardable(id, own, &why)?,
            None => stored.unguardable().map(String::from),
        };
        let members = tree.into_keys().chain([stored.owner]).collect();
        flows += spread(model, id, &members, links, unguardable);
        if flows > written.most_flows.unwrap_or(usize::MAX) {
            let cause =
                "takes the flows along the links past the limit of memory for a problem file";
            return Err(ModelError::at("constraint", &model.constraints[&id].name, cause));
        }
    }
    join_islands(model, links)
}

/// Gives each of `members` a copy of the row, and returns the number of flows.
fn spread(
    model: &mut Model,
    id: ConstraintId,
    members: &BTreeSet<AgentId>,
    links: &Links,
    unguardable: Option<String>,
) -> usize {
    let Some(stored) = model.stored_mut(id) else { return 0 };
    stored.guarded = Some(false);
    stored.extras.get_or_insert_default().unguardable.clone_from(&unguardable);
    let (name, sense, owner) = (stored.name.clone(), stored.sense, stored.owner);
    let origin = stored.origin().unwrap_or(Origin::Constraint(id));
    let own = |agent: &AgentId| {
        BTreeMap::from([(*agent, stored.terms.get(agent).cloned().unwrap_or_default())])
    };
    let mut copies: BTreeMap<_, _> = members.iter().map(|agent| (*agent, own(agent))).collect();
    let mut count = 0;
    for &agent in members {
        for other in
            links.neighbours(agent).filter(|other| *other < agent && members.contains(other))
        {
            let label = format!("the flow of {name} to {}", model.agent_name(other));
            let flow = model.add_hidden(agent, label, Role::Flow) * sense.sign();
            for (copy, part) in [(agent, flow.clone()), (other, -flow)] {
                *copies.entry(copy).or_default().entry(agent).or_default() += part;
            }
            count += 1;
        }
    }
    model.replace_terms(id, copies.remove(&owner).unwrap_or_default());
    for (agent, terms) in copies {
        model.add_helper(
            Stored::helper(name.clone(), sense, agent, unguardable.clone()),
            terms,
            origin,
        );
    }
    count
}

/// Verdicts pass between islands directly, so blank rows along links make the problem one island.
fn join_islands(model: &mut Model, links: &Links) -> Result<(), ModelError> {
    let (all, mut used) = (BTreeSet::from_iter(model.agent_ids()), Links::default());
    for stored in model.constraints.values().filter(|stored| stored.row.is_some()) {
        let holders = stored.terms.keys().filter(|agent| links.join(stored.owner, **agent));
        holders.for_each(|holder| used.add(stored.owner, *holder));
    }
    let (mut reached, mut next) =
        (BTreeSet::new(), Vec::from_iter(all.first().map(|id| (*id, None))));
    while let Some((first, from)) = next.pop() {
        let mut island = Vec::from_iter(reached.insert(first).then_some(first));
        if let Some(from) = from.filter(|_| !island.is_empty()) {
            let name =
                format!("the link from {} to {}", model.agent_name(from), model.agent_name(first));
            let blank = Stored { right: 1.0, ..Stored::new(name, Sense::AtMost, from) };
            model.add_helper(blank, [(first, Expr::default())].into(), Origin::Cost);
        }
        while let Some(agent) = island.pop() {
            island.extend(used.neighbours(agent).filter(|other| reached.insert(*other)));
            next.extend(links.neighbours(agent).map(|other| (other, Some(agent))));
        }
    }
    all.difference(&reached).next().map_or(Ok(()), |far| {
        let first = all.first().map_or("", |id| model.agent_name(*id));
        let cause =
            format!("has no path of links to {}; they must connect all agents", quoted(first));
        Err(ModelError::at("agent", model.agent_name(*far), cause))
    })
}

impl Model {
    fn unconnected(&self, stored: &Stored, far: AgentId) -> ModelError {
        let [a, b] = [stored.owner, far].map(|agent| quoted(self.agent_name(agent)));
        let cause = format!("has the agents {a} and {b}, and no path of links connects them");
        match stored.origin() {
            Some(Origin::Cost) => ModelError::new("a cost", cause),
            Some(Origin::Constraint(id)) => {
                ModelError::at("constraint", &self.constraints[&id].name, cause)
            }
            None => ModelError::at("constraint", &stored.name, cause),
        }
    }
}
