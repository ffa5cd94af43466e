//! From JSON to the tree.

use jiter::{Jiter, JiterError, Peek};

use super::limits::Count;
use super::tree::{Fault, Node, Value, borrowed};

pub(super) fn parse(text: &str) -> Result<Node<'_>, Fault> {
    let mut json = Jiter::new(text.as_bytes());
    let root = read(text, &mut json, &mut Count::default(), 0);
    root.and_then(|root| Ok(json.finish().map(|()| root)?)).map_err(|mut fault| {
        let rest = text.get(fault.at..).unwrap_or_default();
        if rest.starts_with("NaN") || rest.starts_with("Inf") {
            fault.message +=
                "; NaN and Infinity are not numbers in JSON (for no bound, leave the key out)";
        } else if rest.starts_with(['/', '#']) {
            fault.message += "; JSON has no comments (TOML has)";
        }
        fault
    })
}

/// Reads the next value, which lies inside `depth` lists and tables.
fn read<'a>(
    text: &'a str,
    json: &mut Jiter<'a>,
    count: &mut Count,
    depth: usize,
) -> Result<Node<'a>, Fault> {
    let (kind, at) = (json.peek()?, json.current_index());
    count.add_value(at, depth)?;
    let value = match kind {
        Peek::Null => json.known_null().map(|()| Value::Null)?,
        Peek::True | Peek::False => Value::Truth(json.known_bool(kind)?),
        Peek::String => {
            let string = json.known_str()?.to_owned();
            Value::Text(borrowed(&text[at..json.current_index()], &string))
        }
        Peek::Array => {
            let (mut items, mut next) = (Vec::new(), json.known_array()?);
            while next.is_some() {
                items.push(read(text, json, count, depth + 1)?);
                next = json.array_step()?;
            }
            Value::List(items.into())
        }
        Peek::Object => {
            let (mut entries, mut from, mut next) = (Vec::new(), at, json.known_object()?);
            while let Some(key) = next.map(str::to_owned) {
                let key = borrowed(&text[from..json.current_index()], &key);
                entries.push((key, read(text, json, count, depth + 1)?));
                (from, next) = (json.current_index(), json.next_key()?);
            }
            Value::Table(entries.into())
        }
        _ if !kind.is_num() => return Err(Fault::new(at, "expected a value")),
        _ => match json.known_float(kind)? {
            number if number.is_finite() => Value::Number(number),
            _ => return Err(Fault::new(at, "the number is out of range")),
        },
    };
    Ok(Node { at, value })
}

impl From<JiterError> for Fault {
    fn from(error: JiterError) -> Self {
        Self::new(error.index, error.error_type.to_string())
    }
}
