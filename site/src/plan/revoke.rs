//! Has a node's allowances taken back, and the node refused from then on.
//!
//! This only asks, with a file `members/NODE.recall`. The running owner renames that file to
//! `NODE.revoked` once the allowances are back, so a request is either withdrawn or carried out.

use std::{
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use super::{Site, files};
use crate::{
    Error,
    folder::{
        self, Folder, PeerEntry,
        members::{Fact, Members},
        register,
    },
    store::{Disk, Store},
    text::unknown,
};

const LOOK: Duration = Duration::from_millis(20);

/// A node that has the other as its peer.
struct Owner<'a> {
    path: &'a Path,
    members: Members<'a>,
    is_running: bool,
}

impl Site {
    /// Takes a node's allowances back and refuses it from then on, as `uzawa revoke` does.
    ///
    /// `name` is the node's, or that of its only agent. The owners of its constraints must be running
    /// on this host. If its allowances are not back within `timeout`, that is an error, and it stays a
    /// member.
    pub fn revoke(&self, name: &str, timeout: Duration) -> Result<(), Error> {
        self.revoke_with(name, timeout, false, &|| false, &mut drop)
    }

    /// The same, but after `timeout` it is revoked all the same. You vouch that its equipment is off.
    pub fn revoke_by_force(&self, name: &str, timeout: Duration) -> Result<(), Error> {
        self.revoke_with(name, timeout, true, &|| false, &mut drop)
    }

    /// `tell` hears of each owner at which the node is revoked.
    #[doc(hidden)]
    pub fn revoke_with(
        &self,
        name: &str,
        timeout: Duration,
        force: bool,
        is_cancelled: &dyn Fn() -> bool,
        tell: &mut dyn FnMut(String),
    ) -> Result<(), Error> {
        let folders = match self.path().join(folder::NODE).is_file() {
            true => vec![(self.path().to_owned(), Folder::read(&Disk, self.path())?)],
            false => self.folders()?,
        };
        let name = &resolve(self.path(), name, &folders)?;
        let mut owners = Vec::new();
        for (path, folder) in &folders {
            let Some(peer) = folder.peer(name) else { continue };
            if let Some(cause) = folder.need_of(peer) {
                return Err(Error::at(name, format!("it cannot be revoked: {cause}")));
            }
            let is_running = folder::lock(path).is_err();
            owners.push(Owner { path, members: Members::of(&Disk, path), is_running });
        }
        if let Some(idle) = owners.iter().find(|owner| !owner.is_running && !force) {
            return Err(Error::Fault(format!(
                "{} is not running here, so it cannot take back what {name} holds; nothing was \
             changed. Start it, or add --force if that equipment is off",
                idle.path.display()
            )));
        }

        recall(&owners, name, timeout, is_cancelled)?;
        let is_forced = force && !is_cancelled();
        let mut left = Vec::new();
        for Owner { path, members, is_running } in &owners {
            let file = members.path(name, Fact::Revoked);
            let how = match () {
                () if file.exists() => "its allowances are back",
                () if !is_forced => {
                    left.push(path.display().to_string());
                    continue;
                }
                () if *is_running => "by force",
                () => "by force, from that node's next start",
            };
            if !file.exists() {
                files::record(&file, "")?;
            }
            if let Some(copy) = copy_of(path) {
                files::record(&Members::of(&Disk, &copy).path(name, Fact::Revoked), "")?;
            }
            tell(format!("{name} at {}: {how}", path.display()));
        }
        if owners.is_empty() {
            tell(format!("{name}, already"));
        }
        if !left.is_empty() {
            return Err(Error::Fault(format!(
                "{name} did not give its allowances back to {}, and is still a member there. It may \
             be silent, or its set-points unread; see the owner's log. Try again, or add --force \
             if its equipment is off",
                left.join(", ")
            )));
        }
        Ok(())
    }
}

/// The authority's copy of a node's folder, if it is beside that.
fn copy_of(folder: &Path) -> Option<PathBuf> {
    let folder = folder.canonicalize().ok()?;
    Some(folder.parent()?.join(register::FOLDER).join(folder.file_name()?))
        .filter(|copy| copy.is_dir())
}

/// Asks the running owners, waits for them, and withdraws what is left of the request.
fn recall(
    owners: &[Owner<'_>],
    name: &str,
    timeout: Duration,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<(), Error> {
    let since = Instant::now();
    let running = || owners.iter().filter(|owner| owner.is_running).map(|owner| &owner.members);
    let asked =
        running().try_for_each(|members| files::record(&members.path(name, Fact::Recall), ""));
    let is_open = |members: &Members| !members.path(name, Fact::Revoked).exists();
    while asked.is_ok() && running().any(is_open) {
        if since.elapsed() >= timeout || is_cancelled() {
            break;
        }
        thread::sleep(LOOK);
    }
    running().for_each(|members| drop(Disk.remove(&members.path(name, Fact::Recall))));
    asked
}

/// The name of the node that is meant.
fn resolve(site: &Path, name: &str, folders: &[(PathBuf, Folder)]) -> Result<String, Error> {
    let folders = || folders.iter().map(|(_, folder)| folder);
    let peers = || folders().flat_map(|folder| &folder.manifest.peers);
    let is_revoked = |node: &str| folders().any(|folder| folder.revoked.contains(node));
    let hosts = |peer: &&PeerEntry| peer.agents.values().any(|agent| agent == name);
    if peers().any(|peer| peer.name == *name) || is_revoked(name) {
        let Some(other) = peers().filter(hosts).find(|peer| peer.name != name) else {
            return Ok(name.to_owned());
        };
        let cause = format!(
            "it is the name of a node, and of an agent on {}; name that node, or an agent of the first",
            other.name
        );
        return Err(Error::at(name, cause));
    }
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
        return Err(Error::in_file(site, cause));
    };
    let is_shared = peers()
        .any(|peer| peer.name == *node && peer.agents.values().any(|a| a != name))
        || own.is_some_and(|folder| folder.share.agents.len() > 1);
    if is_shared {
        let cause =
            format!("it shares {node} with other agents; name that node to revoke them all");
        return Err(Error::at(name, cause));
    }
    Ok(node.clone())
}
