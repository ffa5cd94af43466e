//! Reasons for which a run does not start.

use crate::Method;

/// Bad input, found before or outside a run. How a run ended is a [`Status`](crate::Status).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An agent's shape, constants or place in the graph is wrong.
    #[error("agent {agent:?}: {cause}")]
    #[non_exhaustive]
    Agent {
        /// The agent's name.
        agent: String,
        /// What is wrong with it.
        cause: String,
    },
    /// The problem as a whole is wrong.
    #[error("{0}")]
    Problem(String),
    /// The method's assumptions do not hold.
    #[error("method `{method}` does not apply, since agent {agent:?} {cause}; use method `auto`")]
    #[non_exhaustive]
    Method {
        /// The method asked for.
        method: Method,
        /// The first agent that does not meet its assumptions.
        agent: String,
        /// The assumption that fails.
        cause: String,
    },
    /// A setting is out of range, or contradicts another.
    #[error("setting `{setting}`: {cause}")]
    #[non_exhaustive]
    Setting {
        /// The setting's name.
        setting: &'static str,
        /// What is wrong with it.
        cause: String,
    },
    /// The transport did not open.
    #[error("the transport did not open: {0}")]
    Transport(#[from] TransportError),
    /// The system refused a thread or a runtime.
    #[error("the run could not start: {0}")]
    System(#[from] std::io::Error),
    /// The run has ended, so it takes no more changes.
    #[error("the run has ended")]
    Ended,
}

impl Error {
    pub(crate) fn agent(agent: &str, cause: impl Into<String>) -> Self {
        Self::Agent { agent: agent.to_owned(), cause: cause.into() }
    }
}

/// Why a transport did not open.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct TransportError(Box<dyn std::error::Error + Send + Sync>);

impl TransportError {
    /// Wraps a message or another error.
    pub fn new(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self(cause.into())
    }

    /// The error that was wrapped.
    pub fn get_ref(&self) -> &(dyn std::error::Error + Send + Sync + 'static) {
        &*self.0
    }
}
