//! Where an agent's buses, generators and branches stand among its variables and constraints.
//!
//! Each has its `index` in the case. A variable is known by its place in the agent's point.

use serde::{Deserialize, Serialize};

use super::currents::Currents;
use super::line::{Line, State};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Labels {
    /// The numbers of buses, generators and branches in the whole case.
    pub counts: [usize; 3],
    pub buses: Vec<BusLabel>,
    pub generators: Vec<GeneratorLabel>,
    pub branches: Vec<BranchLabel>,
    /// Version 1 has none of the rest.
    #[serde(default)]
    pub caps: Vec<CapLabel>,
    /// The typical size of each variable's changes.
    #[serde(default)]
    pub units: Vec<f64>,
    /// What its buses add to any current, and what its bounds allow for in all.
    #[serde(default)]
    pub currents: Currents,
    #[serde(default)]
    pub allowed: Option<Currents>,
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

/// A cap on the linearised voltage of a bus.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CapLabel {
    pub index: usize,
    pub number: u64,
    /// Vmax².
    pub limit: f64,
    pub voltage: usize,
    pub lift: usize,
    /// What is paid for passing the cap, in MW.
    pub excess: usize,
    /// The load of its island in MVA, against which that is judged.
    pub load: f64,
}

impl CapLabel {
    pub fn binds(&self, x: &[f64]) -> bool {
        x[self.voltage] + x[self.lift] >= (1.0 - Self::AT_LIMIT) * self.limit
    }

    const AT_LIMIT: f64 = 1e-7;
}

/// A branch is exact if its gap is within this share of its island's load, or of its own flow.
pub(super) const EXACT: f64 = 1e-5;

impl BranchLabel {
    pub fn state_at(&self, x: &[f64]) -> State<f64> {
        let state = self.state.map(|place| x[place]);
        State { current: state.current * self.unit.powi(2), ..state }
    }

    /// Its gap as a share of its island's load, or of its own flow.
    pub fn looseness(&self, x: &[f64]) -> f64 {
        let state = self.state_at(x);
        self.line.gap(&state) / self.load.max(state.mw.hypot(state.mvar))
    }
}

impl Labels {
    /// No case that is read has a longer table.
    const MOST_ROWS: usize = 1_000_000;

    /// The branch that is furthest from exact at `x`, and its [`looseness`](BranchLabel::looseness).
    pub fn loosest(&self, x: &[f64]) -> Option<(&BranchLabel, f64)> {
        let branches = self.branches.iter().map(|label| (label, label.looseness(x)));
        branches.max_by(|a, b| a.1.total_cmp(&b.1))
    }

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
            && self.units.iter().all(|unit| unit.is_normal() && *unit > 0.0)
            && self.branches.iter().all(branch_fits)
            && self.caps.iter().all(|c| c.index < buses && exist(&[c.voltage, c.lift, c.excess]))
    }
}
