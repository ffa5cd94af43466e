//! Problem files, in TOML and JSON.
//!
//! Either format is parsed to one [`tree`](tree::Node), from which [`schema`] builds the model. A
//! fault carries its offset in the text, which becomes a line and a column. Every step stays within
//! the [`limits`].

mod formula;
mod json;
mod limits;
mod schema;
mod site;
mod table;
#[cfg(test)]
mod tests;
mod toml;
mod tree;

use std::borrow::Cow;
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use uzawa_core::AgentId;

use self::limits::MAX_BYTES;
use self::site::Site;
use self::tree::{Fault, Node};
use crate::{AgentData, Model};

/// A problem file that cannot be used. Its text gives the file, the position, the place in the
/// problem and the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileError {
    path: Option<PathBuf>,
    position: Option<(usize, usize)>,
    message: String,
}

impl FileError {
    fn new(message: impl Into<String>) -> Self {
        Self { path: None, position: None, message: message.into() }
    }

    fn located(text: &str, Fault { at, message }: Fault) -> Self {
        let before = &text[..text.floor_char_boundary(at)];
        let line = before.rsplit('\n').next().unwrap_or_default();
        let position = (before.matches('\n').count() + 1, line.chars().count() + 1);
        Self { position: Some(position), ..Self::new(message) }
    }

    /// The line of the fault, counting from 1.
    pub fn line(&self) -> Option<usize> {
        self.position.map(|(line, _)| line)
    }

    /// The column of the fault, counting from 1.
    pub fn column(&self) -> Option<usize> {
        self.position.map(|(_, column)| column)
    }

    /// The place in the problem and the cause, without file or position.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = &self.path {
            write!(f, "{}: ", path.display())?;
        }
        if let Some((line, column)) = self.position {
            write!(f, "line {line}, column {column}: ")?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for FileError {}

type Parser = fn(&str) -> Result<Node<'_>, Fault>;

fn build(text: &str, parse: Parser, site: Option<&Site<'_>>) -> Result<Model, FileError> {
    if text.len() > MAX_BYTES {
        return Err(too_large());
    }
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    if text.trim().is_empty() {
        return Err(FileError::new("the file is empty"));
    }
    let model = parse(text).and_then(|root| schema::build(&root, site));
    model.map_err(|fault| FileError::located(text, fault))
}

/// Reads UTF-8, or what a byte order mark says that the bytes are.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, FileError> {
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    let cause = "this is neither UTF-8 nor UTF-16 with a byte order mark; save the file as UTF-8";
    match text.find(|c| c == '\0' || (is_malformed && c == char::REPLACEMENT_CHARACTER)) {
        Some(at) => Err(FileError::located(&text, Fault::new(at, cause))),
        None => Ok(text),
    }
}

fn too_large() -> FileError {
    FileError::new(format!("a problem file may have at most {} MiB", MAX_BYTES >> 20))
}

impl Model {
    /// Reads a problem file, whose name ends in `.toml` or `.json`.
    ///
    /// The file is UTF-8, or UTF-16 with a byte order mark. It may have 64 MiB, 8 million values and
    /// 16 levels of nesting. TOML may have 8 million of the signs `[ { . , =`. The full names
    /// `agent.variable` may take 256 MiB in all, and the problem an estimated 1,800 MB, which is about
    /// a million agents with a variable each. Reading or refusing any file therefore takes less than 2 GB.
    ///
    /// # Errors
    /// Gives the line, the column, the place in the problem and the cause.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, FileError> {
        Self::read_for(path.as_ref(), None)
    }

    /// Reads the problem file of a newcomer to a running site.
    ///
    /// Its agent gets the id `id`, and any further agents the ids after that. Each constraint with
    /// no right side is one that an agent in `site` owns. It is found by its name, which gives its
    /// owner, its sense and whether it is guarded. `site` must hold those owners. Names, ids and
    /// the sums of fallbacks are checked against all the agents in it.
    ///
    /// # Errors
    /// As [`read`](Self::read). Also if the file disagrees with the site, or takes part in none of
    /// its constraints.
    pub fn read_newcomer<'a>(
        path: impl AsRef<Path>,
        id: AgentId,
        site: impl IntoIterator<Item = &'a AgentData>,
    ) -> Result<Self, FileError> {
        Self::read_for(path.as_ref(), Some(&Site::new(id, site.into_iter().collect())))
    }

    fn read_for(path: &Path, site: Option<&Site<'_>>) -> Result<Self, FileError> {
        let read = || {
            let parse: Parser = match path.extension().map(|end| end.to_ascii_lowercase()) {
                Some(end) if end == "toml" => toml::parse,
                Some(end) if end == "json" => json::parse,
                _ => return Err(FileError::new("a problem file's name ends in .toml or .json")),
            };
            let unreadable = |cause| FileError::new(format!("cannot be read: {cause}"));
            let file = File::open(path).map_err(unreadable)?;
            if file.metadata().is_ok_and(|about| about.len() > MAX_BYTES as u64) {
                return Err(too_large());
            }
            let mut bytes = Vec::new();
            file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
            if bytes.len() > MAX_BYTES {
                return Err(too_large());
            }
            build(&decode(&bytes)?, parse, site)
        };
        read().map_err(|error| FileError { path: Some(path.to_owned()), ..error })
    }

    /// Reads the text of a problem file in TOML.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub fn from_toml(text: &str) -> Result<Self, FileError> {
        build(text, toml::parse, None)
    }

    /// Reads the text of a problem file in JSON.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub fn from_json(text: &str) -> Result<Self, FileError> {
        build(text, json::parse, None)
    }
}
