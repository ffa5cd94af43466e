//! A whole problem, as it was loaded.

use uzawa_core::{Problem, RowKind};
pub use uzawa_problems::source::*;

/// A source, and the agents that it gives.
pub struct Loaded {
    /// The path or the built-in name.
    pub name: String,
    pub source: Source,
    pub problem: Problem,
}

/// A digest of the agents and their coupling, which leaves out the data. It is FNV-1a,
/// which unlike the standard hasher is the same in every release.
pub fn structure(problem: &Problem) -> String {
    let mut digest: u64 = 0xcbf2_9ce4_8422_2325;
    let mut add = |number: usize| {
        for byte in (number as u64).to_le_bytes() {
            digest = (digest ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        }
    };
    for (_, agent) in problem.agents() {
        add(agent.name().len());
        agent.name().bytes().for_each(|byte| add(byte.into()));
        let shape = agent.oracle().shape();
        add(shape.variable_count());
        add(shape.row_count(RowKind::Inequality));
        add(shape.row_count(RowKind::Equality));
        add(shape.term_rows().len());
        for row in shape.term_rows() {
            add(row.owner().index());
            add(usize::from(row.kind() == RowKind::Equality));
            add(row.index());
        }
    }
    format!("{digest:016x}")
}
