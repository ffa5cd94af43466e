//! A variable, as its agent declares it.

use serde::{Deserialize, Serialize};

/// A variable's name and bounds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Declared {
    pub name: String,
    pub min: Option<f64>,
    pub max: Option<f64>,
}

impl Declared {
    pub fn lower(&self) -> f64 {
        self.min.unwrap_or(f64::NEG_INFINITY)
    }

    pub fn upper(&self) -> f64 {
        self.max.unwrap_or(f64::INFINITY)
    }

    pub fn is_fixed(&self) -> bool {
        self.lower() == self.upper()
    }

    pub fn full_name(&self, agent: &str) -> String {
        format!("{agent}.{}", self.name)
    }
}
