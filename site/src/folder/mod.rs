//! A node's folder, read as a whole: what `split` wrote, and who has come and gone since.

mod home;
mod lease;
pub mod members;
pub mod register;
mod stored;

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{File, TryLockError},
    io,
    path::Path,
};

use uzawa_core::{Agent, AgentId, Problem};

use self::members::{Enrolment, Fact, Members};
pub use self::{home::Home, lease::Lease, stored::*};
use crate::{Error, store::Store};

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
    pub fn new(manifest: Manifest, share: Share, problem: Problem) -> Self {
        Self { manifest, share, problem, revoked: BTreeSet::new() }
    }

    pub fn read(store: &dyn Store, path: &Path) -> Result<Self, Error> {
        let (node, agents) = (path.join(NODE), path.join(AGENTS));
        let is_missing = |error: io::Error| {
            matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
        };
        if store.read(&node, 0).is_err_and(is_missing) {
            let cause =
                format!("no {NODE} here; give a folder that `uzawa split` wrote, DIR/node-0");
            return Err(Error::in_file(path, cause));
        }
        let manifest = read(store, &node, Manifest::VERSION)?;
        let mut folder = Self::new(manifest, read(store, &agents, Share::VERSION)?, Problem::new());
        let members = Members::of(store, path);
        let facts = members.list()?;
        for (fact, name) in &facts {
            let refuse = |cause| Error::in_file(&members.path(name, *fact), cause);
            match fact {
                Fact::Enrolled if !facts.contains(&(Fact::Revoked, name.clone())) => {
                    folder.enrol(&members.enrolment(name)?).map_err(refuse)?;
                }
                Fact::Revoked => folder.revoke(name).map_err(refuse)?,
                _ => {}
            }
        }
        folder.assemble().map_err(|why| Error::in_file(&agents, why))?;
        Ok(folder)
    }

    /// What ties a stored file to this node.
    pub fn identity(&self) -> String {
        format!("{} of {}", self.manifest.name, self.manifest.problem)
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
    pub(crate) fn need_of(&self, peer: &PeerEntry) -> Option<String> {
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
        let agents = share
            .agents
            .iter()
            .map(|entry| Ok((entry.data.id(), entry.agent()?, entry.remote.clone())));
        let problem = problem(manifest, agents.collect::<Result<_, String>>()?)?;
        problem.graph().map_err(|error| error.to_string())?;
        self.problem = problem;
        Ok(())
    }
}

/// The problem of the node of `manifest`. Each of its agents comes with its neighbours elsewhere.
pub fn problem(
    manifest: &Manifest,
    agents: Vec<(AgentId, Agent, Vec<AgentId>)>,
) -> Result<Problem, String> {
    let hosted: BTreeMap<_, _> = manifest.peers.iter().flat_map(|peer| &peer.agents).collect();
    let mut problem = Problem::new();
    for (id, agent, remote) in agents {
        if problem.agent(id).is_some() {
            return Err(format!("agent {id} stands twice"));
        }
        problem.insert(id, agent);
        for neighbour in remote {
            let Some(name) = hosted.get(&neighbour) else {
                return Err(format!("no peer in {NODE} hosts {neighbour}, a neighbour of {id}"));
            };
            problem.remote_neighbour(id, neighbour);
            problem.name_remote(neighbour, name);
        }
    }
    if let Some(Islands { count, herald }) = manifest.islands {
        problem.share_verdicts(count, herald, manifest.peers.iter().filter_map(|p| p.herald));
    }
    Ok(problem)
}

/// Two processes of one folder would fight over its checkpoint and its identity.
pub fn lock(folder: &Path) -> Result<Option<File>, Error> {
    let file = File::open(folder.join(NODE)).ok();
    match file.as_ref().map(File::try_lock) {
        Some(Err(TryLockError::WouldBlock)) => {
            Err(Error::Fault(format!("{} is already running", folder.display())))
        }
        // Some file systems have no locks, which is no reason not to run.
        _ => Ok(file),
    }
}
