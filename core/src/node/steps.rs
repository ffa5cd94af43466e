//! Whether a verdict is of the step that this node has reached.

use std::sync::Arc;

use super::Node;
use crate::{Status, wire::Summary};

/// How many agents a message names.
const NAMED: usize = 4;

impl Node {
    pub fn step(&self) -> Option<u64> {
        self.step
    }

    /// Why `verdicts` are none for this node's step, if it has one.
    pub(super) fn lag(&self, verdicts: &[&Arc<Summary>]) -> Option<String> {
        let step = self.step?;
        let list = |mut names: Vec<String>| {
            names.truncate(NAMED + 1);
            names.iter_mut().skip(NAMED).for_each(|name| *name = "others".into());
            names.join(", ")
        };
        if verdicts.iter().any(|verdict| verdict.step != Some(step)) {
            let members = verdicts.iter().flat_map(|verdict| &verdict.roster);
            let others = members.filter(|member| member.step() != Some(step)).map(|member| {
                let own = member.step().map_or("no step".into(), |own| format!("step {own}"));
                format!("{} ({own})", self.members.describe(member.agent()))
            });
            let names = list(others.take(NAMED + 1).collect());
            let colon = if names.is_empty() { "" } else { ": " };
            return Some(format!("not every agent has the data of step {step}{colon}{names}"));
        }
        let solved = verdicts.iter().filter(|verdict| verdict.status == Some(Status::Solved));
        let silent: Vec<_> = solved.flat_map(|verdict| verdict.silent()).collect();
        let names = list(silent.iter().map(|(id, _)| self.members.describe(*id)).collect());
        (!silent.is_empty()).then(|| {
            format!("step {step} is solved only without the data of silent agents: {names}")
        })
    }
}
