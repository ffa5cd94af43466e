//! `uzawa split`: one folder for each node, with only what that node needs to know.

use std::{
    collections::{BTreeMap, HashMap},
    fs,
    hash::{BuildHasher, RandomState},
    path::{Path, PathBuf},
    process::ExitCode,
};

use uzawa::{AgentData, AgentId, Authority, Graph, Method};

use super::{
    folder::{self, Data, Entry, GridSize, Islands, Manifest, PeerEntry, Share, unwritten},
    network::pem,
    placement::{self, Pin},
    places::{self, Place},
    register::{self, Listed, Register, name},
};
use crate::cli::{
    Failure,
    load::{Loaded, Source},
    output::{Text, counted},
    settings::{Flags, Options, TransportKind, group},
    terminal,
};

/// Nodes of a problem with islands all know each other, so folders grow with the square of this.
const MOST_NODES: i64 = 4096;
/// The settings of the network that all nodes share. Logins and keys are each node's own.
const SHARED: [&str; 5] =
    ["broker", "broker_rate", "broker_max_packet", "plaintext", "network_timeout"];

#[derive(clap::Args)]
#[command(after_help = "Settings given here go into every folder's settings.toml, \
    but for a broker's login, client id, certificate and key: give those to each node.")]
pub struct Args {
    /// A MATPOWER case (.m), a problem file (.toml, .json) or a built-in name such as ieee14
    problem: PathBuf,
    /// The number of nodes
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MOST_NODES))]
    nodes: u16,
    /// Where to write DIR/node-0, DIR/node-1 and so on
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Put this agent on the node of this number; the others share the nodes that are left
    #[arg(long, value_name = "AGENT=INDEX", value_parser = placement::pin)]
    place: Vec<Pin>,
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

/// Who goes where.
struct Plan<'a> {
    loaded: &'a Loaded,
    graph: Graph,
    label: String,
    parts: Vec<Vec<AgentId>>,
    node_of: HashMap<AgentId, usize>,
    places: Vec<Option<Place>>,
    /// The number of islands and the first herald, if nodes must share verdicts.
    islands: Option<(usize, u32)>,
}

pub fn run(args: &Args) -> Result<ExitCode, Failure> {
    let options = Options::load(&args.settings)?;
    let summary = write(args, &options, &Loaded::new(&args.problem, &options)?)?;
    terminal::print(summary.as_str())?;
    Ok(ExitCode::SUCCESS)
}

/// Writes the folders, and describes them.
pub fn write(args: &Args, options: &Options, loaded: &Loaded) -> Result<Text, Failure> {
    let by_broker = super::network::kind(options)? == TransportKind::Mqtt;
    if by_broker {
        // Nothing connects, but a bad URL is better found here than on every host.
        super::network::loopback(options)?;
    }
    let earlier = earlier_folders(&args.out, args.force)?;
    let method = options.given("method").and_then(|given| given.values.concat().parse().ok());
    if let Some(method) = method.filter(|method| *method != Method::Auto) {
        loaded.problem.supports(method).map_err(|error| Failure::at(&loaded.name, error))?;
    }
    let plan = Plan::new(args, loaded, by_broker)?;

    let mut common = vec![(folder::SETTINGS, settings(options, by_broker))];
    if let Some(path) = options.network.authority.as_deref().filter(|_| by_broker) {
        common.push((folder::BROKER_AUTHORITY, pem(path)?));
    }
    let fault = |error: uzawa::TransportError| Failure::Fault(error.to_string());
    let authority = (!by_broker && !options.network.plaintext).then(Authority::generate);
    let authority = authority.transpose().map_err(fault)?;
    let mut folders = Vec::new();
    for node in 0..plan.parts.len() {
        let (manifest, share) = (plan.manifest(node, by_broker)?, plan.share(node)?);
        let own = folder::own_files(&manifest, &share, authority.as_ref())?;
        folders.push((args.out.join(name(node)), [common.clone(), own].concat()));
    }
    // Nobody can be enrolled in a grid, so its authority's key is not kept.
    if matches!(loaded.source, Source::Model(_)) {
        let path = args.out.join(register::FOLDER);
        if path.exists() && !earlier.contains(&path) {
            return Err(Failure::in_file(&path, "it is in the way, and is not from a split"));
        }
        common.push((register::FILE, folder::json(&plan.register())?));
        common.extend(authority.iter().map(|authority| (register::KEY, authority.key_pem())));
        folders.push((path, common));
    }

    fs::create_dir_all(&args.out).map_err(|error| Failure::in_file(&args.out, error))?;
    for path in earlier {
        fs::remove_dir_all(&path).map_err(|error| unwritten(&path, error))?;
    }
    for (path, files) in &folders {
        folder::write(path, files).map_err(|error| unwritten(path, error))?;
    }
    if !folders.iter().all(|(path, _)| folder::is_private(path)) {
        terminal::warn(format_args!(
            "{}: the folders hold private data{}, and could not be closed to other users here; \
             restrict access to them yourself",
            args.out.display(),
            if authority.is_some() { " and keys" } else { "" },
        ));
    }
    Ok(plan.summary(&args.out, by_broker))
}

impl<'a> Plan<'a> {
    fn new(args: &Args, loaded: &'a Loaded, by_broker: bool) -> Result<Self, Failure> {
        let (nodes, agents) = (usize::from(args.nodes), loaded.problem.len());
        if nodes > agents {
            let cause =
                format!("{nodes} is more than the problem's {}", counted(agents, "agent", "s"));
            return Err(Failure::at("--nodes", cause));
        }
        let places = match (by_broker, args.hosts.is_empty() && args.base_port.is_none()) {
            (false, _) => places::choose(nodes, &args.hosts, args.base_port)?,
            (true, true) => (0..nodes).map(|_| None).collect(),
            (true, false) => {
                return Err(Failure::at("--hosts, --base-port", "under MQTT no node listens"));
            }
        };
        let graph = loaded.problem.graph().map_err(|error| Failure::at(&loaded.name, error))?;
        let parts = placement::divide(&loaded.problem, &graph, nodes, &args.place)?;
        let placed = parts.iter().enumerate();
        let node_of: HashMap<_, _> =
            placed.flat_map(|(node, part)| part.iter().map(move |&id| (id, node))).collect();
        let spare = node_of.keys().map(|id| id.get() + 1).max().unwrap_or(0);
        let islands = Some((graph.components().len(), spare)).filter(|(n, _)| *n > 1 && nodes > 1);
        // Random, since a digest would let a node test guesses at the others' data.
        let stem = args.problem.file_stem().unwrap_or_default().to_string_lossy();
        let stem: String = stem.chars().filter(char::is_ascii_alphanumeric).take(40).collect();
        let label = format!("{stem}-{:016x}", RandomState::new().hash_one(0));
        Ok(Self { loaded, graph, label, parts, node_of, places, islands })
    }

    fn remote(&self, id: AgentId) -> impl Iterator<Item = AgentId> {
        let neighbours = self.graph.neighbours(id).iter().copied();
        neighbours.filter(move |other| self.node_of[other] != self.node_of[&id])
    }

    fn manifest(&self, node: usize, by_broker: bool) -> Result<Manifest, Failure> {
        let mut peers = BTreeMap::<usize, BTreeMap<AgentId, String>>::new();
        if self.islands.is_some() {
            let others = (0..self.parts.len()).filter(|other| *other != node);
            peers.extend(others.map(|other| (other, BTreeMap::new())));
        }
        for other in self.parts[node].iter().flat_map(|&id| self.remote(id)) {
            let name = self.loaded.problem.agent(other).map_or("", |agent| agent.name());
            peers.entry(self.node_of[&other]).or_default().insert(other, name.to_owned());
        }
        let dials = |node: usize| !by_broker && self.places[node].is_none();
        if let Some(&other) = peers.keys().find(|&&other| dials(node) && dials(other)) {
            let (a, b) = (name(node), name(other));
            return Err(Failure::at(
                "--hosts",
                format!("{a} and {b} must talk, but neither listens"),
            ));
        }
        let herald = |node: usize| self.islands.map(|(_, first)| AgentId::new(first + node as u32));
        let entry = |(other, agents): (usize, _)| PeerEntry {
            name: name(other),
            address: self.places[other].as_ref().map(|place| place.address.clone()),
            agents,
            herald: herald(other),
        };
        Ok(Manifest {
            version: Manifest::VERSION,
            problem: self.label.clone(),
            name: name(node),
            listen: self.places[node].as_ref().map(|place| place.listen.clone()),
            peers: peers.into_iter().map(entry).collect(),
            islands: self
                .islands
                .zip(herald(node))
                .map(|((count, _), herald)| Islands { count, herald }),
        })
    }

    fn share(&self, node: usize) -> Result<Share, Failure> {
        let entry = |&id: &AgentId| {
            let data = match &self.loaded.source {
                Source::Grid(opf) => Data::Grid(opf.agents()[id.index()].clone()),
                Source::Ac(opf) => Data::Ac(opf.agents()[id.index()].clone().into()),
                Source::Model(model) => {
                    let data = model.agent_data(id);
                    Data::Model(data.map_err(|error| Failure::at(&self.loaded.name, error))?.into())
                }
            };
            let row_scales = self.graph.row_scales(id).to_vec();
            let reserves = match data.model().is_some_and(AgentData::is_guarded) {
                true => self.loaded.problem.reserves(id)?,
                false => Vec::new(),
            };
            Ok(Entry { data, row_scales, remote: self.remote(id).collect(), reserves })
        };
        let grid = self.loaded.source.case().map(|case| GridSize {
            generators: case.generators().len(),
            buses: case.buses().len(),
            branches: case.branches().len(),
        });
        let agents = self.parts[node].iter().map(entry).collect::<Result<_, Failure>>()?;
        Ok(Share::new(&self.label, grid, agents))
    }

    fn register(&self) -> Register {
        let named = |&id: &AgentId| Some((id, self.loaded.problem.agent(id)?.name().to_owned()));
        let listed = |(node, part): (usize, &Vec<AgentId>)| Listed {
            name: name(node),
            address: self.places[node].as_ref().map(|place| place.address.clone()),
            agents: part.iter().filter_map(named).collect(),
        };
        let after_agents = self.node_of.keys().map(|id| id.get() + 1).max().unwrap_or(0);
        let heralds = self.islands.map_or(0, |_| self.parts.len() as u32);
        Register {
            version: Register::VERSION,
            problem: self.label.clone(),
            next_id: AgentId::new(after_agents + heralds),
            nodes: self.parts.iter().enumerate().map(listed).collect(),
        }
    }

    fn summary(&self, out: &Path, by_broker: bool) -> Text {
        let mut text = Text::default();
        let row = |(node, part): (usize, &Vec<AgentId>)| {
            let none = if by_broker { "the broker" } else { "none" };
            let address = self.places[node].as_ref().map_or(none, |place| &place.address);
            let links: usize = part.iter().map(|&id| self.remote(id).count()).sum();
            [name(node), address.to_owned(), part.len().to_string(), links.to_string()]
        };
        text.table(
            ["node", "address", "agents", "links out"],
            2,
            self.parts.iter().enumerate().map(row),
        );
        let first = out.join(name(0));
        text.heading(format!("Start each, in any order: uzawa node {}", first.display()));
        if matches!(self.loaded.source, Source::Model(_)) {
            let path = out.join(register::FOLDER);
            text.heading(format!("Give {} to nobody: it can enrol any node.", path.display()));
        }
        text
    }
}

fn settings(options: &Options, by_broker: bool) -> String {
    let transport = if by_broker { "mqtt" } else { "tcp" };
    let mut text = format!("version = 1\ntransport = \"{transport}\"\n");
    let shared = SHARED.iter().filter_map(|key| options.given(key));
    for given in options.given_in(group::SOLVER).chain(shared) {
        // A JSON string is a TOML string too.
        let value = serde_json::Value::from(given.values.concat());
        text += &format!("{} = {value}\n", given.key.name);
    }
    let own = ["broker_user", "broker_password", "broker_client_id", "broker_cert", "broker_key"];
    for given in own.iter().filter_map(|key| options.given(key)) {
        terminal::warn(format_args!("{} goes into no folder; give it to each node", given.place));
    }
    text
}

/// The folders of an earlier split, if `force` allows their removal. Nothing else is ever removed.
fn earlier_folders(out: &Path, force: bool) -> Result<Vec<PathBuf>, Failure> {
    let entries = match fs::read_dir(out) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.map_err(|error| Failure::in_file(out, error))?,
    };
    let mut earlier = Vec::new();
    for entry in entries {
        let path = entry.map_err(|error| Failure::in_file(out, error))?.path();
        if path.file_name().is_some_and(|name| name == register::FOLDER) {
            if !path.join(register::FILE).is_file() {
                continue;
            }
        } else if !register::is_named_as_node(&path) {
            continue;
        } else if !path.join(folder::NODE).is_file() {
            return Err(Failure::in_file(&path, "it is in the way, and is not a node's folder"));
        }
        if !force {
            let cause =
                "it holds an earlier split; choose another --out, or replace it with --force";
            return Err(Failure::in_file(out, cause));
        }
        earlier.push(path);
    }
    Ok(earlier)
}
