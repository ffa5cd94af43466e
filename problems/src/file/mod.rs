//! Problem files, in TOML and JSON.
//!
//! Either format is parsed to one [`tree`](tree::Node), from which [`schema`] builds the model. A
//! fault found there carries its path in the tree, which a second parse turns into a line and
//! column. Every step stays within the [`limits`].

mod formula;
mod json;
mod limits;
mod locate;
mod schema;
mod site;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod toml;
mod tree;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use uzawa_core::AgentId;

use self::limits::MAX_BYTES;
use self::site::Site;
use self::tree::Node;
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

    fn at(text: &str, offset: usize, message: impl Into<String>) -> Self {
        Self { position: Some(text::position(text, offset)), ..Self::new(message) }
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

#[derive(Clone, Copy)]
enum Format {
    Toml,
    Json,
}

impl Format {
    fn parse(self, text: &str) -> Result<Node<'_>, FileError> {
        match self {
            Self::Toml => toml::parse(text),
            Self::Json => json::parse(text),
        }
    }

    fn locate(self, text: &str, path: &[usize]) -> Option<(usize, usize)> {
        match self {
            Self::Toml => toml::locate(text, path),
            Self::Json => json::locate(text, path),
        }
    }

    fn read(self, text: &str, site: Option<&Site<'_>>) -> Result<Model, FileError> {
        if text.len() > MAX_BYTES {
            return Err(too_large());
        }
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        if text.trim().is_empty() {
            return Err(FileError::new("the file is empty"));
        }
        // The tree is dropped here, before a fault has the text parsed again.
        let built = schema::build(&self.parse(text)?, site);
        built.map_err(|fault| FileError {
            position: self.locate(text, &fault.path),
            ..FileError::new(fault.message)
        })
    }
}

fn too_large() -> FileError {
    FileError::new(format!("a problem file may have at most {} MiB", MAX_BYTES >> 20))
}

impl Model {
    /// Reads a problem file, whose name ends in `.toml` or `.json`.
    ///
    /// The file is UTF-8 or UTF-16, of at most 64 MiB, 8 million values and 16 levels of nesting.
    /// TOML may have 32 million tokens, and 64 keys in a table. The full names `agent.variable` may
    /// take 256 MiB in all, and the problem an estimated 1,800 MB, which is about a million agents
    /// with a variable each. Reading or refusing any file therefore takes less than 2 GB.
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
            let format = match path.extension().map(|end| end.to_ascii_lowercase()) {
                Some(end) if end == "toml" => Format::Toml,
                Some(end) if end == "json" => Format::Json,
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
            format.read(&text::decode(bytes)?, site)
        };
        read().map_err(|error| FileError { path: Some(path.to_owned()), ..error })
    }

    /// Reads the text of a problem file in TOML.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub fn from_toml(text: &str) -> Result<Self, FileError> {
        Format::Toml.read(text, None)
    }

    /// Reads the text of a problem file in JSON.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub fn from_json(text: &str) -> Result<Self, FileError> {
        Format::Json.read(text, None)
    }
}
