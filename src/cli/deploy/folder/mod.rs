//! A node's folder, read as a whole: what `split` wrote, and who has come and gone since.

pub mod members;
mod stored;

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{File, TryLockError},
    path::Path,
};

use uzawa::{AgentId, Problem};

use self::members::{Enrolment, Fact, Members};
pub use self::stored::*;
use crate::cli::Failure;

/// A folder that has been read and found consistent.
#[derive(Clone)]
pub struct Folder {
    pub manifest: Manifest,
    pub share: Share,
    pub problem: Problem,
    /// The nodes that are refused.
    pub revoked: BTreeSet<String>,
}

impl Folder {
    pub fn read(path: &Path) -> Result<Self, Failure> {
        let (node, agents) = (path.join(NODE), path.join(AGENTS));
        if !node.is_file() {
            let cause =
                format!("no {NODE} here; give a folder that `uzawa split` wrote, DIR/node-0");
            return Err(Failure::in_file(path, cause));
        }
        let (manifest, share) = (read(&node, Manifest::VERSION)?, read(&agents, Share::VERSION)?);
        let mut folder =
            Self { manifest, share, problem: Problem::new(), revoked: BTreeSet::new() };
        let members = Members::of(path);
        let facts = members.list()?;
        for (fact, name) in &facts {
            let refuse = |cause| Failure::in_file(&members.path(name, *fact), cause);
            match fact {
                Fact::Enrolled if !facts.contains(&(Fact::Revoked, name.clone())) => {
                    folder.enrol(&members.enrolment(name)?).map_err(refuse)?;
                }
                Fact::Revoked => folder.revoke(name).map_err(refuse)?,
                _ => {}
            }
        }
        folder.assemble().map_err(|why| Failure::in_file(&agents, why))?;
        Ok(folder)
    }

    pub fn peer(&self, name: &str) -> Option<&PeerEntry> {
        self.manifest.peers.iter().find(|peer| peer.name == name)
    }

    pub fn entry(&self, id: AgentId) -> Option<&Entry> {
        self.share.agents.iter().find(|entry| entry.data.id() == id)
    }

    /// Enters a newcomer, or changes nothing and says why.
    pub fn enrol(&mut self, enrolment: &Enrolment) -> Result<(), String> {
        let Enrolment { problem, peer, links, .. } = enrolment;
        if *problem != self.manifest.problem {
            return Err(format!("it is of another problem than {NODE}"));
        }
        let is_known = |id: &AgentId| {
            self.entry(*id).is_some()
                || self.manifest.peers.iter().any(|other| other.agents.contains_key(id))
        };
        if self.peer(&peer.name).is_some() || peer.agents.keys().any(is_known) {
            return Err("its name or one of its agents' ids is taken".into());
        }
        for link in links {
            let mut holders =
                link.holders.iter().copied().chain(link.reserves.iter().map(|r| r.holder()));
            if self.entry(link.owner).is_none() {
                return Err(format!("it is for the node of agent {}, not this one", link.owner));
            }
            if let Some(stranger) = holders.find(|id| !peer.agents.contains_key(id)) {
                return Err(format!("it links agent {stranger}, which its node does not host"));
            }
        }
        for entry in &mut self.share.agents {
            for link in links.iter().filter(|link| link.owner == entry.data.id()) {
                entry.remote.extend(&link.holders);
                entry.reserves.extend_from_slice(&link.reserves);
            }
        }
        self.manifest.peers.push(peer.clone());
        Ok(())
    }

    /// Why this node cannot do without a peer, if it cannot.
    pub fn need_of(&self, peer: &PeerEntry) -> Option<String> {
        if self.share.grid.is_some() {
            return Some("the nodes of a grid cannot be revoked".into());
        }
        let owned = self.share.models().find_map(|data| {
            Some((data.name(), data.owners().iter().find_map(|id| peer.agents.get(id))?))
        });
        let needed = owned.map(|(holder, owner)| {
            format!("its agent {owner:?} owns a constraint in which {holder:?} takes part")
        });
        let cause = "the problem has several islands, so every verdict waits for each first node";
        needed.or(peer.herald.map(|_| cause.into()))
    }

    /// Forgets a peer, or changes nothing and says why.
    pub fn revoke(&mut self, name: &str) -> Result<(), String> {
        if let Some(cause) = self.peer(name).and_then(|peer| self.need_of(peer)) {
            return Err(format!("{name} cannot be revoked: {cause}"));
        }
        for peer in self.manifest.peers.extract_if(.., |peer| peer.name == name) {
            for entry in &mut self.share.agents {
                entry.remote.retain(|id| !peer.agents.contains_key(id));
                entry.reserves.retain(|reserve| !peer.agents.contains_key(&reserve.holder()));
            }
        }
        self.revoked.insert(name.to_owned());
        Ok(())
    }

    /// Builds the problem from the agents and peers as they now stand.
    pub fn assemble(&mut self) -> Result<(), String> {
        let Self { manifest, share, .. } = self;
        if share.problem != manifest.problem {
            return Err(format!("it is of another problem than {NODE}"));
        }
        if share.grid.is_some_and(|n| n.generators.max(n.buses).max(n.branches) > GridSize::MOST) {
            return Err(format!("the grid has more than {} rows in a table", GridSize::MOST));
        }
        let hosted: BTreeMap<_, _> = manifest.peers.iter().flat_map(|peer| &peer.agents).collect();
        let mut problem = Problem::new();
        for entry in &share.agents {
            let id = entry.data.id();
            if problem.agent(id).is_some() {
                return Err(format!("agent {id} stands twice"));
            }
            problem.insert(id, entry.agent()?);
            for neighbour in &entry.remote {
                if !hosted.contains_key(neighbour) {
                    return Err(format!(
                        "no peer in {NODE} hosts {neighbour}, a neighbour of {id}"
                    ));
                }
                problem.remote_neighbour(id, *neighbour);
                problem.name_remote(*neighbour, hosted[neighbour]);
            }
        }
        if let Some(Islands { count, herald }) = manifest.islands {
            problem.share_verdicts(count, herald, manifest.peers.iter().filter_map(|p| p.herald));
        }
        problem.graph().map_err(|error| error.to_string())?;
        self.problem = problem;
        Ok(())
    }
}

/// Two processes of one folder would fight over its checkpoint and its identity.
pub fn lock(folder: &Path) -> Result<Option<File>, Failure> {
    let file = File::open(folder.join(NODE)).ok();
    match file.as_ref().map(File::try_lock) {
        Some(Err(TryLockError::WouldBlock)) => {
            Err(Failure::Fault(format!("{} is already running", folder.display())))
        }
        // Some file systems have no locks, which is no reason not to run.
        _ => Ok(file),
    }
}
