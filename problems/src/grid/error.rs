//! Why a case was refused.

use std::fmt;
use std::path::{Path, PathBuf};

/// Bad grid data. It displays as the file, the line and the cause, as far as they are known.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CaseError {
    path: Option<PathBuf>,
    line: Option<usize>,
    cause: String,
}

impl CaseError {
    pub(super) fn new(cause: impl Into<String>) -> Self {
        Self { path: None, line: None, cause: cause.into() }
    }

    pub(super) fn at(line: usize, cause: impl Into<String>) -> Self {
        Self { line: Some(line), ..Self::new(cause) }
    }

    pub(super) fn in_file(self, path: &Path) -> Self {
        Self { path: Some(path.to_owned()), ..self }
    }

    /// The line of the file that is at fault, counting from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// What is wrong, without the file and the line.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}

impl fmt::Display for CaseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = &self.path {
            write!(f, "{}: ", path.display())?;
        }
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&self.cause)
    }
}

impl std::error::Error for CaseError {}
