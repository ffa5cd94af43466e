//! The outputs of an area's generators.

use super::AreaData;

impl AreaData {
    pub fn dispatch(&self, x: &[f64]) -> Option<Vec<(usize, f64)>> {
        let outputs = || self.outputs(x).map(|(unit, mw)| (unit.index, mw));
        (x.len() == self.variable_count()).then(|| outputs().collect())
    }
}
