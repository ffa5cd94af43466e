//! `uzawa revoke`: has a node's allowances taken back, and the node refused from then on.
//!
//! The command only asks, with a file `members/NODE.recall`. The running owner renames that file to
//! `NODE.revoked` once the allowances are back, so a request is either withdrawn or carried out.

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    thread,
    time::{Duration, Instant},
};

use uzawa::durable;

use super::{
    folder::{
        self, Folder, PeerEntry,
        members::{Fact, Members},
    },
    register,
};
use crate::cli::{
    Failure, failure::unknown, output::Text, settings::values, terminal, watch::Watcher,
};

const LOOK: Duration = Duration::from_millis(20);

#[derive(clap::Args)]
#[command(after_help = "\
Run it where the owners of the node's constraints run, with --control.

Exit codes: 0 revoked, 1 not revoked, 2 bad usage or input.")]
pub struct Args {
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

/// A node that has the other as its peer.
struct Owner<'a> {
    path: &'a Path,
    members: Members,
    is_running: bool,
}

pub fn run(args: &Args) -> Result<ExitCode, Failure> {
    let folders = match args.site.join(folder::NODE).is_file() {
        true => vec![(args.site.clone(), Folder::read(&args.site)?)],
        false => register::folders(&args.site)?,
    };
    let name = &resolve(args, &folders)?;
    let mut owners = Vec::new();
    for (path, folder) in &folders {
        let Some(peer) = folder.peer(name) else { continue };
        if let Some(cause) = folder.need_of(peer) {
            return Err(Failure::at(name, format!("it cannot be revoked: {cause}")));
        }
        let is_running = folder::lock(path).is_err();
        owners.push(Owner { path, members: Members::of(path), is_running });
    }
    if let Some(idle) = owners.iter().find(|owner| !owner.is_running && !args.force) {
        return Err(Failure::Fault(format!(
            "{} is not running here, so it cannot take back what {name} holds; nothing was \
             changed. Start it, or add --force if that equipment is off",
            idle.path.display()
        )));
    }

    let forced = recall(&owners, name, args.timeout)?.filter(|_| args.force);
    let mut text = Text::default();
    let mut left = Vec::new();
    for Owner { path, members, is_running } in &owners {
        let file = members.path(name, Fact::Revoked);
        let how = match () {
            () if file.exists() => "its allowances are back",
            () if forced.is_none() => {
                left.push(path.display().to_string());
                continue;
            }
            () if *is_running => "by force",
            () => "by force, from that node's next start",
        };
        if !file.exists() {
            members.record(name, Fact::Revoked, "")?;
        }
        text.field("revoked", format!("{name} at {}: {how}", path.display()));
    }
    if owners.is_empty() {
        text.field("revoked", format!("{name}, already"));
    }
    terminal::print(text.as_str())?;
    if !left.is_empty() {
        return Err(Failure::Fault(format!(
            "{name} did not give its allowances back to {}, and is still a member there. It may \
             be silent, or its set-points unread; see the owner's log. Try again, or add --force \
             if its equipment is off",
            left.join(", ")
        )));
    }
    Ok(ExitCode::SUCCESS)
}

/// Asks the running owners, waits for them, and withdraws what is left of the request. Returns
/// `None` if a signal ended the wait.
fn recall(owners: &[Owner<'_>], name: &str, timeout: Duration) -> Result<Option<()>, Failure> {
    let (watcher, since) = (Watcher::new()?, Instant::now());
    let running = || owners.iter().filter(|owner| owner.is_running).map(|owner| &owner.members);
    let asked = running().try_for_each(|members| members.record(name, Fact::Recall, ""));
    let is_open = |members: &Members| !members.path(name, Fact::Revoked).exists();
    while asked.is_ok() && running().any(is_open) {
        if since.elapsed() >= timeout || watcher.is_signalled() {
            break;
        }
        thread::sleep(LOOK);
    }
    running().for_each(|members| drop(durable::remove(&members.path(name, Fact::Recall))));
    asked.map(|()| (!watcher.is_signalled()).then_some(()))
}

/// The name of the node that is meant.
fn resolve(args: &Args, folders: &[(PathBuf, Folder)]) -> Result<String, Failure> {
    let (name, folders) = (&args.name, || folders.iter().map(|(_, folder)| folder));
    let peers = || folders().flat_map(|folder| &folder.manifest.peers);
    let is_revoked = |node: &String| folders().any(|folder| folder.revoked.contains(node));
    if peers().any(|peer| peer.name == *name) || is_revoked(name) {
        return Ok(name.clone());
    }
    let hosts = |peer: &&PeerEntry| peer.agents.values().any(|agent| agent == name);
    let runs = |folder: &&Folder| folder.share.models().any(|data| data.name() == name);
    let (peer, own) = (peers().find(hosts), folders().find(runs));
    let revoked = own.map(|folder| &folder.manifest.name).filter(|node| is_revoked(node));
    let Some(node) = peer.map(|peer| &peer.name).or(revoked) else {
        let names = peers().flat_map(|peer| peer.agents.values().chain([&peer.name]));
        let cause = match own {
            _ if folders().next().is_none() => "no node's folder is here".to_owned(),
            Some(_) => format!("no node here has the node of {name:?} as its peer"),
            None => unknown("node or agent", name, names.map(String::as_str)),
        };
        return Err(Failure::in_file(&args.site, cause));
    };
    let is_shared = peers()
        .any(|peer| peer.name == *node && peer.agents.values().any(|a| a != name))
        || own.is_some_and(|folder| folder.share.agents.len() > 1);
    if is_shared {
        let cause =
            format!("it shares {node} with other agents; name that node to revoke them all");
        return Err(Failure::at(name, cause));
    }
    Ok(node.clone())
}
