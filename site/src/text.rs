//! Text on its way in and out: files, names and numbers in messages, and lines of JSON.

use std::{borrow::Cow, fmt::Display, fs::File, io::Write, path::Path};

use crate::{Error, store};

/// The text of the file or pipe at `path`, which may hold at most `mebibytes`.
pub fn read(path: &Path, mebibytes: u64) -> Result<String, Error> {
    decode(path, File::open(path).and_then(|file| store::read_at_most(file, mebibytes)))
}

/// What was read from `path`, which is UTF-8 unless a byte order mark says otherwise.
pub fn decode(path: &Path, bytes: std::io::Result<Vec<u8>>) -> Result<String, Error> {
    let bytes = bytes.map_err(|error| Error::in_file(path, error))?;
    match encoding_rs::UTF_8.decode(&bytes) {
        (text, _, false) => Ok(text.into_owned()),
        (.., true) => Err(Error::in_file(path, "not UTF-8 text")),
    }
}

/// Whether a terminal would act on `c`, or reorder the text around it.
fn is_command(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escaped(text: &str, escape: fn(char) -> String) -> Cow<'_, str> {
    if !text.contains(is_command) {
        return text.into();
    }
    text.chars().map(|c| if is_command(c) { escape(c) } else { c.into() }).collect()
}

/// `text` on one line, with each control character written as its escape.
pub fn printable(text: &str) -> Cow<'_, str> {
    escaped(text, |c| c.escape_default().collect())
}

/// Writes a line to standard error. If that is closed, there is nowhere left to say so.
pub fn note(line: &str) {
    let _ = writeln!(std::io::stderr().lock(), "{}", printable(line));
}

pub fn warn(text: impl Display) {
    note(&format!("warning: {text}"));
}

/// Compact `json`, with nothing in it that a terminal or a reader could take for a line break.
pub fn json_line(json: &str) -> Cow<'_, str> {
    escaped(json, |c| format!("\\u{:04x}", u32::from(c)))
}

/// Says that `word` is no known `kind` of thing, and suggests the nearest of `known`.
pub fn unknown<'a>(kind: &str, word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let word: String = word.chars().take(80).collect();
    let lower = word.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&lower, &name.to_lowercase());
    let nearest = known
        .into_iter()
        .map(|name| (likeness(name), name))
        .reduce(|best, next| if next.0 > best.0 { next } else { best });
    match nearest {
        Some((likeness, name)) if likeness > 0.7 => {
            format!("unknown {kind} {word:?}; did you mean {name:?}?")
        }
        _ => format!("unknown {kind} {word:?}"),
    }
}

/// `value` to this many significant digits.
pub fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 {
        "0".to_owned()
    } else if (1e-3..1e12).contains(&value.abs()) {
        fixed(value, (digits as f64 - 1.0 - value.abs().log10().floor()).max(0.0) as usize)
    } else {
        format!("{value:.*e}", digits.max(1) - 1)
    }
}

/// `value` to this many decimals, never as a negative zero or as hundreds of digits.
pub fn fixed(value: f64, decimals: usize) -> String {
    if value.abs() >= 1e12 {
        return format!("{value:.2e}");
    }
    let vanishes = value.abs() < 0.5 * 0.1f64.powi(decimals as i32);
    format!("{:.decimals$}", if vanishes { 0.0 } else { value })
}

/// `count` with its noun, which takes `ending` in the plural.
pub fn counted(count: usize, noun: &str, ending: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { ending })
}
