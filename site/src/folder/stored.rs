//! The files of a node's folder. docs/deployment.md describes them.

use std::{collections::BTreeMap, path::Path};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use uzawa_core::{Agent, AgentId, Reserve};
use uzawa_problems::AgentData;
pub use uzawa_problems::source::{Data, GridSize};

use crate::{Error, store::Store, text};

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
pub const HISTORY: &str = "history";
pub const TRUSTED: &str = "trusted";
pub const FRESH: &str = "fresh";
pub const FRESH_TEXT: &str =
    "This folder has never run with --control. Its first run removes this file.\n";
/// All that a checkpoint must not overwrite.
pub const OTHER_FILES: [&str; 12] = [
    HISTORY,
    TRUSTED,
    NODE,
    AGENTS,
    SETTINGS,
    AUTHORITY,
    CERTIFICATE,
    KEY,
    BROKER_AUTHORITY,
    STATE,
    LEASE,
    FRESH,
];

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
        let agent = self.data.agent().map_err(|error| error.to_string())?;
        let agent = agent.with_row_scales(self.row_scales.clone());
        Ok(if self.data.is_guarded() { agent.with_reserves(self.reserves.clone()) } else { agent })
    }
}

impl PeerEntry {
    /// The ids for which it may speak.
    pub fn ids(&self) -> impl Iterator<Item = AgentId> {
        self.agents.keys().copied().chain(self.herald)
    }
}

/// Reads the version first, since the rest of another version may not parse.
pub fn read<T: DeserializeOwned>(store: &dyn Store, path: &Path, newest: u32) -> Result<T, Error> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let text = text::decode(path, store.read(path, MEBIBYTES))?;
    let refuse = |error| Error::in_file(path, error);
    let Versioned { version } = serde_json::from_str(&text).map_err(refuse)?;
    if !(1..=newest).contains(&version) {
        let known = if newest == 1 { "1".to_owned() } else { format!("1 to {newest}") };
        let cause = format!("it has version {version}, and this program reads {known}");
        return Err(Error::in_file(path, cause));
    }
    serde_json::from_str(&text).map_err(refuse)
}

pub fn json(value: &impl Serialize) -> Result<String, Error> {
    let text = serde_json::to_string_pretty(value);
    text.map(|text| text + "\n").map_err(Error::fault)
}

/// The names and texts of some files.
pub type Files = Vec<(&'static str, String)>;

/// The files that say who a new node is, and what its agents are.
pub fn own_files(manifest: &Manifest, share: &Share) -> Result<Files, Error> {
    let mut files = vec![(NODE, json(manifest)?), (AGENTS, json(share)?)];
    if share.models().any(AgentData::is_guarded) {
        files.push((FRESH, FRESH_TEXT.to_owned()));
    }
    Ok(files)
}
