//! The graph of who may talk to whom.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use uzawa_core::AgentId;

#[derive(Clone, Default)]
pub(crate) struct Links(BTreeMap<AgentId, BTreeSet<AgentId>>);

impl Links {
    pub fn add(&mut self, a: AgentId, b: AgentId) {
        self.0.entry(a).or_default().insert(b);
        self.0.entry(b).or_default().insert(a);
    }

    pub fn remove(&mut self, agent: AgentId) {
        for other in self.0.remove(&agent).into_iter().flatten() {
            self.0.get_mut(&other).map(|own| own.remove(&agent));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn neighbours(&self, agent: AgentId) -> impl Iterator<Item = AgentId> {
        self.0.get(&agent).into_iter().flatten().copied()
    }

    /// Whether the two are linked, or the same.
    pub fn join(&self, a: AgentId, b: AgentId) -> bool {
        a == b || self.0.get(&a).is_some_and(|own| own.contains(&b))
    }

    /// A tree that connects `members` to `root` through few other agents, as each agent's parent.
    /// The error is a member that no path reaches.
    pub fn tree(
        &self,
        root: AgentId,
        members: &BTreeSet<AgentId>,
    ) -> Result<BTreeMap<AgentId, AgentId>, AgentId> {
        let (mut parents, mut left) = (HashMap::from([(root, root)]), members.len());
        left -= usize::from(members.contains(&root));
        // Members are searched from first, so that others relay only where they must.
        let mut queues = [VecDeque::from([root]), VecDeque::new()];
        while let Some(agent) = queues.iter_mut().find_map(VecDeque::pop_front).filter(|_| left > 0)
        {
            for next in self.neighbours(agent) {
                parents.entry(next).or_insert_with(|| {
                    left -= usize::from(members.contains(&next));
                    queues[usize::from(!members.contains(&next))].push_back(next);
                    agent
                });
            }
        }
        let mut tree = BTreeMap::new();
        for &member in members {
            let mut agent = member;
            while agent != root && !tree.contains_key(&agent) {
                let parent = *parents.get(&agent).ok_or(member)?;
                tree.insert(std::mem::replace(&mut agent, parent), parent);
            }
        }
        Ok(tree)
    }
}
