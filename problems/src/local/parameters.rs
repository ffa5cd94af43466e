//! An agent's named numbers.

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use uzawa_core::Reading;

use crate::ModelError;
use crate::wording::{quoted, suggestion};

/// The index of a parameter among its agent's, and the index of one of its values.
pub(crate) type Element = (usize, usize);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Parameters(Vec<Named>);

/// A scalar has one value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Named {
    name: String,
    values: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reading: Option<Box<Measured>>,
}

/// What makes a scalar parameter a reading.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Measured {
    max_age: Duration,
    when_stale: f64,
    /// Tells this measurement from all others. It is not stored, so a stored reading is stale.
    #[serde(skip)]
    measurement: Option<u64>,
}

impl Named {
    fn note_measurement(&mut self) {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        if let Some(reading) = &mut self.reading {
            reading.measurement = Some(COUNT.fetch_add(1, Ordering::Relaxed));
        }
    }
}

/// The two parts of `name[k]`.
pub(crate) fn split_index(name: &str) -> Option<(&str, usize)> {
    let (base, digits) = name.strip_suffix(']')?.rsplit_once('[')?;
    digits.bytes().all(|byte| byte.is_ascii_digit()).then_some((base, digits.parse().ok()?))
}

fn refusal(agent: &str, name: &str, cause: impl Into<String>) -> ModelError {
    ModelError::new(format!("parameter {}", quoted(&format!("{agent}.{name}"))), cause)
}

fn check_numbers(agent: &str, name: &str, values: &[f64]) -> Result<(), ModelError> {
    match values.iter().any(|value| value.is_nan()) {
        true => Err(refusal(agent, name, "must be finite, or inf for no limit, not NaN")),
        false => Ok(()),
    }
}

/// JSON has no infinity, so it is kept as the largest number. That too means no limit.
fn storable(value: f64) -> f64 {
    value.clamp(f64::MIN, f64::MAX)
}

impl Parameters {
    /// Adds a parameter, and gives its index.
    pub fn push(&mut self, name: String, values: Vec<f64>) -> usize {
        self.0.push(Named {
            name,
            values: values.into_iter().map(storable).collect(),
            reading: None,
        });
        self.0.len() - 1
    }

    /// Makes a scalar a reading, whose present value is that for when it is stale.
    pub fn make_reading(&mut self, index: usize, max_age: Duration) {
        let named = &mut self.0[index];
        let when_stale = named.values[0];
        named.reading = Some(Box::new(Measured { max_age, when_stale, measurement: None }));
    }

    pub fn readings(&self) -> impl Iterator<Item = Reading> {
        self.0.iter().filter_map(|Named { name, reading, .. }| {
            reading.as_ref().map(|own| Reading::new(name, own.max_age, own.measurement))
        })
    }

    /// Gives the readings that were never measured their values for when they are stale, and so
    /// those for whose place among the readings `is_stale` says so.
    pub fn expire(&mut self, is_stale: impl Fn(usize) -> bool) {
        let readings = self.0.iter_mut().filter_map(|n| Some((n.reading.as_mut()?, &mut n.values)));
        for (at, (reading, values)) in readings.enumerate() {
            reading.measurement.take_if(|_| is_stale(at));
            if reading.measurement.is_none() {
                *values = vec![reading.when_stale];
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &[f64])> + Clone {
        self.0.iter().map(|named| (named.name.as_str(), named.values.as_slice()))
    }

    pub fn get(&self, (index, element): Element) -> Option<f64> {
        self.0.get(index)?.values.get(element).copied()
    }

    pub fn set_element(&mut self, (index, element): Element, value: f64) {
        self.0[index].values[element] = storable(value);
        self.0[index].note_measurement();
    }

    /// The parameter `name`, or else the one that `name[k]` is an element of, with that k.
    pub fn find(&self, name: &str) -> Option<(usize, Option<usize>)> {
        let position = |name| self.0.iter().position(|named| named.name == name);
        position(name).map(|index| (index, None)).or_else(|| {
            let (base, element) = split_index(name)?;
            Some((position(base)?, Some(element)))
        })
    }

    /// Replaces all values of `name`, or the one of `name[k]`. An error changes nothing.
    pub fn set(&mut self, agent: &str, name: &str, values: &[f64]) -> Result<(), ModelError> {
        let Some((index, element)) = self.find(name) else {
            let advice = suggestion(name, self.iter().map(|(name, _)| name));
            return Err(refusal(agent, name, format!("does not exist{advice}")));
        };
        let all = &mut self.0[index].values;
        let length = all.len();
        let old = match element {
            None => &mut all[..],
            Some(k) if k < length => &mut all[k..=k],
            Some(_) => {
                let cause = format!("does not exist: there are {length} values, counted from 0");
                return Err(refusal(agent, name, cause));
            }
        };
        if old.len() != values.len() {
            let numbers = if old.len() == 1 { "number" } else { "numbers" };
            let cause = format!("takes {} {numbers}, not {}", old.len(), values.len());
            return Err(refusal(agent, name, cause));
        }
        check_numbers(agent, name, values)?;
        old.iter_mut().zip(values).for_each(|(old, &new)| *old = storable(new));
        self.0[index].note_measurement();
        Ok(())
    }

    pub fn check(&self, agent: &str) -> Result<(), ModelError> {
        let mut seen = HashSet::new();
        self.iter().try_for_each(|(name, values)| {
            if !seen.insert(name) {
                return Err(refusal(agent, name, "is defined twice; names must differ"));
            }
            check_numbers(agent, name, values)
        })
    }

    /// `"agent.name[k]" = value`, for a message.
    pub fn describe(&self, agent: &str, (index, element): Element) -> Option<String> {
        let Named { name, values, .. } = self.0.get(index)?;
        let suffix = if values.len() == 1 { String::new() } else { format!("[{element}]") };
        Some(format!("{} = {:?}", quoted(&format!("{agent}.{name}{suffix}")), values.get(element)?))
    }
}
