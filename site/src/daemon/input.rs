//! What goes into a daemon, and what comes out.

use std::collections::BTreeMap;

use uzawa_core::AgentId;

use crate::{device::Offer, folder::PeerEntry, view::Line};

/// Inputs that have waited together are handled in this order.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Input {
    /// This agent has a new set-point.
    SetPoint(AgentId),
    RepeatSetPoints,
    RepeatResult,
    /// The folder's members or the run's verdict may have changed.
    Look,
    /// What became of the last line that went out.
    Delivered(Delivery),
    /// The equipment can take a line.
    Ready,
    /// A line of JSON from the equipment.
    Line(Vec<u8>, Origin),
    /// A line that was too long to keep.
    Oversized,
}

pub enum Output {
    /// Give this to the equipment, and answer with [`Input::Delivered`].
    Line(Line),
    /// Give this to the agent's device, and [report](super::Daemon::report) what became of it.
    Offer(AgentId, Offer),
    /// Let the transport talk to a node that has been enrolled.
    AddPeer(PeerEntry),
    /// Have the transport refuse the node of this name.
    RemovePeer(String),
}

/// What became of a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Delivery {
    /// The reader has it.
    Read,
    /// It has gone, but may have reached nobody.
    Unread,
    /// It must be sent again.
    Failed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// Standard input or a call, which brings each line once and in order.
    Stream,
    /// A broker, which may repeat a line after a newer one.
    Broker,
    /// A broker's queue for a node that was away. It is like `Broker`, but may be of any age.
    Queued,
    /// A broker's memory, so the line may be of any age.
    Retained,
}

/// New values for the parameters of a node's agents. They take effect as a whole or not at all.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Values {
    pub(super) step: Option<u64>,
    /// By `agent.parameter`.
    pub(crate) set: BTreeMap<String, Vec<f64>>,
    /// By `agent.variable`.
    pub(super) drawn: BTreeMap<String, f64>,
    /// Whether a step that is older than the node's is meant.
    pub(super) rewind: bool,
}

impl Values {
    /// No values. Sent as it is, it has the node give its set-points again.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the parameter `agent.name`, or the element `agent.name[k]` of a list.
    pub fn set(self, name: impl Into<String>, value: f64) -> Self {
        self.set_list(name, [value])
    }

    /// Sets a whole list.
    pub fn set_list(mut self, name: impl Into<String>, values: impl Into<Vec<f64>>) -> Self {
        self.set.insert(name.into(), values.into());
        self
    }

    /// Says what the equipment of the variable `agent.name` really takes. What it leaves of its
    /// set-point goes to others, until it takes more again.
    pub fn drawn(mut self, name: impl Into<String>, value: f64) -> Self {
        self.drawn.insert(name.into(), value);
        self
    }

    /// Says that all of the node's data is now of this step. Give each step to every node.
    pub fn step(self, step: u64) -> Self {
        Self { step: Some(step), ..self }
    }
}
