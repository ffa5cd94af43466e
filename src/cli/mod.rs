//! The command line: settings and a problem in, a checked result out.
//!
//! It serves the binary and the Python package's `uzawa` script, and is no part of the API.

mod check;
mod deadline;
mod files;
mod flags;
mod load;
mod node;
mod output;
mod overrides;
mod site;
mod solve;
mod terminal;
mod warm;
mod watch;

use std::{ffi::OsString, process::ExitCode};

use clap::{Parser, Subcommand};
use uzawa::{Status, site::Error as Failure};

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
    Split(site::SplitArgs),
    /// Run one node of a problem that was split
    Node(node::Args),
    /// Add a node to a site that was split, which may be running
    Enrol(site::EnrolArgs),
    /// Take a node's allowances back, and refuse it from then on
    Revoke(site::RevokeArgs),
    /// Write a new folder for an owner of limits that has died
    Replace(site::ReplaceArgs),
}

/// Runs the command that `arguments` name. The first of them is the program.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let outcome = match Cli::parse_from(arguments).command {
        Command::Solve(args) => solve::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Split(args) => site::split(&args),
        Command::Node(args) => node::run(&args),
        Command::Enrol(args) => site::enrol(&args),
        Command::Revoke(args) => site::revoke(&args),
        Command::Replace(args) => site::replace(&args),
    };
    outcome.unwrap_or_else(|failure: Failure| {
        terminal::error(&failure);
        ExitCode::from(if matches!(failure, Failure::Input(_)) { 2 } else { 1 })
    })
}

/// The exit code of a run that ended with `status`.
fn exit_code(status: Status) -> ExitCode {
    ExitCode::from(match status {
        Status::Solved | Status::Feasible => 0,
        Status::Failed => 1,
        Status::Infeasible => 3,
        _ => 4,
    })
}
