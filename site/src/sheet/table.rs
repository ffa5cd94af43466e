//! Tables, and what stands in their cells.

use maud::{Markup, Render, html};
use serde::Serialize;

use super::number::{aligned, extent};

/// The style sheet hides the rows after the tenth of a longer table, until they are asked for.
const SHOWN: usize = 12;
const MOST_ROWS: usize = 10_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub enum Tone {
    #[default]
    Good,
    Warn,
    Bad,
    Plain,
}

impl Render for Tone {
    fn render_to(&self, html: &mut String) {
        html.push_str(&format!("{self:?}").to_lowercase());
    }
}

/// A word on a coloured ground.
#[derive(Clone, Debug, Serialize)]
pub struct Badge(pub Tone, pub String);

impl Render for Badge {
    fn render(&self) -> Markup {
        html! { span class={ "badge " (self.0) } { (self.1) } }
    }
}

/// What is used within what is allowed. Both are drawn from 0, so negative values go to the left.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Bar {
    pub used: Option<f64>,
    pub allowed: Option<f64>,
    /// Values from the first to the second are beyond a limit.
    pub beyond: Option<(f64, f64)>,
    pub tone: Tone,
}

impl Bar {
    /// The picture, from `low` at its left to `high` at its right.
    pub(super) fn drawn(&self, (low, high): (f64, f64)) -> Markup {
        let at = |value: f64| (100.0 * (value - low) / (high - low)).clamp(0.0, 100.0);
        let from_zero = |value: Option<f64>| value.filter(|v| v.is_finite()).map(|v| (0.0, v));
        let spans = [from_zero(self.allowed), from_zero(self.used), self.beyond];
        html! {
            svg class={ "bar " (self.tone) } {
                @for (class, span) in ["allowed", "used", "beyond"].into_iter().zip(spans) {
                    @if let Some((a, b)) = span.map(|(a, b)| (at(a), at(b))) {
                        rect class=(class) x=(format!("{:.1}%", a.min(b)))
                            width=(format!("{:.1}%", (a - b).abs())) {}
                    }
                }
            }
        }
    }

    /// A range that holds 0 and all of `bars`, with room to show what is beyond a limit.
    pub(super) fn scale<'a>(bars: impl IntoIterator<Item = &'a Self>) -> (f64, f64) {
        let ends = |bar: &Self| [bar.used, bar.allowed, bar.beyond.map(|(limit, _)| limit)];
        let (low, high) = extent(bars.into_iter().flat_map(ends).flatten().chain([0.0]));
        let margin = if low == high { 1.0 } else { 0.06 * (high - low) };
        (if low < 0.0 { low - margin } else { 0.0 }, high + margin)
    }
}

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Cell {
    Empty,
    Text(String),
    Number(f64),
    Badge(Badge),
    Bar(Bar),
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        if text.is_empty() { Self::Empty } else { Self::Text(text.into()) }
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<f64> for Cell {
    fn from(value: f64) -> Self {
        if value.is_finite() { Self::Number(value) } else { Self::Empty }
    }
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Empty, Into::into)
    }
}

/// A row of a [`Table`], from values of any types that make cells.
#[doc(hidden)]
#[macro_export]
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($crate::sheet::Cell::from($cell)),*] };
}

/// A column with nothing in it is not shown, and nor is a table without rows.
#[derive(Clone, Debug, Serialize)]
pub struct Table {
    pub(super) title: String,
    columns: Vec<String>,
    /// How many rows there were before the table was cut.
    count: usize,
    pub(super) rows: Vec<Vec<Cell>>,
}

impl Table {
    pub fn new(title: &str, columns: &[&str], rows: impl IntoIterator<Item = Vec<Cell>>) -> Self {
        let (columns, rows) = (columns.iter().map(|&name| name.into()), Vec::from_iter(rows));
        Self { title: title.into(), columns: columns.collect(), count: rows.len(), rows }
    }

    /// Keeps at most this many rows.
    pub fn cut(mut self, most: usize) -> Self {
        self.rows.truncate(most);
        self
    }

    /// The table with its title. `key` names it in the live page's address.
    pub(super) fn card(&self, key: &str) -> Markup {
        let shown = self.rows.len().min(MOST_ROWS);
        let is_long = |cell: &Cell| matches!(cell, Cell::Text(text) if text.len() > 60);
        let is_wide = self.filled().count() > 4 || self.rows.iter().flatten().any(is_long);
        html! {
            div.card.wide[is_wide] data-key=(key) {
                @if !self.title.is_empty() { h3 { (self.title) } }
                (self.html())
                @if shown > SHOWN {
                    details.more data-key=(key) {
                        summary {
                            @if shown < self.count { (shown) " of " } @else { "All " } (self.count)
                        }
                    }
                }
            }
        }
    }

    fn filled(&self) -> impl Iterator<Item = usize> {
        let is_filled = |&k: &usize| self.rows.iter().any(|row| !matches!(row[k], Cell::Empty));
        (0..self.columns.len()).filter(is_filled)
    }

    pub(super) fn html(&self) -> Markup {
        let rows = &self.rows[..self.rows.len().min(MOST_ROWS)];
        let columns = Vec::from_iter(self.filled().map(|k| {
            let (mut numbers, mut bars) = (Vec::new(), Vec::new());
            rows.iter().for_each(|row| match &row[k] {
                Cell::Number(value) => numbers.push(*value),
                Cell::Bar(bar) => bars.push(bar),
                _ => {}
            });
            (k, !numbers.is_empty(), aligned(&numbers), Bar::scale(bars))
        }));
        html! {
            div.scroll { table {
                tr { @for (k, is_number, ..) in &columns { th.n[*is_number] { (self.columns[*k]) } } }
                @for row in rows {
                    tr { @for (k, is_number, text, scale) in &columns {
                        @match &row[*k] {
                            Cell::Empty => td.n[*is_number] { @if *is_number { "–" } },
                            Cell::Text(text) => td { (text) },
                            Cell::Number(value) => td.n { (text(*value)) },
                            Cell::Badge(badge) => td { (badge) },
                            Cell::Bar(bar) => td.bars { (bar.drawn(*scale)) },
                        }
                    } }
                }
            } }
        }
    }
}
