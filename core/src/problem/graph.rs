//! Who talks to whom.

use crate::AgentId;

/// The communication graph of a valid [`Problem`](crate::Problem), with its scaling.
#[derive(Clone, Debug)]
pub struct Graph {
    pub(crate) ids: Vec<AgentId>,
    neighbours: Vec<Vec<AgentId>>,
    pub(crate) row_scales: Vec<Vec<f64>>,
}

impl Graph {
    pub(super) fn of(ids: Vec<AgentId>) -> Self {
        Self { neighbours: vec![Vec::new(); ids.len()], ids, row_scales: Vec::new() }
    }

    pub(super) fn connect(&mut self, edges: Vec<(AgentId, AgentId)>) {
        for (a, b) in edges.into_iter().filter(|(a, b)| a != b) {
            for (from, to) in [(a, b), (b, a)] {
                if let Some(at) = self.position(from) {
                    self.neighbours[at].push(to);
                }
            }
        }
        for list in &mut self.neighbours {
            list.sort_unstable();
            list.dedup();
        }
    }

    pub(crate) fn position(&self, id: AgentId) -> Option<usize> {
        match self.ids.get(id.index()) {
            Some(found) if *found == id => Some(id.index()),
            _ => self.ids.binary_search(&id).ok(),
        }
    }

    /// The positions of the neighbours that run in this process.
    pub(super) fn adjacent(&self, at: usize) -> impl Iterator<Item = usize> {
        self.neighbours[at].iter().filter_map(|id| self.position(*id))
    }

    /// The neighbours of an agent, remote ones included, by rising id. The paper's 𝒩ᵢ without i.
    pub fn neighbours(&self, id: AgentId) -> &[AgentId] {
        self.position(id).map_or(&[], |at| &self.neighbours[at])
    }

    /// Every edge, once.
    pub fn edges(&self) -> impl Iterator<Item = (AgentId, AgentId)> {
        let all = self.ids.iter().zip(&self.neighbours);
        all.flat_map(|(a, list)| list.iter().map(|b| (*a, *b)))
            .filter(|(a, b)| a < b || self.position(*b).is_none())
    }

    /// The connected components, or *islands*, of the agents in this process.
    pub fn components(&self) -> Vec<Vec<AgentId>> {
        let mut seen = vec![false; self.ids.len()];
        let mut components = Vec::new();
        for start in 0..self.ids.len() {
            if !seen[start] {
                components.push(self.sorted_ids(&self.breadth_first(start, &mut seen)));
            }
        }
        components
    }

    /// The scale of each row that an agent owns, inequalities first.
    pub fn row_scales(&self, id: AgentId) -> &[f64] {
        self.position(id).map_or(&[], |at| &self.row_scales[at])
    }

    /// Visits, nearest first, all that can be reached from `start` and is not yet `seen`.
    pub(super) fn breadth_first(&self, start: usize, seen: &mut [bool]) -> Vec<usize> {
        let mut order = vec![start];
        seen[start] = true;
        let mut next = 0;
        while let Some(&at) = order.get(next) {
            order.extend(
                self.adjacent(at).filter(|other| !std::mem::replace(&mut seen[*other], true)),
            );
            next += 1;
        }
        order
    }

    pub(super) fn sorted_ids(&self, positions: &[usize]) -> Vec<AgentId> {
        let mut ids: Vec<_> = positions.iter().map(|at| self.ids[*at]).collect();
        ids.sort_unstable();
        ids
    }
}
