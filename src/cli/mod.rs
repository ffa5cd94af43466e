//! The command line: settings and a problem in, a checked result out.

mod check;
mod deadline;
mod deploy;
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

use std::process::ExitCode;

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
    Node(deploy::node::Args),
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Solve(args) => solve::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Split(args) => deploy::split::run(&args),
        Command::Node(args) => deploy::node::run(&args),
    };
    outcome.unwrap_or_else(|failure: Failure| {
        terminal::error(&failure);
        failure.exit_code()
    })
}
