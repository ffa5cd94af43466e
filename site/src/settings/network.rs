//! The settings of the real transports.

use std::{path::PathBuf, time::Duration};

use super::values::{self, Parsed};

/// What the keys of the same names, or with `broker_` before them, have set.
#[derive(Default)]
pub struct Network {
    pub broker: Option<String>,
    pub user: Option<String>,
    pub rate: Option<f64>,
    pub max_packet: Option<usize>,
    pub client_id: Option<String>,
    pub password: Option<String>,
    pub io_user: Option<String>,
    pub io_password: Option<String>,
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

/// The value of `broker_rate`.
pub fn rate(text: &str) -> Parsed<f64> {
    let rate = text.trim().parse().ok().filter(|rate| *rate >= 1.0);
    rate.ok_or_else(|| format!("{text:?} is not a number of at least 1, or `inf`"))
}

/// The value of `broker_max_packet`.
pub fn packet(text: &str) -> Parsed<usize> {
    let bytes = Some(values::whole(text)?).filter(|bytes| *bytes >= 4096);
    bytes.ok_or_else(|| format!("{text} is not at least 4096"))
}
