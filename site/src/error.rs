//! Why a site was not written, changed or run.

use std::{fmt::Display, path::Path};

/// Why a site was not written, changed or run. The text names the place and the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option, a file or a value is wrong. Trying again will not help.
    #[error("{0}")]
    Input(String),
    /// Something failed at run time: a disk, a port, or a node that did not answer.
    #[error("{0}")]
    Fault(String),
}

#[doc(hidden)]
impl Error {
    /// Bad input at `place`, which is a flag, a variable, a file or a key in one.
    pub fn at(place: impl Display, cause: impl Display) -> Self {
        Self::Input(format!("{place}: {cause}"))
    }

    /// Bad input in the file at `path`.
    pub fn in_file(path: &Path, cause: impl Display) -> Self {
        Self::at(path.display(), cause)
    }

    pub fn fault(cause: impl Display) -> Self {
        Self::Fault(cause.to_string())
    }

    /// The file at `path` could not be written.
    pub fn unwritten(path: &Path, cause: impl Display) -> Self {
        Self::Fault(format!("{}: {cause}", path.display()))
    }
}

impl From<uzawa_core::Error> for Error {
    fn from(error: uzawa_core::Error) -> Self {
        match error {
            uzawa_core::Error::Transport(_) | uzawa_core::Error::System(_) => Self::fault(error),
            _ => Self::Input(error.to_string()),
        }
    }
}
