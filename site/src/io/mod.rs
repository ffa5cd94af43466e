//! A node's ways in and out on this host: standard streams, a broker, the log and HTTP.

mod broker;
#[cfg(feature = "page")]
pub(crate) mod http;
mod log;
mod sink;
mod streams;

pub use broker::Broker;
pub(crate) use log::Backlog;
pub use streams::Streams;
