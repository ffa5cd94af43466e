//! Problem files, in TOML and JSON.
//!
//! Either format is parsed to one [`tree`](tree::Node), from which [`schema`] builds the model. A
//! fault found there carries its path in the tree, and [`locate`] turns that into a line and column.

mod locate;
mod schema;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod tree;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use serde::de::DeserializeSeed;

use self::locate::Locator;
use self::tree::Reader;
use crate::Model;

const MAX_BYTES: usize = 64 << 20;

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
    fn parse<T>(
        self,
        text: &str,
        seed: impl for<'de> DeserializeSeed<'de, Value = T>,
    ) -> Result<T, FileError> {
        let error = |position, message: &str| FileError { position, ..FileError::new(message) };
        match self {
            Self::Toml => toml::de::Deserializer::parse(text)
                .and_then(|document| seed.deserialize(document))
                .map_err(|cause| {
                    let span = cause.span().unwrap_or_default();
                    let position = cause.span().map(|span| text::position(text, span.start));
                    let found = text.get(span).filter(|found| (1..=40).contains(&found.len()));
                    let at = found.map(|found| format!(", at {found:?}")).unwrap_or_default();
                    error(position, &format!("{}{at}", cause.message().trim().replace('\n', "; ")))
                }),
            Self::Json => {
                let mut document = serde_json::Deserializer::from_str(text);
                let value = seed.deserialize(&mut document);
                value.and_then(|value| document.end().map(|()| value)).map_err(|cause| {
                    let offset = text::offset(text, cause.line(), cause.column());
                    let full = cause.to_string();
                    let message = full.rsplit_once(" at line ").map_or(&full[..], |(head, _)| head);
                    let rest = &text[offset..];
                    let hint = if rest.starts_with("NaN") || rest.starts_with("Inf") {
                        "; NaN and Infinity are not numbers in JSON (for no bound, leave the key out)"
                    } else if rest.starts_with(['/', '#']) {
                        "; JSON has no comments (TOML has)"
                    } else {
                        ""
                    };
                    error(Some(text::position(text, offset)), &format!("{message}{hint}"))
                })
            }
        }
    }

    fn read(self, text: &str) -> Result<Model, FileError> {
        if text.len() > MAX_BYTES {
            return Err(too_large());
        }
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        if text.trim().is_empty() {
            return Err(FileError::new("the file is empty"));
        }
        let built = schema::build(&self.parse(text, Reader::new(&Default::default()))?);
        built.map_err(|fault| {
            let position = self.parse(text, Locator(&fault.path)).err().and_then(|e| e.position);
            FileError { position, ..FileError::new(fault.message) }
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
    ///
    /// # Errors
    /// Gives the line, the column, the place in the problem and the cause.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, FileError> {
        let path = path.as_ref();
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
            format.read(&text::decode(bytes)?)
        };
        read().map_err(|error| FileError { path: Some(path.to_owned()), ..error })
    }

    /// Reads the text of a problem file in TOML.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub fn from_toml(text: &str) -> Result<Self, FileError> {
        Format::Toml.read(text)
    }

    /// Reads the text of a problem file in JSON.
    ///
    /// # Errors
    /// As [`read`](Self::read).
    pub fn from_json(text: &str) -> Result<Self, FileError> {
        Format::Json.read(text)
    }
}
