//! Encodings, and positions in text.

use super::FileError;

/// Decodes UTF-8, or UTF-16 as Windows tools write it. Both formats begin with an ASCII character,
/// so a zero byte gives UTF-16 away even without a byte order mark.
pub(super) fn decode(bytes: Vec<u8>) -> Result<String, FileError> {
    let refuse = |before: &str| FileError {
        position: Some(position(before, before.len())),
        ..FileError::new("this is not UTF-8 or UTF-16 text; save the file as UTF-8")
    };
    let unit: fn([u8; 2]) -> u16 = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => {
            return String::from_utf8(bytes).map_err(|error| {
                refuse(&String::from_utf8_lossy(
                    &error.as_bytes()[..error.utf8_error().valid_up_to()],
                ))
            });
        }
    };
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.ok().filter(|&c| c != '\0').ok_or_else(|| refuse(&text))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(refuse(&text)) }
}

/// The line and the column in characters, both from 1, of a byte offset.
pub(super) fn position(text: &str, offset: usize) -> (usize, usize) {
    let before = &text[..text.floor_char_boundary(offset)];
    let line = before.rsplit('\n').next().unwrap_or_default();
    (before.matches('\n').count() + 1, line.chars().count() + 1)
}

/// The byte offset of a line and a column in bytes, both from 1.
pub(super) fn offset(text: &str, line: usize, column: usize) -> usize {
    let start: usize = text.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
    text.floor_char_boundary(start + column.saturating_sub(1))
}
