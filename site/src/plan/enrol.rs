//! A folder for a newcomer, and word of it for the nodes whose constraints it joins.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use uzawa_core::AgentId;
use uzawa_problems::Model;

use super::{
    Site, files,
    office::{self, Office},
    stand_ins,
};
use crate::{
    Error,
    folder::{
        self, Entry, Folder, Manifest, PeerEntry, Share,
        members::{self, Enrolment, Fact, Link, Members},
        register::{self, Listed, Register},
    },
    store::Disk,
    text,
};

/// What an enrolment has written.
pub struct Enrolled {
    pub node: String,
    pub folder: PathBuf,
    pub agents: Vec<String>,
    /// The file that each owner has been given.
    pub members: Vec<PathBuf>,
    pub by_broker: bool,
}

impl Site {
    /// Adds a node to a site that may be running, as `uzawa enrol` does, and returns its folder.
    ///
    /// `file` is a problem file with the newcomer's own agents, and its terms in the site's
    /// constraints. Each of their owners gets a file in its folder `members`. The newcomer only dials.
    pub fn enrol(&self, file: impl AsRef<Path>) -> Result<PathBuf, Error> {
        Ok(self.enrol_with(file.as_ref(), None)?.folder)
    }

    /// The same for a newcomer that listens at `HOST` or `HOST:PORT`, as it must if an owner only dials.
    pub fn enrol_at(&self, file: impl AsRef<Path>, host: &str) -> Result<PathBuf, Error> {
        Ok(self.enrol_with(file.as_ref(), Some(host))?.folder)
    }

    #[doc(hidden)]
    pub fn enrol_with(&self, file: &Path, host: Option<&str>) -> Result<Enrolled, Error> {
        let mut office = Office::open(self.path())?;
        // The authority's copy stands in for an owner's folder that has been moved or lost.
        let (mut folders, copies) = (self.folders()?, Site::new(&office.path).folders()?);
        let is_here = |name: &str| folders.iter().any(|(_, own)| own.manifest.name == name);
        let lost =
            Vec::from_iter(copies.into_iter().filter(|(_, own)| !is_here(&own.manifest.name)));
        folders.extend(lost);
        let revoked: BTreeSet<_> = folders.iter().flat_map(|(_, f)| f.revoked.clone()).collect();
        folders.retain(|(_, Folder { manifest, .. })| {
            manifest.problem == office.register.problem && !revoked.contains(&manifest.name)
        });
        let present: Vec<&Folder> = folders.iter().map(|(_, folder)| folder).collect();
        let absent = stand_ins::of(&present).map_err(|cause| Error::in_file(self.path(), cause))?;
        let site = present.iter().flat_map(|folder| folder.share.models()).chain(&absent);
        let model = Model::read_newcomer(file, office.register.next_id, site);
        let model = model.map_err(|error| Error::Input(error.to_string()))?;
        let share = share(&model, &office.register).map_err(|why| Error::in_file(file, why))?;

        let owners: BTreeSet<AgentId> =
            share.agents.iter().flat_map(|e| e.remote.clone()).collect();
        folders.retain(|(_, folder)| owners.iter().any(|&id| folder.entry(id).is_some()));
        let (manifest, listed) = office.newcomer(host, &share, &owners)?;
        let (mut enrolments, mut kept) = (Vec::new(), Vec::new());
        for (path, folder) in &mut folders {
            let enrolment = enrolment(folder, &share, &listed);
            let enrolment = enrolment.map_err(|cause| Error::in_file(file, cause))?;
            let (text, copy) = (folder::json(&enrolment)?, office.path.join(&folder.manifest.name));
            let file = |folder| {
                (Members::of(&Disk, folder).path(&listed.name, Fact::Enrolled), text.clone())
            };
            enrolments.push(file(path));
            kept.extend(copy.is_dir().then(|| file(&copy)));
        }
        let mut own = folder::own_files(&manifest, &share)?;
        own.extend(office.files_for(&manifest.name)?);

        let path = self.path().join(&manifest.name);
        if path.exists() {
            return Err(Error::in_file(&path, "it is in the way of the newcomer's folder"));
        }
        // First, so that whatever fails later, the name and the ids are never given again.
        office.record(listed)?;
        files::write(&path, &own)?;
        if !files::is_private(&path) {
            text::warn(format_args!("{}: restrict access to this folder yourself", path.display()));
        }
        if let Some(copy) = office::copy_of(&manifest, &share)? {
            files::write(&office.path.join(&manifest.name), &copy)?;
        }
        kept.iter().chain(&enrolments).try_for_each(|(path, text)| files::record(path, text))?;
        Ok(Enrolled {
            node: manifest.name,
            folder: path,
            agents: share.models().map(|data| data.name().to_owned()).collect(),
            members: enrolments.into_iter().map(|(path, _)| path).collect(),
            by_broker: office.by_broker,
        })
    }
}

impl Office {
    /// The newcomer's `node.json`, and its entry in the register.
    fn newcomer(
        &self,
        host: Option<&str>,
        share: &Share,
        owners: &BTreeSet<AgentId>,
    ) -> Result<(Manifest, Listed), Error> {
        let Register { problem, nodes, .. } = &self.register;
        let place = host.map(|host| self.place(host, nodes.len()));
        let (address, listen) = place.transpose()?.map(|p| (p.address, p.listen)).unzip();
        let peer = |Listed { name, address, agents }: &Listed| {
            let mut agents = agents.clone();
            agents.retain(|id, _| owners.contains(id));
            let peer =
                PeerEntry { name: name.clone(), address: address.clone(), agents, herald: None };
            Some(peer).filter(|peer| !peer.agents.is_empty())
        };
        let peers: Vec<_> = nodes.iter().filter_map(peer).collect();
        let dials = |address: &Option<String>| !self.by_broker && address.is_none();
        if let Some(peer) = peers.iter().find(|peer| dials(&peer.address) && dials(&address)) {
            let cause = format!("{} does not listen, so the newcomer must", peer.name);
            return Err(Error::at("--host", cause));
        }
        let name = register::name(nodes.len());
        let agents = share.models().map(|data| (data.id(), data.name().to_owned())).collect();
        let listed = Listed { name: name.clone(), address, agents };
        let (version, problem) = (Manifest::VERSION, problem.clone());
        Ok((Manifest { version, problem, name, listen, peers, islands: None }, listed))
    }

    fn record(&mut self, listed: Listed) -> Result<(), Error> {
        let after = listed.agents.keys().map(|id| AgentId::new(id.get().saturating_add(1)));
        self.register.next_id = after.fold(self.register.next_id, AgentId::max);
        self.register.nodes.push(listed);
        self.save()
    }
}

/// The newcomer's `agents.json`.
fn share(model: &Model, register: &Register) -> Result<Share, Box<dyn std::error::Error>> {
    let problem = model.problem()?;
    let (graph, mut entries) = (problem.graph()?, Vec::new());
    for (id, agent) in problem.agents() {
        let has_name = |node: &&Listed| node.agents.values().any(|name| name == agent.name());
        if let Some(node) = register.nodes.iter().find(has_name) {
            let (name, node) = (agent.name(), &node.name);
            return Err(
                format!("the name {name:?} went to {node}, and is never given again").into()
            );
        }
        let data = model.agent_data(id)?;
        let mut remote = data.owners();
        remote.retain(|&owner| problem.agent(owner).is_none());
        let (row_scales, reserves) = (graph.row_scales(id).to_vec(), problem.reserves(id)?);
        entries.push(Entry { data: data.into(), row_scales, remote, reserves });
    }
    Ok(Share::new(&register.problem, None, entries))
}

/// What the node of `folder` must know of the newcomer. It is tried on the folder as read.
fn enrolment(folder: &mut Folder, share: &Share, listed: &Listed) -> Result<Enrolment, String> {
    let mut joint = folder.problem.clone();
    let mut holders = BTreeMap::<AgentId, Vec<AgentId>>::new();
    for entry in &share.agents {
        let id = entry.data.id();
        joint.insert(id, entry.agent()?);
        for &owner in &entry.remote {
            match folder.entry(owner) {
                Some(_) => holders.entry(owner).or_default().push(id),
                None => joint.remote_neighbour(id, owner),
            }
        }
    }
    let mut agents = listed.agents.clone();
    agents.retain(|id, _| holders.values().any(|holders| holders.contains(id)));
    let link = |(owner, holders): (AgentId, Vec<AgentId>)| {
        let mut reserves = joint.reserves(owner).map_err(|error| error.to_string())?;
        reserves.retain(|reserve| holders.contains(&reserve.holder()));
        Ok(Link { owner, holders, reserves })
    };
    let links = holders.into_iter().map(link).collect::<Result<_, String>>()?;
    let (name, address) = (listed.name.clone(), listed.address.clone());
    let peer = PeerEntry { name, address, agents, herald: None };
    let enrolment =
        Enrolment { version: members::VERSION, problem: share.problem.clone(), peer, links };
    folder.enrol(&enrolment)?;
    folder.assemble().map(|()| enrolment)
}
