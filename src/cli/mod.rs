//! The command line: settings and a problem in, a checked result out.
//!
//! It serves the binary and the Python package, and is no part of the API.

mod check;
mod control;
mod deadline;
mod deploy;
pub mod embedded;
mod failure;
mod files;
mod load;
mod output;
mod overrides;
mod page;
mod settings;
mod simulation;
mod solve;
mod terminal;
mod warm;
mod watch;

use std::{ffi::OsString, process::ExitCode};

use clap::{Parser, Subcommand};

use failure::Failure;

/// Distributed optimisation over real networks, with a checked answer.
#[derive(Parser)]
#[command(name = "uzawa", version, after_help = "Try: uzawa solve ieee14")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Solve a problem, with every agent in this process
    Solve(solve::Args),
    /// Describe a problem: its sizes, its graph, and which methods apply
    Check(check::Args),
    /// Divide a problem among nodes, with a folder of private data and keys for each
    Split(deploy::split::Args),
    /// Run one node of a problem that was split
    Node {
        #[command(flatten)]
        node: deploy::node::Args,
        #[command(flatten)]
        control: control::ControlArgs,
    },
    /// Add a node to a site that was split, which may be running
    Enrol(deploy::enrol::Args),
    /// Take a node's allowances back, and refuse it from then on
    Revoke(deploy::revoke::Args),
}

/// Runs the command that `arguments` name. The first of them is the program.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let outcome = match Cli::parse_from(arguments).command {
        Command::Solve(args) => solve::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Split(args) => deploy::split::run(&args),
        Command::Node { node, control } if control.is_on() => control::run(&node, &control),
        Command::Node { node, .. } => deploy::node::run(&node),
        Command::Enrol(args) => deploy::enrol::run(&args),
        Command::Revoke(args) => deploy::revoke::run(&args),
    };
    outcome.unwrap_or_else(|failure: Failure| {
        terminal::error(&failure);
        failure.exit_code()
    })
}
