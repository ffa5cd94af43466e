//! From the bytes that editors save to one plain form of text.

use super::Result;
use crate::grid::CaseError;

/// Stands for bytes that are no character. It takes one byte, so the text does not outgrow them.
pub(super) const FOREIGN: char = '\u{7f}';

/// Decodes and normalises UTF-16 or UTF-8, with or without a byte order mark.
///
/// Bytes of other encodings, such as Latin-1, become [`FOREIGN`]. Those are harmless
/// in comments and strings, and refused elsewhere.
pub(in crate::grid) fn decode(bytes: &[u8]) -> Result<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
        normalise(char::decode_utf16(units).map(|c| c.unwrap_or(FOREIGN)), bytes.len() / 2)
    };
    match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Ok(utf16(u16::from_le_bytes)),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Ok(utf16(u16::from_be_bytes)),
        _ if bytes.starts_with(b"MATLAB ") => Err(CaseError::new(
            "this is a binary MAT-file; write it as text with MATPOWER's savecase('name.m', mpc)",
        )),
        _ if bytes.iter().take(1024).any(|&byte| byte == 0) => {
            Err(CaseError::new("this is a binary file, not a MATPOWER case"))
        }
        _ => {
            let characters = bytes.utf8_chunks().flat_map(|chunk| {
                chunk.valid().chars().chain((!chunk.invalid().is_empty()).then_some(FOREIGN))
            });
            Ok(normalise(characters, bytes.len()))
        }
    }
}

/// Ends every line with `\n`, and undoes what word processors do to spaces and minus signs.
fn normalise(characters: impl Iterator<Item = char>, capacity: usize) -> String {
    let mut plain = String::with_capacity(capacity);
    let mut characters = characters.peekable();
    while let Some(character) = characters.next() {
        match character {
            '\r' if characters.peek() == Some(&'\n') => {}
            '\r' | '\n' => plain.push('\n'),
            '\u{feff}' | '\u{200b}' | '\u{1a}' => {}
            '\u{2212}' => plain.push('-'),
            space if space.is_whitespace() => plain.push(' '),
            other => plain.push(other),
        }
    }
    plain.shrink_to_fit();
    plain
}
