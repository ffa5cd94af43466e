//! The settings of the real transports.

use std::{path::PathBuf, time::Duration};

use super::values::{self, Parsed};

/// What the keys of the same names, or with `broker_` before them, have set.
#[derive(Default)]
pub struct Network {
    pub broker: Option<String>,
    pub user: Option<String>,
    pub client_id: Option<String>,
    pub password: Option<String>,
    pub authority: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub plaintext: bool,
    pub timeout: Option<Duration>,
}

/// The value of `network_timeout`.
pub fn timeout(text: &str) -> Parsed<Duration> {
    let time = Some(values::time(text)?).filter(|time| (1..86_400).contains(&time.as_secs()));
    time.ok_or_else(|| format!("{text} is not at least 1s and less than a day"))
}
