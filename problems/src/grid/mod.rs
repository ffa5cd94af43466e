//! Power grids: MATPOWER case files and their DC optimal power flow.
//!

mod case;
mod cost;
mod error;
mod ieee14;
mod interval;
mod matlab;
mod tables;

pub use case::{Branch, Bus, Case, Generator};
pub use error::CaseError;
