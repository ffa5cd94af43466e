//! What a page is told about its node, and what it reads from it.

use std::collections::BTreeMap;

use uzawa::{
    AgentData, AgentId, AgentResult, Handle, Limit, SetPoint, Solution, Status, grid::GridAgent,
};

/// A running node, with the data that names its agents' variables and rows.
pub struct Node {
    pub(super) name: String,
    pub(super) handle: Handle,
    /// By rising id. Their parameters may since have changed.
    pub(super) labels: Vec<AgentData>,
    pub(super) grid: Vec<GridAgent>,
    pub(super) neighbours: BTreeMap<AgentId, Neighbour>,
}

/// An agent in another process, as the node knew it at its start.
pub struct Neighbour {
    pub name: String,
    pub node: String,
    /// Whether it had a part in a limit that is owned here.
    pub is_holder: bool,
}

impl Node {
    pub fn new(name: &str, handle: Handle, mut labels: Vec<AgentData>) -> Self {
        labels.sort_by_key(AgentData::id);
        Self {
            name: name.to_owned(),
            handle,
            labels,
            grid: Vec::new(),
            neighbours: BTreeMap::new(),
        }
    }

    pub fn grid(self, grid: Vec<GridAgent>) -> Self {
        Self { grid, ..self }
    }

    pub fn neighbours(self, neighbours: BTreeMap<AgentId, Neighbour>) -> Self {
        Self { neighbours, ..self }
    }

    pub(super) fn label(&self, id: AgentId) -> Option<&AgentData> {
        self.labels.binary_search_by_key(&id, AgentData::id).ok().map(|at| &self.labels[at])
    }

    /// The factor that turns a limit's numbers into the sign that the user wrote.
    pub(super) fn sign(&self, limit: &Limit) -> f64 {
        self.label(limit.owner()).map_or(1.0, |owner| owner.row_sign(limit.row()))
    }
}

/// A node's run at one moment.
pub struct Snapshot {
    pub running: bool,
    pub step: Option<u64>,
    pub solution: Solution,
    pub set_points: BTreeMap<AgentId, SetPoint>,
    pub limits: Vec<Limit>,
}

impl Snapshot {
    pub fn of(handle: &Handle) -> Self {
        Self {
            running: handle.is_running(),
            step: handle.step(),
            solution: handle.latest(),
            set_points: handle.set_points().into_iter().map(|p| (p.agent(), p)).collect(),
            limits: handle.limits(),
        }
    }

    /// An agent's part of the checked point, while that is an answer or on its way to one.
    pub fn checked(&self, id: AgentId) -> Option<&AgentResult> {
        self.solution.agent(id).filter(|_| self.has_plan())
    }

    /// Whether the run is solved or still solving. Else its prices and loads mean nothing.
    pub fn has_plan(&self) -> bool {
        let status = self.solution.status();
        status == Status::Solved || (self.running && status == Status::LimitReached)
    }

    /// An agent's set-point or, if it has none, its checked point.
    pub fn plan(&self, id: AgentId) -> Option<&[f64]> {
        let checked = || self.checked(id).map(AgentResult::x);
        self.set_points.get(&id).map(SetPoint::x).or_else(checked)
    }
}

/// The sum of what a limit's holders use, once all of them have said.
pub fn used(limit: &Limit) -> Option<f64> {
    limit.holders().iter().map(|holder| holder.used()).sum()
}
