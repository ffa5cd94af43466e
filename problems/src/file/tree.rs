//! A document of either format as one tree, with repeated keys kept.

use std::borrow::Cow;

use crate::wording::quoted;

/// A value. Text is borrowed from the file unless it has escapes.
pub(super) enum Node<'a> {
    Null,
    Truth(bool),
    Date,
    Number(f64),
    Text(Cow<'a, str>),
    List(Vec<Self>),
    /// A list of tables under TOML's `[[headers]]`, which a later header may extend.
    Sections(Vec<Self>),
    Table(Vec<Entry<'a>>),
}

pub(super) type Entry<'a> = (Cow<'a, str>, Node<'a>);

impl Node<'_> {
    /// What the node is, for a message.
    pub fn describe(&self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Truth(_) => "true or false".into(),
            Self::Date => "a date or a time".into(),
            Self::Number(number) => format!("the number {number:?}"),
            Self::Text(text) => format!("the text {}", quoted(text)),
            Self::List(_) | Self::Sections(_) => "a list".into(),
            Self::Table(_) => "a table".into(),
        }
    }
}
