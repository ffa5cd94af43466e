//! Reading, changing and deleting parts of a matrix.

use super::{Context, Evaluator};
use crate::grid::matlab::{Matrix, Result};

/// The places that one subscript chooses, counting from 0.
struct Places {
    indices: Vec<usize>,
    /// The shape in which they were written, or `None` for `:`.
    shape: Option<(usize, usize)>,
}

impl Places {
    /// The size that a dimension of size `extent` must have to hold them.
    fn reach(&self, extent: usize) -> usize {
        self.indices.iter().map(|index| index.saturating_add(1)).fold(extent, usize::max)
    }
}

/// What stands in the brackets after a matrix.
pub(in crate::grid::matlab) struct Subscripts {
    /// Rows, or cells counted down the columns if there is no second subscript.
    first: Places,
    second: Option<Places>,
}

impl Evaluator<'_> {
    /// The subscripts of the variable `name`, whose `(` has been read.
    pub fn subscripts(&mut self, name: &str, depth: usize) -> Result<Subscripts> {
        let (height, width) = self.stored(name)?.shape();
        // The meaning of `end` and `:` depends on whether a second subscript follows.
        let (paired, length) = self.scanner.comma_ahead();
        self.spend(length / 8)?;
        let first = self.places(if paired { height } else { height * width }, depth)?;
        let second = self.scanner.eat(",").then(|| self.places(width, depth)).transpose()?;
        self.close(")")?;
        Ok(Subscripts { first, second })
    }

    fn places(&mut self, extent: usize, depth: usize) -> Result<Places> {
        self.scanner.skip_blank()?;
        if self.scanner.eat(":") {
            self.scanner.skip_blank()?;
            self.spend(extent)?;
            return Ok(Places { indices: (0..extent).collect(), shape: None });
        }
        let mut chosen = self.expression(Context { depth, listed: false, end: Some(extent) })?;
        self.spend(chosen.cells.len())?;
        if chosen.logical {
            chosen = chosen.find();
        }
        let mut indices = Vec::with_capacity(chosen.cells.len());
        for value in chosen.by_columns() {
            if value.fract() != 0.0 || value < 1.0 {
                return Err(self.scanner.error(format!("index {value} is not one of 1, 2, 3, …")));
            }
            indices.push(value as usize - 1);
        }
        Ok(Places { indices, shape: Some(chosen.shape()) })
    }

    fn check_within(&self, places: &Places, extent: usize) -> Result<()> {
        match places.reach(extent) {
            index if index > extent => {
                Err(self.scanner.error(format!("index {index} is not one of 1 to {extent}")))
            }
            _ => Ok(()),
        }
    }

    /// The value of `name(at)`.
    pub fn part(&mut self, name: &str, at: Subscripts) -> Result<Matrix> {
        let (height, width) = self.stored(name)?.shape();
        let Subscripts { first, second } = at;
        let count = first.indices.len();
        self.spend(count.saturating_mul(second.as_ref().map_or(1, |second| second.indices.len())))?;
        let matrix = self.stored(name)?;
        let part = if let Some(second) = second {
            self.check_within(&first, height)?;
            self.check_within(&second, width)?;
            let cell =
                |row: usize, column: usize| matrix.row(first.indices[row])[second.indices[column]];
            Matrix::from_fn(count, second.indices.len(), cell)
        } else {
            self.check_within(&first, height * width)?;
            // A part of a vector lies as the vector does.
            let (rows, columns) = match first.shape {
                None => (count, 1),
                Some((1, _) | (_, 1)) if width == 1 && height != 1 => (count, 1),
                Some((1, _) | (_, 1)) if height == 1 && width != 1 => (1, count),
                Some(shape) => shape,
            };
            Matrix::from_fn(rows, columns, |row, column| {
                matrix.nth(first.indices[column * rows + row])
            })
        };
        Ok(Matrix { logical: matrix.logical, ..part })
    }

    /// `name(at) = value`. A scalar fills every place, and the matrix grows with zeros to fit.
    pub fn set_part(&mut self, name: &str, at: Subscripts, value: &Matrix) -> Result<()> {
        let (height, width) = self.stored(name)?.shape();
        let Subscripts { first, second } = at;
        let chosen =
            (first.indices.len(), second.as_ref().map_or(1, |second| second.indices.len()));
        let count = chosen.0.saturating_mul(chosen.1);
        let vectors = (chosen.0 == 1 || chosen.1 == 1) && (value.rows == 1 || value.columns == 1);
        let same_count = (vectors || second.is_none() || count == 0) && value.cells.len() == count;
        let scalar = value.as_scalar();
        if scalar.is_none() && value.shape() != chosen && !same_count {
            return Err(self.scanner.error(format!(
                "the left side is {} by {}, but the right side is {} by {}",
                chosen.0, chosen.1, value.rows, value.columns
            )));
        }
        let (rows, columns) = match &second {
            Some(second) => (first.reach(height), second.reach(width)),
            None if first.reach(0) <= height * width => (height, width),
            None if height <= 1 => (1, first.reach(width)),
            None if width == 1 => (first.reach(height), 1),
            None => return self.check_within(&first, height * width),
        };
        // New rows are appended, while new columns move every cell.
        let kept = if columns == width { height * width } else { 0 };
        self.spend(rows.max(1).saturating_mul(columns.max(1)) - kept)?;
        self.spend(count)?;
        let matrix = self.stored_mut(name)?;
        matrix.grow(rows, columns);
        matrix.logical &= value.logical;
        for place in 0..count {
            let index = first.indices[place % chosen.0];
            let (row, column) = match &second {
                Some(second) => (index, second.indices[place / chosen.0]),
                None => (index % rows, index / rows),
            };
            matrix.cells[row * columns + column] = scalar.unwrap_or_else(|| value.nth(place));
        }
        Ok(())
    }

    /// `name(at) = []`, which deletes whole rows or columns, or cells of a vector.
    pub fn delete_part(&mut self, name: &str, at: Subscripts) -> Result<()> {
        let (height, width) = self.stored(name)?.shape();
        let (places, of_rows) = match at {
            Subscripts { first, second: Some(Places { shape: None, .. }) } => (first, true),
            Subscripts { first: Places { shape: None, .. }, second: Some(second) } => {
                (second, false)
            }
            Subscripts { first, second: None } if height == 1 || width == 1 => (first, height != 1),
            _ => return Err(self.scanner.error("only whole rows or columns can be deleted")),
        };
        let extent = if of_rows { height } else { width };
        self.check_within(&places, extent)?;
        self.spend(extent.max(height * width))?;
        let mut kept = vec![true; extent];
        places.indices.iter().for_each(|&index| kept[index] = false);
        let matrix = self.stored_mut(name)?;
        if of_rows {
            matrix.keep_rows(&kept);
        } else {
            matrix.keep_columns(&kept);
        }
        Ok(())
    }
}
