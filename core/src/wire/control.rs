//! The part of a message that changes rarely, and is repeated until it is acknowledged.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use thin_vec::ThinVec;

use super::{Action, Aim, Grant, Pairs, Rounding, Tally, Trial, Usage, finite, is_default, list};
use crate::{AgentId, Member, Method, SilencePolicy, Status, Totals, oracle::Lipschitz};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Control {
    pub revision: u64,
    /// Left out once the receiver has acknowledged a revision that had them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub constants: Option<Arc<Constants>>,
    /// The round that the sender is in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub directive: Option<Arc<Directive>>,
    /// Whether the receiver is the sender's parent in this round's tree.
    #[serde(skip_serializing_if = "is_default")]
    pub parent: bool,
    /// For each of the sender's rows on this link: the frozen multiplier, and its direction.
    #[serde(with = "list", skip_serializing_if = "is_default")]
    pub frozen: Pairs,
    /// For each of the sender's terms on this link: its value at the candidate, and its size.
    #[serde(with = "list", skip_serializing_if = "is_default")]
    pub checked: Pairs,
    /// In a survey, for each of those terms: its part of its row's sketch. In round 1, for each of the
    /// sender's rows on this link: the whole sketch.
    #[serde(with = "list", skip_serializing_if = "is_default")]
    pub sketches: ThinVec<[f64; 4]>,
    /// Left out once the receiver has acknowledged a revision that had them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub intervals: Option<Box<Intervals>>,
    /// The sums over the sender's subtree, for its parent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tally: Option<Arc<Tally>>,
    /// In a solve that is `solved`: who is known to have that verdict.
    #[serde(skip_serializing_if = "is_default")]
    pub informed: Informed,
    #[serde(skip_serializing_if = "is_default")]
    pub leaving: bool,
    /// For guarded rows: from a holder, and from an owner.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub usage: Option<Arc<Usage>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grant: Option<Arc<Grant>>,
    /// Whether it has nothing but those two, and the rest is as in the last control.
    #[serde(skip_serializing_if = "is_default")]
    pub partial: bool,
    /// From a user's update rule.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub published: Option<Arc<Published>>,
    /// Between nodes: the verdicts of islands.
    #[serde(with = "list", skip_serializing_if = "is_default")]
    pub islands: ThinVec<Arc<Summary>>,
    /// Between nodes: who holds those verdicts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub census: Option<Box<Census>>,
}

/// What a user's rule tells a neighbour, for the sender's rows on the link and then for its terms.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Published {
    pub epoch: u64,
    pub degrees: Vec<u32>,
    /// One vector after another.
    pub values: Vec<f64>,
}

impl Published {
    fn is_sound(&self) -> bool {
        finite(&self.values) && self.values.len().is_multiple_of(self.degrees.len())
    }
}

/// Who has a verdict. It goes up the tree along which the verdict spread, and then down again.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Informed {
    #[default]
    Sender,
    Subtree,
    Island,
}

/// How many agents a node has, and how many of them hold each of its verdicts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Census {
    pub agents: u64,
    pub holders: Vec<u64>,
}

/// What the rows imply, in the sender's epoch. Each is \[least, greatest\], and may be infinite.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Intervals {
    /// For each of the sender's terms on this link: what it can be.
    pub ranges: Box<[[f64; 2]]>,
    /// For each of the sender's rows on this link: what the others leave for the receiver's term.
    pub limits: Box<[[f64; 2]]>,
}

/// What a neighbour must know about the sender before either updates.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Constants {
    pub method: Method,
    pub q: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tolerance: Option<f64>,
    /// The sender's name, for messages.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<Arc<str>>,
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
    #[serde(default, with = "list")]
    pub inequalities: SmallVec<[u32; 4]>,
    #[serde(default, with = "list")]
    pub equalities: SmallVec<[u32; 4]>,
    /// The names of those rows, inequalities first, if the sender knows them.
    #[serde(default, with = "list", skip_serializing_if = "is_default")]
    pub names: ThinVec<Arc<str>>,
    /// The scales of the sender's rows in which the receiver has terms, once it knows which.
    #[serde(default, with = "list")]
    pub scales: SmallVec<[f64; 2]>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lipschitz: Option<Box<Lipschitz>>,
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

impl RoundId {
    /// Whether both rounds are of one epoch, under one root.
    pub fn shares_epoch(self, other: Self) -> bool {
        (self.epoch, self.rank) == (other.epoch, other.rank)
    }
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
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Directive {
    pub round: RoundId,
    /// In a survey it is only for agents that have none, and may be absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tuning: Option<Tuning>,
    /// The typical size of a variable, in units of its scale.
    pub typical: f64,
    /// The typical size and the typical price of the rows that bind, in natural units.
    pub row_size: Option<f64>,
    pub price: f64,
    /// Whether the agents work out the bounds that the rows imply.
    #[serde(skip_serializing_if = "is_default")]
    pub narrow: bool,
    /// In round 1: the island's totals, and its lowest agent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub totals: Option<(Totals, AgentId)>,
    /// In a survey: whether to forget the iteration so far, which has blown up.
    #[serde(skip_serializing_if = "is_default")]
    pub afresh: bool,
    /// Whether to try for a proof of infeasibility.
    pub certify: bool,
    /// Whether to name the row that is furthest from being met, in case the run gives up.
    #[serde(skip_serializing_if = "is_default")]
    pub explain: bool,
    /// Whether the round reports movement, which is then measured from this round.
    pub rebase: bool,
    /// After such a round: the usual squared movement of a variable or of its prices.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub usual: Option<f64>,
    /// In round 1 of an epoch that is in the last stage of `auto`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lockstep: Option<Lockstep>,
    /// Present if the round belongs to the quasi-Newton search. No island with a leaf has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trial: Option<Box<Trial>>,
    /// In a survey, if the epoch is a step in the search for a legal point.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rounding: Option<Box<Rounding>>,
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
    /// Positive while the variables are drawn towards 0, to find a ray along which the cost falls.
    #[serde(default, skip_serializing_if = "is_default")]
    pub shrink: f64,
}

/// How the last stage of `auto` is run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lockstep {
    /// The stamp of the first turn, which no agent has reached.
    pub from: u64,
    /// κ, by which every step is divided.
    pub caution: f64,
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
    /// If no candidate on this data has been better: how far this one is from passing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub best: Option<f64>,
    pub stamp: u64,
    pub updates_per_agent: f64,
    pub objective: f64,
    pub violation: f64,
    pub gap: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lower_bound: Option<f64>,
    /// How often the gap was tightened. It is missing if some agent cannot be asked to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refinement: Option<u8>,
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
    /// Those of the absent that are held because their own data is infeasible, and why.
    #[serde(skip_serializing_if = "is_default")]
    pub isolated: Vec<(AgentId, String)>,
    /// The step of every member's data, if that is the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<u64>,
}

impl Control {
    /// Whether every number is finite, and within its range.
    pub fn is_sound(&self, largest_count: u64) -> bool {
        finite(&self.frozen)
            && finite(&self.checked)
            && finite(self.sketches.as_flattened())
            && self.intervals.as_ref().is_none_or(|intervals| intervals.is_sound())
            && self.constants.as_ref().is_none_or(|constants| constants.is_sound())
            && self.directive.as_ref().is_none_or(|directive| directive.is_sound(largest_count))
            && self.tally.as_ref().is_none_or(|tally| tally.is_sound())
            && self.grant.as_ref().is_none_or(|grant| grant.is_sound())
            && self.published.as_ref().is_none_or(|published| published.is_sound())
            && self.islands.iter().all(|summary| summary.is_sound())
    }
}

impl Intervals {
    fn is_sound(&self) -> bool {
        let sound = |&[least, most]: &[f64; 2]| least < f64::INFINITY && most > f64::NEG_INFINITY;
        self.ranges.iter().chain(&self.limits).all(sound)
    }
}

impl Constants {
    fn is_sound(&self) -> bool {
        let rising = |rows: &[u32]| rows.is_sorted_by(|a, b| a < b);
        let Lipschitz { link, norm, sum, softness } =
            self.lipschitz.as_deref().copied().unwrap_or_default();
        rising(&self.inequalities)
            && rising(&self.equalities)
            && [0, self.inequalities.len() + self.equalities.len()].contains(&self.names.len())
            && self.scales.iter().all(|scale| scale.is_finite() && *scale > 0.0)
            && [link, norm, sum, softness].iter().all(|value| value.is_finite() && *value >= 0.0)
    }
}

impl Directive {
    fn is_sound(&self, largest_count: u64) -> bool {
        let tuned = |tuning: Tuning| {
            let fractions = [tuning.damping, tuning.relaxation, tuning.leak, tuning.shrink];
            tuning.weight.is_finite()
                && tuning.weight > 0.0
                && fractions.iter().all(|fraction| (0.0..=1.0).contains(fraction))
        };
        self.round.epoch.max(self.round.number) <= largest_count
            && finite([&self.typical, &self.price].into_iter().chain(&self.row_size))
            && finite(self.totals.iter().flat_map(|(totals, _)| &totals.values))
            && self.tuning.is_none_or(tuned)
            && self.usual.is_none_or(|usual| usual.is_finite() && usual > 0.0)
            && self.lockstep.is_none_or(|plan| plan.caution.is_finite() && plan.caution >= 1.0)
            && self.trial.as_deref().is_none_or(Trial::is_sound)
            && self.rounding.as_deref().is_none_or(Rounding::is_sound)
            && self.previous.as_ref().is_none_or(|summary| summary.is_sound())
    }

    /// Whether the round's point is found without the costs, as that of the least violation.
    pub fn is_probe(&self) -> bool {
        let leaks = self.tuning.is_some_and(|tuning| tuning.leak > 0.0);
        self.trial.as_ref().map_or(leaks, |trial| trial.aim == Aim::Feasible)
    }

    /// Whether the round tests the point's direction as a ray, and not the point.
    pub fn seeks_ray(&self) -> bool {
        let shrinks = self.tuning.is_some_and(|tuning| tuning.shrink > 0.0);
        self.trial.as_ref().map_or(shrinks, |trial| trial.aim == Aim::Ray)
    }

    /// Whether the iteration looks for a conflict or a ray, and not for the optimum.
    pub fn is_search(&self) -> bool {
        self.tuning.is_some_and(|tuning| tuning.leak > 0.0 || tuning.shrink > 0.0)
    }

    /// The round's trial, unless the round is a check.
    pub fn unchecked_trial(&self) -> Option<&Trial> {
        self.trial.as_deref().filter(|trial| trial.action != Action::Check)
    }

    /// The verdict that ends the epoch, if this directive carries one.
    pub fn verdict(&self) -> Option<Status> {
        self.previous.as_ref()?.status
    }
}

impl Summary {
    /// The absent agents that took no part in the round.
    pub fn silent(&self) -> impl Iterator<Item = (AgentId, SilencePolicy)> {
        let took_part = |id| {
            self.isolated.iter().any(|(own, _)| *own == id)
                || self.roster.iter().any(|member| member.agent() == id)
        };
        self.absent.iter().copied().filter(move |(id, _)| !took_part(*id))
    }

    /// Whether this is a verdict that one agent has declared, without any check. That is never
    /// `solved`.
    pub fn is_declared(&self) -> bool {
        self.members == 0 && self.status.is_some_and(|status| !status.has_answer())
    }

    fn is_sound(&self) -> bool {
        finite([
            &self.updates_per_agent,
            &self.objective,
            &self.violation,
            &self.gap,
            &self.residual,
        ]) && finite(self.lower_bound.iter().chain(&self.best))
    }
}
