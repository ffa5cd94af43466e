//! Ages the readings of a controller's agents, and replaces their data when one goes stale.

use std::{collections::BTreeMap, time::Duration};

use super::{Node, changes::Change};
use crate::{Agent, AgentId, Changes, Error, EventKind, Reading, Status, problem::Loaded};

/// By agent. Here a reading `expires` by the node's clock, and not at all once it is stale.
#[derive(Default)]
pub(super) struct Ages(BTreeMap<AgentId, Vec<Reading>>);

impl Ages {
    /// The readings that `agent` brings at `now`. A measurement that is known keeps its age.
    fn of(&self, id: AgentId, agent: &Agent, now: Duration) -> Vec<Reading> {
        let known = self.0.get(&id).map_or(&[][..], Vec::as_slice);
        let aged = |(at, new): (usize, &Reading)| {
            let old = known.get(at).filter(|old| old.measurement == new.measurement);
            let fresh = new.measurement.map(|_| now.saturating_add(new.max_age));
            let expires = old.map_or(fresh, |old| old.expires).filter(|time| *time > now);
            Reading { expires, ..new.clone() }
        };
        agent.readings.iter().flat_map(|own| own.list.iter().enumerate()).map(aged).collect()
    }

    pub fn forget(&mut self, id: AgentId) {
        self.0.remove(&id);
    }

    /// When the first of an agent's readings goes stale.
    pub fn fresh_until(&self, id: AgentId) -> Option<Duration> {
        self.0.get(&id)?.iter().filter_map(|reading| reading.expires).min()
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.0.keys().filter_map(|id| self.fresh_until(*id)).min()
    }
}

impl Node {
    /// Has data that is about to enter the run use no measurement that is too old.
    pub(super) fn age(
        &self,
        id: AgentId,
        agent: &mut Agent,
        loaded: &mut Loaded,
    ) -> Result<(), Error> {
        let readings = self.ages.of(id, agent, self.now);
        if readings.iter().any(|own| own.measurement.is_some() && own.expires.is_none()) {
            let stale = Vec::from_iter(readings.iter().map(|own| own.expires.is_none()));
            *agent = agent.aged(&stale).map_err(|cause| Error::agent(agent.name(), cause))?;
            *loaded = Loaded::new(agent, self.config.constants_for())?;
        }
        Ok(())
    }

    /// Keeps the ages of data that has entered a controller, and says whether any reading has gone
    /// stale or become fresh.
    pub(super) fn keep_ages(&mut self, id: AgentId, agent: &Agent) -> bool {
        if !self.config.controller || agent.readings.is_none() {
            self.ages.forget(id);
            return false;
        }
        let new = self.ages.of(id, agent, self.now);
        let (old, mut has_changed) =
            (self.ages.0.insert(id, new.clone()).unwrap_or_default(), false);
        for (at, own) in new.into_iter().enumerate() {
            let stale = own.expires.is_none();
            if old.get(at).is_none_or(|old| old.expires.is_none() != stale) {
                self.emit(EventKind::Reading { agent: id, name: own.name.to_string(), stale });
                has_changed = true;
            }
        }
        has_changed
    }

    pub(super) fn expire_readings(&mut self) {
        let is_due = |id: &&AgentId| self.ages.fresh_until(**id).is_some_and(|end| end <= self.now);
        for id in Vec::from_iter(self.ages.0.keys().filter(is_due).copied()) {
            let Some(agent) = self.members.get(id).and_then(|entry| entry.agent.clone()) else {
                self.ages.forget(id);
                continue;
            };
            let replaced = Loaded::new(&agent, self.config.constants_for()).and_then(|loaded| {
                self.change(
                    self.now,
                    Change::Replace(Changes::new().replace(id, agent), vec![loaded]),
                )
            });
            if let Err(error) = replaced {
                self.ages.forget(id);
                self.stop(Status::Failed, format!("a reading has gone stale, and then {error}"));
            }
        }
    }

    pub fn readings(&self, id: AgentId, now: Duration) -> Vec<Reading> {
        let left = |own: &Reading| Reading {
            expires: own.expires.and_then(|end| end.checked_sub(now)),
            ..own.clone()
        };
        self.ages.0.get(&id).into_iter().flatten().map(left).collect()
    }
}
