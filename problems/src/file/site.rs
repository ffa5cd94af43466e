//! The running site that a newcomer's file is read against.

use std::collections::HashMap;

use uzawa_core::AgentId;

use crate::AgentData;
use crate::model::Sense;

pub(super) struct Site<'a> {
    /// The id of the file's first agent.
    pub first: AgentId,
    pub agents: Vec<&'a AgentData>,
    pub constraints: HashMap<&'a str, Owned<'a>>,
}

/// A shared constraint of the site.
pub(super) struct Owned<'a> {
    /// Those that are known, and how many there are.
    pub owners: Vec<&'a AgentData>,
    pub count: usize,
    /// `None` for an inequality whose owner's data does not give the direction.
    pub sense: Option<Sense>,
    pub guarded: bool,
}

impl<'a> Site<'a> {
    pub fn new(first: AgentId, agents: Vec<&'a AgentData>) -> Self {
        let mut constraints = HashMap::new();
        for &owner in &agents {
            for (at, term, name) in owner.owned_terms().filter(|(at, ..)| !owner.is_helper(*at)) {
                let sense = match owner.is_negated(at) {
                    _ if term.equality => Some(Sense::Equals),
                    Some(true) => Some(Sense::AtLeast),
                    Some(false) => Some(Sense::AtMost),
                    None => None,
                };
                let (guard, owners) = (owner.guard(at), Vec::new());
                let count = guard.and_then(|guard| guard.owners).unwrap_or(1);
                let owned = Owned { owners, count, sense, guarded: guard.is_some() };
                constraints.entry(name).or_insert(owned).owners.push(owner);
            }
        }
        Self { first, agents, constraints }
    }
}
