//! Everything between a controller and its equipment.
//!
//! `Split` divides a model among nodes, and writes a folder for each. That gives a `Site`, which
//! enrols and revokes further nodes. A `Node` runs one folder: it takes `Values` for its
//! parameters, and gives `SetPoints` to its equipment. The `uzawa` command and the Python package
//! do all of this through the same types, so errors name an option by its flag, such as `--hosts`.
//!
//! The hidden modules serve the command, the Python package and `uzawa::Cluster`. They are no part
//! of the API.

mod checkpoint;
mod error;
mod sealed;
#[cfg(feature = "sheet")]
#[doc(hidden)]
pub mod sheet;
#[doc(hidden)]
pub mod store;
#[doc(hidden)]
pub mod text;

pub use checkpoint::{Checkpoint, CheckpointError, CheckpointGuard};
pub use error::Error;

#[cfg(feature = "daemon")]
#[doc(hidden)]
pub mod clock;
#[cfg(feature = "daemon")]
#[doc(hidden)]
pub mod daemon;
#[cfg(feature = "daemon")]
#[doc(hidden)]
pub mod device;
#[cfg(feature = "daemon")]
#[doc(hidden)]
pub mod equipment;
#[cfg(feature = "daemon")]
#[doc(hidden)]
pub mod faulty;
#[cfg(feature = "daemon")]
#[doc(hidden)]
pub mod folder;
#[cfg(feature = "daemon")]
#[doc(hidden)]
pub mod plan;
#[cfg(feature = "daemon")]
#[doc(hidden)]
pub mod source;
#[cfg(feature = "daemon")]
#[doc(hidden)]
pub mod view;

#[cfg(feature = "daemon")]
pub use {
    daemon::Values,
    device::{Device, DeviceError, Offer, Reporter},
    folder::Lease,
    view::SetPoints,
};

#[cfg(feature = "host")]
#[doc(hidden)]
pub mod io;
#[cfg(feature = "modbus")]
mod modbus;
#[cfg(feature = "host")]
#[doc(hidden)]
pub mod node;
#[cfg(feature = "ocpp")]
mod ocpp;
#[cfg(feature = "host")]
#[doc(hidden)]
pub mod settings;

#[cfg(feature = "host")]
pub use {
    node::{Node, RunningNode},
    plan::{Site, Split},
};
