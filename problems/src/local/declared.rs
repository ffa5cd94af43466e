//! A variable, as its agent declares it.

use serde::{Deserialize, Serialize};

/// The largest size of a coefficient, so that products of three stay finite. A bound beyond it
/// counts as none.
pub(crate) const LARGEST: f64 = 1e100;

pub(crate) const NOT_A_NUMBER: &str = "has a number that is NaN, infinite or beyond 1e100";

/// A variable's name and bounds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Declared {
    pub name: String,
    pub min: Option<f64>,
    pub max: Option<f64>,
    #[serde(default, skip_serializing_if = "Role::is_shown")]
    pub role: Role,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Role {
    #[default]
    Shown,
    /// It is left out of results.
    Hidden,
    /// It is hidden, and stands for a convex function that it is never below.
    Above,
    /// It is hidden, and is added to the agent's copy of a row and subtracted from a neighbour's.
    Flow,
}

impl Role {
    pub fn is_shown(&self) -> bool {
        *self == Self::Shown
    }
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

    /// `end` as a bound on the `side` −1 or 1, or `None` if it bounds nothing.
    pub fn bound(end: f64, side: f64) -> Option<f64> {
        (end.is_nan() || side * end <= LARGEST).then_some(end)
    }

    pub fn check(&self) -> Result<(), String> {
        let (min, max) = (self.lower(), self.upper());
        if !self.min.iter().chain(&self.max).all(|bound| bound.abs() <= LARGEST) {
            return Err(NOT_A_NUMBER.to_owned());
        }
        if min > max { Err(format!("has min {min} above max {max}")) } else { Ok(()) }
    }

    pub fn full_name(&self, agent: &str) -> String {
        format!("{agent}.{}", self.name)
    }
}
