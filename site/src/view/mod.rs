//! What a node shows: its lines, its log, its page and its metrics.

mod advice;
mod devices;
mod journal;
pub mod labels;
mod lines;
#[cfg(feature = "page")]
pub(crate) mod metrics;
mod names;
#[cfg(feature = "page")]
pub(crate) mod page;
pub mod result;
#[cfg(feature = "page")]
mod snapshot;

pub use advice::{Run, advice};
pub use devices::DeviceState;
pub use journal::{Journal, Log};
pub use lines::{Line, SetPoints};
pub use names::Names;
#[cfg(feature = "page")]
pub(crate) use snapshot::{Snapshot, Watch};

pub type Object = serde_json::Map<String, serde_json::Value>;
