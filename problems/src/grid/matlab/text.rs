//! From the bytes that editors save to one plain form of text.

use super::Result;
use crate::grid::CaseError;

/// Stands for bytes that are no character. It takes one byte, so the text does not outgrow them.
pub(super) const FOREIGN: char = '\u{7f}';

/// Decodes and normalises UTF-8, or what a byte order mark says that the bytes are.
///
/// Bytes of other encodings, such as Latin-1, become [`FOREIGN`]. Those are harmless
/// in comments and strings, and refused elsewhere.
pub(in crate::grid) fn decode(bytes: &[u8]) -> Result<String> {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    if text.starts_with("MATLAB ") {
        return Err(CaseError::new(
            "this is a binary MAT-file; write it as text with MATPOWER's savecase('name.m', mpc)",
        ));
    }
    if text.chars().take(1024).any(|c| c == '\0') {
        return Err(CaseError::new(
            "this is a binary file, or UTF-16 without a byte order mark; save the case as UTF-8",
        ));
    }
    Ok(normalise(&text))
}

/// Ends every line with `\n`, and undoes what word processors do to spaces and minus signs.
fn normalise(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '\r' if characters.peek() == Some(&'\n') => {}
            '\r' | '\n' => plain.push('\n'),
            '\u{feff}' | '\u{200b}' | '\u{1a}' => {}
            char::REPLACEMENT_CHARACTER => plain.push(FOREIGN),
            '\u{2212}' => plain.push('-'),
            space if space.is_whitespace() => plain.push(' '),
            other => plain.push(other),
        }
    }
    plain.shrink_to_fit();
    plain
}
