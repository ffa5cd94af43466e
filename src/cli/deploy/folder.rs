//! The files of a node's folder. docs/deployment.md describes them.

use std::{
    collections::BTreeMap,
    fs::{DirBuilder, File, Metadata},
    io::{self, Write},
    path::Path,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use uzawa::{Agent, AgentData, AgentId, Peer, Problem, grid::GridAgent};

use crate::cli::{Failure, files};

pub const VERSION: u32 = 1;

pub const NODE: &str = "node.json";
pub const AGENTS: &str = "agents.json";
pub const SETTINGS: &str = "settings.toml";
pub const AUTHORITY: &str = "ca.pem";
pub const CERTIFICATE: &str = "node.pem";
pub const KEY: &str = "node.key";
pub const BROKER_AUTHORITY: &str = "broker-ca.pem";
pub const CHECKPOINT: &str = "checkpoint";
/// All that a node reads and must never write.
pub const INPUTS: [&str; 7] =
    [NODE, AGENTS, SETTINGS, AUTHORITY, CERTIFICATE, KEY, BROKER_AUTHORITY];

const MEBIBYTES: u64 = 256;

/// `node.json`: who the node is, and whom it talks to.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    pub version: u32,
    /// The same in every folder of one split, and in no other.
    pub problem: String,
    pub name: String,
    pub listen: Option<String>,
    pub peers: Vec<PeerEntry>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub islands: Option<Islands>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PeerEntry {
    pub name: String,
    pub address: Option<String>,
    /// The names of those of its agents that are neighbours of this node's.
    pub agents: BTreeMap<AgentId, String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub herald: Option<AgentId>,
}

/// For a problem of several islands: their number, and the id under which this node shares verdicts.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Islands {
    pub count: usize,
    pub herald: AgentId,
}

/// `agents.json`: the node's private data.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Share {
    pub version: u32,
    pub problem: String,
    /// For a grid, the lengths of the result's arrays.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub grid: Option<GridSize>,
    pub agents: Vec<Entry>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GridSize {
    pub generators: usize,
    pub buses: usize,
    pub branches: usize,
}

impl GridSize {
    const MOST: usize = 10_000_000;
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    pub data: Data,
    pub row_scales: Vec<f64>,
    /// Its neighbours in other nodes.
    pub remote: Vec<AgentId>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Data {
    Grid(GridAgent),
    Model(Box<AgentData>),
}

impl Data {
    pub fn id(&self) -> AgentId {
        match self {
            Self::Grid(data) => data.id(),
            Self::Model(data) => data.id(),
        }
    }

    fn agent(&self) -> Result<Agent, String> {
        match self {
            Self::Grid(data) => Ok(data.to_agent()),
            Self::Model(data) => data.agent().map_err(|error| error.to_string()),
        }
    }
}

impl PeerEntry {
    pub fn peer(&self) -> Peer {
        let peer = Peer::new(&self.name).agents(self.agents.keys().copied().chain(self.herald));
        self.address.iter().fold(peer, Peer::address)
    }
}

/// A folder that has been read and found consistent.
pub struct Folder {
    pub manifest: Manifest,
    pub share: Share,
    pub problem: Problem,
}

impl Folder {
    pub fn read(folder: &Path) -> Result<Self, Failure> {
        let (node, agents) = (folder.join(NODE), folder.join(AGENTS));
        if !node.is_file() {
            let cause =
                format!("no {NODE} here; give a folder that `uzawa split` wrote, DIR/node-0");
            return Err(Failure::in_file(folder, cause));
        }
        let (manifest, share): (Manifest, Share) = (read(&node)?, read(&agents)?);
        let problem = assemble(&manifest, &share).map_err(|why| Failure::in_file(&agents, why))?;
        Ok(Self { manifest, share, problem })
    }
}

fn assemble(manifest: &Manifest, share: &Share) -> Result<Problem, String> {
    if share.problem != manifest.problem {
        return Err(format!("it is of another problem than {NODE}"));
    }
    if share.grid.is_some_and(|n| n.generators.max(n.buses).max(n.branches) > GridSize::MOST) {
        return Err(format!("the grid has more than {} rows in a table", GridSize::MOST));
    }
    let hosted: BTreeMap<_, _> = manifest.peers.iter().flat_map(|peer| &peer.agents).collect();
    let mut problem = Problem::new();
    for Entry { data, row_scales, remote } in &share.agents {
        let id = data.id();
        if problem.agent(id).is_some() {
            return Err(format!("agent {id} stands twice"));
        }
        problem.insert(id, data.agent()?.with_row_scales(row_scales.clone()));
        for neighbour in remote {
            if !hosted.contains_key(neighbour) {
                return Err(format!("no peer in {NODE} hosts {neighbour}, a neighbour of {id}"));
            }
            problem.remote_neighbour(id, *neighbour);
            problem.name_remote(*neighbour, hosted[neighbour]);
        }
    }
    if let Some(Islands { count, herald }) = manifest.islands {
        problem.share_verdicts(count, herald, manifest.peers.iter().filter_map(|peer| peer.herald));
    }
    problem.graph().map_err(|error| error.to_string())?;
    Ok(problem)
}

/// Reads the version first, since the rest of another version may not parse.
fn read<T: DeserializeOwned>(path: &Path) -> Result<T, Failure> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let text = files::read(path, MEBIBYTES)?;
    let refuse = |error| Failure::in_file(path, error);
    match serde_json::from_str(&text).map_err(refuse)? {
        Versioned { version: VERSION } => serde_json::from_str(&text).map_err(refuse),
        Versioned { version } => Err(Failure::in_file(
            path,
            format!("it has version {version}, and this program reads {VERSION}"),
        )),
    }
}

/// Makes a new folder of these files, on Unix for its owner alone. [`is_private`] tells whether
/// that took effect.
pub fn write(folder: &Path, files: &[(&str, String)]) -> io::Result<()> {
    let (mut builder, mut options) = (DirBuilder::new(), File::options());
    #[cfg(unix)]
    {
        use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
        builder.mode(0o700);
        options.mode(0o600);
    }
    builder.create(folder)?;
    options.write(true).create_new(true);
    files
        .iter()
        .try_for_each(|(name, text)| options.open(folder.join(name))?.write_all(text.as_bytes()))
}

/// Whether `path` is known to be for its owner alone. Only Unix has such modes, and some of its
/// file systems, such as FAT, ignore them.
pub fn is_private(path: &Path) -> bool {
    #[cfg(unix)]
    let private = |facts: Metadata| std::os::unix::fs::MetadataExt::mode(&facts) & 0o077 == 0;
    #[cfg(not(unix))]
    let private = |_: Metadata| false;
    path.metadata().is_ok_and(private)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_counts_as_private_only_while_its_mode_says_so() {
        let parent = tempfile::tempdir().unwrap();
        let folder = parent.path().join("node-0");
        write(&folder, &[(KEY, String::new())]).unwrap();
        assert_eq!(is_private(&folder), cfg!(unix));
        #[cfg(unix)]
        {
            let open = std::os::unix::fs::PermissionsExt::from_mode(0o755);
            std::fs::set_permissions(&folder, open).unwrap();
            assert!(!is_private(&folder));
        }
    }
}
