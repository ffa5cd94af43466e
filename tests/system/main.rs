//! Whole-system tests, through the public API and the binary.

mod families;
mod grids;
mod models;
mod network;
mod random_problems;
