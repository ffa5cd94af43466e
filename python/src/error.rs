//! Rust's errors as Python's.

use std::fmt::Display;

use pyo3::{
    PyErr,
    exceptions::{PyOSError, PyRuntimeError, PyValueError},
};
use uzawa::{
    Error,
    site::{self, settings::blame},
};

pyo3::create_exception!(
    uzawa,
    ModelError,
    PyValueError,
    "A problem that cannot be used as it is written. The text names the place and the cause."
);

pub fn in_model(cause: impl Display) -> PyErr {
    ModelError::new_err(cause.to_string())
}

pub fn in_value(cause: impl Display) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

pub fn of_site(error: site::Error) -> PyErr {
    match error {
        site::Error::Input(cause) => in_value(cause),
        _ => PyOSError::new_err(error.to_string()),
    }
}

pub fn of_run(error: Error) -> PyErr {
    match &error {
        Error::Agent { .. } | Error::Method { .. } => in_model(error),
        Error::Transport(cause) => of_site(blame("the transport", cause)),
        Error::System(_) => PyOSError::new_err(error.to_string()),
        Error::Ended => PyRuntimeError::new_err(error.to_string()),
        _ => in_value(error),
    }
}
