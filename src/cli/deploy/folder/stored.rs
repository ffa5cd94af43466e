//! The files of a node's folder. docs/deployment.md describes them.

use std::{
    collections::BTreeMap,
    fs::{DirBuilder, File, Metadata},
    io::{self, Write},
    path::Path,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use uzawa::{
    Agent, AgentData, AgentId, Peer, Reserve, durable,
    grid::{AcAgent, GridAgent},
};

use crate::cli::{Failure, files};

pub const NODE: &str = "node.json";
pub const AGENTS: &str = "agents.json";
pub const SETTINGS: &str = "settings.toml";
pub const AUTHORITY: &str = "ca.pem";
pub const CERTIFICATE: &str = "node.pem";
pub const KEY: &str = "node.key";
pub const BROKER_AUTHORITY: &str = "broker-ca.pem";
pub const CHECKPOINT: &str = "checkpoint";
pub const STATE: &str = "state";
pub const LEASE: &str = "lease";
pub const FRESH: &str = "fresh";
pub const FRESH_TEXT: &str =
    "This folder has never run with --control. Its first run removes this file.\n";
/// All that a checkpoint must not overwrite.
pub const OTHER_FILES: [&str; 10] =
    [NODE, AGENTS, SETTINGS, AUTHORITY, CERTIFICATE, KEY, BROKER_AUTHORITY, STATE, LEASE, FRESH];

const MEBIBYTES: u64 = 256;

/// `node.json`: who the node is, and whom it talks to.
#[derive(Clone, Serialize, Deserialize)]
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

impl Manifest {
    pub const VERSION: u32 = 1;
}

#[derive(Clone, Serialize, Deserialize)]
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
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Islands {
    pub count: usize,
    pub herald: AgentId,
}

/// `agents.json`: the node's private data.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Share {
    pub version: u32,
    pub problem: String,
    /// For a grid, the lengths of the result's arrays.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub grid: Option<GridSize>,
    pub agents: Vec<Entry>,
}

impl Share {
    /// Version 2 adds parameters, guards and reserves, and version 3 the agents of AC grids.
    pub const VERSION: u32 = 3;

    pub fn new(problem: &str, grid: Option<GridSize>, agents: Vec<Entry>) -> Self {
        Self { version: Self::VERSION, problem: problem.to_owned(), grid, agents }
    }

    pub fn models(&self) -> impl Iterator<Item = &AgentData> {
        self.agents.iter().filter_map(|entry| entry.data.model())
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GridSize {
    pub generators: usize,
    pub buses: usize,
    pub branches: usize,
}

impl GridSize {
    pub const MOST: usize = 10_000_000;
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    pub data: Data,
    pub row_scales: Vec<f64>,
    /// Its neighbours in other nodes.
    pub remote: Vec<AgentId>,
    /// For an owner of guarded rows: what it may assume of their holders after a restart.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reserves: Vec<Reserve>,
}

impl Entry {
    pub fn agent(&self) -> Result<Agent, String> {
        let agent = match &self.data {
            Data::Grid(data) => data.to_agent(),
            Data::Ac(data) => data.to_agent().map_err(|error| error.to_string())?,
            Data::Model(data) => data.agent().map_err(|error| error.to_string())?,
        };
        let agent = agent.with_row_scales(self.row_scales.clone());
        let is_guarded = self.data.model().is_some_and(AgentData::is_guarded);
        Ok(if is_guarded { agent.with_reserves(self.reserves.clone()) } else { agent })
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Data {
    Grid(GridAgent),
    Ac(Box<AcAgent>),
    Model(Box<AgentData>),
}

impl Data {
    pub fn id(&self) -> AgentId {
        match self {
            Self::Grid(data) => data.id(),
            Self::Ac(data) => data.id(),
            Self::Model(data) => data.id(),
        }
    }

    pub fn name(&self) -> String {
        match self {
            Self::Grid(data) => data.name(),
            Self::Ac(data) => data.name().to_owned(),
            Self::Model(data) => data.name().to_owned(),
        }
    }

    pub fn ac(&self) -> Option<&AcAgent> {
        match self {
            Self::Ac(data) => Some(data),
            Self::Grid(_) | Self::Model(_) => None,
        }
    }

    pub fn model(&self) -> Option<&AgentData> {
        match self {
            Self::Grid(_) | Self::Ac(_) => None,
            Self::Model(data) => Some(data),
        }
    }
}

impl PeerEntry {
    pub fn peer(&self) -> Peer {
        let peer = Peer::new(&self.name).agents(self.agents.keys().copied().chain(self.herald));
        self.address.iter().fold(peer, Peer::address)
    }
}

/// Reads the version first, since the rest of another version may not parse.
pub fn read<T: DeserializeOwned>(path: &Path, newest: u32) -> Result<T, Failure> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let text = files::read(path, MEBIBYTES)?;
    let refuse = |error| Failure::in_file(path, error);
    let Versioned { version } = serde_json::from_str(&text).map_err(refuse)?;
    if !(1..=newest).contains(&version) {
        let known = if newest == 1 { "1".to_owned() } else { format!("1 to {newest}") };
        let cause = format!("it has version {version}, and this program reads {known}");
        return Err(Failure::in_file(path, cause));
    }
    serde_json::from_str(&text).map_err(refuse)
}

pub fn json(value: &impl Serialize) -> Result<String, Failure> {
    let text = serde_json::to_string_pretty(value);
    text.map(|text| text + "\n").map_err(|error| Failure::Fault(error.to_string()))
}

pub fn unwritten(path: &Path, error: io::Error) -> Failure {
    Failure::Fault(format!("{}: {error}", path.display()))
}

/// The files that are a node's own: who it is, its agents, and its keys if it has any.
pub fn own_files(
    manifest: &Manifest,
    share: &Share,
    authority: Option<&uzawa::Authority>,
) -> Result<Vec<(&'static str, String)>, Failure> {
    let mut files = vec![(NODE, json(manifest)?), (AGENTS, json(share)?)];
    if share.models().any(AgentData::is_guarded) {
        files.push((FRESH, FRESH_TEXT.to_owned()));
    }
    if let Some(authority) = authority {
        let own = authority.issue(&manifest.name);
        let own = own.map_err(|error| Failure::Fault(error.to_string()))?;
        files.push((AUTHORITY, own.authority_pem().to_owned()));
        files.push((CERTIFICATE, own.certificate_pem().to_owned()));
        files.push((KEY, own.key_pem().to_owned()));
    }
    Ok(files)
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
    durable::sync_folder_of(folder);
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
