//! The outputs of a bus's generators.

use super::BusData;

impl BusData {
    pub fn dispatch(&self, x: &[f64]) -> Option<Vec<(usize, f64)>> {
        let outputs = || self.units.iter().zip(&x[1..]).map(|(unit, &mw)| (unit.index, mw));
        (x.len() == self.variable_count()).then(|| outputs().collect())
    }
}
