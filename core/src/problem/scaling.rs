//! Finds units in which the slopes of all terms are about 1.

use super::{Graph, Names, Profile};

const SWEEPS: usize = 20;
/// A slope below this share of those beside it says nothing of the units. Rounding leaves such
/// slopes in real data, and a single one would pull a geometric mean far off.
pub(crate) const FAINT: f64 = 1e-3;

/// A slope below this share of the largest in its row is what rounding has left of a 0, even if its
/// variable has no other.
pub(crate) const DUST: f64 = 1e-13;

/// A row, a variable, and the logarithm of the slope that joins them.
type Entry = (usize, usize, f64);

/// The scale R of every row, by alternating R = 1/geomean(a·s) and s = 1/geomean(a·R) over the
/// magnitudes a that are not [`FAINT`]. Scales that oracles give stay fixed, and rows owned elsewhere are left out.
///
/// Equilibrating the largest entries instead fails when units are mixed, and scaling by the width
/// of the bounds fails when bounds are loose.
pub(super) fn balance(graph: &Graph, profiles: &[&Profile]) -> Vec<Vec<f64>> {
    let (mut rows, mut variables) = (Side::default(), Side::default());
    let first_row: Vec<usize> = profiles
        .iter()
        .map(|own| rows.extend(own.shape.owned(), own.row_scales.as_deref()))
        .collect();
    if rows.fixed.contains(&false) {
        let mut entries = Vec::new();
        for own in profiles {
            let first =
                variables.extend(own.shape.variable_count(), own.variable_scales.as_deref());
            entries.extend(own.magnitudes.iter().filter_map(|magnitude| {
                let row = own.shape.term_rows()[magnitude.term as usize];
                let owner = graph.position(row.owner())?;
                let name = Names::term(own.names.as_deref(), magnitude.term as usize);
                let Profile { names, shape, .. } = profiles[owner];
                let slot = Names::find(names.as_deref(), shape, row, name).ok()?;
                Some((
                    first_row[owner] + slot,
                    first + magnitude.variable as usize,
                    magnitude.size.ln(),
                ))
            }));
        }
        let mut largest = vec![f64::NEG_INFINITY; rows.logs.len()];
        entries.iter().for_each(|&(row, _, size)| largest[row] = size.max(largest[row]));
        entries.retain(|&(row, _, size)| size >= largest[row] + DUST.ln());
        let mut doubted = doubt(&mut entries, &rows, &variables);
        fit(&entries, &mut rows, &mut variables);
        doubted.retain(|&(row, variable, size)| {
            size + rows.logs[row] + variables.logs[variable] >= FAINT.ln()
        });
        if !doubted.is_empty() {
            entries.extend(doubted);
            fit(&entries, &mut rows, &mut variables);
        }
    }
    let scales = |(own, first): (&&Profile, usize)| {
        let found =
            || rows.logs[first..][..own.shape.owned()].iter().map(|log| log.exp()).collect();
        own.row_scales.clone().unwrap_or_else(found)
    };
    profiles.iter().zip(first_row).map(scales).collect()
}

fn fit(entries: &[Entry], rows: &mut Side, variables: &mut Side) {
    for _ in 0..SWEEPS {
        rows.fit(
            entries.iter().map(|&(row, variable, size)| (row, size + variables.logs[variable])),
        );
        variables
            .fit(entries.iter().map(|&(row, variable, size)| (variable, size + rows.logs[row])));
    }
}

/// Takes out the entries that are faint, as written, in both their row and their column. That may
/// be due to their units, which the rest must show. So those stay that alone join two parts.
fn doubt(entries: &mut Vec<Entry>, rows: &Side, variables: &Side) -> Vec<Entry> {
    let (first, count) = (rows.logs.len(), rows.logs.len() + variables.logs.len());
    let mut largest = vec![f64::NEG_INFINITY; count];
    for &(row, variable, size) in &*entries {
        [row, first + variable].into_iter().for_each(|at| largest[at] = largest[at].max(size));
    }
    let share = |&(row, variable, size): &Entry| size - largest[row].min(largest[first + variable]);
    let mut doubted: Vec<_> = entries.extract_if(.., |entry| share(entry) < FAINT.ln()).collect();
    if doubted.is_empty() {
        return doubted;
    }
    // All whose scales are given count as one part.
    let fixed = rows.fixed.iter().chain(&variables.fixed).chain([&true]).enumerate();
    let mut parents: Vec<usize> =
        fixed.map(|(at, fixed)| if *fixed { count } else { at }).collect();
    let mut joins = |&(row, variable, _): &Entry| {
        let [a, b] = [row, first + variable].map(|mut at| {
            while parents[at] != at {
                parents[at] = parents[parents[at]];
                at = parents[at];
            }
            at
        });
        parents[a] = b;
        a != b
    };
    entries.iter().for_each(|entry| _ = joins(entry));
    doubted.sort_by(|a, b| share(b).total_cmp(&share(a)));
    entries.extend(doubted.extract_if(.., |entry| joins(entry)));
    doubted
}

/// The logarithms of the scales of all rows, or of all variables.
#[derive(Default)]
struct Side {
    logs: Vec<f64>,
    fixed: Vec<bool>,
}

impl Side {
    fn extend(&mut self, count: usize, given: Option<&[f64]>) -> usize {
        let first = self.logs.len();
        self.logs.extend((0..count).map(|at| given.map_or(0.0, |scales| scales[at].ln())));
        self.fixed.resize(first + count, given.is_some());
        first
    }

    fn fit(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        let mut sums = vec![(0.0, 0.0); self.logs.len()];
        for (at, log) in entries {
            sums[at] = (sums[at].0 + log, sums[at].1 + 1.0);
        }
        for ((log, fixed), (sum, count)) in self.logs.iter_mut().zip(&self.fixed).zip(sums) {
            if !fixed && count > 0.0 {
                *log = -sum / count;
            }
        }
    }
}
