//! The native part of the Python package, `uzawa._native`.
//!
//! No thread of a run ever enters the interpreter. What a run needs from Python goes through
//! `calls` to a thread that Python owns. Arrays cross as bytes, and records as JSON.

mod calls;
mod cluster;
mod command;
mod error;
mod events;
mod labels;
mod network;
mod numbers;
mod oracle;
mod problem;
mod rule;
mod run;
mod site;
mod solution;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        calls::Calls,
        cluster::Cluster,
        command::{check_settings, command, issue_keys, setting_forms, toml_to_json},
        error::ModelError,
        problem::Problem,
        run::{Receipt, Run},
        site::{Node, enrol, replace, revoke},
        solution::Solution,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
