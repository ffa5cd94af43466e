//! Typed access to a table of the tree, with faults that know their place.

use std::borrow::Cow;
use std::time::Duration;

use super::tree::{Entry, Fault, Node, Value};
use crate::local::LARGEST;
use crate::wording::{quoted, suggestion};

/// A table with known keys, none of them repeated.
pub(super) struct Table<'a> {
    entries: &'a [Entry<'a>],
    /// What it is, such as `agent`.
    kind: &'static str,
    /// Its offset in the text.
    at: usize,
    /// The table that holds it, and its place in a list there if it is in one.
    parent: Option<(&'a Table<'a>, Option<usize>)>,
}

impl<'a> Table<'a> {
    pub fn root(node: &'a Node<'a>, keys: &[&str]) -> Result<Self, Fault> {
        Self { entries: &[], kind: "the problem", at: node.at, parent: None }.filled(node, keys)
    }

    fn filled(mut self, node: &'a Node<'a>, keys: &[&str]) -> Result<Self, Fault> {
        let Value::Table(entries) = &node.value else {
            let (keys, found) = (keys.join(", "), node.value.describe());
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
        self.fault_at(self.place(key), cause)
    }

    /// A fault at the value in this `place`, or at the table.
    pub fn fault_at(&self, place: Option<usize>, cause: impl AsRef<str>) -> Fault {
        let (mut labels, mut table) = (Vec::new(), self);
        while let Some((parent, item)) = table.parent {
            labels.push(match (item, table.find("name")) {
                (None, _) => format!("`{}`", table.kind),
                (_, Some(Value::Text(name))) => format!("{} {}", table.kind, quoted(name)),
                (Some(item), _) => format!("{} {}", table.kind, item + 1),
            });
            table = parent;
        }
        labels.reverse();
        let separator = if labels.is_empty() { "" } else { ": " };
        let at = place.map_or(self.at, |place| self.entries[place].1.at);
        Fault::new(at, format!("{}{separator}{}", labels.join(", "), cause.as_ref()))
    }

    pub fn place(&self, key: &str) -> Option<usize> {
        self.entries.iter().position(|(name, _)| name == key)
    }

    fn node(&self, key: &str) -> Option<&'a Node<'a>> {
        Some(&self.entries[self.place(key)?].1)
    }

    fn find(&self, key: &str) -> Option<&'a Value<'a>> {
        Some(&self.node(key)?.value)
    }

    /// The table for `node` within this one, with no entries yet.
    fn child(&self, node: &Node<'_>, kind: &'static str, item: Option<usize>) -> Table<'_> {
        Table { entries: &[], kind, at: node.at, parent: Some((self, item)) }
    }

    fn mistyped(&self, key: &str, wanted: &str, found: &Value<'_>) -> Fault {
        self.fault(key, format!("`{key}` must be {wanted}, not {}", found.describe()))
    }

    /// Whether `key` has a value other than null.
    pub fn has(&self, key: &str) -> bool {
        !matches!(self.find(key), None | Some(Value::Null))
    }

    pub fn text(&self, key: &str) -> Result<&'a str, Fault> {
        match self.find(key) {
            Some(Value::Text(text)) if !text.is_empty() => Ok(text),
            Some(Value::Text(_)) => Err(self.fault(key, format!("`{key}` is empty"))),
            Some(other) => Err(self.mistyped(key, "text in quotes", other)),
            None => Err(self.fault(key, format!("`{key}` is missing"))),
        }
    }

    /// A finite number, 0 if absent. Null is refused, since that is how some tools write NaN.
    pub fn number(&self, key: &str) -> Result<f64, Fault> {
        match self.find(key) {
            None => Ok(0.0),
            Some(&Value::Number(number)) if number.abs() <= LARGEST => Ok(number),
            Some(Value::Number(number)) => Err(self.fault(
                key,
                format!("`{key}` is {number:?}; it must be a number between -1e100 and 1e100"),
            )),
            Some(other) => Err(self.mistyped(key, "a number", other)),
        }
    }

    /// A bound, which is the infinity `none` if it is absent, null or as good as that.
    pub fn bound(&self, key: &str, none: f64) -> Result<f64, Fault> {
        if !self.has(key) || self.is_beyond(key, none) { Ok(none) } else { self.number(key) }
    }

    /// Whether `key` is a number beyond the largest that is allowed, with the sign of `side`.
    pub fn is_beyond(&self, key: &str, side: f64) -> bool {
        matches!(self.find(key), Some(Value::Number(number)) if number * side.signum() > LARGEST)
    }

    pub fn truth(&self, key: &str) -> Result<Option<bool>, Fault> {
        match self.find(key) {
            None | Some(Value::Null) => Ok(None),
            Some(&Value::Truth(truth)) => Ok(Some(truth)),
            Some(other) => Err(self.mistyped(key, "true or false", other)),
        }
    }

    /// A time above 0, such as "10s".
    pub fn time(&self, key: &str) -> Result<Duration, Fault> {
        let time = self.text(key).ok().and_then(|text| humantime::parse_duration(text).ok());
        let cause = || self.fault(key, format!(r#"`{key}` must be a time above 0, such as "10s""#));
        time.filter(|time| !time.is_zero()).ok_or_else(cause)
    }

    /// An index or an id.
    pub fn whole_number(&self, key: &str) -> Result<Option<u32>, Fault> {
        match self.find(key) {
            None | Some(Value::Null) => Ok(None),
            Some(&Value::Number(number))
                if number.fract() == 0.0 && (0.0..=1e9).contains(&number) =>
            {
                Ok(Some(number as u32))
            }
            Some(other) => Err(self.mistyped(key, "a whole number from 0 to 1e9", other)),
        }
    }

    /// The number, or the list of at least one number, that is the value in this `place`.
    pub fn numbers(&self, place: usize) -> Result<Vec<f64>, Fault> {
        let (key, node) = &self.entries[place];
        let refuse = |node: &Node<'_>, found: String| {
            let wanted = "a number, or a list of numbers";
            let cause = format!("{} must be {wanted}, but has {found}", quoted(key));
            Fault { at: node.at, ..self.fault_at(None, cause) }
        };
        let number = |node: &Node<'_>| match node.value {
            Value::Number(number) if !number.is_nan() => Ok(number),
            _ => Err(refuse(node, node.value.describe())),
        };
        match &node.value {
            Value::List(items) if items.is_empty() => Err(refuse(node, "an empty list".into())),
            Value::List(items) => items.iter().map(number).collect(),
            _ => Ok(vec![number(node)?]),
        }
    }

    /// The list of texts and numbers under `key`.
    pub fn formulas(&self, key: &str) -> Result<Vec<Cow<'a, str>>, Fault> {
        const WANTED: &str = "a list of formulas in quotes";
        let formula = |node: &'a Node<'a>| match &node.value {
            Value::Text(text) => Ok(Cow::Borrowed(&**text)),
            Value::Number(number) if number.is_finite() => Ok(format!("{number:e}").into()),
            other => Err(self.mistyped(key, WANTED, other)),
        };
        match self.find(key) {
            Some(Value::List(items)) => items.iter().map(formula).collect(),
            Some(other) => Err(self.mistyped(key, WANTED, other)),
            None => Err(self.fault(key, format!("`{key}` is missing"))),
        }
    }

    /// The list of texts under `key`, which is not empty.
    pub fn texts(&self, key: &str) -> Result<Vec<&'a str>, Fault> {
        const WANTED: &str = "a list of names in quotes";
        let text = |node: &'a Node<'a>| match &node.value {
            Value::Text(text) => Ok(&**text),
            other => Err(self.mistyped(key, WANTED, other)),
        };
        match self.find(key) {
            Some(Value::List(items)) if !items.is_empty() => items.iter().map(text).collect(),
            Some(Value::List(_)) | None => Err(self.fault(key, format!("`{key}` is empty"))),
            Some(other) => Err(self.mistyped(key, WANTED, other)),
        }
    }

    /// The list of pairs of texts under `key`, which is not empty.
    pub fn pairs(&self, key: &str) -> Result<Vec<[&'a str; 2]>, Fault> {
        const WANTED: &str = r#"a list of pairs of names, such as [["a", "b"], ["b", "c"]]"#;
        let pair = |node: &'a Node<'a>| match &node.value {
            Value::List(both) => match &both[..] {
                [Node { value: Value::Text(a), .. }, Node { value: Value::Text(b), .. }] => {
                    Ok([&**a, &**b])
                }
                _ => Err(self.fault(key, format!("`{key}` must be {WANTED}"))),
            },
            other => Err(self.mistyped(key, WANTED, other)),
        };
        match self.find(key) {
            Some(Value::List(items)) if !items.is_empty() => items.iter().map(pair).collect(),
            Some(Value::List(_)) | None => Err(self.fault(key, format!("`{key}` is empty"))),
            Some(other) => Err(self.mistyped(key, WANTED, other)),
        }
    }

    /// The value in this `place`, if it is a table. It has these `keys`.
    pub fn table_at(
        &self,
        place: usize,
        kind: &'static str,
        keys: &[&str],
    ) -> Option<Result<Table<'_>, Fault>> {
        let node = &self.entries[place].1;
        matches!(node.value, Value::Table(_))
            .then(|| self.child(node, kind, None).filled(node, keys))
    }

    pub fn keys(&self) -> impl Iterator<Item = &'a str> {
        self.entries.iter().map(|(key, _)| &**key)
    }

    pub fn has_tables(&self) -> bool {
        self.entries.iter().any(|(_, node)| matches!(node.value, Value::Table(_)))
    }

    pub fn is_table(&self, key: &str) -> bool {
        self.has_tables() && matches!(self.find(key), Some(Value::Table(_)))
    }

    /// The table under `key`, which has these `keys`.
    pub fn table(&self, key: &'static str, keys: &[&str]) -> Result<Table<'_>, Fault> {
        let node = self.node(key).ok_or_else(|| self.fault(key, format!("`{key}` is missing")))?;
        self.child(node, key, None).filled(node, keys)
    }

    /// The table under `key`, whose keys are the user's own and may be repeated.
    pub fn open_table(&self, key: &'static str) -> Result<Option<Table<'_>>, Fault> {
        let Some(node) = self.node(key) else { return Ok(None) };
        match &node.value {
            Value::Null => Ok(None),
            Value::Table(entries) => Ok(Some(Table { entries, ..self.child(node, key, None) })),
            other => Err(self.mistyped(key, "a table of names and values", other)),
        }
    }

    /// The tables listed under `key`, none if it is absent.
    pub fn list(
        &self,
        key: &str,
        kind: &'static str,
        keys: &'static [&str],
    ) -> Result<impl Iterator<Item = Result<Table<'_>, Fault>> + use<'_>, Fault> {
        let items = match self.find(key) {
            None => &[][..],
            Some(Value::List(items)) => items,
            Some(other) => return Err(self.mistyped(key, "a list", other)),
        };
        let parent: &Table<'_> = self;
        let table = move |(item, node)| parent.child(node, kind, Some(item)).filled(node, keys);
        Ok(items.iter().enumerate().map(table))
    }
}
