//! The oracle of an agent that is held at one point.

use super::{BoundQuery, LocalOracle, OracleError, Proximal};
use crate::Shape;

/// It has no cost, and its terms are constants.
pub(crate) struct Fixed {
    pub shape: Shape,
    pub x: Box<[f64]>,
    pub terms: Box<[f64]>,
    pub row_names: Vec<Option<String>>,
}

impl Fixed {
    fn along(&self, direction: &[f64]) -> Option<f64> {
        Some(direction.iter().zip(&self.terms).map(|(y, term)| y * term).sum())
    }
}

impl LocalOracle for Fixed {
    fn shape(&self) -> Shape {
        self.shape.clone()
    }

    fn minimise(&mut self, _: &[f64], _: Proximal<'_>, x: &mut [f64]) -> Result<(), OracleError> {
        x.copy_from_slice(&self.x);
        Ok(())
    }

    fn cost(&self, _: &[f64]) -> f64 {
        0.0
    }

    fn terms(&self, _: &[f64], terms: &mut [f64]) {
        terms.copy_from_slice(&self.terms);
    }

    fn row_name(&self, row: usize) -> Option<String> {
        self.row_names.get(row)?.clone()
    }

    fn infimum(&mut self, direction: &[f64], _: &[f64]) -> Option<f64> {
        self.along(direction)
    }

    fn lower_bound(&mut self, query: BoundQuery<'_>) -> Option<f64> {
        self.along(query.multipliers())
    }

    fn narrow(&mut self, _: &[[f64; 2]], ranges: &mut [[f64; 2]]) {
        ranges.iter_mut().zip(&self.terms).for_each(|(range, term)| *range = [*term; 2]);
    }
}
