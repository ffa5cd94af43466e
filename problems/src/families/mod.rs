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

/// Finds the places of things of one kind by their names.
fn index<'a>(
    kind: &'a str,
    names: impl Iterator<Item = &'a String>,
) -> impl Fn(&str) -> Result<usize, ModelError> {
    let places: HashMap<&str, usize> = names.map(String::as_str).zip(0..).collect();
    move |name| {
        let missing = || ModelError::at(kind, name, "is used but was never added");
        places.get(name).copied().ok_or_else(missing)
    }
}
