//! Whole-system tests, through the public API and the binary.

#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod command;
mod families;
mod grids;
mod models;
mod network;
mod random_problems;
#[cfg(feature = "cli")]
mod report;
