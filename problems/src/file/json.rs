//! From JSON to the tree.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;

use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::locate::Locator;
use super::tree::Node;
use super::{FileError, limits, text};

pub(super) fn parse(text: &str) -> Result<Node<'_>, FileError> {
    run(text, Reader { depth: 0, values: &Cell::new(0) })
}

/// The line and column of the value at `path`.
pub(super) fn locate(text: &str, path: &[usize]) -> Option<(usize, usize)> {
    run(text, Locator(path)).err()?.position
}

fn run<'a, S: DeserializeSeed<'a>>(text: &'a str, seed: S) -> Result<S::Value, FileError> {
    let mut document = serde_json::Deserializer::from_str(text);
    let value = seed.deserialize(&mut document);
    value.and_then(|value| document.end().map(|()| value)).map_err(|cause| {
        let offset = text::offset(text, cause.line(), cause.column());
        let full = cause.to_string();
        let message = full.rsplit_once(" at line ").map_or(&full[..], |(head, _)| head);
        let rest = &text[offset..];
        let hint = if rest.starts_with("NaN") || rest.starts_with("Inf") {
            "; NaN and Infinity are not numbers in JSON (for no bound, leave the key out)"
        } else if rest.starts_with(['/', '#']) {
            "; JSON has no comments (TOML has)"
        } else {
            ""
        };
        FileError::at(text, offset, format!("{message}{hint}"))
    })
}

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

#[derive(Clone, Copy)]
struct Reader<'a> {
    depth: usize,
    values: &'a Cell<usize>,
}

impl<'de> DeserializeSeed<'de> for Reader<'_> {
    type Value = Node<'de>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Node<'de>, D::Error> {
        self.values.set(self.values.get() + 1);
        limits::check_value(self.values.get(), self.depth).map_err(Error::custom)?;
        deserializer.deserialize_any(Self { depth: self.depth + 1, ..self })
    }
}

impl<'de> Visitor<'de> for Reader<'_> {
    type Value = Node<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, text, a list or a table")
    }

    fn visit_unit<E>(self) -> Result<Node<'de>, E> {
        Ok(Node::Null)
    }

    fn visit_bool<E>(self, truth: bool) -> Result<Node<'de>, E> {
        Ok(Node::Truth(truth))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Node<'de>, E> {
        Ok(Node::Number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Node<'de>, E> {
        Ok(Node::Number(number as f64))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Node<'de>, E> {
        Ok(Node::Number(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Node<'de>, E> {
        Ok(Node::Text(Cow::Owned(text.to_owned())))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Node<'de>, E> {
        Ok(Node::Text(Cow::Borrowed(text)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Node<'de>, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = list.next_element_seed(self)? {
            items.push(item);
        }
        items.shrink_to_fit();
        Ok(Node::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<Node<'de>, A::Error> {
        let mut entries = Vec::new();
        while let Some(Key(key)) = table.next_key()? {
            entries.push((key, table.next_value_seed(self)?));
        }
        entries.shrink_to_fit();
        Ok(Node::Table(entries))
    }
}
