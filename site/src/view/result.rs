//! A run's result as JSON keys. docs/cli.md and docs/deployment.md describe them.

use serde::Serialize;
use serde_json::json;
use uzawa_core::{SilencePolicy, Solution};
use uzawa_problems::source::Part;

use super::{Object, Run, advice, labels::object};
use crate::folder::{Folder, Share};

/// A JSON object in the making.
#[derive(Default)]
pub struct Keys(pub Object);

impl Keys {
    /// What every run has. `message` is the solution's own, or a fuller one in the problem's terms.
    pub fn of_run(solution: &Solution, message: &str, run: Run) -> Self {
        let mut keys = Self::default();
        keys.put("status", solution.status());
        keys.put("message", message);
        keys.put("advice", advice(solution.status(), run));
        keys.put("objective", solution.objective());
        keys.put("max_violation", solution.max_violation());
        keys.put("lower_bound", solution.lower_bound());
        keys.put("gap", solution.gap());
        keys.put("agents", solution.agent_count());
        keys.put("updates_per_agent", solution.updates_per_agent());
        keys.put("messages", solution.messages());
        keys.put("seconds", solution.elapsed().as_secs_f64());
        if let Some(time) = solution.virtual_time() {
            keys.put("virtual_seconds", time.as_secs_f64());
        }
        if !solution.absent().is_empty() {
            keys.put("absent", object(absent(solution).map(|(name, how)| (name, json!(how)))));
        }
        keys
    }

    /// The whole run's figures, and one node's part of the point.
    pub fn of_node(folder: &Folder, solution: &Solution) -> Self {
        let mut keys = Self::of_run(solution, solution.message(), Run::Node);
        keys.put("node", &folder.manifest.name);
        keys.put("agents_here", folder.problem.len());
        keys.0.extend(part(&folder.share, solution).keys(solution));
        keys
    }

    /// A number that is not finite becomes null.
    pub fn put(&mut self, key: &str, value: impl Serialize) {
        self.0.insert(key.to_owned(), json!(value));
    }
}

/// The frozen or dropped agents on which a result rests, by name.
pub fn absent(solution: &Solution) -> impl Iterator<Item = (String, SilencePolicy)> {
    let agents = solution.metrics().agents();
    let name = |id| match agents.binary_search_by_key(&id, |agent| agent.id()) {
        Ok(at) => agents[at].name().to_owned(),
        Err(_) => format!("agent {id}"),
    };
    solution.absent().iter().map(move |&(id, how)| (name(id), how))
}

/// One node's part of a point.
pub fn part(share: &Share, solution: &Solution) -> Part {
    let agents: Vec<_> = share.agents.iter().map(|entry| &entry.data).collect();
    Part::new(&agents, share.grid, solution)
}
