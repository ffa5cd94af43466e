//! The agents of a problem, as a user hands them over.

mod changes;
mod graph;
mod guarded;
mod holders;
mod loaded;
mod loading;
mod names;
mod partition;
mod readings;
mod scaling;
mod slopes;

use std::{collections::BTreeMap, fmt, sync::Arc};

pub use changes::Changes;
pub use graph::Graph;
pub(crate) use guarded::Guarded;
pub(crate) use holders::{check_guards, row_of};
pub(crate) use loaded::{Loaded, Profile, check_terms, guarded};
pub(crate) use names::Names;
pub use readings::Reading;
pub(crate) use scaling::{DUST, FAINT};

use crate::{AgentId, Error, LocalOracle, Method, Reserve};

/// A name, and a way to build an oracle. The supervisor builds it afresh after a fault.
#[derive(Clone)]
pub struct Agent {
    pub(crate) name: Arc<str>,
    build: Arc<dyn Fn() -> Box<dyn LocalOracle> + Send + Sync>,
    row_scales: Option<Arc<[f64]>>,
    reserves: Option<Arc<Vec<Reserve>>>,
    pub(crate) readings: Option<Arc<readings::Readings>>,
    pub(crate) waits_for_solved: bool,
}

impl Agent {
    /// An agent whose oracle is a clone of this one.
    pub fn new(name: impl AsRef<str>, oracle: impl LocalOracle + Clone) -> Self {
        let pristine = parking_lot::Mutex::new(oracle);
        Self::from_fn(name, move || pristine.lock().clone())
    }

    /// An agent whose oracle comes from `build`.
    pub fn from_fn<O: LocalOracle>(
        name: impl AsRef<str>,
        build: impl Fn() -> O + Send + Sync + 'static,
    ) -> Self {
        let build = Arc::new(move || Box::new(build()) as Box<dyn LocalOracle>);
        Self {
            name: name.as_ref().into(),
            build,
            row_scales: None,
            reserves: None,
            readings: None,
            waits_for_solved: false,
        }
    }

    /// Fixes the scales of the rows that the agent owns. A problem that is split over processes
    /// keeps the scaling of the whole by passing on [`Graph::row_scales`].
    #[must_use]
    pub fn with_row_scales(mut self, scales: Vec<f64>) -> Self {
        self.row_scales = Some(scales.into());
        self
    }

    /// Tells an owner of guarded rows the [reserves](Problem::reserves) of all its holders. After
    /// a restart it can then go on without one that stays silent for a whole lease.
    #[must_use]
    pub fn with_reserves(mut self, reserves: Vec<Reserve>) -> Self {
        self.reserves = Some(reserves.into());
        self
    }

    /// Gives the agent a set-point only from a `solved` verdict in which no agent is absent. That
    /// suits variables which mean nothing until all shared constraints are met. The agent must
    /// have no guards. It is no part of the API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_solved_set_points(mut self) -> Self {
        self.waits_for_solved = true;
        self
    }

    /// The name used in messages and results.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What [`with_reserves`](Self::with_reserves) has given.
    pub fn reserves(&self) -> &[Reserve] {
        self.reserves.as_deref().map_or(&[], Vec::as_slice)
    }

    /// Builds a new oracle.
    pub fn oracle(&self) -> Box<dyn LocalOracle> {
        (self.build)()
    }
}

impl fmt::Debug for Agent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Agent").field(&self.name).finish()
    }
}

/// The agents that run in this process, and their edges to agents elsewhere.
///
/// Edges within the process follow from the oracles' [shapes](crate::Shape).
#[derive(Clone, Debug, Default)]
pub struct Problem {
    pub(crate) agents: BTreeMap<AgentId, Agent>,
    pub(crate) remote: Vec<(AgentId, AgentId)>,
    pub(crate) expected: Vec<(AgentId, AgentId)>,
    pub(crate) remote_names: BTreeMap<AgentId, Arc<str>>,
    pub(crate) sharing: Option<VerdictSharing>,
}

/// What [`Problem::share_verdicts`] was given.
#[derive(Clone, Debug)]
pub(crate) struct VerdictSharing {
    pub islands: usize,
    pub this: AgentId,
    pub others: Vec<AgentId>,
}

impl Problem {
    /// A problem with no agents.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an agent under the number after the highest one so far, counting from 0.
    pub fn add(&mut self, agent: Agent) -> AgentId {
        let last = self.agents.last_key_value();
        let id = AgentId::new(last.map_or(0, |(id, _)| id.get().saturating_add(1)));
        self.insert(id, agent);
        id
    }

    /// Adds an agent under a given number, or replaces the one that has it.
    pub fn insert(&mut self, id: AgentId, agent: Agent) {
        self.agents.insert(id, agent);
    }

    /// Declares an edge from `local` to `remote`, which runs in another process.
    pub fn remote_neighbour(&mut self, local: AgentId, remote: AgentId) {
        self.remote.push((local, remote));
    }

    /// Names a remote neighbour, for messages. Otherwise it goes by its id until it is heard.
    pub fn name_remote(&mut self, remote: AgentId, name: impl AsRef<str>) {
        self.remote_names.insert(remote, name.as_ref().into());
    }

    /// Lets `newcomer`, in another process, join the rows of `owner` at any time. Nobody waits
    /// for it until it has been heard.
    ///
    /// An owner of guarded rows can do that only at its [first start](crate::Solver::first_start).
    /// Later the newcomer may hold an allowance, and must be a remote neighbour.
    pub fn admit(&mut self, owner: AgentId, newcomer: AgentId) {
        self.expected.push((owner, newcomer));
    }

    /// For a problem of several `islands` that is split over processes: makes this process wait
    /// for the verdicts of all of them.
    ///
    /// Each process sends its verdicts under an id that no agent uses, and that the transport routes
    /// like any other. `this` is the id of this process, and `others` are those of all the rest.
    pub fn share_verdicts(
        &mut self,
        islands: usize,
        this: AgentId,
        others: impl IntoIterator<Item = AgentId>,
    ) {
        let others = others.into_iter().filter(|other| *other != this).collect();
        self.sharing = Some(VerdictSharing { islands, this, others });
    }

    /// The agent with this id.
    pub fn agent(&self, id: AgentId) -> Option<&Agent> {
        self.agents.get(&id)
    }

    /// The agents, by rising id.
    pub fn agents(&self) -> impl ExactSizeIterator<Item = (AgentId, &Agent)> {
        self.agents.iter().map(|(id, agent)| (*id, agent))
    }

    /// The number of agents.
    pub fn len(&self) -> usize {
        self.agents.len()
    }

    /// Whether there are no agents.
    pub fn is_empty(&self) -> bool {
        self.agents.is_empty()
    }

    /// Validates shapes and edges, and derives the graph and the scaling.
    pub fn graph(&self) -> Result<Graph, Error> {
        Ok(loading::load(self, None)?.0)
    }

    pub(crate) fn load(
        &self,
        constants_for: Option<Method>,
    ) -> Result<(Graph, Vec<Loaded>), Error> {
        loading::load(self, constants_for)
    }
}

impl FromIterator<Agent> for Problem {
    fn from_iter<I: IntoIterator<Item = Agent>>(agents: I) -> Self {
        let mut problem = Self::new();
        for agent in agents {
            problem.add(agent);
        }
        problem
    }
}
