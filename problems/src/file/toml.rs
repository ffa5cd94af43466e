//! From TOML to the tree.
//!
//! The tree is built from the parser's events, so each limit is checked before memory is taken. A
//! key that is defined twice is kept twice, for the schema to refuse. Unlike strict TOML, a dotted
//! key or a `[header]` may add to an inline table.

use std::borrow::Cow;
use std::cell::OnceCell;

use toml_parser::decoder::{Encoding, ScalarKind};
use toml_parser::lexer::Token;
use toml_parser::parser::{EventReceiver, ValidateWhitespace, parse_document};
use toml_parser::{ErrorSink, Expected, ParseError, Raw, Source, Span};

use super::limits::{self, MAX_KEYS, MAX_TOKENS};
use super::tree::Node;
use super::{FileError, text};

pub(super) fn parse(text: &str) -> Result<Node<'_>, FileError> {
    Ok(run(text, &[])?.0)
}

/// The line and column of the value at `path`.
pub(super) fn locate(text: &str, path: &[usize]) -> Option<(usize, usize)> {
    Some(text::position(text, run(text, path).ok()?.1))
}

/// The tree, and the offset in the text of the value at `wanted`.
fn run<'a>(text: &'a str, wanted: &[usize]) -> Result<(Node<'a>, usize), FileError> {
    let source = Source::new(text);
    let error = OnceCell::new();
    let mut builder = Builder {
        text,
        error: &error,
        root: Node::Table(Vec::new()),
        path: Vec::new(),
        outer: Vec::new(),
        key: None,
        header: Span::default(),
        values: 1,
        wanted,
        found: 0,
    };
    parse_document(
        &tokens(source)?,
        &mut ValidateWhitespace::new(&mut builder, source),
        &mut |cause| drop(error.set(cause)),
    );
    match error.get() {
        Some(cause) => Err(describe(text, cause)),
        None => Ok((builder.root, builder.found)),
    }
}

fn tokens(source: Source<'_>) -> Result<Vec<Token>, FileError> {
    let mut lexer = source.lex();
    let count = lexer.by_ref().take(MAX_TOKENS).count();
    if let Some(token) = lexer.next() {
        let cause = format!("the file has more than {MAX_TOKENS} tokens; JSON has no such limit");
        return Err(FileError::at(source.input(), token.span().start(), cause));
    }
    let mut tokens = Vec::with_capacity(count);
    tokens.extend(source.lex());
    Ok(tokens)
}

fn describe(text: &str, cause: &ParseError) -> FileError {
    let mut message = cause.description().to_owned();
    for (place, expected) in cause.expected().unwrap_or_default().iter().enumerate() {
        message += if place == 0 { ", expected " } else { ", " };
        match expected {
            Expected::Literal("\n") => message += "newline",
            Expected::Literal(literal) => message += &format!("`{literal}`"),
            Expected::Description(words) => message += words,
            _ => message += "something else",
        }
    }
    let Some(span) = cause.unexpected().or(cause.context()) else {
        return FileError::new(message);
    };
    let found = text.get(span.start()..span.end());
    if let Some(found) = found.filter(|found| (1..=40).contains(&found.len())) {
        message += &format!(", at {found:?}");
    }
    FileError::at(text, span.start(), message)
}

struct Builder<'a, 'b> {
    text: &'a str,
    /// The first error. Nothing is added after it.
    error: &'b OnceCell<ParseError>,
    root: Node<'a>,
    /// The way from the root to the list or table that takes the next value.
    path: Vec<usize>,
    /// For each value or header being read, the length of `path` where it began.
    outer: Vec<usize>,
    /// The last part so far of the key being read.
    key: Option<(Cow<'a, str>, Span)>,
    header: Span,
    values: usize,
    wanted: &'b [usize],
    found: usize,
}

impl<'a> Builder<'a, '_> {
    fn refuse(&self, span: Span, cause: impl Into<Cow<'static, str>>) {
        self.error.get_or_init(|| ParseError::new(cause).with_unexpected(span));
    }

    fn raw(&self, span: Span, encoding: Option<Encoding>) -> Raw<'a> {
        Raw::new_unchecked(&self.text[span.start()..span.end()], encoding, span)
    }

    fn current(&mut self) -> &mut Node<'a> {
        self.path.iter().fold(&mut self.root, |node, &place| match node {
            Node::List(items) | Node::Sections(items) => &mut items[place],
            Node::Table(entries) => &mut entries[place].1,
            other => other,
        })
    }

    /// Adds `node` to the current list, or to the current table under the key read, and enters it.
    fn add(&mut self, node: Node<'a>, span: Span) {
        self.values += 1;
        if let Err(cause) = limits::check_value(self.values, self.path.len() + 1) {
            self.refuse(span, cause);
        }
        if self.error.get().is_some() {
            return;
        }
        let key = self.key.take();
        let place = match (self.current(), key) {
            (Node::List(items) | Node::Sections(items), _) => push(items, node),
            (Node::Table(entries), Some((key, _))) if entries.len() < MAX_KEYS => {
                push(entries, (key, node))
            }
            (_, Some((_, span))) => {
                return self.refuse(span, format!("a table has more than {MAX_KEYS} keys"));
            }
            (_, None) => return self.refuse(span, "a value has no key"),
        };
        self.path.push(place);
        if self.path == self.wanted {
            self.found = span.start();
        }
    }

    /// Enters the value of the key read if there is one that `fits`. Tells whether there was.
    fn enter(&mut self, fits: fn(&Node<'a>) -> bool) -> bool {
        let Some((key, span)) = self.key.take() else { return false };
        let place = match self.current() {
            Node::Table(entries) => entries.iter().position(|(k, node)| *k == key && fits(node)),
            _ => None,
        };
        self.key = place.is_none().then_some((key, span));
        self.path.extend(place);
        place.is_some()
    }

    /// Notes where a value or header begins, unless its key has done so.
    fn begin(&mut self) {
        if self.key.is_none() && self.error.get().is_none() {
            self.outer.push(self.path.len());
        }
    }

    /// Tells whether the parser should go into the list or table.
    fn open(&mut self, node: Node<'a>, span: Span) -> bool {
        self.begin();
        self.add(node, span);
        self.error.get().is_none()
    }

    fn close(&mut self) {
        match self.current() {
            Node::List(items) => items.shrink_to_fit(),
            Node::Table(entries) => entries.shrink_to_fit(),
            _ => {}
        }
        self.path.truncate(self.outer.pop().unwrap_or(0));
    }
}

/// Appends an item and gives its place. Short vectors are many, so they get no spare room.
fn push<T>(items: &mut Vec<T>, item: T) -> usize {
    if items.len() < 4 {
        items.reserve_exact(1);
    }
    items.push(item);
    items.len() - 1
}

impl EventReceiver for Builder<'_, '_> {
    fn std_table_open(&mut self, span: Span, _: &mut dyn ErrorSink) {
        self.path.clear();
        self.header = span;
    }

    fn std_table_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        if !self.enter(|node| matches!(node, Node::Table(_))) {
            self.add(Node::Table(Vec::new()), self.header);
        }
        self.outer.clear();
    }

    fn array_table_open(&mut self, span: Span, errors: &mut dyn ErrorSink) {
        self.std_table_open(span, errors);
    }

    fn array_table_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        if !self.enter(|node| matches!(node, Node::Sections(_))) {
            self.add(Node::Sections(Vec::new()), self.header);
        }
        self.add(Node::Table(Vec::new()), self.header);
        self.outer.clear();
    }

    fn inline_table_open(&mut self, span: Span, _: &mut dyn ErrorSink) -> bool {
        self.open(Node::Table(Vec::new()), span)
    }

    fn inline_table_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        self.close();
    }

    fn array_open(&mut self, span: Span, _: &mut dyn ErrorSink) -> bool {
        self.open(Node::List(Vec::new()), span)
    }

    fn array_close(&mut self, _: Span, _: &mut dyn ErrorSink) {
        self.close();
    }

    fn simple_key(&mut self, span: Span, encoding: Option<Encoding>, errors: &mut dyn ErrorSink) {
        let mut key = Cow::Borrowed("");
        self.raw(span, encoding).decode_key(&mut key, errors);
        self.begin();
        // The part before a dot names a table, or the last of a list's sections.
        if let Some(&(_, before)) = self.key.as_ref() {
            if !self.enter(|node| matches!(node, Node::Table(_) | Node::Sections(_))) {
                self.add(Node::Table(Vec::new()), before);
            } else if let Node::Sections(items) = self.current() {
                let last = items.len().checked_sub(1);
                self.path.extend(last);
            }
        }
        self.key = Some((key, span));
    }

    fn scalar(&mut self, span: Span, encoding: Option<Encoding>, errors: &mut dyn ErrorSink) {
        if self.error.get().is_some() {
            return;
        }
        let mut text = Cow::Borrowed("");
        let kind = self.raw(span, encoding).decode_scalar(&mut text, errors);
        match scalar(kind, text) {
            Some(node) => drop(self.open(node, span)),
            None => self.refuse(span, "the number is out of range"),
        }
        self.close();
    }
}

/// The node of a decoded scalar, unless it is a number that is too large.
fn scalar(kind: ScalarKind, text: Cow<'_, str>) -> Option<Node<'_>> {
    Some(match kind {
        ScalarKind::String => Node::Text(text),
        ScalarKind::Boolean(truth) => Node::Truth(truth),
        ScalarKind::DateTime => Node::Date,
        ScalarKind::Float => {
            let in_range = |number: &f64| !number.is_infinite() || text.contains("inf");
            Node::Number(text.parse().ok().filter(in_range)?)
        }
        ScalarKind::Integer(radix) => {
            let signed = i128::from_str_radix(&text, radix.value()).map(|number| number as f64);
            let unsigned = |_| u128::from_str_radix(&text, radix.value()).map(|n| n as f64);
            Node::Number(signed.or_else(unsigned).ok()?)
        }
    })
}
