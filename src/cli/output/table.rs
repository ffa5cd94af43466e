//! Aligned text for a terminal.

use std::fmt::{Display, Write};

use unicode_width::UnicodeWidthStr;
use uzawa::site::text::printable;

/// A longer table shows only its most telling rows.
pub const MOST_ROWS: usize = 20;
const WIDEST_CELL: usize = 48;

/// Text that is built up in blocks. Nothing added to it can move the cursor.
#[derive(Default)]
pub struct Text(String);

impl Text {
    /// A name and its value.
    pub fn field(&mut self, name: &str, value: impl Display) {
        let _ = writeln!(self.0, "{name:<15} {}", printable(&value.to_string()));
    }

    /// A line after an empty one.
    pub fn heading(&mut self, text: impl Display) {
        let _ = writeln!(self.0, "\n{}", printable(&text.to_string()));
    }

    /// A table whose first `names` columns are aligned left, and the others right.
    pub fn table<const N: usize>(
        &mut self,
        header: [&str; N],
        names: usize,
        rows: impl IntoIterator<Item = [String; N]>,
    ) {
        let rows: Vec<[String; N]> = std::iter::once(header.map(str::to_owned))
            .chain(rows.into_iter().map(|row| row.map(|cell| clip(&printable(&cell)))))
            .collect();
        let widths: [usize; N] =
            std::array::from_fn(|k| rows.iter().map(|row| row[k].width()).max().unwrap_or(0));
        for row in &rows {
            let mut line = String::new();
            for (column, cell) in row.iter().enumerate() {
                let padding = " ".repeat(widths[column] - cell.width());
                let (left, right) =
                    if column < names { (cell, &padding) } else { (&padding, cell) };
                let _ = write!(line, "  {left}{right}");
            }
            let _ = writeln!(self.0, "{}", line.trim_end());
        }
    }

    /// A table of `rows` in their order or, if there are too many, of those of greatest `weight`.
    pub fn ranked_table<T, const N: usize>(
        &mut self,
        title: &str,
        header: [&str; N],
        names: usize,
        mut rows: Vec<T>,
        weight: impl Fn(&T) -> f64,
        cells: impl Fn(T) -> [String; N],
    ) {
        let count = rows.len();
        if count == 0 {
            return;
        }
        if count > MOST_ROWS {
            rows.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
            rows.truncate(MOST_ROWS / 2);
            self.heading(format!(
                "{title}: the largest {} of {count} (--json has all)",
                rows.len()
            ));
        } else {
            self.heading(title);
        }
        self.table(header, names, rows.into_iter().map(cells));
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

fn clip(cell: &str) -> String {
    match cell.char_indices().nth(WIDEST_CELL) {
        Some((end, _)) => format!("{}...", &cell[..end]),
        None => cell.to_owned(),
    }
}
