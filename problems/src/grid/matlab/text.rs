//! From the bytes that editors save to one plain form of text.

use super::Result;
use crate::grid::CaseError;

/// Decodes UTF-16 or UTF-8, with or without a byte order mark.
///
/// Bytes of other encodings, such as Latin-1, become replacement characters. Those are harmless
/// in comments and strings, and refused elsewhere.
pub(in crate::grid) fn decode(bytes: &[u8]) -> Result<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
        char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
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
        _ => Ok(String::from_utf8_lossy(bytes).into_owned()),
    }
}

/// Ends every line with `\n`, and undoes what word processors do to spaces and minus signs.
pub(super) fn normalise(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut characters = text.chars().peekable();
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
    plain
}
