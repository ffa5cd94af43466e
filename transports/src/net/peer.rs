//! What one process knows of another.

use uzawa_core::AgentId;

/// Another process of the same run: its name, the agents that it may speak for, and where to
/// dial it.
///
/// A process needs to know only the peers that host its agents' neighbours, and of their agents
/// only those neighbours.
///
/// ```
/// use uzawa_core::AgentId;
/// use uzawa_transports::Peer;
///
/// let plant = Peer::new("plant").address("plant.example:7400").agents([AgentId::new(0)]);
/// let car = Peer::new("car-17").agents([AgentId::new(17)]); // behind NAT, so it dials us
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub(crate) name: String,
    pub(crate) address: Option<String>,
    pub(crate) agents: Vec<AgentId>,
}

impl Peer {
    /// The process of this name. A name is a host name in lower case, of at most 63 characters,
    /// so that it fits a certificate and an MQTT topic. It is never looked up.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), address: None, agents: Vec::new() }
    }

    /// Where the peer listens, as `host:port`. Without it, the peer must dial this process.
    /// MQTT does not use it.
    #[must_use]
    pub fn address(mut self, address: impl Into<String>) -> Self {
        self.address = Some(address.into());
        self
    }

    /// Adds agents that live in the peer. What it says for any other is dropped and counted.
    #[must_use]
    pub fn agents(mut self, agents: impl IntoIterator<Item = AgentId>) -> Self {
        self.agents.extend(agents);
        self
    }
}

pub(crate) fn check_name(name: &str) -> Result<(), String> {
    let is_label = |label: &str| {
        !label.is_empty()
            && !label.starts_with('-')
            && !label.ends_with('-')
            && label.bytes().all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'-'))
    };
    // A last part of digits alone would read as an IP address in a certificate.
    let is_number = |label: &str| label.bytes().all(|b| b.is_ascii_digit());
    if name.len() <= 63
        && name.split('.').all(is_label)
        && !name.rsplit('.').next().is_some_and(is_number)
    {
        return Ok(());
    }
    Err(format!(
        "{name:?} is not a node name: use a host name such as \"plant-2\", of at most 63 \
         lower-case letters, digits, hyphens and dots"
    ))
}
