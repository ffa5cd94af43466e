//! One folder for each node, with only what that node needs to know.

use std::{
    fmt::{self, Display},
    fs,
    hash::{BuildHasher, RandomState},
    path::{Path, PathBuf},
};

use uzawa_core::Method;
use uzawa_transports::Authority;

use super::{
    Division, Site, files, office,
    placement::{self, Pin},
    places::{self, Place},
};
use crate::{
    Error,
    folder::{
        self, Manifest,
        register::{self, Listed, Register, name},
    },
    settings::{Options, Sources, group},
    source::Source,
    text::counted,
};

/// Nodes of a problem with islands all know each other, so folders grow with the square of this.
const MOST_NODES: usize = 4096;
/// The settings of the network that all nodes share. Logins and keys are each node's own.
const SHARED: [&str; 5] =
    ["broker", "broker_rate", "broker_max_packet", "plaintext", "network_timeout"];

/// How a model or a grid is divided among nodes, as by `uzawa split`.
#[must_use = "it takes effect through `write`"]
pub struct Split {
    source: Source,
    name: String,
    nodes: usize,
    pins: Vec<Pin>,
    hosts: Vec<String>,
    base_port: Option<u16>,
    force: bool,
    sources: Sources,
}

/// What a split has written.
pub struct Written {
    /// For each node: its address if it listens, and the numbers of its agents and its links out.
    pub nodes: Vec<(Option<String>, usize, usize)>,
    /// The folder that can enrol further nodes.
    pub authority: Option<PathBuf>,
    pub warnings: Vec<String>,
}

impl Split {
    /// Spreads a `&Model`, a `&DcOpf` or an `&AcOpf` evenly over this many nodes, and keeps
    /// neighbours together. The folders get the parameters' present values.
    pub fn new(problem: impl Into<Source>, nodes: usize) -> Self {
        let (pins, hosts, base_port, force, sources) = Default::default();
        let (source, name) = (problem.into(), "model".to_owned());
        Self { source, name, nodes, pins, hosts, base_port, force, sources }
    }

    /// Names the problem, in messages and in the label that ties its folders together.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Puts an agent on the node of this number. The others share the nodes that are left.
    pub fn place(mut self, agent: impl Into<String>, node: usize) -> Self {
        self.pins.push((agent.into(), node));
        self
    }

    /// Each node's `HOST` or `HOST:PORT`, or `none` for one that only dials. Default: loopback.
    pub fn hosts(self, hosts: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { hosts: hosts.into_iter().map(Into::into).collect(), ..self }
    }

    /// Node i listens on this port plus i. Default: 7400 with hosts, and else ports that are free.
    pub fn base_port(self, port: u16) -> Self {
        Self { base_port: Some(port), ..self }
    }

    /// Whether to replace the folders of an earlier split, with their keys and checkpoints.
    pub fn force(self, force: bool) -> Self {
        Self { force, ..self }
    }

    /// Gives every node a setting of the solver or the network, by its key and value in a settings
    /// file, such as `("lease", "60s")`.
    pub fn setting(mut self, key: &str, value: impl Display) -> Self {
        self.sources.values.insert(key.to_owned(), vec![value.to_string()]);
        self
    }

    /// Writes `out/node-0` and so on and, for a model, `out/authority`. Any warning goes to
    /// standard error.
    pub fn write(&self, out: impl AsRef<Path>) -> Result<Site, Error> {
        let options = Options::load(None, &self.sources)?;
        options.refuse_others(group::SOLVER | group::TRANSPORT)?;
        let written = self.write_with(out.as_ref(), &options)?;
        options.warnings.iter().chain(&written.warnings).for_each(crate::text::warn);
        Ok(Site::new(out.as_ref()))
    }

    /// The same, with settings that are already loaded.
    #[doc(hidden)]
    pub fn write_with(&self, out: &Path, options: &Options) -> Result<Written, Error> {
        let by_broker = options.is_by_broker()?;
        if by_broker {
            // Nothing connects, but a bad URL is better found here than on every host.
            options.loopback()?;
        }
        let earlier = earlier_folders(out, self.force)?;
        let refuse = |cause: &dyn Display| Error::at(&self.name, cause);
        self.source.check_whole().map_err(|cause| refuse(&cause))?;
        let problem = self.source.problem().map_err(|error| refuse(&error))?;
        if options.settings.get_method() != Method::Auto {
            problem.supports(options.settings.get_method()).map_err(|error| refuse(&error))?;
        }
        let places = self.places(problem.len(), by_broker)?;
        let graph = problem.graph().map_err(|error| refuse(&error))?;
        let mut parts = placement::divide(&problem, &graph, self.nodes, &self.pins)?;
        let mut warnings =
            placement::separate(&mut parts, &problem, &self.source.joint_owners(), &self.pins);
        let (division, label) = (Division::new(&problem, graph, parts), self.label());
        let address = |node: usize| places[node].as_ref().map(|place| place.address.clone());

        let mut settings = settings(options, by_broker, &mut warnings);
        // Without a lease no offer expires, so a charger would not fall back when its node dies.
        let mut devices = self.source.model().into_iter().flat_map(|model| model.devices());
        if devices.any(|(_, own)| own.variable.is_some()) && options.given("lease").is_none() {
            settings += "lease = \"60s\"\n";
        }
        let mut common = vec![(folder::SETTINGS, settings)];
        if let Some(path) = options.network.authority.as_deref().filter(|_| by_broker) {
            common.push((folder::BROKER_AUTHORITY, crate::text::read(path, 4)?));
        }
        let authority = (!by_broker && !options.network.plaintext).then(Authority::generate);
        let authority = authority.transpose().map_err(Error::fault)?;
        let (mut folders, mut listed, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
        let mut copies = Vec::new();
        for (node, part) in division.parts.iter().enumerate() {
            let manifest = manifest(&division, node, &label, &places, by_broker)?;
            let share =
                division.share(node, &label, &self.source).map_err(|error| refuse(&error))?;
            let mut own = [common.clone(), folder::own_files(&manifest, &share)?].concat();
            if let Some(authority) = &authority {
                own.extend(files::keys(authority, &manifest.name).map_err(Error::fault)?);
            }
            folders.push((out.join(name(node)), own));
            let copy = out.join(register::FOLDER).join(name(node));
            copies.extend(office::copy_of(&manifest, &share)?.map(|files| (copy, files)));
            let agents = part.iter().map(|&id| (id, division.name(id))).collect();
            listed.push(Listed { name: name(node), address: address(node), agents });
            nodes.push((
                address(node),
                part.len(),
                part.iter().flat_map(|&id| division.remote(id)).count(),
            ));
        }
        // Nobody can be enrolled in a grid, so its authority's key is not kept.
        let office = self.source.case().is_none().then(|| out.join(register::FOLDER));
        if let Some(path) = &office {
            if path.exists() && !earlier.contains(path) {
                return Err(Error::in_file(path, "it is in the way, and is not from a split"));
            }
            let (version, next_id) = (Register::VERSION, division.next_id());
            let register = Register { version, problem: label, next_id, nodes: listed };
            common.push((register::FILE, folder::json(&register)?));
            common.extend(authority.iter().map(|authority| (register::KEY, authority.key_pem())));
            folders.push((path.clone(), common));
            folders.append(&mut copies);
        }

        fs::create_dir_all(out).map_err(|error| Error::in_file(out, error))?;
        for path in earlier {
            fs::remove_dir_all(&path).map_err(|error| Error::unwritten(&path, error))?;
        }
        folders.iter().try_for_each(|(path, own)| files::write(path, own))?;
        if !folders.iter().all(|(path, _)| files::is_private(path)) {
            warnings.push(format!(
                "{}: the folders hold private data{}, and could not be closed to other users here; \
                 restrict access to them yourself",
                out.display(),
                if authority.is_some() { " and keys" } else { "" },
            ));
        }
        Ok(Written { nodes, authority: office, warnings })
    }

    fn places(&self, agents: usize, by_broker: bool) -> Result<Vec<Option<Place>>, Error> {
        let (nodes, has_addresses) =
            (self.nodes, !self.hosts.is_empty() || self.base_port.is_some());
        let (flag, cause) = if !(1..=MOST_NODES).contains(&nodes) {
            ("--nodes", format!("{nodes} is not between 1 and {MOST_NODES}"))
        } else if nodes > agents {
            (
                "--nodes",
                format!("{nodes} is more than the problem's {}", counted(agents, "agent", "s")),
            )
        } else if self.base_port == Some(0) {
            ("--base-port", "0 is no port".to_owned())
        } else if !by_broker {
            return places::choose(nodes, &self.hosts, self.base_port);
        } else if has_addresses {
            ("--hosts, --base-port", "under MQTT no node listens".to_owned())
        } else {
            return Ok((0..nodes).map(|_| None).collect());
        };
        Err(Error::at(flag, cause))
    }

    /// It is random, since a digest would let a node test guesses at the others' data.
    fn label(&self) -> String {
        let stem = Path::new(&self.name).file_stem().unwrap_or_default().to_string_lossy();
        let stem: String = stem.chars().filter(char::is_ascii_alphanumeric).take(40).collect();
        format!("{stem}-{:016x}", RandomState::new().hash_one(0))
    }
}

impl fmt::Debug for Split {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Split")
            .field("name", &self.name)
            .field("nodes", &self.nodes)
            .finish_non_exhaustive()
    }
}

/// A node's `node.json`, with its own address and its peers'.
fn manifest(
    division: &Division<'_>,
    node: usize,
    label: &str,
    places: &[Option<Place>],
    by_broker: bool,
) -> Result<Manifest, Error> {
    let mut manifest = division.manifest(node, label);
    manifest.listen = places[node].as_ref().map(|place| place.listen.clone());
    for (peer, other) in manifest.peers.iter_mut().zip(division.peers(node).into_keys()) {
        peer.address = places[other].as_ref().map(|place| place.address.clone());
        if !by_broker && manifest.listen.is_none() && peer.address.is_none() {
            let cause =
                format!("{} and {} must talk, but neither listens", manifest.name, peer.name);
            return Err(Error::at("--hosts", cause));
        }
    }
    Ok(manifest)
}

fn settings(options: &Options, by_broker: bool, warnings: &mut Vec<String>) -> String {
    let transport = if by_broker { "mqtt" } else { "tcp" };
    let mut text = format!("version = 1\ntransport = \"{transport}\"\n");
    let shared = SHARED.iter().filter_map(|key| options.given(key));
    for given in options.given_in(group::SOLVER).chain(shared) {
        // A JSON string is a TOML string too.
        let value = serde_json::Value::from(given.values.concat());
        text += &format!("{} = {value}\n", given.key.name);
    }
    let own = [
        "broker_user",
        "broker_password",
        "broker_client_id",
        "broker_cert",
        "broker_key",
        "io_user",
        "io_password",
    ];
    for given in own.iter().filter_map(|key| options.given(key)) {
        warnings.push(format!("{} goes into no folder; give it to each node", given.place));
    }
    text
}

/// The folders of an earlier split, if `force` allows their removal. Nothing else is ever removed.
fn earlier_folders(out: &Path, force: bool) -> Result<Vec<PathBuf>, Error> {
    let entries = match fs::read_dir(out) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.map_err(|error| Error::in_file(out, error))?,
    };
    let mut earlier = Vec::new();
    for entry in entries {
        let path = entry.map_err(|error| Error::in_file(out, error))?.path();
        if path.file_name().is_some_and(|name| name == register::FOLDER) {
            if !path.join(register::FILE).is_file() {
                continue;
            }
        } else if !register::is_named_as_node(&path) {
            continue;
        } else if !path.join(folder::NODE).is_file() {
            return Err(Error::in_file(&path, "it is in the way, and is not a node's folder"));
        }
        if !force {
            let cause =
                "it holds an earlier split; choose another --out, or replace it with --force";
            return Err(Error::in_file(out, cause));
        }
        earlier.push(path);
    }
    Ok(earlier)
}
