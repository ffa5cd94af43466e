//! `uzawa enrol`: a folder for a newcomer, and word of it for the nodes whose constraints it joins.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    path::{Path, PathBuf},
    process::ExitCode,
};

use uzawa::{AgentData, AgentId, Authority, Model, durable};

use super::{
    folder::{
        self, Data, Entry, Folder, Manifest, PeerEntry, Share,
        members::{self, Enrolment, Fact, Link, Members},
        unwritten,
    },
    network::{self, pem},
    places,
    register::{self, Listed, Register},
    stand_ins,
};
use crate::cli::{
    Failure, files,
    output::Text,
    settings::{Flags, Options, TransportKind, group},
    terminal,
};

#[derive(clap::Args)]
#[command(after_help = "\
The folders of the nodes that own the constraints must be in DIR. Each gets a file in `members`.
If such a node runs from a copy of its folder, copy that file there.")]
pub struct Args {
    /// The folder that `uzawa split` wrote, with DIR/authority in it
    #[arg(value_name = "DIR")]
    site: PathBuf,
    /// A problem file with the newcomer's own agents, and its terms in the site's constraints
    file: PathBuf,
    /// Where the newcomer listens (default: it only dials)
    #[arg(long, value_name = "HOST[:PORT]")]
    host: Option<String>,
}

/// What `split` kept back, locked against other enrolments.
struct Office {
    path: PathBuf,
    register: Register,
    by_broker: bool,
    authority: Option<Authority>,
    _lock: File,
}

pub fn run(args: &Args) -> Result<ExitCode, Failure> {
    let mut office = Office::open(&args.site)?;
    let mut folders = register::folders(&args.site)?;
    let revoked: BTreeSet<_> = folders.iter().flat_map(|(_, f)| f.revoked.clone()).collect();
    folders.retain(|(_, Folder { manifest, .. })| {
        manifest.problem == office.register.problem && !revoked.contains(&manifest.name)
    });
    let present: Vec<&Folder> = folders.iter().map(|(_, folder)| folder).collect();
    let absent = stand_ins::of(&present).map_err(|cause| Failure::in_file(&args.site, cause))?;
    let site = present.iter().flat_map(|folder| folder.share.models()).chain(&absent);
    let model = Model::read_newcomer(&args.file, office.register.next_id, site);
    let model = model.map_err(|error| Failure::Input(error.to_string()))?;
    let share = share(&model, &office.register).map_err(|why| Failure::in_file(&args.file, why))?;

    let owners: BTreeSet<AgentId> = share.agents.iter().flat_map(|e| e.remote.clone()).collect();
    folders.retain(|(_, folder)| owners.iter().any(|&id| folder.entry(id).is_some()));
    let (manifest, listed) = office.newcomer(args, &share, &owners)?;
    let mut enrolments = Vec::new();
    for (path, folder) in &mut folders {
        let enrolment = enrolment(folder, &share, &listed);
        let enrolment = enrolment.map_err(|cause| Failure::in_file(&args.file, cause))?;
        enrolments.push((Members::of(path), folder::json(&enrolment)?));
    }
    let mut files = folder::own_files(&manifest, &share, office.authority.as_ref())?;
    for name in [folder::SETTINGS, folder::BROKER_AUTHORITY] {
        let path = Some(office.path.join(name)).filter(|path| path.exists());
        files.extend(path.map(|path| files::read(&path, 4)).transpose()?.map(|text| (name, text)));
    }

    let (name, path) = (&manifest.name, args.site.join(&manifest.name));
    if path.exists() {
        return Err(Failure::in_file(&path, "it is in the way of the newcomer's folder"));
    }
    // First, so that whatever fails later, the name and the ids are never given again.
    office.record(listed)?;
    folder::write(&path, &files).map_err(|error| unwritten(&path, error))?;
    if !folder::is_private(&path) {
        terminal::warn(format_args!("{}: restrict access to this folder yourself", path.display()));
    }
    let mut text = Text::default();
    text.field("node", name);
    text.field("agents", Vec::from_iter(share.models().map(AgentData::name)).join(", "));
    for (members, enrolment) in enrolments {
        members.record(name, Fact::Enrolled, &enrolment)?;
        text.field("for its owner", members.path(name, Fact::Enrolled).display());
    }
    if office.by_broker {
        text.heading(format!("Give {name} a login at the broker, as for the other nodes."));
    }
    text.heading(format!("Start it: uzawa node {} --control", path.display()));
    terminal::print(text.as_str())?;
    Ok(ExitCode::SUCCESS)
}

impl Office {
    fn open(site: &Path) -> Result<Self, Failure> {
        let path = site.join(register::FOLDER);
        let (file, settings) = (path.join(register::FILE), path.join(folder::SETTINGS));
        if !file.is_file() {
            let cause = "no authority/site.json here; give the folder that `uzawa split` wrote for \
                         a problem file. Nobody can be enrolled in a grid";
            return Err(Failure::in_file(site, cause));
        }
        let lock = File::open(&settings).map_err(|error| Failure::in_file(&settings, error))?;
        // Some file systems have no locks, which is no reason not to enrol.
        let _ = lock.lock();
        let options =
            Options::load_over(Some(&settings), &Flags::<{ group::TRANSPORT }>::default())?;
        let by_broker = network::kind(&options)? == TransportKind::Mqtt;
        let key = path.join(register::KEY);
        let authority = (!by_broker && !options.network.plaintext).then(|| {
            Authority::from_key_pem(&pem(&key)?).map_err(|error| Failure::in_file(&key, error))
        });
        let (register, authority) =
            (folder::read(&file, Register::VERSION)?, authority.transpose()?);
        Ok(Self { path, register, by_broker, authority, _lock: lock })
    }

    /// The newcomer's `node.json`, and its entry in the register.
    fn newcomer(
        &self,
        args: &Args,
        share: &Share,
        owners: &BTreeSet<AgentId>,
    ) -> Result<(Manifest, Listed), Failure> {
        let Register { problem, nodes, .. } = &self.register;
        if self.by_broker && args.host.is_some() {
            return Err(Failure::at("--host", "under MQTT no node listens"));
        }
        let place = args.host.as_ref().map(|host| places::for_newcomer(host, nodes.len()));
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
            return Err(Failure::at("--host", cause));
        }
        let name = register::name(nodes.len());
        let agents = share.models().map(|data| (data.id(), data.name().to_owned())).collect();
        let listed = Listed { name: name.clone(), address, agents };
        let (version, problem) = (Manifest::VERSION, problem.clone());
        Ok((Manifest { version, problem, name, listen, peers, islands: None }, listed))
    }

    fn record(&mut self, listed: Listed) -> Result<(), Failure> {
        let after = listed.agents.keys().map(|id| AgentId::new(id.get().saturating_add(1)));
        self.register.next_id = after.fold(self.register.next_id, AgentId::max);
        self.register.nodes.push(listed);
        let (path, text) = (self.path.join(register::FILE), folder::json(&self.register)?);
        durable::replace(&path, text.as_bytes()).map_err(|error| unwritten(&path, error))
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
        entries.push(Entry { data: Data::Model(data.into()), row_scales, remote, reserves });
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
