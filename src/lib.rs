//! Distributed optimisation over real networks.

pub use uzawa_core::*;
