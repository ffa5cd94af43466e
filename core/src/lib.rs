//! The agents, methods, supervisor and traits of uzawa.

mod error;
mod id;
mod oracle;
mod settings;
mod shape;
mod transport;

pub use error::Error;
pub use id::{AgentId, Stamp};
pub use oracle::{LocalOracle, Magnitude, OracleError, Proximal};
pub use settings::{Method, Settings, SilencePolicy};
pub use shape::{Row, RowKind, Shape};
pub use transport::{Fault, Timeline, Transport, TransportError};

/// A message.
#[derive(Clone, Debug)]
pub struct Message;
/// An inbox.
#[derive(Clone, Debug)]
pub struct Inbox;
