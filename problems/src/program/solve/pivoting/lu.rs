//! Sparse LU factorisation, with Markowitz's choice of pivots.

/// A column's entries, each with its row.
pub(super) type Column = Vec<(u32, f64)>;

/// How many rows and columns are searched for a pivot.
const SEARCHED: usize = 4;
/// An elimination is given up after visiting this many entries.
const MOST_WORK: usize = 200_000_000;

/// Which entries may be pivots.
#[derive(Clone, Copy)]
pub(super) struct Thresholds {
    /// The least share of the largest entry of its column.
    pub share: f64,
    /// A column with no entry above this depends on the others.
    pub least: f64,
}

/// `values[to] -= factor * values[from]`.
struct Operation {
    to: u32,
    from: u32,
    factor: f64,
}

pub(super) struct Lu {
    /// Forward substitution and then back substitution, as one list so that a solve never branches.
    operations: Vec<Operation>,
    /// The row and the reciprocal of each column's pivot. That is 0 if the column has none.
    pivots: Vec<(u32, f64)>,
    /// The entries that the elimination visited.
    pub work: usize,
}

impl Lu {
    /// Eliminates as many of the columns as are independent, unless that is too much work.
    pub fn new(columns: Vec<Column>, height: usize, thresholds: Thresholds) -> Option<Self> {
        let mut pivots = vec![(0, 0.0); columns.len()];
        let mut rest = Remainder::new(columns, height, thresholds);
        let (mut operations, mut upper) = (Vec::new(), Vec::new());
        let mut order = vec![0; pivots.len()];
        let mut count = 0;
        while let Some((row, column)) = rest.pivot() {
            pivots[column] = (row, rest.eliminate(row, column, &mut operations, &mut upper));
            (order[column], count) = (count, count + 1);
            if rest.work > MOST_WORK {
                return None;
            }
        }
        upper.sort_unstable_by_key(|entry| std::cmp::Reverse(order[entry.from as usize]));
        operations.extend(upper.into_iter().map(|Operation { to, from, factor }| {
            let (from, reciprocal) = pivots[from as usize];
            Operation { to, from, factor: factor * reciprocal }
        }));
        Some(Self { operations, pivots, work: rest.work })
    }

    /// The row of each column's pivot.
    pub fn pivot_rows(&self) -> impl Iterator<Item = Option<usize>> {
        self.pivots.iter().map(|&(row, reciprocal)| (reciprocal != 0.0).then_some(row as usize))
    }

    /// Solves a square system of full rank, and leaves `right` at 0.
    pub fn solve(&self, right: &mut [f64], answer: &mut [f64]) {
        for &Operation { to, from, factor } in &self.operations {
            right[to as usize] -= factor * right[from as usize];
        }
        for (answer, &(row, reciprocal)) in answer.iter_mut().zip(&self.pivots) {
            *answer = reciprocal * right[row as usize];
        }
        right.fill(0.0);
    }
}

/// The part of a matrix that is still to be eliminated.
struct Remainder {
    columns: Vec<Column>,
    /// The columns in which each row has an entry.
    rows: Vec<Vec<u32>>,
    /// The columns and the rows that have each length, or once had it.
    by_length: Vec<[Vec<u32>; 2]>,
    /// For each row, its multiple of the pivot's row and the last column in which it was met.
    multiples: Vec<(f64, u32)>,
    thresholds: Thresholds,
    work: usize,
}

impl Remainder {
    fn new(columns: Vec<Column>, height: usize, thresholds: Thresholds) -> Self {
        let mut rows: Vec<_> = (0..height).map(|_| Vec::with_capacity(6)).collect();
        for (index, column) in (0..).zip(&columns) {
            column.iter().for_each(|&(row, _)| rows[row as usize].push(index));
        }
        let multiples = vec![(0.0, u32::MAX); height];
        let mut rest = Self { columns, rows, by_length: vec![], multiples, thresholds, work: 0 };
        (0..rest.columns.len()).for_each(|column| rest.list(0, column as u32));
        (0..height).for_each(|row| rest.list(1, row as u32));
        rest
    }

    /// The length of a column, on side 0, or of a row.
    fn length(&self, side: usize, line: u32) -> usize {
        if side == 0 { self.columns[line as usize].len() } else { self.rows[line as usize].len() }
    }

    fn list(&mut self, side: usize, line: u32) {
        let length = self.length(side, line);
        if length >= self.by_length.len() {
            self.by_length.resize_with(length + 1, Default::default);
        }
        self.by_length[length][side].push(line);
        self.work += 1;
    }

    /// The fill that each possible pivot of a column can cause, with its row.
    fn candidates(&self, column: u32) -> impl Iterator<Item = (usize, u32)> {
        let entries = &self.columns[column as usize];
        let largest = entries.iter().fold(0.0, |largest, entry| entry.1.abs().max(largest));
        let least = (self.thresholds.share * largest).max(self.thresholds.least);
        let large = entries.iter().filter(move |entry| entry.1.abs() > least);
        large.map(|&(row, _)| ((entries.len() - 1) * (self.length(1, row) - 1), row))
    }

    fn pivot(&mut self) -> Option<(u32, usize)> {
        let (mut best, mut searched) = (None::<(usize, u32, u32)>, 0);
        'search: for length in 1..self.by_length.len() {
            for side in 0..2 {
                for place in (0..self.by_length[length][side].len()).rev() {
                    let line = self.by_length[length][side][place];
                    let in_column = |column: u32| {
                        let wanted = move |found: &(usize, u32)| side == 0 || found.1 == line;
                        let (fill, row) = self.candidates(column).filter(wanted).min()?;
                        Some((fill, row, column))
                    };
                    let found = match side {
                        _ if self.length(side, line) != length => None,
                        0 => in_column(line),
                        _ => self.rows[line as usize].iter().copied().filter_map(in_column).min(),
                    };
                    let Some(found) = found else {
                        self.by_length[length][side].swap_remove(place);
                        continue;
                    };
                    let least = *best.insert(best.map_or(found, |best| best.min(found)));
                    searched += 1;
                    if searched == SEARCHED || least.0 <= (length - 1).pow(2) {
                        break 'search;
                    }
                }
            }
        }
        best.map(|(_, row, column)| (row, column as usize))
    }

    /// Adds the pivot's column to `lower` and its row to `upper`, and returns its reciprocal.
    fn eliminate(
        &mut self,
        row: u32,
        column: usize,
        lower: &mut Vec<Operation>,
        upper: &mut Vec<Operation>,
    ) -> f64 {
        let mut below = std::mem::take(&mut self.columns[column]);
        let reciprocal = take(&mut below, row).recip();
        for &(other, value) in &below {
            let columns = &mut self.rows[other as usize];
            if let Some(place) = columns.iter().position(|&entry| entry as usize == column) {
                self.work += place;
                columns.swap_remove(place);
            }
            self.multiples[other as usize] = (value * reciprocal, u32::MAX);
            if value != 0.0 {
                lower.push(Operation { to: other, from: row, factor: value * reciprocal });
            }
        }
        for other in std::mem::take(&mut self.rows[row as usize]) {
            if other as usize == column {
                continue;
            }
            let entries = &mut self.columns[other as usize];
            let factor = take(entries, row);
            self.work += entries.len() + below.len();
            if factor != 0.0 {
                upper.push(Operation { to: row, from: other, factor });
                for (row, value) in entries.iter_mut() {
                    let (multiple, met) = &mut self.multiples[*row as usize];
                    let left = *value - *multiple * factor;
                    *value = if left.abs() > 1e-14 * value.abs() { left } else { 0.0 };
                    *met = other;
                }
                for &(row, _) in &below {
                    let (multiple, met) = self.multiples[row as usize];
                    if met != other && multiple != 0.0 {
                        entries.push((row, -multiple * factor));
                        self.rows[row as usize].push(other);
                    }
                }
            }
            self.list(0, other);
        }
        for (other, _) in below {
            self.multiples[other as usize].0 = 0.0;
            self.list(1, other);
        }
        reciprocal
    }
}

/// Removes a row's entry from a column.
fn take(column: &mut Column, row: u32) -> f64 {
    let place = column.iter().position(|entry| entry.0 == row);
    place.map_or(0.0, |place| column.swap_remove(place).1)
}
