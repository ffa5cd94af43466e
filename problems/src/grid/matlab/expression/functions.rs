//! The functions and constants that case files use.

use super::Evaluator;
use crate::grid::matlab::{Matrix, Result};

/// The functions that do more than map each cell.
const OTHERS: [&str; 8] = ["zeros", "ones", "size", "length", "numel", "find", "min", "max"];

pub(super) fn constant(name: &str) -> Option<Matrix> {
    Some(match name {
        "Inf" | "inf" => Matrix::scalar(f64::INFINITY),
        "NaN" | "nan" => Matrix::scalar(f64::NAN),
        "pi" => Matrix::scalar(std::f64::consts::PI),
        "eps" => Matrix::scalar(f64::EPSILON),
        "true" | "false" => Matrix { logical: true, ..Matrix::scalar(f64::from(name == "true")) },
        _ => return None,
    })
}

pub(super) fn is_function(name: &str) -> bool {
    by_cell(name).is_some() || OTHERS.contains(&name)
}

fn by_cell(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "sqrt" => f64::sqrt,
        "abs" => f64::abs,
        "exp" => f64::exp,
        "log" => f64::ln,
        "sin" => f64::sin,
        "cos" => f64::cos,
        "tan" => f64::tan,
        "asin" => f64::asin,
        "acos" => f64::acos,
        "atan" => f64::atan,
        "deg2rad" => f64::to_radians,
        "rad2deg" => f64::to_degrees,
        "round" => f64::round,
        "floor" => f64::floor,
        "ceil" => f64::ceil,
        _ => return None,
    })
}

impl Evaluator<'_> {
    /// Applies a function to one or two arguments.
    pub fn call(&mut self, name: &str, first: Matrix, second: Option<Matrix>) -> Result<Matrix> {
        self.spend(first.cells.len())?;
        let (rows, columns) = first.shape();
        let count = |count: usize| Some(Matrix::scalar(count as f64));
        let value = match (name, second) {
            ("zeros" | "ones", second) => match shape(&first, second.as_ref()) {
                Some((rows, columns)) => {
                    self.spend(rows.max(1).saturating_mul(columns.max(1)))?;
                    Some(Matrix::from_fn(rows, columns, |_, _| f64::from(name == "ones")))
                }
                None => None,
            },
            ("size", None) => Some(Matrix::new(1, 2, vec![rows as f64, columns as f64])),
            ("size", Some(which)) if which.as_scalar() == Some(1.0) => count(rows),
            ("size", Some(which)) if which.as_scalar() == Some(2.0) => count(columns),
            ("length", None) => count(rows.max(columns).min(first.cells.len())),
            ("numel", None) => count(first.cells.len()),
            ("find", None) => Some(first.find()),
            ("min" | "max", second) => {
                let pick = if name == "min" { f64::min } else { f64::max };
                match second {
                    Some(second) => Some(self.combine(first, second, pick)?),
                    None if rows == 1 || columns == 1 => {
                        first.cells.into_iter().reduce(pick).map(Matrix::scalar)
                    }
                    None => None,
                }
            }
            (_, None) => by_cell(name).map(|function| first.map(function)),
            _ => None,
        };
        value.ok_or_else(|| self.scanner.error(format!("this use of `{name}` is not supported")))
    }
}

/// The shape that `zeros(n)`, `zeros([rows columns])` or `zeros(rows, columns)` asks for.
fn shape(first: &Matrix, second: Option<&Matrix>) -> Option<(usize, usize)> {
    let (rows, columns) = match (&first.cells[..], second) {
        (&[rows], Some(second)) => (rows, second.as_scalar()?),
        (&[side], None) => (side, side),
        (&[rows, columns], None) => (rows, columns),
        _ => return None,
    };
    (rows.fract() == 0.0 && columns.fract() == 0.0).then_some((rows as usize, columns as usize))
}
