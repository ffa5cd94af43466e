//! What the nodes of a cluster have returned, put together.

use std::collections::BTreeSet;

use uzawa_core::{AgentId, AgentResult, Solution, Status};

/// Each node's own [`Solution`], and the point that they make up together.
#[derive(Clone, Debug)]
pub struct ClusterSolution {
    nodes: Vec<Option<Solution>>,
    /// The nodes that count: those with an agent that no verdict calls absent.
    needed: Vec<usize>,
    /// Whether it falls short of what was waited for.
    is_incomplete: bool,
}

impl ClusterSolution {
    /// `agents` lists those of each node.
    pub(super) fn new(nodes: Vec<Option<Solution>>, agents: &[Vec<AgentId>]) -> Self {
        let verdicts = nodes.iter().flatten().filter(|s| s.status() != Status::LimitReached);
        let absent: BTreeSet<_> = verdicts.flat_map(Solution::absent).map(|(id, _)| *id).collect();
        let needed =
            (0..nodes.len()).filter(|at| agents[*at].iter().any(|id| !absent.contains(id)));
        Self { needed: needed.collect(), nodes, is_incomplete: false }
    }

    pub(super) fn incomplete(self) -> Self {
        Self { is_incomplete: true, ..self }
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        (self.status(), self.objective(), self.absent())
            == (other.status(), other.objective(), other.absent())
    }

    /// The first node that counts and has no verdict.
    pub(super) fn undecided(&self) -> Option<usize> {
        let is_open = |solution: &Solution| solution.status() == Status::LimitReached;
        self.needed.iter().copied().find(|at| self.node(*at).is_none_or(is_open))
    }

    fn counted(&self) -> impl Iterator<Item = &Solution> {
        self.needed.iter().filter_map(|at| self.node(*at))
    }

    /// The first solution, if every node that counts has the same status, cost and members.
    fn agreed(&self) -> Option<&Solution> {
        let first = self.counted().next().filter(|_| self.undecided().is_none())?;
        let key = |solution: &'_ Solution| {
            (solution.status(), solution.objective(), solution.agent_count())
        };
        self.counted()
            .all(|other| key(other) == key(first) && other.absent() == first.absent())
            .then_some(first)
    }

    /// `solved` only if every node says so of the same point. A node whose agents are all absent
    /// from that point has no say. While any other has no verdict, or they are `solved` for
    /// different points, it is `limit_reached`. Otherwise it is the first other status.
    pub fn status(&self) -> Status {
        let failure = self.counted().map(Solution::status).find(|status| !status.has_answer());
        let decided = failure.or(self.agreed().map(Solution::status));
        decided
            .filter(|_| self.undecided().is_none() && !self.is_incomplete)
            .unwrap_or(Status::LimitReached)
    }

    /// The total cost, if the nodes agree on one.
    pub fn objective(&self) -> Option<f64> {
        self.agreed()?.objective()
    }

    /// The part of an agent, as its own node has returned it.
    pub fn agent(&self, id: AgentId) -> Option<&AgentResult> {
        self.counted().find_map(|solution| solution.agent(id))
    }

    /// The agents that some node's verdict goes without, by rising id.
    pub fn absent(&self) -> Vec<AgentId> {
        let absent = self.counted().flat_map(Solution::absent).map(|(id, _)| *id);
        absent.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// What one node has returned, unless it is down.
    pub fn node(&self, node: usize) -> Option<&Solution> {
        self.nodes.get(node)?.as_ref()
    }
}
