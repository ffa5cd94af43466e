//! Why a model is refused.

/// A model that cannot be solved as written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place} {cause}")]
pub struct ModelError {
    place: String,
    cause: String,
}

impl ModelError {
    pub(crate) fn new(place: impl Into<String>, cause: impl Into<String>) -> Self {
        Self { place: place.into(), cause: cause.into() }
    }

    /// An error at a named thing, such as `constraint "feeder"`.
    pub(crate) fn at(kind: &str, name: &str, cause: impl Into<String>) -> Self {
        Self::new(format!("{kind} {name:?}"), cause)
    }

    /// The agent, variable, cost or constraint at fault.
    pub fn place(&self) -> &str {
        &self.place
    }

    /// What is wrong with it.
    pub fn cause(&self) -> &str {
        &self.cause
    }
}
