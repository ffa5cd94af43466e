//! A folder for a newcomer, and word of it for the nodes whose constraints it joins.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    path::{Path, PathBuf},
};

use uzawa_core::AgentId;
use uzawa_problems::Model;
use uzawa_transports::Authority;

use super::{Site, files, places, stand_ins};
use crate::{
    Error,
    folder::{
        self, Entry, Folder, Manifest, PeerEntry, Share,
        members::{self, Enrolment, Fact, Link, Members},
        register::{self, Listed, Register},
    },
    settings::{Options, Sources},
    store::{Disk, Store},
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

/// What `split` kept back, locked against other enrolments.
struct Office {
    path: PathBuf,
    register: Register,
    by_broker: bool,
    authority: Option<Authority>,
    _lock: File,
}

impl Site {
    /// Adds a node to a site that may be running, as `uzawa enrol` does, and returns its folder.
    ///
    /// `file` is a problem file with the newcomer's own agents, and its terms in the site's
    /// constraints. The folders of their owners must be here, and each gets a file in `members`. The
    /// newcomer only dials.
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
        let mut folders = self.folders()?;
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
        let mut enrolments = Vec::new();
        for (path, folder) in &mut folders {
            let enrolment = enrolment(folder, &share, &listed);
            let enrolment = enrolment.map_err(|cause| Error::in_file(file, cause))?;
            enrolments.push((
                Members::of(&Disk, path).path(&listed.name, Fact::Enrolled),
                folder::json(&enrolment)?,
            ));
        }
        let mut own = folder::own_files(&manifest, &share)?;
        if let Some(authority) = &office.authority {
            own.extend(files::keys(authority, &manifest.name).map_err(Error::fault)?);
        }
        for name in [folder::SETTINGS, folder::BROKER_AUTHORITY] {
            let path = Some(office.path.join(name)).filter(|path| path.exists());
            own.extend(path.map(|path| text::read(&path, 4)).transpose()?.map(|text| (name, text)));
        }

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
        enrolments.iter().try_for_each(|(path, text)| files::record(path, text))?;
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
    fn open(site: &Path) -> Result<Self, Error> {
        let path = site.join(register::FOLDER);
        let (file, settings) = (path.join(register::FILE), path.join(folder::SETTINGS));
        if !file.is_file() {
            let cause = "no authority/site.json here; give the folder that `uzawa split` wrote for \
                         a problem file. Nobody can be enrolled in a grid";
            return Err(Error::in_file(site, cause));
        }
        let lock = File::open(&settings).map_err(|error| Error::in_file(&settings, error))?;
        // Some file systems have no locks, which is no reason not to enrol.
        let _ = lock.lock();
        let options = Options::load(Some(&settings), &Sources::default())?;
        let by_broker = options.is_by_broker()?;
        let key = path.join(register::KEY);
        let authority = (!by_broker && !options.network.plaintext).then(|| {
            Authority::from_key_pem(&text::read(&key, 4)?)
                .map_err(|error| Error::in_file(&key, error))
        });
        let (register, authority) =
            (folder::read(&Disk, &file, Register::VERSION)?, authority.transpose()?);
        Ok(Self { path, register, by_broker, authority, _lock: lock })
    }

    /// The newcomer's `node.json`, and its entry in the register.
    fn newcomer(
        &self,
        host: Option<&str>,
        share: &Share,
        owners: &BTreeSet<AgentId>,
    ) -> Result<(Manifest, Listed), Error> {
        let Register { problem, nodes, .. } = &self.register;
        if self.by_broker && host.is_some() {
            return Err(Error::at("--host", "under MQTT no node listens"));
        }
        let place = host.map(|host| places::for_newcomer(host, nodes.len()));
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
        let (path, text) = (self.path.join(register::FILE), folder::json(&self.register)?);
        Disk.replace(&path, text.as_bytes()).map_err(|error| Error::unwritten(&path, error))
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
