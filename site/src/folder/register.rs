//! `DIR/authority`: what `split` keeps back so that nodes can be enrolled later.

use std::{collections::BTreeMap, path::Path};

use serde::{Deserialize, Serialize};
use uzawa_core::AgentId;

pub const FOLDER: &str = "authority";
pub const FILE: &str = "site.json";
pub const KEY: &str = "ca.key";

/// `site.json`: every name and id that the site has ever had.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Register {
    pub version: u32,
    pub problem: String,
    pub next_id: AgentId,
    pub nodes: Vec<Listed>,
}

impl Register {
    pub const VERSION: u32 = 1;
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Listed {
    pub name: String,
    /// Where a newcomer dials it.
    pub address: Option<String>,
    pub agents: BTreeMap<AgentId, String>,
}

/// The name of the node of this number, and of its folder.
pub fn name(node: usize) -> String {
    format!("node-{node}")
}

pub fn is_named_as_node(path: &Path) -> bool {
    let number = path.file_name().and_then(|name| name.to_str()?.strip_prefix("node-"));
    number.is_some_and(|number| number.parse::<u16>().is_ok())
}
