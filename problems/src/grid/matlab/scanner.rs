//! A cursor over normalised text that knows comments, strings, names and numbers.

use super::Result;
use super::text::FOREIGN;
use crate::grid::CaseError;

/// How deep brackets and signs may nest.
pub(super) const MAX_NESTING: usize = 64;

/// MATLAB's own limit on the length of a name.
const MAX_NAME: usize = 63;

#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    text: &'a str,
    at: usize,
    line: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0, line: 1 }
    }

    pub fn line(&self) -> usize {
        self.line
    }

    pub fn error(&self, cause: impl Into<String>) -> CaseError {
        CaseError::at(self.line, cause)
    }

    /// An error that names what stands at the cursor.
    pub fn expected(&self, what: &str) -> CaseError {
        self.error(match self.rest().chars().next() {
            None => format!("expected {what}, but the file ends"),
            Some('\n') => format!("expected {what}, but the line ends"),
            Some(FOREIGN) => format!("expected {what}, found a character that is not UTF-8"),
            Some(found) => format!("expected {what}, found {found:?}"),
        })
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    pub fn peek(&self) -> Option<u8> {
        self.ahead(0)
    }

    pub fn ahead(&self, offset: usize) -> Option<u8> {
        self.text.as_bytes().get(self.at + offset).copied()
    }

    fn previous(&self) -> Option<u8> {
        self.text.as_bytes()[..self.at].last().copied()
    }

    pub fn follows_space(&self) -> bool {
        matches!(self.previous(), Some(b' ' | b'\n'))
    }

    /// Steps over one character.
    pub fn advance(&mut self) {
        if let Some(character) = self.rest().chars().next() {
            self.line += usize::from(character == '\n');
            self.at += character.len_utf8();
        }
    }

    /// Steps over `symbol`, which holds no line break, if it stands at the cursor.
    pub fn eat(&mut self, symbol: &str) -> bool {
        let found = self.rest().starts_with(symbol);
        self.at += if found { symbol.len() } else { 0 };
        found
    }

    fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.bytes().position(|byte| !wanted(byte)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    fn rest_of_line(&mut self) -> &'a str {
        self.take_while(|byte| byte != b'\n')
    }

    /// Skips spaces, comments and continuations, but no line break that counts.
    pub fn skip_blank(&mut self) -> Result<()> {
        loop {
            match self.peek() {
                Some(b' ') => self.at += 1,
                Some(b'%' | b'#') => self.skip_comment()?,
                Some(b'.') if self.rest().starts_with("...") => {
                    self.rest_of_line();
                    self.advance();
                }
                _ => return Ok(()),
            }
        }
    }

    /// The marks of a block comment stand alone on their lines, and blocks nest.
    fn skip_comment(&mut self) -> Result<()> {
        let opens = |line: &str| matches!(line.trim(), "%{" | "#{");
        let before = self.text[..self.at].trim_end_matches(' ');
        let alone = before.is_empty() || before.ends_with('\n');
        let first = self.line;
        let mut depth = usize::from(opens(self.rest_of_line()) && alone);
        while depth > 0 {
            if self.peek().is_none() {
                return Err(CaseError::at(first, "this block comment is never closed"));
            }
            self.advance();
            let line = self.rest_of_line();
            depth += usize::from(opens(line));
            depth -= usize::from(matches!(line.trim(), "%}" | "#}"));
        }
        Ok(())
    }

    pub fn name(&mut self) -> Result<Option<&'a str>> {
        if !self.peek().is_some_and(|byte| byte.is_ascii_alphabetic()) {
            return Ok(None);
        }
        let name = self.take_while(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if name.len() > MAX_NAME {
            return Err(self.error(format!("a name is longer than {MAX_NAME} characters")));
        }
        Ok(Some(name))
    }

    /// A name with its fields, such as `mpc.bus`.
    pub fn path(&mut self) -> Result<Option<&'a str>> {
        let start = self.at;
        let mut parts = 0;
        while self.name()?.is_some() {
            parts += 1;
            if parts > MAX_NESTING {
                return Err(self.too_deep());
            }
            if !(self.ahead(1).is_some_and(|byte| byte.is_ascii_alphabetic()) && self.eat(".")) {
                break;
            }
        }
        Ok((parts > 0).then(|| &self.text[start..self.at]))
    }

    pub fn too_deep(&self) -> CaseError {
        self.error(format!("nesting is deeper than the limit of {MAX_NESTING}"))
    }

    pub fn number(&mut self) -> Option<f64> {
        let digit = |byte: Option<u8>| byte.is_some_and(|byte| byte.is_ascii_digit());
        if !(digit(self.peek()) || self.peek() == Some(b'.') && digit(self.ahead(1))) {
            return None;
        }
        let start = self.at;
        self.take_while(|byte| byte.is_ascii_digit());
        let operator = matches!(self.ahead(1), Some(b'*' | b'/' | b'^'));
        if !operator && !self.rest().starts_with("...") && self.eat(".") {
            self.take_while(|byte| byte.is_ascii_digit());
        }
        let sign = usize::from(matches!(self.ahead(1), Some(b'+' | b'-')));
        if matches!(self.peek(), Some(b'e' | b'E' | b'd' | b'D')) && digit(self.ahead(1 + sign)) {
            self.at += 1 + sign;
            self.take_while(|byte| byte.is_ascii_digit());
        }
        let literal = &self.text[start..self.at];
        literal.parse().or_else(|_| literal.replace(['d', 'D'], "e").parse()).ok()
    }

    pub fn at_statement_end(&self) -> bool {
        matches!(self.peek(), None | Some(b'\n' | b';' | b','))
    }

    /// Skips to the end of the statement, or past the bracket at the cursor if `one_group`.
    pub fn skip(&mut self, what: &str, one_group: bool) -> Result<()> {
        let first = self.line;
        let unclosed = || CaseError::at(first, format!("{what} is never closed"));
        let mut depth = 0;
        let mut listing = 0;
        loop {
            self.skip_blank()?;
            if depth == 0 && self.at_statement_end() {
                return Ok(());
            }
            match self.peek().ok_or_else(unclosed)? {
                quote @ b'"' => self.skip_string(quote)?,
                quote @ b'\'' if !self.follows_value() => self.skip_string(quote)?,
                open @ (b'(' | b'[' | b'{') => {
                    depth += 1;
                    listing += usize::from(open != b'(');
                    if depth > MAX_NESTING {
                        return Err(self.too_deep());
                    }
                    self.advance();
                }
                b')' | b']' | b'}' if depth == 0 => return Err(self.expected("a statement")),
                close @ (b')' | b']' | b'}') => {
                    depth -= 1;
                    listing = listing.saturating_sub(usize::from(close != b')'));
                    self.advance();
                    if depth == 0 && one_group {
                        return Ok(());
                    }
                }
                b'=' | b'<' | b'>' | b'~' | b'!' if self.ahead(1) == Some(b'=') => self.at += 2,
                // An assignment inside a list: the list has swallowed the next statement.
                b'=' if listing > 0 => return Err(unclosed()),
                _ => self.advance(),
            }
        }
    }

    /// Whether a comma comes before the open bracket closes, and how many bytes it took to tell.
    pub fn comma_ahead(mut self) -> (bool, usize) {
        let (start, mut depth) = (self.at, 0_usize);
        while self.skip_blank().is_ok() {
            match self.peek() {
                None | Some(b'"' | b'{' | b'}') => break,
                Some(b'\'') if !self.follows_value() => break,
                Some(b',' | b')' | b']' | b';' | b'\n') if depth == 0 => break,
                Some(b'(' | b'[') => depth += 1,
                Some(b')' | b']') => depth -= 1,
                _ => {}
            }
            self.advance();
        }
        (self.peek() == Some(b','), self.at - start)
    }

    /// The text between the quotes at the cursor, if a string stands there.
    pub fn string(&mut self) -> Result<Option<&'a str>> {
        let Some(quote @ (b'\'' | b'"')) = self.peek() else { return Ok(None) };
        let start = self.at;
        self.skip_string(quote)?;
        Ok(Some(&self.text[start + 1..self.at - 1]))
    }

    /// After a value, a quote transposes it. Anywhere else it opens a string.
    fn follows_value(&self) -> bool {
        self.previous()
            .is_some_and(|byte| byte.is_ascii_alphanumeric() || b"_.)]}'".contains(&byte))
    }

    fn skip_string(&mut self, quote: u8) -> Result<()> {
        // A doubled quote reads as two strings with nothing between them.
        while self.peek() == Some(quote) {
            self.at += 1;
            self.take_while(|byte| byte != quote && byte != b'\n');
            if self.peek() != Some(quote) {
                return Err(self.error("a string is never closed"));
            }
            self.at += 1;
        }
        Ok(())
    }
}
