//! A document of either format as one tree, in which each value knows where it stands.

use std::borrow::Cow;

use crate::wording::quoted;

pub(super) struct Node<'a> {
    /// The offset of its first byte in the file's text.
    pub at: usize,
    pub value: Value<'a>,
}

pub(super) enum Value<'a> {
    Null,
    Truth(bool),
    Date,
    Number(f64),
    Text(Cow<'a, str>),
    List(Box<[Node<'a>]>),
    /// In the order of the file. JSON may repeat a key.
    Table(Box<[Entry<'a>]>),
}

pub(super) type Entry<'a> = (Cow<'a, str>, Node<'a>);

/// What is wrong with a file, and the offset in its text.
pub(super) struct Fault {
    pub at: usize,
    pub message: String,
}

impl Fault {
    pub fn new(at: usize, message: impl Into<String>) -> Self {
        Self { at, message: message.into() }
    }
}

/// Borrows a string from the part of the file where it is `written`, unless it has escapes.
pub(super) fn borrowed<'a>(written: &'a str, string: &str) -> Cow<'a, str> {
    written
        .find(string)
        .map_or_else(|| string.to_owned().into(), |at| written[at..][..string.len()].into())
}

impl Value<'_> {
    /// What the value is, for a message.
    pub fn describe(&self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Truth(_) => "true or false".into(),
            Self::Date => "a date or a time".into(),
            Self::Number(number) => format!("the number {number:?}"),
            Self::Text(text) => format!("the text {}", quoted(text)),
            Self::List(_) => "a list".into(),
            Self::Table(_) => "a table".into(),
        }
    }
}
