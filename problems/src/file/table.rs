//! Typed access to a table of the tree, with faults that know their place.

use super::tree::{Entry, Node, quoted};
use crate::local::LARGEST;

pub(super) struct Fault {
    pub path: Vec<usize>,
    pub message: String,
}

/// A table with known keys, none of them repeated.
pub(super) struct Table<'a> {
    entries: &'a [Entry<'a>],
    /// What it is, such as `agent`.
    kind: &'static str,
    /// The table that holds it, the place there of its list, and its own place in that list.
    parent: Option<(&'a Table<'a>, usize, usize)>,
}

impl<'a> Table<'a> {
    pub fn root(node: &'a Node<'a>, keys: &[&str]) -> Result<Self, Fault> {
        Self { entries: &[], kind: "the problem", parent: None }.filled(node, keys)
    }

    fn filled(mut self, node: &'a Node<'a>, keys: &[&str]) -> Result<Self, Fault> {
        let Node::Table(entries) = node else {
            let (keys, found) = (keys.join(", "), node.describe());
            return Err(
                self.fault("", format!("expected a table with the keys {keys}, found {found}"))
            );
        };
        self.entries = entries;
        // Among more entries than known keys one is unknown or repeated, so this loop is short.
        for (place, (key, _)) in entries.iter().enumerate() {
            let cause = if !keys.contains(&&**key) {
                let advice = suggestion(key, keys.iter().copied());
                format!("unknown key {}{advice} (the keys are {})", quoted(key), keys.join(", "))
            } else if entries[..place].iter().any(|(earlier, _)| earlier == key) {
                format!("duplicate key {}", quoted(key))
            } else {
                continue;
            };
            return Err(self.fault_at(Some(place), cause));
        }
        Ok(self)
    }

    /// A fault at the value of `key`, or at the table if it has no such key.
    pub fn fault(&self, key: &str, cause: impl AsRef<str>) -> Fault {
        self.fault_at(self.find(key).map(|(place, _)| place), cause)
    }

    fn fault_at(&self, place: Option<usize>, cause: impl AsRef<str>) -> Fault {
        let (mut path, mut labels, mut table) = (Vec::from_iter(place), Vec::new(), self);
        while let Some((parent, list, item)) = table.parent {
            labels.push(match table.find("name") {
                Some((_, Node::Text(name))) => format!("{} {}", table.kind, quoted(name)),
                _ => format!("{} {}", table.kind, item + 1),
            });
            path.extend([item, list]);
            table = parent;
        }
        path.reverse();
        labels.reverse();
        let separator = if labels.is_empty() { "" } else { ": " };
        Fault { path, message: format!("{}{separator}{}", labels.join(", "), cause.as_ref()) }
    }

    fn find(&self, key: &str) -> Option<(usize, &'a Node<'a>)> {
        let place = self.entries.iter().position(|(name, _)| name == key)?;
        Some((place, &self.entries[place].1))
    }

    fn mistyped(&self, key: &str, wanted: &str, found: &Node<'_>) -> Fault {
        self.fault(key, format!("`{key}` must be {wanted}, not {}", found.describe()))
    }

    /// Whether `key` has a value other than null.
    pub fn has(&self, key: &str) -> bool {
        !matches!(self.find(key), None | Some((_, Node::Null)))
    }

    pub fn text(&self, key: &str) -> Result<&'a str, Fault> {
        match self.find(key) {
            Some((_, Node::Text(text))) if !text.is_empty() => Ok(text),
            Some((_, Node::Text(_))) => Err(self.fault(key, format!("`{key}` is empty"))),
            Some((_, other)) => Err(self.mistyped(key, "text in quotes", other)),
            None => Err(self.fault(key, format!("`{key}` is missing"))),
        }
    }

    /// A finite number, 0 if absent. Null is refused, since that is how some tools write NaN.
    pub fn number(&self, key: &str) -> Result<f64, Fault> {
        match self.find(key) {
            None => Ok(0.0),
            Some((_, &Node::Number(number))) if number.abs() <= LARGEST => Ok(number),
            Some((_, Node::Number(number))) => Err(self.fault(
                key,
                format!("`{key}` is {number:?}; it must be a number between -1e100 and 1e100"),
            )),
            Some((_, other)) => Err(self.mistyped(key, "a number", other)),
        }
    }

    /// A bound, which is the infinity `none` if it is absent, null or as good as that.
    pub fn bound(&self, key: &str, none: f64) -> Result<f64, Fault> {
        match self.find(key) {
            None | Some((_, Node::Null)) => Ok(none),
            Some((_, Node::Number(number))) if number * none.signum() > LARGEST => Ok(none),
            _ => self.number(key),
        }
    }

    /// The tables listed under `key`, none if it is absent.
    pub fn list(
        &self,
        key: &str,
        kind: &'static str,
        keys: &'static [&str],
    ) -> Result<impl Iterator<Item = Result<Table<'_>, Fault>> + use<'_>, Fault> {
        let (place, items) = match self.find(key) {
            None => (0, &[][..]),
            Some((place, Node::List(items) | Node::Sections(items))) => (place, &items[..]),
            Some((_, other)) => return Err(self.mistyped(key, "a list", other)),
        };
        let parent: &Table<'_> = self;
        Ok(items.iter().enumerate().map(move |(item, node)| {
            Table { entries: &[], kind, parent: Some((parent, place, item)) }.filled(node, keys)
        }))
    }
}

/// "; did you mean …?" with the nearest of `known`, or nothing if none is near.
pub(super) fn suggestion<'a>(
    unknown: &str,
    known: impl Iterator<Item = &'a str> + Clone,
) -> String {
    const LONGEST: usize = 200;
    /// The most pairs of characters to compare, which keeps a refusal quick.
    const MOST_PAIRS: usize = 1 << 30;
    let known = known.filter(|name| name.len() <= LONGEST);
    let pairs = known.clone().map(str::len).sum::<usize>().saturating_mul(unknown.len());
    if unknown.len() > LONGEST || pairs > MOST_PAIRS {
        return String::new();
    }
    let unknown = unknown.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&unknown, &name.to_lowercase());
    let scored = known.map(|name| (likeness(name), name));
    let best = scored.max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(a.1)));
    let near = best.filter(|&(likeness, _)| likeness > 0.6);
    near.map(|(_, name)| format!("; did you mean {}?", quoted(name))).unwrap_or_default()
}
