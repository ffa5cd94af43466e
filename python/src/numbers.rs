//! Arrays and times, on their way in and out.

use std::time::Duration;

use pyo3::{prelude::*, types::PyByteArray};
use uzawa::site::{Values, settings::values::time};

use crate::error;

/// Doubles, which cross as their bytes.
#[derive(Clone)]
pub struct Numbers(pub Vec<f64>);

impl<'py> IntoPyObject<'py> for Numbers {
    type Target = PyByteArray;
    type Output = Bound<'py, PyByteArray>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(PyByteArray::new(py, &Vec::from_iter(self.0.iter().flat_map(|x| x.to_ne_bytes()))))
    }
}

impl FromPyObject<'_, '_> for Numbers {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let (words, _) = object.extract::<&[u8]>()?.as_chunks();
        Ok(Self(words.iter().copied().map(f64::from_ne_bytes).collect()))
    }
}

impl From<&[f64]> for Numbers {
    fn from(values: &[f64]) -> Self {
        Self(values.to_vec())
    }
}

/// A time with its unit. Without one, it is for ever.
pub fn duration(text: Option<&str>) -> PyResult<Duration> {
    text.map_or(Ok(Duration::MAX), time).map_err(error::in_value)
}

/// Values for a node that stores them.
pub fn stored(values: impl Iterator<Item = (String, Numbers)>, step: Option<u64>) -> Values {
    let values = values.fold(Values::new(), |all, (name, Numbers(x))| all.set_list(name, x));
    step.into_iter().fold(values, Values::step)
}
