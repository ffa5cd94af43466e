//! MATLAB's one kind of number.

/// A dense matrix, stored by rows.
#[derive(Clone, Debug, Default)]
pub(in crate::grid) struct Matrix {
    pub rows: usize,
    pub columns: usize,
    pub cells: Vec<f64>,
    /// The line on which each row was written, if it was written out.
    pub lines: Vec<usize>,
}

impl Matrix {
    pub fn new(rows: usize, columns: usize, cells: Vec<f64>) -> Self {
        Self { rows, columns, cells, lines: Vec::new() }
    }

    pub fn scalar(value: f64) -> Self {
        Self::new(1, 1, vec![value])
    }

    pub fn as_scalar(&self) -> Option<f64> {
        (self.cells.len() == 1).then(|| self.cells[0])
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    pub fn row(&self, row: usize) -> &[f64] {
        &self.cells[row * self.columns..][..self.columns]
    }

    pub fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        self.cells.iter_mut().for_each(|cell| *cell = function(*cell));
        self
    }

    /// Combines cell by cell. The shapes must agree, unless one side is a scalar.
    pub fn zip(mut self, other: Self, function: fn(f64, f64) -> f64) -> Option<Self> {
        if let Some(right) = other.as_scalar() {
            return Some(self.map(|left| function(left, right)));
        }
        if let Some(left) = self.as_scalar() {
            return Some(other.map(|right| function(left, right)));
        }
        (self.shape() == other.shape()).then(|| {
            for (left, right) in self.cells.iter_mut().zip(other.cells) {
                *left = function(*left, right);
            }
            self
        })
    }
}
