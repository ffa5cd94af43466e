//! How a command ends: its errors and its exit codes.

use std::{fmt::Display, path::Path, process::ExitCode};

use uzawa::Status;

/// Why a command gave no result.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// Bad usage or input. Exit code 2.
    #[error("{0}")]
    Input(String),
    /// A fault at run time. Exit code 1.
    #[error("{0}")]
    Fault(String),
}

impl Failure {
    /// Bad input at `place`, which is a flag, a variable, a file or a key in one.
    pub fn at(place: impl Display, cause: impl Display) -> Self {
        Self::Input(format!("{place}: {cause}"))
    }

    /// Bad input in the file at `path`.
    pub fn in_file(path: &Path, cause: impl Display) -> Self {
        Self::at(path.display(), cause)
    }

    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::Fault(_) => 1,
            Self::Input(_) => 2,
        })
    }
}

impl From<uzawa::Error> for Failure {
    fn from(error: uzawa::Error) -> Self {
        match error {
            uzawa::Error::Transport(_) | uzawa::Error::System(_) => Self::Fault(error.to_string()),
            _ => Self::Input(error.to_string()),
        }
    }
}

/// The exit code of a run that ended with `status`.
pub fn exit_code(status: Status) -> ExitCode {
    ExitCode::from(match status {
        Status::Solved => 0,
        Status::Failed => 1,
        Status::Infeasible => 3,
        _ => 4,
    })
}

/// Says that `word` is no known `kind` of thing, and suggests the nearest of `known`.
pub fn unknown<'a>(kind: &str, word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let word: String = word.chars().take(80).collect();
    let lower = word.to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&lower, &name.to_lowercase());
    let nearest = known
        .into_iter()
        .map(|name| (likeness(name), name))
        .reduce(|best, next| if next.0 > best.0 { next } else { best });
    match nearest {
        Some((likeness, name)) if likeness > 0.7 => {
            format!("unknown {kind} {word:?}; did you mean {name:?}?")
        }
        _ => format!("unknown {kind} {word:?}"),
    }
}
