//! Events in words, with agents by name.

use std::{borrow::Cow, collections::HashMap};

use crate::{AgentId, EventKind, Solution};

/// The names of the agents in this process.
pub struct Names<'a>(HashMap<AgentId, &'a str>);

impl<'a> Names<'a> {
    pub fn new(solution: &'a Solution) -> Self {
        Self(solution.metrics().agents().iter().map(|agent| (agent.id(), agent.name())).collect())
    }

    pub fn of(&self, id: AgentId) -> Cow<'a, str> {
        self.0.get(&id).map_or_else(|| format!("agent {id}").into(), |&name| name.into())
    }

    /// What happened, as a sentence without its full stop.
    pub fn describe(&self, kind: &EventKind) -> String {
        let (word, Some(agent)) = subject(kind) else { return kind.to_string() };
        let rest = match kind {
            EventKind::Verdict { status, .. } => format!("found its island {status}"),
            EventKind::Held { by, silent, .. } => {
                let why = if *silent { ", which is silent" } else { "" };
                format!("is held by {}{why}", self.of(*by))
            }
            EventKind::Woken { .. } => "was woken".to_owned(),
            EventKind::Restarted { cause, .. } => format!("was restarted: {cause}"),
            EventKind::Changed { version, .. } => format!("has version {version} of its data"),
            EventKind::Absent { owner, policy, .. } => {
                format!("is silent, so {} applies the policy `{policy}`", self.of(*owner))
            }
            EventKind::LimitAtRisk { constraint, cause, .. } => {
                format!("cannot promise the limit {constraint}: {cause}")
            }
            EventKind::LimitPromised { constraint, .. } => {
                format!("promises the limit {constraint}")
            }
            EventKind::OverAllowance { .. } => "is forced over its allowance".to_owned(),
            EventKind::Isolated { cause, .. } => format!("is held at a safe point: {cause}"),
            _ => word.to_owned(),
        };
        format!("{} {rest}", self.of(agent))
    }
}

/// The word for an event, and the agent that it concerns.
pub fn subject(kind: &EventKind) -> (&'static str, Option<AgentId>) {
    match *kind {
        EventKind::Checked { island, .. } => ("checked", Some(island)),
        EventKind::Verdict { island, .. } => ("verdict", Some(island)),
        EventKind::Held { agent, .. } => ("held", Some(agent)),
        EventKind::Woken { agent, .. } => ("woken", Some(agent)),
        EventKind::Resumed { agent, .. } => ("resumed", Some(agent)),
        EventKind::Restarted { agent, .. } => ("restarted", Some(agent)),
        EventKind::Crashed { agent, .. } => ("crashed", Some(agent)),
        EventKind::Joined { agent, .. } => ("joined", Some(agent)),
        EventKind::Left { agent, .. } => ("left", Some(agent)),
        EventKind::Changed { agent, .. } => ("changed", Some(agent)),
        EventKind::Absent { agent, .. } => ("absent", Some(agent)),
        EventKind::LimitAtRisk { owner, .. } => ("limit_at_risk", Some(owner)),
        EventKind::LimitPromised { owner, .. } => ("limit_promised", Some(owner)),
        EventKind::OverAllowance { agent, .. } => ("over_allowance", Some(agent)),
        EventKind::Isolated { agent, .. } => ("isolated", Some(agent)),
        EventKind::Network { .. } => ("network", None),
        _ => ("other", None),
    }
}
