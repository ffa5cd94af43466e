//! What an application does to a running node.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use super::{
    Arrival, Node, Order, Output,
    members::{Entry, State},
};
use crate::{
    Agent, AgentId, Changes, Error, EventKind,
    agent::{NewData, Setup},
    problem::{Guarded, Loaded},
    result::Start,
    state::Presence,
};

pub(crate) enum Change {
    /// With the oracle of each agent that is replaced.
    Replace(Changes, Vec<Loaded>),
    Join(AgentId, Agent, Loaded),
    Leave(AgentId),
    /// An owner here, and a newcomer elsewhere.
    Admit(AgentId, AgentId),
    /// An agent elsewhere.
    Revoke(AgentId),
    /// A holder, and whether its recall begins or ends.
    Recall(AgentId, bool),
    /// An agent here, and the worst of its variables while its equipment is out of control.
    Runaway(AgentId, Option<Arc<[(usize, f64)]>>),
}

impl Node {
    /// Makes a change, or none if it is refused. Returns the version of any data that it brings.
    pub fn change(&mut self, now: Duration, change: Change) -> Result<u64, Error> {
        self.takes_changes()?;
        self.now = self.now.max(now);
        let version = match change {
            Change::Replace(changes, oracles) => self.replace(changes, oracles),
            Change::Recall(id, is_on) => self.recall(id, is_on).map(|()| 0),
            Change::Runaway(id, worst) => {
                self.members.member(id)?;
                self.order(id, Order::Runaway(worst));
                Ok(0)
            }
            Change::Join(id, agent, loaded) => self.join(id, agent, loaded),
            Change::Leave(id) => self.leave(id).map(|()| 0),
            Change::Admit(owner, newcomer) => self.admit(owner, newcomer).map(|()| 0),
            Change::Revoke(id) => self.revoke(id).map(|()| 0),
        }?;
        self.note_change();
        Ok(version)
    }

    pub fn takes_changes(&self) -> Result<(), Error> {
        let cause = "only a controller takes changes; start it with Solver::control";
        match (self.is_running(), self.config.controller) {
            (false, _) => Err(Error::Ended),
            (true, false) => Err(Error::Problem(cause.into())),
            (true, true) => Ok(()),
        }
    }

    /// Returns the version of the last agent's data.
    fn replace(&mut self, mut changes: Changes, mut oracles: Vec<Loaded>) -> Result<u64, Error> {
        for ((&id, agent), loaded) in changes.agents.iter_mut().zip(&mut oracles) {
            self.age(id, agent, loaded)?;
            let (entry, new) = (self.members.member(id)?, &mut loaded.profile);
            Guarded::inherit(&mut new.guarded, entry.guarded.as_deref());
            let guards_alike = Guarded::are_alike(new.guarded.as_deref(), entry.guarded.as_deref());
            if entry.shape != new.shape || !guards_alike {
                let cause = "its variables, rows or terms differ from those it replaces, or which \
                             of them are guarded; let it leave and join instead";
                return Err(Error::agent(agent.name(), cause));
            }
        }
        let is_for_all = changes.shift > 0 || changes.step.is_some_and(|s| Some(s) != self.step);
        let all = self.members.current_if(is_for_all).map(|(id, _)| (id, None));
        let mut touched: BTreeMap<_, _> = all.collect();
        for ((id, agent), loaded) in changes.agents.into_iter().zip(oracles) {
            if self.keep_ages(id, &agent) || !changes.renewed.contains(&id) {
                touched.insert(id, Some((agent, loaded)));
            } else {
                self.members.member(id)?.agent = Some(agent);
                self.order(id, Order::Fresh(self.ages.fresh_until(id)));
            }
        }
        self.step = changes.step.or(self.step);

        let mut last = 0;
        for (id, new) in touched {
            let entry = self.members.member(id)?;
            self.results.unsettle(id, entry);
            entry.reopenings += 1;
            let mut data = NewData { oracle: None, step: self.step, shift: changes.shift };
            if let Some((agent, loaded)) = new {
                entry.version += 1;
                (entry.name, entry.names) = (agent.name.clone(), loaded.profile.names.clone());
                (entry.agent, entry.guarded) = (Some(agent), loaded.profile.guarded.clone());
                if let Some(scales) = &loaded.profile.row_scales {
                    entry.row_scales = scales.as_slice().into();
                }
                last = entry.version;
                data.oracle = Some((loaded, last, self.ages.fresh_until(id)));
                self.emit(EventKind::Changed { agent: id, version: last });
            }
            self.order(id, Order::Replace(Box::new(data)));
        }
        Ok(last)
    }

    fn recall(&mut self, id: AgentId, is_on: bool) -> Result<(), Error> {
        let owners = self.members.neighbours(id);
        if owners.is_empty() {
            return Err(Error::Problem(format!("agent {id} is no neighbour of an agent here")));
        }
        owners.into_iter().for_each(|owner| self.order(owner, Order::Recall(id, is_on)));
        Ok(())
    }

    fn join(&mut self, id: AgentId, agent: Agent, loaded: Loaded) -> Result<u64, Error> {
        let neighbours = self.members.admit(id, &loaded.profile)?;
        crate::problem::check_guards(id, &loaded.profile, |id| {
            let owner = self.members.get(id)?;
            Some((&*owner.name, &*owner.shape, owner.names.as_deref(), owner.guarded.as_deref()))
        })?;
        self.retire(id);
        let rows = loaded.profile.shape.owned();
        let inherited = self.members.get(id).map(|old| old.row_scales.to_vec());
        let row_scales = (loaded.profile.row_scales.clone())
            .or(inherited.filter(|scales| scales.len() == rows))
            .unwrap_or_else(|| vec![1.0; rows]);
        for &(peer, presence) in &neighbours {
            if self.members.get(peer).is_none() {
                self.members.connect(id, peer, presence);
            }
        }
        let arrival = self.enter(id, agent, loaded, row_scales.into(), None, neighbours.clone());
        let (version, floor) = (arrival.setup.version, self.incarnation);
        self.outputs.push_back(Output::Start(arrival));
        self.emit(EventKind::Joined { agent: id });
        for (peer, _) in neighbours {
            if self.members.get(peer).is_some_and(Entry::is_member) {
                self.outputs.push_back(Output::Link { agent: peer, peer: id, floor });
            }
        }
        Ok(version)
    }

    /// Enters an agent in the table, and returns what it is to be started with.
    pub(super) fn enter(
        &mut self,
        id: AgentId,
        agent: Agent,
        loaded: Loaded,
        row_scales: Box<[f64]>,
        start: Option<Start>,
        neighbours: Vec<(AgentId, Presence)>,
    ) -> Box<Arrival> {
        let mut entry = Entry::new(agent.clone(), &loaded.profile, row_scales.clone());
        let incarnation = self.next_incarnation();
        entry.incarnation = incarnation;
        let entry = self.members.insert(id, entry);
        let (epoch, version, counters) = (entry.epoch, entry.version, entry.counters.clone());
        self.member_count += 1;
        self.keep_ages(id, &agent);
        let (step, first_start, follows) = (self.step, self.first_start, false);
        let setup = Setup {
            id,
            loaded,
            row_scales,
            start,
            epoch,
            incarnation,
            version,
            step,
            first_start,
            follows,
            fresh_until: self.ages.fresh_until(id),
        };
        let has_left = |peer: &AgentId| self.members.get(*peer).is_some_and(|e| !e.is_member());
        let departed = neighbours.iter().map(|(peer, _)| *peer).filter(has_left).collect();
        Box::new(Arrival { setup, neighbours, departed, counters })
    }

    fn leave(&mut self, id: AgentId) -> Result<(), Error> {
        let is_down = self.members.member(id)?.state == State::Down;
        let must_hear = self.must_hear_farewell(id);
        if is_down && !must_hear.is_empty() {
            self.rebuild(id);
        }
        // Until the orders arrive, its neighbours may still finish a round with it.
        self.members.neighbours(id).into_iter().for_each(|peer| self.unlink(peer, id));
        let entry = self.members.member(id)?;
        entry.state = State::Leaving(self.now);
        self.results.unsettle(id, entry);
        self.member_count -= 1;
        self.limits.forget(id);
        self.ages.forget(id);
        self.emit(EventKind::Left { agent: id });
        match must_hear.is_empty() {
            true => self.retire(id),
            false => self.order(id, Order::Leave(must_hear)),
        }
        Ok(())
    }

    pub(super) fn must_hear_farewell(&self, id: AgentId) -> Vec<AgentId> {
        self.members.remote_neighbours(id).map(|(remote, _)| remote).collect()
    }

    /// Stops the actor of an agent that is leaving, and drops its data.
    pub(super) fn retire(&mut self, id: AgentId) {
        let leaving = |entry: &&mut Entry| matches!(entry.state, State::Leaving(_));
        if let Some(entry) = self.members.get_mut(id).filter(leaving) {
            self.results.withdraw(entry);
            self.outputs.push_back(Output::Retire(id, self.members.neighbours(id)));
            self.members.retire(id);
        }
    }

    fn admit(&mut self, owner: AgentId, newcomer: AgentId) -> Result<(), Error> {
        self.members.member(owner)?;
        if self.members.get(newcomer).is_some() {
            let cause = format!("agent {newcomer} is of this process, and needs no admission");
            return Err(Error::Problem(cause));
        }
        self.members.connect(owner, newcomer, Presence::Away);
        self.outputs.push_back(Output::Link { agent: owner, peer: newcomer, floor: 0 });
        Ok(())
    }

    fn revoke(&mut self, id: AgentId) -> Result<(), Error> {
        let neighbours = self.members.neighbours(id);
        if !self.members.disconnect(id) {
            return Err(Error::Problem(format!("agent {id} is no neighbour in another process")));
        }
        neighbours.iter().for_each(|agent| self.unlink(*agent, id));
        self.outputs.push_back(Output::Retire(id, neighbours));
        Ok(())
    }

    /// Tells `agent` that `peer` has gone. No verdict of its counts until it has begun an epoch.
    fn unlink(&mut self, agent: AgentId, peer: AgentId) {
        if let Some(entry) = self.members.get_mut(agent) {
            self.results.unsettle(agent, entry);
            entry.reopenings += 1;
        }
        self.order(agent, Order::Unlink(peer));
        self.order(agent, Order::Reopen);
    }
}
