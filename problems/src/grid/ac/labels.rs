//! Where an agent's buses, generators and branches stand among its variables and constraints.
//!
//! Each has its `index` in the case. A variable is known by its place in the agent's point.

use serde::{Deserialize, Serialize};

use super::line::{Line, State};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Labels {
    /// The numbers of buses, generators and branches in the whole case.
    pub counts: [usize; 3],
    pub buses: Vec<BusLabel>,
    pub generators: Vec<GeneratorLabel>,
    pub branches: Vec<BranchLabel>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BusLabel {
    pub index: usize,
    pub number: u64,
    pub voltage: usize,
    /// The names of its balances of MW and of MVAr.
    pub balances: [String; 2],
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct GeneratorLabel {
    pub index: usize,
    /// In MW and in MVAr.
    pub outputs: [usize; 2],
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BranchLabel {
    pub index: usize,
    /// As messages name it, after the words "branch row".
    pub name: String,
    pub line: Line,
    pub state: State<usize>,
    /// The MVA at 1 p.u. in which the current is measured.
    pub unit: f64,
    /// The load of its island in MVA, against which its gap is judged.
    pub load: f64,
}

impl Labels {
    /// No case that is read has a longer table.
    const MOST_ROWS: usize = 1_000_000;

    /// Whether stored labels fit their case, and a point of this many `variables`.
    pub fn fit(&self, variables: usize) -> bool {
        let [buses, generators, branches] = self.counts;
        let exist = |places: &[usize]| places.iter().all(|place| *place < variables);
        let branch_fits = |label: &BranchLabel| {
            let State { mw, mvar, current, voltages: [near, far] } = label.state;
            label.index < branches && exist(&[mw, mvar, current, near, far])
        };
        self.counts.iter().all(|count| *count <= Self::MOST_ROWS)
            && self.buses.iter().all(|bus| bus.index < buses && exist(&[bus.voltage]))
            && self.generators.iter().all(|unit| unit.index < generators && exist(&unit.outputs))
            && self.branches.iter().all(branch_fits)
    }
}
