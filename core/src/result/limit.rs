//! A guarded row, as its owner sees it.

use std::{fmt, sync::Arc};

use crate::AgentId;

/// A guarded row: its limit, and what its owner counts against that.
#[derive(Clone, Debug, PartialEq)]
pub struct Limit {
    pub(crate) owner: AgentId,
    pub(crate) row: usize,
    pub(crate) name: Arc<str>,
    pub(crate) limit: f64,
    pub(crate) counted: f64,
    pub(crate) over: bool,
    pub(crate) owners: usize,
    /// Whether some holder takes it to have another number of owners.
    pub(crate) is_miscounted: bool,
    /// Whether its owner's files are older than what it has granted on before.
    pub(crate) is_behind: bool,
    pub(crate) awaits_check: bool,
    /// Whether the end of an export or a reading would leave an excess that stays.
    pub(crate) is_unsecured: bool,
    pub(crate) risk: Option<String>,
    pub(crate) holders: Vec<Holder>,
}

impl Limit {
    /// The agent that grants the allowances.
    pub fn owner(&self) -> AgentId {
        self.owner
    }

    /// How many owners guard the limit. Each divides all of it, and a holder may use the mean of
    /// its allowances.
    pub fn owners(&self) -> usize {
        self.owners
    }

    /// The row's place among its owner's inequalities.
    pub fn row(&self) -> usize {
        self.row
    }

    /// The row's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The right side, with any margin that is kept free of it.
    pub fn limit(&self) -> f64 {
        self.limit
    }

    /// The most that the holders may be using together, as far as that is known.
    pub fn counted(&self) -> f64 {
        self.counted
    }

    /// Whether more is counted than the limit allows.
    pub fn is_over(&self) -> bool {
        self.over
    }

    /// Why the limit cannot be promised now, or `None` if it is.
    pub fn risk(&self) -> Option<&str> {
        self.risk.as_deref()
    }

    /// The agents with a term in the row.
    pub fn holders(&self) -> &[Holder] {
        &self.holders
    }
}

/// One agent's part in a [`Limit`].
#[derive(Clone, Debug, PartialEq)]
pub struct Holder {
    pub(crate) agent: AgentId,
    pub(crate) name: Option<Arc<str>>,
    pub(crate) allowance: Option<f64>,
    pub(crate) offered: Option<f64>,
    pub(crate) confirmed: Option<f64>,
    pub(crate) is_on_loan: bool,
    pub(crate) used: Option<f64>,
    pub(crate) step: Option<u64>,
    pub(crate) state: HolderState,
}

impl Holder {
    /// The agent.
    pub fn agent(&self) -> AgentId {
        self.agent
    }

    /// Its name, if this process knows it.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// What the owner counts for it, or `None` while that is not known.
    pub fn allowance(&self) -> Option<f64> {
        self.allowance
    }

    /// The newest allowance that the owner has granted it.
    pub fn offered(&self) -> Option<f64> {
        self.offered
    }

    /// The most that its equipment may be using, as it last reported. A cut shows here only once it
    /// has been confirmed and has settled.
    pub fn confirmed(&self) -> Option<f64> {
        self.confirmed
    }

    /// Whether its allowance rests on an export or a reading, and so runs out unless it is renewed.
    pub fn is_on_loan(&self) -> bool {
        self.is_on_loan
    }

    /// Its term at the last set-point that the owner has heard of.
    pub fn used(&self) -> Option<f64> {
        self.used
    }

    /// The step of its data.
    pub fn step(&self) -> Option<u64> {
        self.step
    }

    /// How it stands with the owner.
    pub fn state(&self) -> HolderState {
        self.state
    }
}

/// How a [`Holder`] stands with its owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HolderState {
    /// It answers.
    Present,
    /// It answers, but has data of an earlier step, or is slow to carry out a cut.
    Late,
    /// It does not answer, and keeps its allowance.
    Silent,
    /// Its lease has run out, and only its fallback is counted.
    Lapsed,
    /// It has not said what it holds since the owner started.
    Unheard,
    /// It has been [recalled](crate::Handle::recall), and holds no more than it must.
    Recalled,
    /// Its equipment is [out of control](crate::Handle::set_out_of_control), and counted at its worst.
    OutOfControl,
}

impl fmt::Display for HolderState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Present => "present",
            Self::Late => "late",
            Self::Silent => "silent",
            Self::Lapsed => "lapsed",
            Self::Unheard => "unheard",
            Self::Recalled => "recalled",
            Self::OutOfControl => "out_of_control",
        })
    }
}
