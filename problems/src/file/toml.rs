//! From TOML to the tree.

use toml_spanner::{Arena, Item, Key, Value as Toml};

use super::limits::{Count, check_toml_signs};
use super::tree::{Fault, Node, Value, borrowed};

pub(super) fn parse(text: &str) -> Result<Node<'_>, Fault> {
    check_toml_signs(text)?;
    let arena = Arena::new();
    let document = toml_spanner::parse(text, &arena)
        .map_err(|error| Fault::new(error.span().range().start, error.message(text)))?;
    convert(text, document.table().as_item(), &mut Count::default(), 0)
}

/// Converts an item that lies inside `depth` lists and tables.
fn convert<'a>(
    text: &'a str,
    item: &Item<'_>,
    count: &mut Count,
    depth: usize,
) -> Result<Node<'a>, Fault> {
    let span = item.span().range();
    let at = span.start;
    count.add_value(at, depth)?;
    let mut inner = |item: &Item<'_>| convert(text, item, count, depth + 1);
    let value = match item.value() {
        Toml::Boolean(truth) => Value::Truth(*truth),
        Toml::DateTime(_) => Value::Date,
        Toml::Integer(number) => Value::Number(number.as_f64()),
        Toml::Float(number) => Value::Number(*number),
        Toml::String(string) => Value::Text(borrowed(&text[span], string)),
        Toml::Array(items) => Value::List(collect_exact(items.iter().map(inner))?),
        Toml::Table(entries) => {
            let entry = |(key, item): &(Key<'_>, Item<'_>)| {
                Ok((borrowed(&text[key.span.range()], key.name), inner(item)?))
            };
            Value::Table(collect_exact(entries.iter().map(entry))?)
        }
    };
    Ok(Node { at, value })
}

/// Short lists are many, so they get no spare room.
fn collect_exact<T>(
    items: impl ExactSizeIterator<Item = Result<T, Fault>>,
) -> Result<Box<[T]>, Fault> {
    let mut all = Vec::with_capacity(items.len());
    for item in items {
        all.push(item?);
    }
    Ok(all.into())
}
