//! The `uzawa` command, and small things that it shares with the package.

use std::{collections::HashMap, ffi::OsString, path::PathBuf, process::ExitCode};

use pyo3::prelude::*;
use uzawa::{
    cli,
    site::{
        plan,
        settings::{KEYS, Options, Sources, group},
        text,
    },
};

use crate::error;

/// Settings by key, each as the texts that its flag takes.
pub type Keys = HashMap<String, Vec<String>>;

pub fn options(keys: &Keys) -> PyResult<Options> {
    let options = Options::load(None, &Sources { values: keys.clone(), ..Sources::default() });
    options.inspect(|options| options.warnings.iter().for_each(text::warn)).map_err(error::of_site)
}

#[pyfunction]
pub fn check_settings(keys: Keys) -> PyResult<()> {
    options(&keys).map(drop)
}

/// Runs the command, and gives its exit code. It may also end the process itself.
#[pyfunction]
pub fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    let code = py.detach(|| cli::run(arguments));
    (0..=u8::MAX).find(|number| ExitCode::from(*number) == code).unwrap_or(1)
}

/// The group of each setting that Python takes, and the form of its value.
#[pyfunction]
pub fn setting_forms() -> Vec<(&'static str, &'static str, &'static str)> {
    let name = |group| match group {
        group::SOLVER => Some("solver"),
        group::SIMULATION => Some("simulation"),
        group::TRANSPORT => Some("network"),
        _ => None,
    };
    KEYS.iter().filter_map(|key| Some((key.name, name(key.group)?, key.form))).collect()
}

#[pyfunction]
pub fn issue_keys(out: PathBuf, nodes: Vec<String>) -> PyResult<()> {
    plan::issue_keys(&out, &nodes).map_err(error::of_site)
}

/// A problem file that has been accepted, as JSON. A bound that is infinite becomes null.
#[pyfunction]
pub fn toml_to_json(text: &str) -> PyResult<String> {
    Ok(toml::from_str::<serde_json::Value>(text).map_err(error::in_model)?.to_string())
}
