//! Whether sparse rows are linearly independent.

use std::collections::{BTreeMap, BTreeSet, HashMap};

/// The most multiplications spent, which is about a second.
const BUDGET: usize = 20_000_000;

pub(super) enum Rank {
    Full,
    /// This row is a combination of earlier ones.
    Dependent(usize),
    TooLarge,
}

/// Gaussian elimination, row by row. An entry counts as 0 once it is lost in the rounding of the
/// numbers that it was summed from, so units play no part.
pub(super) fn rank(rows: Vec<Vec<(usize, f64)>>) -> Rank {
    let mut columns = HashMap::<usize, (f64, usize)>::new();
    for &(column, value) in rows.iter().flatten() {
        let (largest, uses) = columns.entry(column).or_default();
        (*largest, *uses) = (largest.max(value.abs()), *uses + 1);
    }
    // Each reduced row with its pivot's column, divided by that pivot.
    let mut reduced: Vec<(usize, Vec<(usize, f64)>)> = Vec::new();
    let mut pivots = HashMap::<usize, usize>::new();
    let mut work = 0;
    for (index, row) in rows.into_iter().enumerate() {
        let mut pending: BTreeSet<usize> =
            row.iter().filter_map(|(c, _)| pivots.get(c).copied()).collect();
        let mut entries: BTreeMap<usize, (f64, f64)> =
            row.into_iter().map(|(c, a)| (c, (a, a.abs()))).collect();
        let is_real = |&(value, size): &(f64, f64)| value.abs() > 1e-9 * size;
        while let Some(earlier) = pending.pop_first() {
            let (pivot, others) = &reduced[earlier];
            let Some((multiple, _)) = entries.remove(pivot).filter(is_real) else { continue };
            work += others.len();
            if work > BUDGET {
                return Rank::TooLarge;
            }
            for &(column, value) in others {
                let (sum, size) = entries.entry(column).or_default();
                (*sum, *size) = (*sum - multiple * value, *size + (multiple * value).abs());
                pending.extend(pivots.get(&column));
            }
        }
        entries.retain(|_, entry| is_real(entry));
        // Among the entries that are large for their column, the rarest column fills in least.
        let share = |column: &usize| entries[column].0.abs() / columns[column].0;
        let best = entries.keys().map(share).fold(0.0, f64::max);
        let candidates = entries.keys().filter(|column| share(column) >= 0.1 * best);
        let Some(&pivot) = candidates.min_by_key(|column| columns[column].1) else {
            return Rank::Dependent(index);
        };
        let divisor = entries[&pivot].0;
        let others = entries.into_iter().filter(|&(column, _)| column != pivot);
        pivots.insert(pivot, reduced.len());
        reduced
            .push((pivot, others.map(|(column, (value, _))| (column, value / divisor)).collect()));
    }
    Rank::Full
}
