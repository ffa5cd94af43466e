//! What a page is told about its node.

use std::sync::Arc;

use uzawa::{AgentData, Handle};

/// A running node, with the data that names its agents' variables and rows.
#[derive(Clone)]
pub struct Node {
    pub(super) name: String,
    pub(super) handle: Handle,
    pub(super) labels: Arc<Vec<AgentData>>,
}

impl Node {
    pub fn new(name: &str, handle: Handle, labels: Vec<AgentData>) -> Self {
        Self { name: name.to_owned(), handle, labels: Arc::new(labels) }
    }
}
