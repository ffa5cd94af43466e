//! Guesses at how large a program's answer is.
//!
//! Right sides, bounds and the cost each suggest a size, but some are rounding noise and some stand
//! for no limit. Once the coefficients are balanced, such data lie far from the rest. So the data
//! are sorted into levels, with wide gaps between them, and a scaling heeds one level at a time.

use uzawa_core::RowKind;

use super::{Piece, Program};

/// The least gap between two levels, and the greatest width of one, as powers of two.
const GAP: f64 = 12.0;
const WIDTH: f64 = 30.0;

/// What a datum gives a size to.
#[derive(Clone, Copy)]
pub(super) enum Subject {
    Row(usize),
    Variable(usize),
}

/// A number that suggests a size.
#[derive(Clone, Copy)]
pub(super) struct Datum {
    pub subject: Subject,
    pub size: f64,
    /// Whether it keeps the answer from being 0, unlike a limit that may never be reached.
    forces: bool,
}

/// The program's right sides and bounds, and the points where the pieces of `cost` are least.
pub(super) fn data(program: &Program, cost: &[Piece]) -> Vec<Datum> {
    let mut data = Vec::new();
    let mut add = |subject, size: f64, forces| {
        if size.is_normal() {
            data.push(Datum { subject, size: size.abs(), forces });
        }
    };
    for (index, row) in program.rows.iter().enumerate() {
        add(Subject::Row(index), row.constant, row.kind == RowKind::Equality || row.constant > 0.0);
    }
    for (v, piece) in cost.iter().enumerate() {
        add(Subject::Variable(v), program.lower[v], program.lower[v] > 0.0);
        add(Subject::Variable(v), program.upper[v], program.upper[v] < 0.0);
        add(Subject::Variable(v), piece.linear / (2.0 * piece.quadratic), false);
        add(Subject::Variable(v), piece.log / piece.linear, false);
    }
    data
}

/// The levels, likeliest first, given the logarithm of each datum's size in balanced units.
///
/// The answer is at least as large as the largest datum that forces it, so that one's level comes
/// first. Higher ones follow in order, since too high a guess loses the answer in rounding.
pub(super) fn levels(mut data: Vec<(f64, Datum)>) -> Vec<Vec<Datum>> {
    data.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut levels: Vec<Vec<Datum>> = Vec::new();
    let mut pending = vec![&data[..]];
    while let Some(run) = pending.pop().filter(|run| !run.is_empty()) {
        let gap = |k: &usize| run[*k].0 - run[k - 1].0;
        match (1..run.len()).max_by(|a, b| gap(a).total_cmp(&gap(b))) {
            Some(k) if gap(&k) > GAP || run[run.len() - 1].0 - run[0].0 > WIDTH => {
                pending.extend([&run[k..], &run[..k]]);
            }
            _ => levels.push(run.iter().map(|&(_, datum)| datum).collect()),
        }
    }
    let first = levels.iter().rposition(|level| level.iter().any(|datum| datum.forces));
    let first = first.unwrap_or(0);
    levels[..first].reverse();
    levels.rotate_left(first);
    levels
}
