//! The transports, through the library: conformance, and what real networks do to them.

mod conformance;
#[cfg(all(feature = "tcp", feature = "clarabel"))]
mod leaf;
#[cfg(feature = "mqtt")]
pub mod mosquitto;
#[cfg(feature = "mqtt")]
mod mqtt;
#[cfg(feature = "tcp")]
pub mod raw;
#[cfg(feature = "cli")]
pub mod relay;
mod restarts;
pub mod support;
#[cfg(feature = "tcp")]
mod tcp;
#[cfg(feature = "tls")]
mod tls;
#[cfg(feature = "tcp")]
mod wire;
