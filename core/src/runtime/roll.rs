//! The agents of this process, as needed to rebuild them and to validate changes.

use std::{collections::BTreeMap, sync::Arc};

use super::counters::Counters;
use crate::{
    Agent, AgentId, Error, Shape,
    agent::Presence,
    problem::{Names, Profile, check_terms},
};

#[derive(Default)]
pub(crate) struct Roll {
    pub seats: BTreeMap<AgentId, Seat>,
    /// Edges from a local agent to a remote one, and whether the remote one is waited for.
    pub remote: Vec<(AgentId, AgentId, Presence)>,
}

pub(crate) struct Seat {
    pub agent: Agent,
    pub shape: Arc<Shape>,
    pub names: Option<Arc<Names>>,
    pub row_scales: Box<[f64]>,
    pub version: u64,
    pub active: bool,
    /// The agent's place in the ledger, and among the supervisor's actors.
    pub place: usize,
    pub counters: Arc<Counters>,
}

impl Roll {
    pub fn active(&mut self, id: AgentId) -> Result<&mut Seat, Error> {
        let seat = self.seats.get_mut(&id).filter(|seat| seat.active);
        seat.ok_or_else(|| Error::Problem(format!("agent {id} is not running in this process")))
    }

    /// Validates a newcomer, and returns its neighbours.
    pub fn neighbours_of(
        &self,
        id: AgentId,
        agent: &Agent,
        profile: &Profile,
    ) -> Result<Vec<(AgentId, Presence)>, Error> {
        if let Some(seat) = self.seats.get(&id).filter(|seat| seat.active) {
            return Err(Error::agent(
                agent.name(),
                format!("its id, {id}, is taken by {:?}", seat.agent.name()),
            ));
        }
        let is_remote = |other| self.remote.iter().any(|(_, remote, _)| *remote == other);
        if is_remote(id) {
            return Err(Error::agent(
                agent.name(),
                format!("its id, {id}, belongs to another process"),
            ));
        }
        let shape = &*profile.shape;
        let owned = |owner| match self.seats.get(&owner) {
            _ if owner == id => Some((agent.name(), shape, profile.names.as_deref())),
            seat => seat.map(|seat| (seat.agent.name(), &*seat.shape, seat.names.as_deref())),
        };
        check_terms(profile, owned, is_remote)?;

        let presence = |other| match self.seats.get(&other) {
            Some(seat) if !seat.active => Presence::Away,
            _ => Presence::Present,
        };
        let declared = self.remote.iter().filter(|(local, ..)| *local == id);
        let mut neighbours: BTreeMap<_, _> =
            declared.map(|(_, remote, presence)| (*remote, *presence)).collect();
        neighbours.extend(shape.term_rows().iter().map(|row| (row.owner(), presence(row.owner()))));
        // Only an agent that has been here before can have rows in which others have terms.
        for (other, seat) in self.seats.iter().take_while(|_| self.seats.contains_key(&id)) {
            let terms = seat.shape.term_rows().iter().enumerate();
            for (term, &row) in terms.filter(|(_, row)| row.owner() == id && seat.active) {
                let name = Names::term(seat.names.as_deref(), term);
                if let Err(cause) = Names::find(profile.names.as_deref(), shape, row, name) {
                    let holder = seat.agent.name();
                    let cause = format!("it lacks a row in which {holder:?} has a term: {cause}");
                    return Err(Error::agent(agent.name(), cause));
                }
                neighbours.insert(*other, Presence::Present);
            }
        }
        neighbours.remove(&id);
        Ok(neighbours.into_iter().collect())
    }
}
