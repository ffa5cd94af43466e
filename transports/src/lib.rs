//! Transports that carry messages between agents.

pub mod conformance;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod mailbox;
#[cfg(feature = "mqtt")]
mod mqtt;
#[cfg(feature = "tcp")]
mod net;
mod sim;
#[cfg(feature = "tcp")]
mod tcp;
#[cfg(feature = "tcp")]
mod testbed;

pub use mailbox::Mailbox;
#[cfg(feature = "mqtt")]
pub use mqtt::Mqtt;
#[cfg(feature = "mqtt")]
#[doc(hidden)]
pub use mqtt::exchange::{Arrival, Exchange, Notice, Receipt};
#[cfg(feature = "tls")]
pub use net::tls::{Authority, Credentials};
pub use sim::Sim;
#[cfg(feature = "tcp")]
#[doc(hidden)]
pub use testbed::{Routes, Testbed};
#[cfg(feature = "tcp")]
pub use {net::peer::Peer, tcp::Tcp, testbed::Backend};
