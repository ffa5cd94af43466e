//! Common problems, each a builder that gives a [`Model`].
//!
//! Every family has a small built-in instance with made-up data, which [`built_in`] finds by name.
//!
//! ```
//! use uzawa_problems::families::Allocation;
//!
//! let model = Allocation::new(5.0)
//!     .consumer("oven", 3.0, 2.0, 0.0..=4.0)
//!     .consumer("pump", 4.0, 1.0, 0.0..=4.0)
//!     .model()?;
//! assert_eq!(model.problem()?.len(), 2);
//! # Ok::<(), uzawa_problems::ModelError>(())
//! ```

mod allocation;
mod charging;
mod flow;
mod mpc;
mod regression;
mod utility;

use std::collections::HashMap;

pub use self::allocation::Allocation;
pub use self::charging::{Car, Charging};
pub use self::flow::NetworkFlow;
pub use self::mpc::{LinearSystem, Mpc};
pub use self::regression::Regression;
pub use self::utility::NetworkUtility;
use crate::{Model, ModelError};

/// The names of the built-in instances.
pub const NAMES: &[&str] = &["allocation", "utility", "flow", "regression", "charging", "mpc"];

/// The built-in instance of this name, which is one of [`NAMES`].
pub fn built_in(name: &str) -> Option<Model> {
    let model = match name {
        "allocation" => Allocation::example().model(),
        "utility" => NetworkUtility::example().model(),
        "flow" => NetworkFlow::example().model(),
        "regression" => Regression::example().model(),
        "charging" => Charging::example().model(),
        "mpc" => Mpc::example().model(),
        _ => return None,
    };
    model.ok()
}

/// Finds things of one kind by name.
struct Index<'a> {
    kind: &'static str,
    places: HashMap<&'a str, usize>,
}

impl<'a> Index<'a> {
    fn new(kind: &'static str, names: impl Iterator<Item = &'a String>) -> Self {
        Self {
            kind,
            places: names.enumerate().map(|(place, name)| (name.as_str(), place)).collect(),
        }
    }

    fn find(&self, name: &str) -> Result<usize, ModelError> {
        let missing = || ModelError::at(self.kind, name, "is used but was never added");
        self.places.get(name).copied().ok_or_else(missing)
    }
}
