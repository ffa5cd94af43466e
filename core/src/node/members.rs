//! The one table of a node's agents, and their edges to agents elsewhere.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use super::counters::Counters;
use crate::{
    Agent, AgentId, Error, Metrics, Shape,
    problem::{Guarded, Names, Profile, check_terms},
    result::Point,
    state::Presence,
    wire::{RoundId, Summary},
};

/// How many agents that have left are remembered, with their counts and the version of their data.
const REMEMBERED: usize = 256;
/// A name that comes over the network is cut to this many characters.
const LONGEST_NAME: usize = 200;

#[derive(Default)]
pub(super) struct Members {
    entries: BTreeMap<AgentId, Box<Entry>>,
    /// By local agent and remote agent: whether the remote one is waited for.
    remote: BTreeMap<(AgentId, AgentId), Presence>,
    /// The names of the remote agents, where they are known.
    remote_names: BTreeMap<AgentId, Option<Arc<str>>>,
    /// Those that have left, oldest first.
    departed: VecDeque<AgentId>,
    /// The counts of those that have been forgotten.
    forgotten: Counters,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    Running,
    /// A simulation has crashed it.
    Down,
    /// It has been saying farewell since this time.
    Leaving(Duration),
    Gone,
}

pub(super) struct Entry {
    pub state: State,
    /// Absent once it has gone.
    pub agent: Option<Agent>,
    pub name: Arc<str>,
    pub shape: Arc<Shape>,
    pub names: Option<Arc<Names>>,
    pub guarded: Option<Arc<Guarded>>,
    pub row_scales: Box<[f64]>,
    pub version: u64,
    /// Tells its present state machine from earlier ones.
    pub incarnation: u64,
    pub epoch: u64,
    pub counters: Arc<Counters>,
    /// Its updates and its steps in checks, as of the last tick.
    pub at_tick: (u64, u64),
    /// Its faults since its last verdict.
    pub faults: u32,
    /// How many orders to begin an epoch it has yet to obey. Until then its verdicts are stale.
    pub reopenings: u32,
    /// Its part of a round that has no summary yet.
    pub candidate: Option<(RoundId, Point)>,
    /// Its part of the point to return.
    pub kept: Option<(Point, Judged)>,
    /// The verdict of its epoch, on its present data.
    pub verdict: Option<Judged>,
}

/// The summary of a round, and how many agents of this node took part in it.
#[derive(Clone)]
pub(super) struct Judged {
    pub summary: Arc<Summary>,
    pub here: usize,
}

impl Entry {
    pub fn new(agent: Agent, profile: &Profile, row_scales: Box<[f64]>) -> Box<Self> {
        Box::new(Self {
            state: State::Running,
            name: agent.name.clone(),
            agent: Some(agent),
            shape: profile.shape.clone(),
            names: profile.names.clone(),
            guarded: profile.guarded.clone(),
            row_scales,
            version: 0,
            incarnation: 0,
            epoch: 0,
            counters: Arc::default(),
            at_tick: (0, 0),
            faults: 0,
            reopenings: 0,
            candidate: None,
            kept: None,
            verdict: None,
        })
    }

    /// Whether it is a part of the problem.
    pub fn is_member(&self) -> bool {
        matches!(self.state, State::Running | State::Down)
    }

    /// Whether its set-points need allowances.
    pub fn has_guarded_equipment(&self) -> bool {
        let needs = |own: &Guarded| {
            own.has_equipment(self.shape.variable_count()) && own.rows.len() + own.terms.len() > 0
        };
        self.guarded.as_deref().is_some_and(needs)
    }

    fn has_term_with(&self, owner: AgentId) -> bool {
        self.shape.term_rows().iter().any(|row| row.owner() == owner)
    }
}

impl Members {
    pub fn get(&self, id: AgentId) -> Option<&Entry> {
        self.entries.get(&id).map(|entry| &**entry)
    }

    pub fn get_mut(&mut self, id: AgentId) -> Option<&mut Entry> {
        self.entries.get_mut(&id).map(|entry| &mut **entry)
    }

    /// The entry of an agent that takes part, or an error for the application.
    pub fn member(&mut self, id: AgentId) -> Result<&mut Entry, Error> {
        let entry = self.get_mut(id).filter(|entry| entry.is_member());
        entry.ok_or_else(|| Error::Problem(format!("agent {id} is not running in this process")))
    }

    /// All that are remembered, by rising id.
    pub fn all(&self) -> impl Iterator<Item = (AgentId, &Entry)> + Clone {
        self.entries.iter().map(|(id, entry)| (*id, &**entry))
    }

    pub fn all_mut(&mut self) -> impl Iterator<Item = (AgentId, &mut Entry)> {
        self.entries.iter_mut().map(|(id, entry)| (*id, &mut **entry))
    }

    /// Those that take part, by rising id.
    pub fn current(&self) -> impl Iterator<Item = (AgentId, &Entry)> + Clone {
        self.all().filter(|(_, entry)| entry.is_member())
    }

    /// Enters an agent. One that returns goes on from its earlier version, epoch and counts.
    pub fn insert(&mut self, id: AgentId, mut entry: Box<Entry>) -> &Entry {
        if let Some(old) = self.entries.remove(&id) {
            (entry.version, entry.epoch, entry.kept) = (old.version + 1, old.epoch + 1, old.kept);
            entry.counters.absorb(&old.counters);
            self.departed.retain(|other| *other != id);
        }
        self.entries.entry(id).or_insert(entry)
    }

    /// Drops the data of an agent that has left, and forgets the one that left longest ago.
    pub fn retire(&mut self, id: AgentId) {
        if let Some(entry) = self.get_mut(id) {
            (entry.state, entry.agent) = (State::Gone, None);
            self.departed.push_back(id);
        }
        if self.departed.len() <= REMEMBERED {
            return;
        }
        // An owner may return to the rows in which others still have terms.
        let unneeded = |id: &AgentId| self.holders(*id).next().is_none();
        let oldest =
            self.departed.iter().position(unneeded).and_then(|at| self.departed.remove(at));
        if let Some(entry) = oldest.and_then(|id| self.entries.remove(&id)) {
            self.forgotten.absorb(&entry.counters);
        }
    }

    /// The members with a term in a row of `owner`, which is or was in this node.
    fn holders(&self, owner: AgentId) -> impl Iterator<Item = (AgentId, &Entry)> {
        let owns = self.get(owner).is_some_and(|entry| entry.shape.owned() > 0);
        self.current_if(owns).filter(move |(id, entry)| *id != owner && entry.has_term_with(owner))
    }

    pub fn current_if(&self, condition: bool) -> impl Iterator<Item = (AgentId, &Entry)> {
        condition.then(|| self.current()).into_iter().flatten()
    }

    /// The agents, here or elsewhere, that may have a link with `id`, which may be remote.
    pub fn neighbours(&self, id: AgentId) -> Vec<AgentId> {
        let mut found: Vec<AgentId> = match self.get(id) {
            Some(entry) => (entry.shape.term_rows().iter().map(|row| row.owner()))
                .chain(self.holders(id).map(|(holder, _)| holder))
                .chain(self.remote_neighbours(id).map(|(remote, _)| remote))
                .collect(),
            None => self.remote.keys().filter(|edge| edge.1 == id).map(|edge| edge.0).collect(),
        };
        found.sort_unstable();
        found.dedup();
        found.retain(|other| *other != id);
        found
    }

    pub fn remote_neighbours(&self, id: AgentId) -> impl Iterator<Item = (AgentId, Presence)> {
        let edges = self.remote.range((id, AgentId::new(0))..=(id, AgentId::new(u32::MAX)));
        edges.map(|((_, remote), presence)| (*remote, *presence))
    }

    pub fn is_alone(&self) -> bool {
        self.remote.is_empty()
    }

    /// Adds an edge to an agent elsewhere, unless it is there.
    pub fn connect(&mut self, local: AgentId, remote: AgentId, presence: Presence) {
        self.remote.entry((local, remote)).or_insert(presence);
        self.remote_names.entry(remote).or_default();
    }

    /// Removes every edge to an agent elsewhere, and says whether there was one.
    pub fn disconnect(&mut self, remote: AgentId) -> bool {
        self.remote.retain(|edge, _| edge.1 != remote);
        self.remote_names.remove(&remote).is_some()
    }

    pub fn name_remote(&mut self, id: AgentId, name: &str) {
        if let Some(known) = self.remote_names.get_mut(&id) {
            *known = Some(name.chars().take(LONGEST_NAME).collect::<String>().into());
        }
    }

    pub fn name(&self, id: AgentId) -> Option<&Arc<str>> {
        self.get(id).map(|entry| &entry.name).or_else(|| self.remote_names.get(&id)?.as_ref())
    }

    /// The agent, for a message.
    pub fn describe(&self, id: AgentId) -> String {
        self.name(id).map_or_else(|| format!("agent {id}"), |name| format!("agent {name:?}"))
    }

    pub fn metrics(&self) -> Metrics {
        let read = |(id, entry): (AgentId, &Entry)| entry.counters.read(id, entry.name.clone());
        let forgotten = Some(self.forgotten.read(AgentId::default(), "".into()));
        Metrics { agents: self.all().map(read).collect(), forgotten, ..Metrics::default() }
    }

    /// Validates a newcomer, and returns its neighbours.
    pub fn admit(&self, id: AgentId, profile: &Profile) -> Result<Vec<(AgentId, Presence)>, Error> {
        let refuse = |cause: String| Err(Error::agent(&profile.name, cause));
        if let Some(entry) = self.get(id).filter(|entry| entry.is_member()) {
            return refuse(format!("its id, {id}, is taken by {:?}", entry.name));
        }
        if self.remote_names.contains_key(&id) {
            return refuse(format!("its id, {id}, belongs to another process"));
        }
        let shape = &*profile.shape;
        let owned = |owner| match self.get(owner) {
            _ if owner == id => Some((&*profile.name, shape, profile.names.as_deref())),
            entry => entry.map(|entry| (&*entry.name, &*entry.shape, entry.names.as_deref())),
        };
        check_terms(profile, owned, |other| self.remote_names.contains_key(&other))?;

        let presence = |other| match self.get(other) {
            Some(entry) if !entry.is_member() => Presence::Away,
            _ => Presence::Present,
        };
        let mut neighbours: BTreeMap<_, _> = self.remote_neighbours(id).collect();
        neighbours.extend(shape.term_rows().iter().map(|row| (row.owner(), presence(row.owner()))));
        for (other, holder) in self.holders(id) {
            let terms = holder.shape.term_rows().iter().enumerate();
            for (term, &row) in terms.filter(|(_, row)| row.owner() == id) {
                let name = Names::term(holder.names.as_deref(), term);
                if let Err(cause) = Names::find(profile.names.as_deref(), shape, row, name) {
                    let holder = &holder.name;
                    return refuse(format!(
                        "it lacks a row in which {holder:?} has a term: {cause}"
                    ));
                }
            }
            neighbours.insert(other, Presence::Present);
        }
        neighbours.remove(&id);
        Ok(neighbours.into_iter().collect())
    }
}

/// The first few of some agents, for a message.
pub(super) fn list(mut agents: impl Iterator<Item = String>) -> String {
    let named = agents.by_ref().take(4).collect::<Vec<_>>().join(", ");
    match agents.count() {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}
