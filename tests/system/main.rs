//! Whole-system tests, through the public API and the binary.

mod application;
mod bounds;
mod campaign;
#[cfg(feature = "cli")]
mod cli;
#[cfg(all(feature = "cli", target_os = "linux"))]
mod cli_limits;
#[cfg(feature = "cluster")]
mod cluster;
#[cfg(feature = "cli")]
mod command;
mod controller;
#[cfg(feature = "tcp")]
mod controller_examples;
#[cfg(feature = "cluster")]
mod daemons;
#[cfg(feature = "cli")]
mod deployment;
#[cfg(feature = "cluster")]
mod equipment;
#[cfg(feature = "cluster")]
mod failing_safe;
#[cfg(feature = "cluster")]
mod fallbacks;
mod families;
mod grids;
mod imports;
mod last_stage;
#[cfg(feature = "cluster")]
mod limits;
mod links;
mod modelling;
mod models;
mod nested_limits;
mod network;
#[cfg(feature = "cluster")]
mod owners;
mod pacing;
mod paper;
mod random_problems;
#[cfg(feature = "cli")]
mod report;
mod rules;
mod senseless;
#[cfg(feature = "cluster")]
mod steps;
mod stopping;
mod supervisor;
mod support;
mod transports;
mod verdicts;
