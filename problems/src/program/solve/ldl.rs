//! The factors of a sparse symmetric matrix whose values change, and whose pattern does not.

use clarabel::algebra::CscMatrix;
use clarabel::qdldl::{QDLDLFactorisation, QDLDLSettings};

pub(crate) struct Ldl {
    pub factors: QDLDLFactorisation,
    places: Vec<usize>,
}

impl Ldl {
    /// Orders the upper triangle, given by columns. With `signs`, pivots are regularised to have those.
    pub fn new(starts: Vec<usize>, rows: Vec<usize>, signs: Option<Vec<i8>>) -> Option<Self> {
        let (size, entries, regularize_enable) = (starts.len() - 1, rows.len(), signs.is_some());
        let pattern = CscMatrix::new(size, size, starts, rows, vec![1.0; entries]);
        let settings =
            QDLDLSettings { logical: true, regularize_enable, Dsigns: signs, ..Default::default() };
        let factors = QDLDLFactorisation::new(&pattern, Some(settings)).ok()?;
        Some(Self { factors, places: (0..entries).collect() })
    }

    /// Takes the values in the order of the pattern, and says whether that worked.
    pub fn factorise(&mut self, values: &[f64]) -> bool {
        self.factors.update_values(&self.places, values);
        self.factors.refactor().is_ok()
    }
}
