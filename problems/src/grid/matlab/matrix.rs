//! MATLAB's one kind of number.

use super::budget::reserve;

/// A dense matrix, stored by rows.
#[derive(Clone, Debug, Default)]
pub(in crate::grid) struct Matrix {
    pub rows: usize,
    pub columns: usize,
    pub cells: Vec<f64>,
    /// The line on which each row was written, if it was written out.
    pub lines: Vec<usize>,
    /// Whether the cells are true and false, which as a subscript make a mask.
    pub logical: bool,
}

impl Matrix {
    pub fn new(rows: usize, columns: usize, cells: Vec<f64>) -> Self {
        Self { rows, columns, cells, lines: Vec::new(), logical: false }
    }

    pub fn from_fn(rows: usize, columns: usize, cell: impl Fn(usize, usize) -> f64) -> Self {
        let cells = (0..rows * columns).map(|place| cell(place / columns, place % columns));
        Self::new(rows, columns, cells.collect())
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

    /// The cell at `place`, counting down the columns as MATLAB does.
    pub fn nth(&self, place: usize) -> f64 {
        self.row(place % self.rows)[place / self.rows]
    }

    pub fn by_columns(&self) -> impl Iterator<Item = f64> {
        (0..self.cells.len()).map(|place| self.nth(place))
    }

    /// The places, from 1, of the cells that are not 0. They lie in a row only if this is a row.
    pub fn find(&self) -> Self {
        let count = self.cells.iter().filter(|&&cell| cell != 0.0).count();
        let mut places = Vec::with_capacity(count);
        let found = self.by_columns().enumerate().filter(|&(_, cell)| cell != 0.0);
        places.extend(found.map(|(place, _)| (place + 1) as f64));
        if self.rows == 1 { Self::new(1, count, places) } else { Self::new(count, 1, places) }
    }

    pub fn transposed(&self) -> Self {
        let turned = Self::from_fn(self.columns, self.rows, |row, column| self.row(column)[row]);
        Self { logical: self.logical, ..turned }
    }

    /// Pads with zeros to a shape that is no smaller.
    pub fn grow(&mut self, rows: usize, columns: usize) {
        if columns == self.columns {
            reserve(&mut self.cells, (rows - self.rows) * columns);
            self.cells.resize(rows * columns, 0.0);
        } else {
            let old = |row, column| row < self.rows && column < self.columns;
            let cell = |row, column| if old(row, column) { self.row(row)[column] } else { 0.0 };
            self.cells = Self::from_fn(rows, columns, cell).cells;
        }
        (self.rows, self.columns) = (rows, columns);
    }

    pub fn keep_rows(&mut self, kept: &[bool]) {
        let columns = self.columns;
        retain_places(&mut self.cells, |place| kept[place / columns]);
        retain_places(&mut self.lines, |row| kept[row]);
        self.rows = kept.iter().filter(|&&keep| keep).count();
    }

    pub fn keep_columns(&mut self, kept: &[bool]) {
        retain_places(&mut self.cells, |place| kept[place % kept.len()]);
        self.columns = kept.iter().filter(|&&keep| keep).count();
    }

    pub fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        self.cells.iter_mut().for_each(|cell| *cell = function(*cell));
        Self { logical: false, ..self }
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
            Self { logical: false, ..self }
        })
    }
}

fn retain_places<T>(items: &mut Vec<T>, keep: impl Fn(usize) -> bool) {
    let mut places = 0..;
    items.retain(|_| places.next().is_some_and(&keep));
}
