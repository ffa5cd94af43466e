//! The syntax of a line that comes in.

use std::{cell::Cell, collections::BTreeMap, fmt};

use serde::{
    Deserializer,
    de::{DeserializeSeed, Error, MapAccess, SeqAccess, Unexpected, Visitor},
};

use super::Values;
use crate::text::unknown;

/// The most bytes in a line.
pub const LONGEST_LINE: usize = 1 << 20;
const KEYS: [&str; 5] = ["step", "set", "drawn", "rewind", "applied"];
/// The largest whole number that every language's JSON keeps exactly.
const LARGEST_WHOLE: u64 = 1 << 53;

#[derive(Debug, PartialEq)]
pub enum Request {
    Set(Values),
    /// The set-point of this number is in force.
    Applied(u64),
}

pub fn oversized() -> String {
    format!("the line is longer than the limit of {LONGEST_LINE} bytes (1 MiB)")
}

/// What a line says, or `None` if it is blank.
pub fn parse(bytes: &[u8]) -> Result<Option<Request>, String> {
    if bytes.len() > LONGEST_LINE {
        return Err(oversized());
    }
    let text = str::from_utf8(bytes).map_err(|_| "the line is not UTF-8 text")?;
    let text = text.trim_start_matches('\u{feff}');
    if text.trim().is_empty() {
        return Ok(None);
    }
    let (place, mut reader) = (Place::default(), serde_json::Deserializer::from_str(text));
    let line = reader.deserialize_map(Top(&place)).and_then(|line| reader.end().map(|()| line));
    line.map(Some).map_err(|error| explain(&error, &place.take(), text))
}

fn explain(error: &serde_json::Error, place: &str, text: &str) -> String {
    let (whole, column) = (error.to_string(), error.column());
    let cause = whole.rsplit_once(" at line ").map_or(&*whole, |(cause, _)| cause);
    let line = text.split('\n').nth(error.line().saturating_sub(1));
    let rest = line.and_then(|line| line.get(column.saturating_sub(1)..)).unwrap_or_default();
    let is_endless = cause == "number out of range"
        || (error.is_syntax() && ["NaN", "Inf", "inf"].iter().any(|word| rest.starts_with(word)));
    let cause = match () {
        () if is_endless => "the number is not finite".to_owned(),
        () if error.is_data() => cause.to_owned(),
        () => format!("the line is not valid JSON: {cause} at column {column}"),
    };
    if place.is_empty() { cause } else { format!("{place}: {cause}") }
}

/// The key whose value is being read.
type Place = Cell<String>;

struct Top<'a>(&'a Place);

impl<'de> Visitor<'de> for Top<'_> {
    type Value = Request;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"a JSON object such as {"step": 12, "set": {"car1.wish": 10}}"#)
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Request, M::Error> {
        let (mut data, mut applied, mut seen) = (Values::default(), None, Vec::new());
        while let Some(key) = map.next_key::<String>()? {
            if seen.contains(&key) {
                return Err(Error::custom(format!("the key {key:?} stands twice")));
            }
            self.0.set(key.clone());
            match key.as_str() {
                "step" => data.step = Some(map.next_value_seed(Whole)?),
                "set" => data.set = map.next_value_seed(Set(self.0, "parameter"))?,
                "drawn" => {
                    for (name, values) in map.next_value_seed(Set(self.0, "variable"))? {
                        let [value] = values[..] else {
                            self.0.set(format!(
                                "variable {:?}",
                                String::from_iter(name.chars().take(80))
                            ));
                            return Err(Error::custom("it takes one number"));
                        };
                        data.drawn.insert(name, value);
                    }
                }
                "rewind" => data.rewind = map.next_value()?,
                "applied" => applied = Some(map.next_value_seed(Whole)?),
                _ => {
                    self.0.take();
                    return Err(Error::custom(unknown("key", &key, KEYS)));
                }
            }
            self.0.take();
            seen.push(key);
        }
        match applied {
            Some(_) if seen.len() > 1 => Err(Error::custom("\"applied\" takes a line of its own")),
            Some(number) => Ok(Request::Applied(number)),
            None => Ok(Request::Set(data)),
        }
    }
}

/// With what its names are of.
struct Set<'a>(&'a Place, &'static str);

impl<'de> Visitor<'de> for Set<'_> {
    type Value = BTreeMap<String, Vec<f64>>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(r#"an object such as {"car1.wish": 10}"#)
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Self::Value, M::Error> {
        let mut set = BTreeMap::new();
        while let Some(name) = map.next_key::<String>()? {
            let short: String = name.chars().take(80).collect();
            self.0.set(format!("{} {short:?}", self.1));
            if set.insert(name, map.next_value_seed(Numbers)?).is_some() {
                return Err(Error::custom("it stands twice"));
            }
            self.0.take();
        }
        Ok(set)
    }
}

/// One number, or an array of them.
struct Numbers;

impl<'de> Visitor<'de> for Numbers {
    type Value = Vec<f64>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a finite number, or an array of them")
    }

    fn visit_f64<E>(self, value: f64) -> Result<Vec<f64>, E> {
        Ok(vec![value])
    }

    fn visit_u64<E>(self, value: u64) -> Result<Vec<f64>, E> {
        Ok(vec![value as f64])
    }

    fn visit_i64<E>(self, value: i64) -> Result<Vec<f64>, E> {
        Ok(vec![value as f64])
    }

    fn visit_seq<S: SeqAccess<'de>>(self, mut items: S) -> Result<Vec<f64>, S::Error> {
        let mut values = Vec::new();
        while let Some(value) = items.next_element::<serde_json::Number>()? {
            values.extend(value.as_f64());
        }
        Ok(values)
    }
}

/// A whole number, which a language with only one kind of number may write as `3.0`.
struct Whole;

impl Visitor<'_> for Whole {
    type Value = u64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a whole number from 0 to 2^53")
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<u64, E> {
        let fits = Some(value).filter(|value| *value <= LARGEST_WHOLE);
        fits.ok_or_else(|| E::invalid_value(Unexpected::Unsigned(value), &self))
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<u64, E> {
        let fits = value.fract() == 0.0 && (0.0..=LARGEST_WHOLE as f64).contains(&value);
        let whole = fits.then_some(value as u64);
        whole.ok_or_else(|| E::invalid_value(Unexpected::Float(value), &self))
    }
}

macro_rules! seed {
    ($($visitor:ty),*) => {$(
        impl<'de> DeserializeSeed<'de> for $visitor {
            type Value = <Self as Visitor<'de>>::Value;

            fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<Self::Value, D::Error> {
                from.deserialize_any(self)
            }
        }
    )*};
}
seed!(Set<'_>, Numbers, Whole);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_reads_the_same_however_it_was_saved() {
        let set = [("a.b".into(), vec![-1.0]), ("a.c".into(), vec![2.0, 0.5])].into();
        let line = "\u{feff} {\"step\": 3.0, \"set\": {\"a.b\": -1, \"a.c\": [2, 0.5]}}\r";
        let data = Values { step: Some(3), set, ..Values::default() };
        assert_eq!(parse(line.as_bytes()), Ok(Some(Request::Set(data))));
        assert_eq!(parse(b" \t\r"), Ok(None));
    }

    #[test]
    fn a_refusal_names_the_place_and_the_cause() {
        let deep = format!(r#"{{"set": {{"a": {}"#, "[".repeat(100_000));
        for (line, words) in [
            ("hello", "not valid JSON"),
            ("{} {}", "trailing characters"),
            ("[1]", "expected a JSON object"),
            (r#"{"stepp": 1}"#, "did you mean \"step\""),
            (r#"{"step": 1, "step": 1}"#, "\"step\" stands twice"),
            (r#"{"step": -1}"#, "step: invalid type: integer `-1`, expected a whole number"),
            (r#"{"step": 1.5}"#, "step: invalid value"),
            (r#"{"step": 1, "applied": 1}"#, "a line of its own"),
            (r#"{"set": 4}"#, "set: invalid type"),
            (r#"{"set": {"a": 1, "a": 1}}"#, "parameter \"a\": it stands twice"),
            (r#"{"set": {"é": NaN}}"#, "parameter \"é\": the number is not finite"),
            (r#"{"set": {"a": [1, -Infinity]}}"#, "parameter \"a\": the number is not finite"),
            (r#"{"set": {"a": 1e999}}"#, "parameter \"a\": the number is not finite"),
            (r#"{"set": {"a": null}}"#, "expected a finite number"),
            (r#"{"set": {"a": "1"}}"#, "expected a finite number"),
            (&deep, "parameter \"a\": invalid type"),
        ] {
            let message = parse(line.as_bytes()).unwrap_err();
            assert!(message.contains(words), "{message}");
        }
        assert_eq!(parse(b"\xff").unwrap_err(), "the line is not UTF-8 text");
    }
}
