//! Whether a verdict is of the step that this node has reached.

use std::sync::Arc;

use super::{Node, members::list};
use crate::{Status, wire::Summary};

impl Node {
    pub fn step(&self) -> Option<u64> {
        self.step
    }

    /// Why `verdicts` are none for this node's step, if it has one.
    pub(super) fn lag(&self, verdicts: &[&Arc<Summary>]) -> Option<String> {
        let step = self.step?;
        if verdicts.iter().any(|verdict| verdict.step != Some(step)) {
            let members = verdicts.iter().flat_map(|verdict| &verdict.roster);
            let others = members.filter(|member| member.step() != Some(step)).map(|member| {
                let own = member.step().map_or("no step".into(), |own| format!("step {own}"));
                format!("{} ({own})", self.members.describe(member.agent()))
            });
            let names = list(others);
            let colon = if names.is_empty() { "" } else { ": " };
            return Some(format!("not every agent has the data of step {step}{colon}{names}"));
        }
        let solved = verdicts.iter().filter(|verdict| verdict.status == Some(Status::Solved));
        let silent: Vec<_> = solved.flat_map(|verdict| verdict.silent()).collect();
        let names = list(silent.iter().map(|(id, _)| self.members.describe(*id)));
        (!silent.is_empty()).then(|| {
            format!("step {step} is solved only without the data of silent agents: {names}")
        })
    }
}
