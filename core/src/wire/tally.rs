//! The sums of a check, on their way up the tree.

use serde::{Deserialize, Serialize};
use thin_vec::ThinVec;

use super::{Illegal, Products, finite, is_default, list};
use crate::{AgentId, Member, SilencePolicy, Totals};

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
    /// A bound on the rounding of `cost`.
    #[serde(skip_serializing_if = "is_default")]
    pub rounding: f64,
    /// The summed sizes of all that the costs are made of. In a survey, those of earlier answers.
    #[serde(skip_serializing_if = "is_default")]
    pub summands: f64,
    /// What the linear costs would be, if each variable that is not 0 had at least the typical size.
    #[serde(skip_serializing_if = "is_default")]
    pub reach: f64,
    /// The largest violation of a row.
    pub violation: f64,
    /// The largest violation, relative to what its row allows.
    pub excess: f64,
    /// The same over the shared rows whose violation is more than rounding.
    #[serde(skip_serializing_if = "is_default")]
    pub leftover: f64,
    /// Σ Δy·g over those, since the round before. It is positive while violations raise their prices.
    #[serde(skip_serializing_if = "is_default")]
    pub push: f64,
    /// The longest share of the epoch for which one of those has stayed while its price rose.
    #[serde(skip_serializing_if = "is_default")]
    pub steady: f64,
    /// Whether two rows that are nearly parallel both have a price.
    #[serde(skip_serializing_if = "is_default")]
    pub parallel: bool,
    /// Σ |y·g| over rows + Σ |r|·(size of x), with r the stationarity residual.
    pub gap: f64,
    /// What the oracles may have missed by minimising inexactly.
    #[serde(skip_serializing_if = "is_default")]
    pub doubt: f64,
    /// Σ y·g over rows. With the cost it makes the value of the Lagrangian.
    pub payment: f64,
    /// Σ |y·g| over terms: how much changes hands.
    #[serde(rename = "turnover")]
    pub priced_terms_size: f64,
    /// Σ |x|/s + Σ R·violation, with s and R the scales.
    pub extent: f64,
    pub variables: u64,
    /// On a rebase, the multipliers' squared movement. In a survey, the squared demand.
    #[serde(rename = "primal")]
    pub price_movement: f64,
    /// On a rebase, the variables' squared movement. In a survey, the squared slope of the costs.
    #[serde(rename = "dual")]
    pub variable_movement: f64,
    /// What those two movements would add up to, had only one update's move been made.
    pub agitation: f64,
    /// In the last stage of `auto`, the most by which a move has broken the condition of its proof.
    #[serde(skip_serializing_if = "is_default")]
    pub strain: f64,
    /// In a survey, the largest weight that an agent already has.
    pub weight: f64,
    /// Σ |y·g| over rows: about how far their residuals move the cost.
    pub mismatch: f64,
    /// The size of the costs without their constants.
    #[serde(rename = "stake")]
    pub cost_size_without_constants: f64,
    /// How far the agents' parts of the Lagrangian can fall from the candidate. It is missing if
    /// any can fall for ever, or cannot tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[serde(rename = "fall")]
    pub lagrangian_gap: Option<f64>,
    /// The largest stationarity residual, relative to the slope of its variable's own cost.
    #[serde(skip_serializing_if = "is_default")]
    pub movement: f64,
    /// The same relative to all its summands, or 1 if some minimiser is too inexact to tell.
    pub imbalance: f64,
    /// Over the terms that have a price: Σ |y|·size, Σ |y|/R and Σ R·size.
    pub binding: [f64; 3],
    #[serde(skip_serializing_if = "Option::is_none")]
    pub opening: Option<Box<Opening>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ray: Option<Box<Ray>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub objection: Option<Box<Objection>>,
    /// If the directive asks for it: the largest excess, and the name of its row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst: Option<Box<(f64, String)>>,
    /// Why this candidate is no answer even if it is optimal, in the words of some agent's oracle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flaw: Option<Box<str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proof: Option<Box<Proof>>,
    /// What Σ direction·g is at some points of the agents. No proof can exceed it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attained: Option<f64>,
    /// In a solve, from agents with discrete variables.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub illegal: Option<Box<Illegal>>,
    /// In a trial of the quasi-Newton search, where nothing else is summed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub products: Option<Box<Products>>,
    /// In a controller's survey, who takes part.
    #[serde(with = "list", skip_serializing_if = "is_default")]
    pub roster: ThinVec<Member>,
    /// In a survey, who is frozen or dropped.
    #[serde(with = "list", skip_serializing_if = "is_default")]
    pub absent: ThinVec<(AgentId, SilencePolicy)>,
    /// In a survey, who is held because its own data is infeasible, and why. They are absent too.
    #[serde(with = "list", skip_serializing_if = "is_default")]
    pub isolated: ThinVec<(AgentId, String)>,
}

/// What is summed only in the first two rounds of an epoch. It is missing if any agent omits it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Opening {
    /// In a survey: how often the gap is to be tightened, since the costs of islands cancel.
    pub refinement: u8,
    /// In a survey: how many rows have slack, and the sum of the logarithms of their demands.
    pub slack: [f64; 2],
    /// In a survey: the least positive curvature of a cost in natural units, or 0.
    pub curvature: f64,
    /// In a survey: the highest stamp. It is missing if any agent cannot run in lockstep.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stamp: Option<u64>,
    /// In a survey: the best checked point of earlier epochs on the same data.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub best: Option<Merit>,
    /// In a survey.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub totals: Option<Totals>,
    /// In round 1: the sum of the least costs, which is the lower bound at prices of 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub least_cost: Option<f64>,
}

/// How good a checked point is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Merit {
    /// How far it is from passing.
    pub progress: f64,
    /// The weight under which it was found.
    pub weight: f64,
}

impl Merit {
    pub fn better(one: Option<Self>, other: Option<Self>) -> Option<Self> {
        one.into_iter().chain(other).min_by(|a, b| a.progress.total_cmp(&b.progress))
    }
}

/// The change of cost along a ray. It is missing if the ray leaves any agent's domain.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Ray {
    /// Over a first leg, and over a second that is far longer.
    pub near: f64,
    pub far: f64,
    /// The summed sizes of the changes over the second.
    pub size: f64,
    /// The change of the agent whose cost falls most, and its name.
    pub leader: (f64, String),
}

/// Why no candidate of this epoch can be the optimum.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Objection {
    /// True if two agents disagree on what they solve, and false if one's own cost is unbounded.
    pub refused: bool,
    pub message: String,
}

/// Σᵢ inf ⟨d, gᵢ⟩ along the direction d of the multipliers. It is missing if any agent cannot tell.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Proof {
    /// At any distance. Only this is a proof, and it is missing where there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exact: Option<f64>,
    /// With unbounded variables free to go far.
    pub far: f64,
    /// With unbounded variables kept near their present size.
    pub near: f64,
    /// Σ |d| times the violation that each row allows, against which a bound is judged.
    pub margin: f64,
    /// The rows with the largest scaled |d|, largest first.
    pub rows: Vec<(f64, String)>,
}

impl Tally {
    /// How many rows in conflict are named.
    pub const NAMED_ROWS: usize = 6;

    pub fn is_sound(&self) -> bool {
        let Self {
            cost_size,
            violation,
            excess,
            gap,
            priced_terms_size,
            extent,
            price_movement,
            variable_movement,
            weight,
            ..
        } = *self;
        let sizes = [
            cost_size,
            violation,
            excess,
            gap,
            priced_terms_size,
            extent,
            price_movement,
            variable_movement,
            weight,
        ];
        let sizes = sizes.iter().chain([
            &self.rounding,
            &self.summands,
            &self.reach,
            &self.leftover,
            &self.steady,
            &self.doubt,
        ]);
        let opened = |opening: &Opening| {
            let totals = opening.totals.iter().flat_map(|totals| &totals.values);
            opening.best.is_none_or(|best| {
                finite([&best.progress]) && (0.0..=f64::MAX).contains(&best.weight)
            }) && finite(
                totals
                    .chain(&opening.least_cost)
                    .chain(opening.slack.iter().chain([&opening.curvature])),
            )
        };
        finite([&self.cost, &self.payment, &self.agitation].into_iter().chain(&self.lagrangian_gap))
            && finite(
                [
                    &self.mismatch,
                    &self.cost_size_without_constants,
                    &self.imbalance,
                    &self.strain,
                    &self.push,
                    &self.movement,
                ]
                .into_iter()
                .chain(self.binding.iter().chain(&self.attained)),
            )
            && self.opening.as_deref().is_none_or(opened)
            && self.illegal.as_deref().is_none_or(Illegal::is_sound)
            && self.products.as_deref().is_none_or(Products::is_sound)
            && self.ray.as_ref().is_none_or(|ray| finite([&ray.near, &ray.far, &ray.size]))
            && sizes.into_iter().all(|size| size.is_finite() && *size >= 0.0)
            && self.proof.as_ref().is_none_or(|proof| {
                finite([&proof.far, &proof.near, &proof.margin].into_iter().chain(&proof.exact))
            })
    }

    /// Takes in a child's subtree.
    pub fn absorb(&mut self, child: &Self) {
        self.members = self.members.saturating_add(child.members);
        self.lowest = self.lowest.min(child.lowest);
        self.updates = self.updates.saturating_add(child.updates);
        self.rounding += child.rounding + rounding_of_sum(self.cost, child.cost);
        self.cost += child.cost;
        self.cost_size += child.cost_size;
        self.summands += child.summands;
        self.reach += child.reach;
        self.leftover = self.leftover.max(child.leftover);
        self.push += child.push;
        self.parallel |= child.parallel;
        self.steady = self.steady.max(child.steady);
        self.movement = self.movement.max(child.movement);
        self.violation = self.violation.max(child.violation);
        self.excess = self.excess.max(child.excess);
        self.gap += child.gap;
        self.doubt += child.doubt;
        self.payment += child.payment;
        self.priced_terms_size += child.priced_terms_size;
        self.extent += child.extent;
        self.variables = self.variables.saturating_add(child.variables);
        self.price_movement += child.price_movement;
        self.variable_movement += child.variable_movement;
        self.agitation += child.agitation;
        self.strain = self.strain.max(child.strain);
        self.weight = self.weight.max(child.weight);
        self.mismatch += child.mismatch;
        self.cost_size_without_constants += child.cost_size_without_constants;
        self.lagrangian_gap = sum(self.lagrangian_gap, child.lagrangian_gap);
        self.imbalance = self.imbalance.max(child.imbalance);
        self.binding.iter_mut().zip(child.binding).for_each(|(own, other)| *own += other);
        merge(&mut self.opening, &child.opening, Opening::absorb);
        merge(&mut self.ray, &child.ray, Ray::absorb);
        merge(&mut self.proof, &child.proof, Proof::absorb);
        self.attained = sum(self.attained, child.attained);
        merge(&mut self.products, &child.products, Products::absorb);
        self.products.take_if(|products| !products.is_sound());
        if self.objection.as_ref().is_none_or(|own| !own.refused) && child.objection.is_some() {
            self.objection.clone_from(&child.objection);
        }
        let excess = |worst: &Option<Box<(f64, String)>>| worst.as_ref().map(|worst| worst.0);
        if excess(&child.worst) > excess(&self.worst) {
            self.worst.clone_from(&child.worst);
        }
        self.flaw = self.flaw.take().or_else(|| child.flaw.clone());
        child.illegal.iter().for_each(|other| self.illegal.get_or_insert_default().absorb(other));
        self.roster.extend_from_slice(&child.roster);
        self.absent.extend_from_slice(&child.absent);
        self.isolated.extend_from_slice(&child.isolated);
    }
}

impl Opening {
    /// The lesser of two numbers, of which 0 stands for none.
    pub fn least(a: f64, b: f64) -> f64 {
        if a > 0.0 && (a < b || b <= 0.0) { a } else { b.max(0.0) }
    }

    fn absorb(&mut self, other: &Self) {
        self.refinement = self.refinement.max(other.refinement);
        self.slack = [0, 1].map(|at| self.slack[at] + other.slack[at]);
        self.curvature = Self::least(self.curvature, other.curvature);
        self.stamp = self.stamp.zip(other.stamp).map(|(own, other)| own.max(other));
        self.best = Merit::better(self.best, other.best);
        let both = self.least_cost.zip(other.least_cost);
        self.least_cost = both.and_then(|(a, b)| sum(Some(a + b), Some(-rounding_of_sum(a, b))));
        self.totals = match (self.totals.take(), &other.totals) {
            (Some(mut own), Some(other))
                if (own.family, own.values.len()) == (other.family, other.values.len()) =>
            {
                own.values.iter_mut().zip(&other.values).for_each(|(own, other)| *own += other);
                Some(Totals { whole: own.whole && other.whole, ..own })
            }
            (own, other) => own.or(other.clone()).map(|some| Totals { whole: false, ..some }),
        };
    }
}

impl Ray {
    fn absorb(&mut self, other: &Self) {
        self.near += other.near;
        self.far += other.far;
        self.size += other.size;
        if other.leader.0 < self.leader.0 {
            self.leader.clone_from(&other.leader);
        }
    }
}

impl Proof {
    fn absorb(&mut self, other: &Self) {
        self.exact = sum(self.exact, other.exact);
        self.far += other.far;
        self.near += other.near;
        self.margin += other.margin;
        self.rows.extend_from_slice(&other.rows);
        self.rows.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.rows.truncate(Tally::NAMED_ROWS);
    }
}

/// By how much `a + b` is rounded, exactly (Knuth's two-sum).
fn rounding_of_sum(a: f64, b: f64) -> f64 {
    let from_b = (a + b) - a;
    ((a - ((a + b) - from_b)) + (b - from_b)).abs()
}

fn sum(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    Some(a? + b?).filter(|sum| sum.is_finite())
}

/// A part that either side lacks is lost.
fn merge<T>(own: &mut Option<Box<T>>, other: &Option<Box<T>>, absorb: fn(&mut T, &T)) {
    match (own.as_deref_mut(), other) {
        (Some(own), Some(other)) => absorb(own, other),
        _ => *own = None,
    }
}
