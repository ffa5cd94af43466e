//! Whole-system tests, through the public API and the binary.

mod grids;
mod network;
