//! Matrices written in square brackets, from numbers or from other matrices.

use super::{Context, Evaluator};
use crate::grid::CaseError;
use crate::grid::matlab::budget::reserve;
use crate::grid::matlab::scanner::Scanner;
use crate::grid::matlab::{Matrix, Result};

/// A cause this long gets no further place put before it, so that errors cannot pile up.
const LONG_CAUSE: usize = 300;

impl Evaluator<'_> {
    /// The rest of a matrix whose `[` has been read.
    pub fn literal(&mut self, context: Context) -> Result<Matrix> {
        let (target, first) = (self.target, self.scanner.line());
        let unclosed = || CaseError::at(first, format!("{target} is never closed"));
        let mut matrix = Matrix { logical: true, ..Matrix::default() };
        let mut widths = Vec::new();
        loop {
            self.scanner.skip_blank()?;
            match self.scanner.peek() {
                None => return Err(unclosed()),
                Some(b']') => break self.scanner.advance(),
                Some(b';' | b'\n') => self.scanner.advance(),
                Some(_) if self.at_assignment() => return Err(unclosed()),
                Some(_) => {
                    let added = self.add_rows(context, &mut matrix, &mut widths);
                    added.map_err(|error| {
                        if context.depth > 1 || error.cause().len() > LONG_CAUSE {
                            return error;
                        }
                        let cause = format!("{target} row {}: {}", widths.len() + 1, error.cause());
                        CaseError::at(error.line().unwrap_or(self.scanner.line()), cause)
                    })?;
                }
            }
        }
        (matrix.rows, matrix.columns) = (widths.len(), widths.first().copied().unwrap_or(0));
        if widths.iter().any(|&width| width != matrix.columns) {
            return Err(ragged(target, &widths, &matrix.lines));
        }
        matrix.logical &= matrix.rows > 0;
        matrix.cells.shrink_to_fit();
        Ok(matrix)
    }

    fn at_assignment(&self) -> bool {
        let mut ahead = self.scanner;
        matches!(ahead.path(), Ok(Some(_)))
            && ahead.skip_blank().is_ok()
            && ahead.eat("=")
            && !ahead.eat("=")
    }

    /// Appends the entries up to the next `;` or line break, which stand side by side.
    fn add_rows(
        &mut self,
        context: Context,
        matrix: &mut Matrix,
        widths: &mut Vec<usize>,
    ) -> Result<()> {
        let (line, start) = (self.scanner.line(), matrix.cells.len());
        let (mut height, mut width, mut lines) = (0, 0, Vec::new());
        self.entries(context, |evaluator, entry| {
            if entry.cells.is_empty() {
                return Ok(());
            }
            if height != 0 && entry.rows != height {
                return Err(evaluator.scanner.error("matrices side by side differ in height"));
            }
            // Joining several rows moves the cells that are there already.
            let moved = if entry.rows > 1 { height * width } else { 0 };
            evaluator.spend(entry.cells.len() + moved)?;
            join(&mut matrix.cells, start, width, &entry);
            matrix.logical &= entry.logical;
            (height, width) = (entry.rows, width + entry.columns);
            if width == entry.columns {
                lines = entry.lines;
            }
            Ok(())
        })?;
        self.spend(2 * height)?;
        reserve(&mut matrix.lines, height);
        matrix.lines.extend((0..height).map(|row| lines.get(row).copied().unwrap_or(line)));
        reserve(widths, height);
        widths.resize(widths.len() + height, width);
        Ok(())
    }

    fn entries(
        &mut self,
        context: Context,
        mut take: impl FnMut(&mut Self, Matrix) -> Result<()>,
    ) -> Result<()> {
        let (mut bare_spaces, mut tight_commas) = (0, 0);
        let ended = |scanner: &Scanner| matches!(scanner.peek(), None | Some(b']' | b';' | b'\n'));
        while !ended(&self.scanner) {
            let entry = self.expression(context)?;
            take(self, entry)?;
            let spaced = self.scanner.follows_space();
            if self.scanner.eat(",") {
                let digit = self.scanner.peek().is_some_and(|byte| byte.is_ascii_digit());
                tight_commas += usize::from(digit && !spaced);
                self.scanner.skip_blank()?;
            } else if !ended(&self.scanner) {
                if !spaced {
                    return Err(self.scanner.expected("a space or a comma after an entry"));
                }
                bare_spaces += 1;
            }
        }
        // MATLAB would read `0,08` as two entries, and shift every column after it.
        if tight_commas > 0 && bare_spaces >= 3 {
            let cause =
                "a comma inside a number; write decimals with a point, and no thousands marks";
            return Err(self.scanner.error(cause));
        }
        Ok(())
    }
}

/// Puts `right` beside the block of `width` columns that fills `cells` from `start` on.
fn join(cells: &mut Vec<f64>, start: usize, width: usize, right: &Matrix) {
    reserve(cells, right.cells.len());
    cells.extend(&right.cells);
    if right.rows > 1 && width > 0 {
        let block = &mut cells[start..];
        for row in (0..right.rows).rev() {
            let to = row * (width + right.columns);
            block.copy_within(row * width..(row + 1) * width, to);
            block[to + width..][..right.columns].copy_from_slice(right.row(row));
        }
    }
}

/// Blames the first row that lacks the width that most rows have, the earliest among equals.
fn ragged(target: &str, widths: &[usize], lines: &[usize]) -> CaseError {
    let mut counts = std::collections::HashMap::new();
    for width in widths {
        *counts.entry(width).or_insert(0_usize) += 1;
    }
    let usual = widths.iter().rev().max_by_key(|width| counts[width]).copied().unwrap_or(0);
    let row = widths.iter().position(|&width| width != usual).unwrap_or(0);
    let cause = format!("{target} row {} has {} columns, not {usual}", row + 1, widths[row]);
    CaseError::at(lines[row], cause)
}
