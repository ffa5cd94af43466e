//! Settings in the form of a settings file.

use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error as _};

use crate::{Method, SilencePolicy};

/// How a setting is serialised.
pub(super) trait Stored: Serialize + for<'de> Deserialize<'de> {
    fn write<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.serialize(serializer)
    }

    fn read<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::deserialize(deserializer)
    }
}

impl Stored for bool {}
impl Stored for u32 {}
impl Stored for u64 {}
impl Stored for usize {}
impl Stored for f64 {}
impl Stored for Method {}
impl Stored for SilencePolicy {}

impl Stored for Duration {
    fn write<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&humantime::format_duration(*self))
    }

    fn read<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let refuse =
            |cause| D::Error::custom(format!("{text:?} is not a time such as \"250ms\": {cause}"));
        humantime::parse_duration(&text).map_err(refuse)
    }
}

pub(super) fn never(time: &Duration) -> bool {
    *time == Duration::MAX
}

pub(super) fn endless(count: &u64) -> bool {
    *count == u64::MAX
}
