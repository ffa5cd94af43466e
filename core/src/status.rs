//! How a run ended, and who took part. Both the wire and the results speak of these.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::AgentId;

/// How a run, or a wait for one, ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The returned point passed the optimality check.
    Solved,
    /// A fault at run time, which the message names.
    Failed,
    /// No point meets the constraints, and that is proven.
    Infeasible,
    /// A limit on time or updates, or a deadline, came first.
    LimitReached,
    /// The multipliers or the variables ran away, and no cause could be proven.
    Diverged,
    /// Some point meets the constraints, and the cost falls without bound along a checked ray.
    Unbounded,
    /// The run stopped making progress.
    Stalled,
    /// The run was stopped.
    Interrupted,
    /// The returned point is legal and meets every constraint, but is not proven to be optimal.
    /// Only a solve with variables that take certain values, such as whole steps, ends so.
    Feasible,
}

impl Status {
    /// Whether it comes with a point that meets every constraint: `solved` or `feasible`.
    pub fn has_answer(self) -> bool {
        matches!(self, Self::Solved | Self::Feasible)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Solved => "solved",
            Self::Failed => "failed",
            Self::Infeasible => "infeasible",
            Self::LimitReached => "limit_reached",
            Self::Diverged => "diverged",
            Self::Unbounded => "unbounded",
            Self::Stalled => "stalled",
            Self::Interrupted => "interrupted",
            Self::Feasible => "feasible",
        })
    }
}

/// An agent that took part in a check, and the version of its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Member {
    agent: AgentId,
    version: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    step: Option<u64>,
}

impl Member {
    pub(crate) fn new(agent: AgentId, version: u64, step: Option<u64>) -> Self {
        Self { agent, version, step }
    }

    /// The agent.
    pub fn agent(&self) -> AgentId {
        self.agent
    }

    /// 0 at first, and then what [`Handle::replace`](crate::Handle::replace) returned.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// The [step](crate::Changes::step) of its data, if it has one and that is known.
    pub fn step(&self) -> Option<u64> {
        self.step
    }
}

/// What an owner does about a neighbour that has been silent for `max_interval`.
///
/// An agent with a term in a row of the silent neighbour always waits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SilencePolicy {
    /// Hold until it is heard again.
    #[default]
    Wait,
    /// Go on with its last terms as constants.
    Freeze,
    /// Go on as if its terms were zero.
    Drop,
}

impl SilencePolicy {
    pub(crate) const ALL: &[Self] = &[Self::Wait, Self::Freeze, Self::Drop];
}

impl fmt::Display for SilencePolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Wait => "wait",
            Self::Freeze => "freeze",
            Self::Drop => "drop",
        })
    }
}
