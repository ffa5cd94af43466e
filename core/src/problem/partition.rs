//! Divides the agents among threads or processes, keeping neighbours together.

use super::Graph;
use crate::AgentId;

impl Graph {
    /// Divides the agents into `parts` groups of equal size, give or take one, with few edges
    /// between groups. There are fewer groups only if there are fewer agents.
    pub fn partition(&self, parts: usize) -> Vec<Vec<AgentId>> {
        let everyone: Vec<usize> = (0..self.ids.len()).collect();
        let mut groups = Vec::new();
        // Outside the group being divided, every agent counts as seen.
        let mut seen = vec![true; everyone.len()];
        self.bisect(&everyone, parts.clamp(1, everyone.len().max(1)), &mut seen, &mut groups);
        groups
    }

    fn bisect(
        &self,
        group: &[usize],
        parts: usize,
        seen: &mut [bool],
        groups: &mut Vec<Vec<AgentId>>,
    ) {
        if parts == 1 {
            return groups.push(self.sorted_ids(group));
        }
        // A sweep from the far end of another runs along the group's length, so it cuts across.
        let mut order = self.sweep(group, seen);
        order.reverse();
        let order = self.sweep(&order, seen);
        let first = parts / 2;
        let size = group.len() / parts * first + (group.len() % parts).min(first);
        self.bisect(&order[..size], first, seen, groups);
        self.bisect(&order[size..], parts - first, seen, groups);
    }

    fn sweep(&self, group: &[usize], seen: &mut [bool]) -> Vec<usize> {
        group.iter().for_each(|at| seen[*at] = false);
        let mut order = Vec::with_capacity(group.len());
        for &start in group {
            if !seen[start] {
                order.extend(self.breadth_first(start, seen));
            }
        }
        order
    }
}
