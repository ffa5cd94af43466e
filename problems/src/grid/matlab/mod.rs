//! The part of MATLAB in which case files are written.
//!
//! A case file is a program. This module runs the statements that such programs use to state
//! tables and edit them, and refuses any other that could change the data.

mod budget;
mod columns;
mod expression;
mod matrix;
mod scanner;
mod script;
#[cfg(test)]
mod tests;
mod text;

pub(super) use matrix::Matrix;
pub(super) use script::{Tables, Version, run};
pub(super) use text::decode;

type Result<T> = std::result::Result<T, super::CaseError>;
