//! `uzawa split`, `uzawa enrol`, `uzawa revoke` and `uzawa replace`.

use std::{path::PathBuf, process::ExitCode, time::Duration};

use uzawa::site::{
    Site, Split, Values,
    folder::register,
    settings::{group, values},
};

use super::{Failure, flags::Flags, load, output::Text, overrides, terminal, watch::Watcher};

#[derive(clap::Args)]
#[command(after_help = "Settings given here go into every folder's settings.toml, \
    but for a broker's login, client id, certificate and key: give those to each node.")]
pub struct SplitArgs {
    /// A MATPOWER case (.m), a problem file (.toml, .json) or a built-in name such as ieee14
    problem: PathBuf,
    /// The number of nodes
    #[arg(long, value_name = "N")]
    nodes: usize,
    /// Where to write DIR/node-0, DIR/node-1 and so on
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Put this agent on the node of this number; the others share the nodes that are left
    #[arg(long, value_name = "AGENT=INDEX", value_parser = pin)]
    place: Vec<(String, usize)>,
    /// Each node's HOST or HOST:PORT, or `none` for one that only dials (default: loopback)
    #[arg(long, value_name = "HOST,...", value_delimiter = ',')]
    hosts: Vec<String>,
    /// Node i listens on this port plus i (default: 7400 with --hosts, else free ports)
    #[arg(long, value_name = "PORT", value_parser = clap::value_parser!(u16).range(1..))]
    base_port: Option<u16>,
    /// Replace the folders of an earlier split in DIR, their keys and checkpoints included
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    settings: Flags<{ group::SOLVER | group::PROBLEM | group::TRANSPORT }>,
}

fn pin(text: &str) -> Result<(String, usize), &'static str> {
    let parts =
        text.rsplit_once('=').and_then(|(agent, node)| Some((agent.into(), node.parse().ok()?)));
    parts.ok_or("expected AGENT=INDEX, such as site=0")
}

pub fn split(args: &SplitArgs) -> Result<ExitCode, Failure> {
    let options = args.settings.load()?;
    let split = Split::new(load::source(&args.problem, &options, &[])?, args.nodes);
    let split = split.name(args.problem.display().to_string()).hosts(&args.hosts).force(args.force);
    let split = args.place.iter().fold(split, |split, (agent, node)| split.place(agent, *node));
    let written =
        args.base_port.into_iter().fold(split, Split::base_port).write_with(&args.out, &options)?;
    written.warnings.iter().for_each(terminal::warn);

    let (mut text, none) =
        (Text::default(), if options.is_by_broker()? { "the broker" } else { "none" });
    let rows = written.nodes.into_iter().zip(0..).map(|((address, agents, links), node)| {
        [
            register::name(node),
            address.unwrap_or(none.into()),
            agents.to_string(),
            links.to_string(),
        ]
    });
    text.table(["node", "address", "agents", "links out"], 2, rows);
    let first = Site::new(&args.out).folder(0);
    text.heading(format!("Start each, in any order: uzawa node {}", first.display()));
    if let Some(path) = written.authority {
        text.heading(format!("Give {} to nobody: it can enrol any node.", path.display()));
    }
    terminal::print(text.as_str()).map(|()| ExitCode::SUCCESS)
}

#[derive(clap::Args)]
#[command(after_help = "\
Each node that owns one of the constraints gets a file in `members`.
If such a node runs from a folder outside DIR, copy that file there.")]
pub struct EnrolArgs {
    /// The folder that `uzawa split` wrote, with DIR/authority in it
    #[arg(value_name = "DIR")]
    site: PathBuf,
    /// A problem file with the newcomer's own agents, and its terms in the site's constraints
    file: PathBuf,
    /// Where the newcomer listens (default: it only dials)
    #[arg(long, value_name = "HOST[:PORT]")]
    host: Option<String>,
}

pub fn enrol(args: &EnrolArgs) -> Result<ExitCode, Failure> {
    let enrolled = Site::new(&args.site).enrol_with(&args.file, args.host.as_deref())?;
    let mut text = Text::default();
    text.field("node", &enrolled.node);
    text.field("agents", enrolled.agents.join(", "));
    enrolled.members.iter().for_each(|path| text.field("for its owner", path.display()));
    if enrolled.by_broker {
        text.heading(format!(
            "Give {} a login at the broker, as for the other nodes.",
            enrolled.node
        ));
    }
    text.heading(format!("Start it: uzawa node {} --control", enrolled.folder.display()));
    terminal::print(text.as_str()).map(|()| ExitCode::SUCCESS)
}

#[derive(clap::Args)]
#[command(after_help = "\
Run it where the owners of the node's constraints run, with --control.

Exit codes: 0 revoked, 1 not revoked, 2 bad usage or input.")]
pub struct RevokeArgs {
    /// The folder that `uzawa split` wrote, or the folder of one owner's node
    #[arg(value_name = "DIR")]
    site: PathBuf,
    /// The node, such as node-9, or the name of its only agent
    name: String,
    /// How long to wait for its allowances to come back
    #[arg(long, value_name = "TIME", default_value = "15s", value_parser = values::time)]
    timeout: Duration,
    /// Revoke it even if they do not. You vouch that its equipment is off
    #[arg(long)]
    force: bool,
}

pub fn revoke(args: &RevokeArgs) -> Result<ExitCode, Failure> {
    let (watcher, mut text) = (Watcher::new()?, Text::default());
    let (is_cancelled, mut tell) = (|| watcher.is_signalled(), |how| text.field("revoked", how));
    let revoked = Site::new(&args.site).revoke_with(
        &args.name,
        args.timeout,
        args.force,
        &is_cancelled,
        &mut tell,
    );
    terminal::print(text.as_str()).and(revoked).map(|()| ExitCode::SUCCESS)
}

#[derive(clap::Args)]
#[command(after_help = "\
Never start the old node again. If its folder is in DIR, that is renamed and kept.")]
pub struct ReplaceArgs {
    /// The folder that `uzawa split` wrote, with DIR/authority in it
    #[arg(value_name = "DIR")]
    site: PathBuf,
    /// The node, such as node-0, or one of its agents
    name: String,
    /// The present value of a parameter. Give each one on which its limits depend
    #[arg(long, value_name = "AGENT.NAME=VALUE,...")]
    set: Vec<String>,
    /// Where the replacement listens (default: where the old node did)
    #[arg(long, value_name = "HOST[:PORT]")]
    host: Option<String>,
}

pub fn replace(args: &ReplaceArgs) -> Result<ExitCode, Failure> {
    let set = overrides::parse_all(&args.set)?.into_iter();
    let values = set.fold(Values::new(), |all, (name, values)| all.set_list(name, values));
    let replaced = Site::new(&args.site).replace_with(&args.name, &values, args.host.as_deref())?;
    let mut text = Text::default();
    replaced
        .redirected
        .iter()
        .for_each(|path| text.field("restart, for its new address", path.display()));
    text.heading(format!("Start it: uzawa node {} --control", replaced.folder.display()));
    terminal::print(text.as_str()).map(|()| ExitCode::SUCCESS)
}
