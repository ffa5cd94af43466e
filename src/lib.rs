//! Distributed optimisation over real networks.

pub use uzawa_core::*;
pub use uzawa_problems::grid;
pub use uzawa_transports::*;
