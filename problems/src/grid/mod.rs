//! Power grids: MATPOWER case files and their optimal power flow.
//!
//! Read a [`Case`], divide it among agents with [`DcOpf`], solve its problem, and turn the
//! solution into a [`GridResult`]. With the feature `clarabel`, `AcOpf` does the same for AC power
//! on radial grids.
//!
//! ```
//! use uzawa_problems::grid::{Case, DcOpf};
//!
//! let opf = DcOpf::by_bus(&Case::ieee14());
//! assert_eq!(opf.problem().len(), 14);
//! ```

#[cfg(feature = "clarabel")]
mod ac;
mod agent;
#[cfg(feature = "clarabel")]
mod area;
mod bus;
mod case;
#[cfg(feature = "clarabel")]
mod central;
mod cost;
#[cfg(feature = "clarabel")]
mod electrical;
mod equipment;
mod error;
mod explain;
mod ieee14;
mod interval;
mod island;
mod matlab;
mod network;
mod opf;
mod read;
mod result;
mod scaling;
mod tables;
mod version;

#[cfg(feature = "clarabel")]
pub use ac::{AcAgent, AcOpf, AcResult};
pub use agent::GridAgent;
pub use case::{Branch, Bus, Case, Generator, Ratings};
#[cfg(feature = "clarabel")]
pub use central::CentralError;
pub use error::CaseError;
pub use opf::DcOpf;
pub use result::{GridPart, GridResult};
