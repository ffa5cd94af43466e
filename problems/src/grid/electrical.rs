//! What only the AC model reads of a case. Equipment out of service has the defaults.

use super::cost::Cost;
use super::interval::Interval;

/// By the indices of the case.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Electrical {
    pub buses: Vec<BusColumns>,
    pub generators: Vec<GeneratorColumns>,
    pub branches: Vec<BranchColumns>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct BusColumns {
    /// Qd, in MVAr.
    pub load: f64,
    /// Bs: the MVAr that the shunt gives at 1 p.u.
    pub shunt: f64,
    /// In p.u.
    pub voltage: Interval,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct GeneratorColumns {
    /// In MVAr.
    pub limits: Interval,
    /// Of the output in MVAr.
    pub cost: Cost,
    /// The MVAr for each MW of a dispatchable load.
    pub ratio: Option<f64>,
}

/// Per unit.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct BranchColumns {
    pub resistance: f64,
    pub reactance: f64,
    pub charging: f64,
    /// At the bus where the branch starts.
    pub tap: f64,
}

impl Default for GeneratorColumns {
    fn default() -> Self {
        Self { limits: Interval::point(0.0), cost: Cost::FREE, ratio: None }
    }
}

impl Default for BranchColumns {
    fn default() -> Self {
        Self { resistance: 0.0, reactance: 0.0, charging: 0.0, tap: 1.0 }
    }
}
