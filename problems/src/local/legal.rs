//! The stored rules on which values an agent's variables may have, and on its device.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use uzawa_core::{Discrete, Levels};

use super::LARGEST;
use crate::device::Wiring;

/// The most levels of one variable.
const MOST_LEVELS: usize = 1000;

/// What only an agent with discrete variables or a device has.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Equipment {
    /// By variable, ascending.
    pub legal: Vec<(usize, Legal)>,
    pub device: Option<Wiring>,
    /// Upper bounds that a running node adds, by variable.
    #[serde(skip)]
    pub caps: Vec<(usize, f64)>,
    /// In evaluated data, whose bounds are then those of the relaxation.
    #[serde(skip)]
    pub discrete: Vec<Discrete>,
}

/// Which values of a variable are legal, beside its bounds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Legal {
    pub semicontinuous: bool,
    pub step: Option<f64>,
    pub levels: Option<Vec<f64>>,
    pub min_on: Duration,
    pub min_off: Duration,
}

impl Legal {
    /// What is wrong with it, by its key in a problem file.
    pub fn flaw(&self) -> Option<(&'static str, String)> {
        let is_number = |number: &f64| number.abs() <= LARGEST;
        let (key, cause) = match (self.step, &self.levels) {
            (Some(_), Some(_)) => ("levels", "has both `step` and `levels`; give one".into()),
            (Some(step), _) if !(step.is_normal() && step > 0.0 && is_number(&step)) => {
                ("step", format!("has the step {step}, which must be a number above 0"))
            }
            (_, Some(levels))
                if !(1..=MOST_LEVELS).contains(&levels.len()) || !levels.iter().all(is_number) =>
            {
                (
                    "levels",
                    format!("must have from 1 to {MOST_LEVELS} levels, each a finite number"),
                )
            }
            (None, None) if !self.semicontinuous => {
                let key = if self.min_on.is_zero() { "min_off" } else { "min_on" };
                (key, format!("has a `{key}`, which needs `semicontinuous`, `step` or `levels`"))
            }
            _ => return None,
        };
        Some((key, cause))
    }

    pub fn within(&self, [low, high]: [f64; 2]) -> Levels {
        let listed = self.levels.iter().flatten().copied().filter(|own| (low..=high).contains(own));
        let points = listed.chain(self.semicontinuous.then_some(0.0)).collect();
        Levels::new(points, self.levels.is_none().then_some([low, high]), self.step.unwrap_or(0.0))
    }
}
