//! A node at one moment. The page and the metrics are made from this alone.

use std::{collections::BTreeMap, sync::Arc};

use uzawa_core::{
    AgentId, AgentResult, Handle, Holder, HolderState, Limit, Reading, SetPoint, Solution, Status,
};

use super::{Journal, Names, journal::Record, names::Neighbour};

/// Whether the transport can reach a peer, or `None` if it has never heard that peer.
pub type Reach = Box<dyn Fn(&str) -> Option<bool> + Send + Sync>;

/// What snapshots are taken of.
pub struct Watch {
    pub handle: Handle,
    pub journal: Arc<Journal>,
    pub reach: Reach,
}

pub struct Snapshot {
    pub names: Arc<Names>,
    pub running: bool,
    pub step: Option<u64>,
    pub solution: Solution,
    pub set_points: BTreeMap<AgentId, SetPoint>,
    pub limits: Vec<Limit>,
    pub readings: Vec<(AgentId, Reading)>,
    /// Each with whether its node can be reached.
    pub neighbours: BTreeMap<AgentId, (Neighbour, Option<bool>)>,
    pub record: Record,
}

impl Watch {
    pub fn snapshot(&self) -> Snapshot {
        let Self { handle, journal, reach } = self;
        let neighbours = journal.names.neighbours().into_iter().map(|(id, neighbour)| {
            let is_reachable = reach(&neighbour.node);
            (id, (neighbour, is_reachable))
        });
        let own = |(id, _)| handle.readings(id).into_iter().map(move |reading| (id, reading));
        Snapshot {
            readings: journal.names.folder.problem.agents().flat_map(own).collect(),
            names: journal.names.clone(),
            running: handle.is_running(),
            step: handle.step(),
            solution: handle.latest(),
            set_points: handle.set_points().into_iter().map(|p| (p.agent(), p)).collect(),
            limits: handle.limits(),
            neighbours: neighbours.collect(),
            record: journal.record(),
        }
    }
}

impl Snapshot {
    /// An agent's part of the checked point, while that is an answer or on its way to one.
    pub fn checked(&self, id: AgentId) -> Option<&AgentResult> {
        self.solution.agent(id).filter(|_| self.has_plan())
    }

    /// Whether the run is solved or still solving. Else its prices and loads mean nothing.
    pub fn has_plan(&self) -> bool {
        let status = self.solution.status();
        status.has_answer() || (self.running && status == Status::LimitReached)
    }

    /// An agent's set-point or, if it has none, its checked point.
    pub fn plan(&self, id: AgentId) -> Option<&[f64]> {
        let checked = || self.checked(id).map(AgentResult::x);
        self.set_points.get(&id).map(SetPoint::x).or_else(checked)
    }
}

/// The sum of what a limit's holders use, once all of them have said.
pub fn used(limit: &Limit) -> Option<f64> {
    limit.holders().iter().map(used_by).sum()
}

/// A holder whose lease has run out has left its last set-point, and uses at most what is counted.
pub fn used_by(holder: &Holder) -> Option<f64> {
    if holder.state() == HolderState::Lapsed { holder.allowance() } else { holder.used() }
}
