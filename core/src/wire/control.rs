//! The part of a message that changes rarely, and is repeated until it is acknowledged.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{AgentId, Member, Method, SilencePolicy, Status};

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn finite<'a>(numbers: impl IntoIterator<Item = &'a f64>) -> bool {
    numbers.into_iter().all(|number| number.is_finite())
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Control {
    pub revision: u64,
    /// Left out once the receiver has acknowledged a revision that had them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub constants: Option<Box<Constants>>,
    /// The round that the sender is in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub directive: Option<Arc<Directive>>,
    /// Whether the receiver is the sender's parent in this round's tree.
    #[serde(skip_serializing_if = "is_default")]
    pub parent: bool,
    /// For each of the sender's rows on this link: the frozen multiplier, and its direction.
    #[serde(skip_serializing_if = "is_default")]
    pub frozen: Box<[f64]>,
    /// For each of the sender's terms on this link: its value at the candidate, and its size.
    #[serde(skip_serializing_if = "is_default")]
    pub checked: Box<[f64]>,
    /// The sums over the sender's subtree, for its parent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tally: Option<Arc<Tally>>,
    #[serde(skip_serializing_if = "is_default")]
    pub leaving: bool,
    /// Between heralds: the verdicts of islands.
    #[serde(skip_serializing_if = "is_default")]
    pub islands: Box<[Arc<Summary>]>,
}

/// What a neighbour must know about the sender before either updates.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Constants {
    pub method: Method,
    pub q: u32,
    /// A leaf answers checks, but never relays or starts one.
    #[serde(default)]
    pub leaf: bool,
    /// Whether the sender owns any row. If so it is waited for, whatever the policy.
    #[serde(default)]
    pub owner: bool,
    /// The version of the sender's data.
    #[serde(default)]
    pub version: u64,
    /// The receiver's rows in which the sender has terms, in rising order.
    #[serde(default)]
    pub inequalities: Vec<u32>,
    #[serde(default)]
    pub equalities: Vec<u32>,
    /// The scales of the sender's rows in which the receiver has terms, once it knows which.
    #[serde(default)]
    pub scales: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lipschitz: Option<Lipschitz>,
}

/// Agent j's constants, as agent i needs them for Theorem 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lipschitz {
    /// θᵢⱼ.
    pub link: f64,
    /// θⱼ = √(Σₗ θₗⱼ²).
    pub norm: f64,
    /// Σₗ θₗⱼ.
    pub sum: f64,
    /// 1/ρⱼ, which is 0 for an agent without variables.
    pub softness: f64,
}

/// Names a round of checking. Every agent follows the greatest one that it has heard of.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(from = "(u64, u32, u64)", into = "(u64, u32, u64)")]
pub(crate) struct RoundId {
    pub epoch: u64,
    /// Decides between agents that began the same epoch. The winner is the root.
    pub rank: u32,
    /// Round 0 surveys the members, and the later ones check candidates.
    pub number: u64,
}

impl From<(u64, u32, u64)> for RoundId {
    fn from((epoch, rank, number): (u64, u32, u64)) -> Self {
        Self { epoch, rank, number }
    }
}

impl From<RoundId> for (u64, u32, u64) {
    fn from(id: RoundId) -> Self {
        (id.epoch, id.rank, id.number)
    }
}

/// What the root tells everyone as a round begins.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Directive {
    pub round: RoundId,
    /// Absent in a survey, during which agents keep the tuning that they have.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tuning: Option<Tuning>,
    /// The typical size of a variable, in units of its scale.
    pub typical: f64,
    /// In a survey: whether to forget the iteration so far, which has blown up.
    #[serde(skip_serializing_if = "is_default")]
    pub afresh: bool,
    /// Whether to try for a proof of infeasibility.
    pub certify: bool,
    /// Whether the round reports movement, which is then measured from this round.
    pub rebase: bool,
    /// The outcome of the round before. If it has a status, this round is not held.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous: Option<Arc<Summary>>,
}

/// The parameters of `auto` that one island shares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tuning {
    /// W, which weighs prices against quantities.
    pub weight: f64,
    /// α, the pull towards the slow averages, per stamp.
    pub damping: f64,
    /// λ, the part of a new price and share that an update takes in.
    pub relaxation: f64,
    /// Positive while the island ignores its costs, to find the least violation.
    pub leak: f64,
}

/// Sums and maxima over a subtree. Anything left out is 0.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Tally {
    pub members: u64,
    /// The lowest agent, which names the island.
    pub lowest: AgentId,
    pub updates: u64,
    pub cost: f64,
    /// Σ |fᵢ|.
    pub cost_size: f64,
    /// The largest violation of a row.
    pub violation: f64,
    /// The largest violation, relative to what its row allows.
    pub excess: f64,
    /// Σ |y·g| over rows + Σ |r|·(size of x), with r the stationarity residual.
    pub gap: f64,
    /// Σ y·g over rows. With the cost it makes the value of the Lagrangian.
    pub payment: f64,
    /// Σ |y·g| over terms: how much changes hands.
    pub turnover: f64,
    /// Σ |x|/s + Σ R·violation, with s and R the scales.
    pub extent: f64,
    pub variables: u64,
    /// On a rebase, the multipliers' squared movement. In a survey, the squared demand.
    pub primal: f64,
    /// On a rebase, the variables' squared movement. In a survey, the squared slope of the costs.
    pub dual: f64,
    /// What `primal` and `dual` would add up to, had only one update's move been made.
    pub agitation: f64,
    /// In a survey, the largest weight that an agent already has.
    pub weight: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proof: Option<Box<Proof>>,
    /// In a controller's survey, who takes part.
    #[serde(skip_serializing_if = "is_default")]
    pub roster: Vec<Member>,
    /// In a survey, who is frozen or dropped.
    #[serde(skip_serializing_if = "is_default")]
    pub absent: Vec<(AgentId, SilencePolicy)>,
}

/// Σᵢ inf ⟨d, gᵢ⟩ along the direction d of the multipliers. It is missing if any agent cannot tell.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Proof {
    /// With unbounded variables free to go far.
    pub far: f64,
    /// With unbounded variables kept near their present size.
    pub near: f64,
    /// Σ |d| times the violation that each row allows, which `far` must exceed.
    pub margin: f64,
    /// The rows with the largest scaled |d|, largest first.
    pub rows: Vec<(f64, String)>,
}

/// The root's judgement of one round.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Summary {
    pub round: RoundId,
    pub island: AgentId,
    pub members: u64,
    /// Whether the round's candidate replaces the point kept so far.
    pub keep: bool,
    pub stamp: u64,
    pub updates_per_agent: f64,
    pub objective: f64,
    pub violation: f64,
    pub gap: f64,
    /// The worse of violation and gap, each relative to what is allowed. At most 1 passes.
    pub residual: f64,
    /// The verdict, if this round ends the epoch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<Status>,
    #[serde(skip_serializing_if = "is_default")]
    pub message: String,
    /// Sent with a verdict only.
    #[serde(skip_serializing_if = "is_default")]
    pub roster: Vec<Member>,
    #[serde(skip_serializing_if = "is_default")]
    pub absent: Vec<(AgentId, SilencePolicy)>,
}

impl Control {
    /// Whether every number is finite, and within its range.
    pub fn is_sound(&self, largest_count: u64) -> bool {
        finite(&self.frozen)
            && finite(&self.checked)
            && self.constants.as_ref().is_none_or(|constants| constants.is_sound())
            && self.directive.as_ref().is_none_or(|directive| directive.is_sound(largest_count))
            && self.tally.as_ref().is_none_or(|tally| tally.is_sound())
            && self.islands.iter().all(|summary| summary.is_sound())
    }
}

impl Constants {
    fn is_sound(&self) -> bool {
        let rising = |rows: &[u32]| rows.is_sorted_by(|a, b| a < b);
        let Lipschitz { link, norm, sum, softness } = self.lipschitz.unwrap_or_default();
        rising(&self.inequalities)
            && rising(&self.equalities)
            && self.scales.iter().all(|scale| scale.is_finite() && *scale > 0.0)
            && [link, norm, sum, softness].iter().all(|value| value.is_finite() && *value >= 0.0)
            && self.lipschitz.is_some() == (self.method != Method::Auto)
    }
}

impl Directive {
    fn is_sound(&self, largest_count: u64) -> bool {
        let tuned = |tuning: Tuning| {
            let fractions = [tuning.damping, tuning.relaxation, tuning.leak];
            tuning.weight.is_finite()
                && tuning.weight > 0.0
                && fractions.iter().all(|fraction| (0.0..=1.0).contains(fraction))
        };
        self.round.epoch <= largest_count
            && self.typical.is_finite()
            && self.tuning.is_none_or(tuned)
            && self.previous.as_ref().is_none_or(|summary| summary.is_sound())
    }

    /// Whether the island ignores its costs in this round, to find the least violation.
    pub fn is_probe(&self) -> bool {
        self.tuning.is_some_and(|tuning| tuning.leak > 0.0)
    }

    /// The verdict that ends the epoch, if this directive carries one.
    pub fn verdict(&self) -> Option<Status> {
        self.previous.as_ref()?.status
    }
}

impl Summary {
    fn is_sound(&self) -> bool {
        finite([
            &self.updates_per_agent,
            &self.objective,
            &self.violation,
            &self.gap,
            &self.residual,
        ])
    }
}

impl Tally {
    /// How many rows in conflict are named.
    pub const NAMED_ROWS: usize = 6;

    pub fn is_sound(&self) -> bool {
        let Self {
            cost_size, violation, excess, gap, turnover, extent, primal, dual, weight, ..
        } = *self;
        let sizes = [cost_size, violation, excess, gap, turnover, extent, primal, dual, weight];
        finite([&self.cost, &self.payment, &self.agitation])
            && sizes.iter().all(|size| size.is_finite() && *size >= 0.0)
            && self
                .proof
                .as_ref()
                .is_none_or(|proof| finite([&proof.far, &proof.near, &proof.margin]))
    }

    /// Takes in a child's subtree.
    pub fn absorb(&mut self, child: &Self) {
        self.members = self.members.saturating_add(child.members);
        self.lowest = self.lowest.min(child.lowest);
        self.updates = self.updates.saturating_add(child.updates);
        self.cost += child.cost;
        self.cost_size += child.cost_size;
        self.violation = self.violation.max(child.violation);
        self.excess = self.excess.max(child.excess);
        self.gap += child.gap;
        self.payment += child.payment;
        self.turnover += child.turnover;
        self.extent += child.extent;
        self.variables = self.variables.saturating_add(child.variables);
        self.primal += child.primal;
        self.dual += child.dual;
        self.agitation += child.agitation;
        self.weight = self.weight.max(child.weight);
        self.roster.extend_from_slice(&child.roster);
        self.absent.extend_from_slice(&child.absent);
        self.proof = self.proof.take().zip(child.proof.as_ref()).map(|(mut proof, other)| {
            proof.far += other.far;
            proof.near += other.near;
            proof.margin += other.margin;
            proof.rows.extend_from_slice(&other.rows);
            proof.rows.sort_by(|a, b| b.0.total_cmp(&a.0));
            proof.rows.truncate(Self::NAMED_ROWS);
            proof
        });
    }
}
