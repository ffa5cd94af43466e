//! Finds series over time among named things. Reports and pages share this; it is no part of the API.

use std::collections::{BTreeSet, HashMap};

/// Fewer numbered names than this, such as three phases, are not taken for times.
const FEWEST_NUMBERED: usize = 4;

/// The things that share a name but for its index.
pub struct Group<T> {
    /// The name with `k` for the index, such as `load[k]`, or the whole name if it has none.
    pub name: String,
    /// The name without the index.
    pub stem: String,
    /// By rising index. A name without one stands alone, at 0.
    pub items: Vec<(u32, T)>,
    /// Whether the names have an index.
    pub indexed: bool,
}

/// A name, cut around a number.
#[derive(Clone, Copy)]
struct Cut<'a> {
    before: &'a str,
    index: u32,
    after: &'a str,
}

/// Groups things in the order in which they first appear.
///
/// The index is the `k` of `name[k]`. It is the `k` of `namek` or `namek[j]` if there are enough of
/// these in a row, and more of them than of `j`.
pub fn group<'a, T>(named: impl IntoIterator<Item = (&'a str, T)>) -> Vec<Group<T>> {
    let named: Vec<_> = named.into_iter().collect();
    let mut numbers = HashMap::<&str, [BTreeSet<u32>; 2]>::new();
    for (name, _) in &named {
        if let Some(cut) = numbered(name) {
            let [outer, inner] = numbers.entry(cut.before).or_default();
            outer.insert(cut.index);
            inner.extend(bracketed(name).map(|cut| cut.index));
        }
    }
    let is_time = |cut: &Cut| {
        let [outer, inner] = &numbers[cut.before];
        let span = outer.last().zip(outer.first()).map_or(0, |(last, first)| last - first);
        outer.len() >= FEWEST_NUMBERED.max(inner.len() + 1) && span as usize == outer.len() - 1
    };
    let (mut groups, mut places) = (Vec::<Group<T>>::new(), HashMap::new());
    for (name, item) in named {
        let (cut, label, stem) = match (numbered(name).filter(is_time), bracketed(name)) {
            (Some(cut @ Cut { before, after, .. }), _) => {
                (cut, format!("{before}{{k}}{after}"), format!("{before}{after}"))
            }
            (None, Some(cut)) => {
                (cut, format!("{}k]", cut.before), cut.before[..cut.before.len() - 1].into())
            }
            (None, None) => {
                let (name, stem) = (name.to_owned(), name.to_owned());
                groups.push(Group { name, stem, items: vec![(0, item)], indexed: false });
                continue;
            }
        };
        let place = *places.entry((cut.before, cut.after)).or_insert_with(|| {
            groups.push(Group { name: label, stem, items: Vec::new(), indexed: true });
            groups.len() - 1
        });
        groups[place].items.push((cut.index, item));
    }
    groups.iter_mut().for_each(|group| group.items.sort_by_key(|item| item.0));
    groups
}

/// Cuts around the number that ends at `end`. One with a leading zero is only part of a name.
fn cut(name: &str, end: usize) -> Option<Cut<'_>> {
    let before = name[..end].trim_end_matches(|c: char| c.is_ascii_digit());
    let digits = Some(&name[before.len()..end]).filter(|d| *d == "0" || !d.starts_with('0'))?;
    Some(Cut { before, index: digits.parse().ok()?, after: &name[end..] })
}

fn bracketed(name: &str) -> Option<Cut<'_>> {
    cut(name, name.strip_suffix(']')?.len()).filter(|cut| cut.before.ends_with('['))
}

fn numbered(name: &str) -> Option<Cut<'_>> {
    cut(name, bracketed(name).map_or(name.len(), |cut| cut.before.len() - 1))
}

/// Rising indices in short, such as `0-11, 40`.
pub fn ranges(indices: &[u32]) -> String {
    let runs = indices.chunk_by(|a, b| a.checked_add(1) == Some(*b)).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grouped(names: &str) -> Vec<String> {
        let groups = group(names.split(' ').map(|name| (name, ())));
        let indices = |group: &Group<()>| Vec::from_iter(group.items.iter().map(|item| item.0));
        groups.iter().map(|group| format!("{} {}", group.name, ranges(&indices(group)))).collect()
    }

    #[test]
    fn the_index_in_brackets_is_time() {
        assert_eq!(grouped("p[2] peak p[0] p[1] p[7]"), ["p[k] 0-2, 7", "peak 0"]);
        assert_eq!(grouped("l1[0] l2[0] l3[0]"), ["l1[k] 0", "l2[k] 0", "l3[k] 0"]);
    }

    #[test]
    fn a_long_run_of_numbered_names_is_time_too() {
        assert_eq!(grouped("a.low0 a.low1 a.low2 a.low3"), ["a.low{k} 0-3"]);
        assert_eq!(grouped("x1[0] x1[1] x2[0] x3[0] x4[0]"), ["x{k}[0] 1-4", "x{k}[1] 1"]);
        assert_eq!(grouped("to_1 to_2 to_3 to_9").len(), 4);
    }

    #[test]
    fn odd_names_stand_alone() {
        let names = "] [] é[-1] p[01] p[99999999999] 7] p[1]x";
        assert!(group(names.split(' ').map(|name| (name, ()))).iter().all(|group| !group.indexed));
    }
}
