//! What agents tell each other while a solve looks for a legal point.

use serde::{Deserialize, Serialize};

use super::finite;
use crate::AgentId;

/// One step of the search. The root sends it as an epoch begins, and each agent passes the newest
/// back in its tallies, so that any root can go on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Rounding {
    pub step: u32,
    /// The relaxation's cost, gap and lower bound.
    pub relaxed: [f64; 2],
    pub lower_bound: Option<f64>,
    /// The choices in force, oldest first.
    pub path: Vec<Pick>,
    /// Whether the last of them is new.
    pub is_new: bool,
    /// The most variables that may be rounded at once, since more have failed.
    pub most: Option<u64>,
}

/// Which variables have their bounds narrowed to one side of a gap.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Pick {
    /// The one of this agent that is nearest to a legal value, to that side or else the other.
    Nearer(AgentId),
    Further(AgentId),
    /// About so many of so many, at random, and on average by nothing.
    Some(u64, u64),
    /// All so many, each of which is all but legal.
    All(u64),
}

/// The discrete variables of a subtree.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Illegal {
    /// How many have illegal values, and how many of those are not all but legal.
    pub count: u64,
    pub far: u64,
    /// The best to round by itself, the lowest first, and its agent.
    pub best: Option<(f64, AgentId)>,
    /// Whether some agent's own constraints rule out what it was to narrow.
    pub blocked: bool,
    pub newest: Option<Rounding>,
}

impl Rounding {
    pub fn is_sound(&self) -> bool {
        finite(self.relaxed.iter().chain(&self.lower_bound))
    }
}

impl Illegal {
    pub fn is_sound(&self) -> bool {
        self.newest.as_ref().is_none_or(Rounding::is_sound)
    }

    pub fn absorb(&mut self, other: &Self) {
        (self.count, self.far) =
            (self.count.saturating_add(other.count), self.far.saturating_add(other.far));
        self.best = self
            .best
            .into_iter()
            .chain(other.best)
            .min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        self.blocked |= other.blocked;
        let step = |own: &Self| own.newest.as_ref().map(|newest| newest.step);
        if step(other) > step(self) {
            self.newest.clone_from(&other.newest);
        }
    }
}
