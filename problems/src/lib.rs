//! Ways to state a problem: a model builder, problem files, power grids and other families.

pub mod grid;
