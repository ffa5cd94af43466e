//! What an agent's equipment may do now.

use std::{fmt, sync::Arc, time::Duration};

use crate::AgentId;

/// An agent's best point with each guarded term within its allowance.
///
/// It meets the agent's own constraints. The newest set-points of all agents together keep every
/// guarded limit that is [promised](crate::Limit::risk), whatever is lost, late or dead. Other
/// shared constraints are met only at a verdict.
#[derive(Clone, Debug, PartialEq)]
pub struct SetPoint {
    pub(crate) agent: AgentId,
    pub(crate) name: Arc<str>,
    /// The agent's session, and the set-point's number in it.
    pub(crate) number: (u64, u64),
    pub(crate) step: Option<u64>,
    pub(crate) version: u64,
    pub(crate) x: Arc<[f64]>,
    pub(crate) idle: Arc<[f64]>,
    pub(crate) prices: Arc<[f64]>,
    pub(crate) allowances: Arc<[Allowance]>,
    pub(crate) within_allowance: bool,
    pub(crate) granted: bool,
    pub(crate) lapsed: bool,
    /// On the node's clock until the set-point is handed out, and from then on after that.
    pub(crate) expires: Option<Duration>,
    pub(crate) fallback: Option<Arc<[f64]>>,
    pub(crate) fallback_within_allowance: bool,
    pub(crate) isolated: Option<Arc<str>>,
    /// By discrete variable.
    pub(crate) turns: Arc<[(usize, Turn)]>,
    /// The worst values of its variables, if its equipment is out of control.
    pub(crate) runaway: Option<Arc<[(usize, f64)]>>,
}

/// Why a variable that takes only some values is on or off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Turn {
    /// It is not 0.
    On,
    /// It has a use for more than 0, but there is no room, or it is another's turn.
    Waiting,
    /// It stays at 0 until its `min_off` has passed.
    Resting,
    /// It has no use for more than 0.
    Idle,
}

impl fmt::Display for Turn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::On => "on",
            Self::Waiting => "waiting",
            Self::Resting => "resting",
            Self::Idle => "idle",
        })
    }
}

impl SetPoint {
    /// The agent.
    pub fn agent(&self) -> AgentId {
        self.agent
    }

    /// The agent's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The values of its variables.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// Its place among the set-points of this life of the agent.
    #[doc(hidden)]
    pub fn number(&self) -> u64 {
        self.number.1
    }

    /// The step of the data for which it was found.
    pub fn step(&self) -> Option<u64> {
        self.step
    }

    /// The version of that data.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// The price of each term, as it was planned with.
    pub fn prices(&self) -> &[f64] {
        &self.prices
    }

    /// One for each guarded term.
    pub fn allowances(&self) -> &[Allowance] {
        &self.allowances
    }

    /// False if the agent's own data forces it over an allowance. It then takes the least that it
    /// can, and has first claim on the limit. After its lease has run out, it is also false if new
    /// data has moved its idle point above its [`Reserve`](crate::Reserve).
    pub fn within_allowance(&self) -> bool {
        self.within_allowance
    }

    /// Whether every allowance comes from an owner. Until then the agent is at its idle point.
    /// Of several owners, one that is silent is not waited for.
    pub fn is_granted(&self) -> bool {
        self.granted
    }

    /// Whether a lease or a loan has run out, so that the agent is at its fallback. With several
    /// owners, that may hold for one owner's part alone.
    pub fn has_lapsed(&self) -> bool {
        self.lapsed
    }

    /// Under a lease or a loan, or if it rests on the agent's own export: for how long it may be applied, from when it was handed out. After that,
    /// equipment that has got no newer one must apply the [`fallback`](Self::fallback).
    pub fn valid_for(&self) -> Option<Duration> {
        self.expires
    }

    /// With [`valid_for`](Self::valid_for): the values to apply once the set-point is no longer valid.
    pub fn fallback(&self) -> Option<&[f64]> {
        self.fallback.as_deref()
    }

    /// False if the agent's own data forces that fallback above what an owner may count for it,
    /// be that the running owner or one that restarts.
    pub fn fallback_within_allowance(&self) -> bool {
        self.fallback_within_allowance
    }

    /// Why the agent is held at a safe point, if its own data is infeasible. The point then need
    /// not meet its own constraints.
    pub fn isolated(&self) -> Option<&str> {
        self.isolated.as_deref()
    }

    /// How it stands with the turns of the variable at this place, if that takes only some values.
    pub fn turn(&self, variable: usize) -> Option<Turn> {
        self.turns.iter().find(|(own, _)| *own == variable).map(|(_, turn)| *turn)
    }

    /// Whether the agent's equipment is [out of control](crate::Handle::set_out_of_control).
    pub fn is_out_of_control(&self) -> bool {
        self.runaway.is_some()
    }

    /// The set-point as an application gets it at `now`.
    pub(crate) fn at(&self, now: Duration) -> Self {
        Self { expires: self.expires.map(|time| time.saturating_sub(now)), ..self.clone() }
    }

    /// The next set-point of an agent that gives up its allowances for good.
    pub(crate) fn given_up(&self) -> Self {
        let idle = |own: &Allowance| Allowance { value: own.idle, used: own.idle, ..*own };
        Self {
            x: self.idle.clone(),
            number: (self.number.0, self.number.1 + 1),
            allowances: self.allowances.iter().map(idle).collect(),
            granted: false,
            expires: None,
            fallback: None,
            ..self.clone()
        }
    }
}

/// The most that one guarded term may be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allowance {
    pub(crate) term: usize,
    pub(crate) value: f64,
    pub(crate) used: f64,
    pub(crate) idle: f64,
    /// The allowance and the term as one of several owners counts them.
    pub(crate) part: (f64, f64),
}

impl Allowance {
    /// The term's place in the agent's [`Shape`](crate::Shape).
    pub fn term(self) -> usize {
        self.term
    }

    /// The allowance. With several owners it is the mean of what they grant.
    pub fn value(self) -> f64 {
        self.value
    }

    /// The term at the set-point. An owner's leaves out the limit.
    pub fn used(self) -> f64 {
        self.used
    }
}
