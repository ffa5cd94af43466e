//! Whether the fallbacks of a guarded constraint fit within its limit.

use std::collections::BTreeMap;

use serde::Serialize;
use uzawa_core::{AgentId, Row};

use super::ModelError;
use crate::local::AgentData;

/// The share of the summands' sizes by which a sum may pass its limit through rounding.
const ROUNDING: f64 = 1e-12;

/// A shared constraint that is guarded, from [`Audit::guarded`](crate::Audit::guarded).
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct GuardedConstraint {
    name: String,
    owner: String,
    sense: &'static str,
    limit: f64,
    holders: usize,
    fallbacks: Option<f64>,
}

impl GuardedConstraint {
    /// The constraint's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name of its owner.
    pub fn owner(&self) -> &str {
        &self.owner
    }

    /// `"at_most"` or `"at_least"`.
    pub fn sense(&self) -> &str {
        self.sense
    }

    /// Its right side.
    pub fn limit(&self) -> f64 {
        self.limit
    }

    /// The number of agents in it, other than its owner.
    pub fn holders(&self) -> usize {
        self.holders
    }

    /// The sum of the fallbacks. One that was left out counts as the least that its variables'
    /// bounds allow, and makes the sum `None` if there is no least.
    pub fn fallbacks(&self) -> Option<f64> {
        self.fallbacks
    }
}

/// The fallbacks of the agents seen so far, by owner and constraint.
#[derive(Default)]
pub(crate) struct Fallbacks(BTreeMap<(AgentId, String), Sum>);

/// In the solver's sign.
#[derive(Default)]
struct Sum {
    owner: Option<Owner>,
    total: f64,
    size: f64,
    holders: usize,
    given: usize,
    /// How many were left out, and count as something other than 0.
    implied: usize,
}

struct Owner {
    name: String,
    /// As the user calls it.
    constraint: String,
    row: Row,
    sign: f64,
    limit: f64,
}

/// A guarded constraint whose fallbacks do not fit.
pub(crate) struct Excess {
    pub constraint: String,
    pub row: Row,
    pub cause: String,
}

impl From<Excess> for ModelError {
    fn from(excess: Excess) -> Self {
        Self::at("constraint", &excess.constraint, excess.cause)
    }
}

impl Fallbacks {
    /// Counts an agent whose data has been evaluated.
    pub fn add(&mut self, data: &AgentData) {
        for guard in data.guard_list() {
            let term = &data.terms[guard.term];
            let sum = self.0.entry((term.owner, term.name.clone())).or_default();
            let fallback = guard.fallback.unwrap_or_else(|| data.least(guard.term));
            sum.total += fallback;
            sum.size += fallback.abs();
            sum.given += usize::from(guard.fallback.is_some());
            sum.implied += usize::from(guard.fallback.is_none() && fallback != 0.0);
            if term.owner == data.id {
                let (name, sign) = (data.name.clone(), data.term_sign(guard.term));
                let constraint = data.norm_of(guard.term).unwrap_or(&term.name).to_owned();
                sum.owner =
                    Some(Owner { name, constraint, row: term.row(), sign, limit: term.limit });
            } else {
                sum.holders += 1;
            }
        }
    }

    /// The constraints whose owners were seen.
    fn owned(&self) -> impl Iterator<Item = (&String, &Sum, &Owner)> {
        self.0.values().filter_map(|sum| sum.owner.as_ref().map(|own| (&own.constraint, sum, own)))
    }

    /// The constraints whose fallbacks pass their limits. One that still waits for its first
    /// holder has nothing to fall back.
    pub fn excesses(&self) -> impl Iterator<Item = Excess> {
        let begun = self.owned().filter(|(_, sum, _)| sum.holders + sum.given > 0);
        let over = begun.filter(|(_, sum, owner)| sum.total - owner.limit > ROUNDING * sum.size);
        over.map(|(name, sum, owner)| {
            let [total, limit] = [sum.total, owner.limit].map(|value| owner.sign * value + 0.0);
            let (than, end) = if owner.sign < 0.0 { ("less", "most") } else { ("more", "least") };
            let mut cause =
                format!("has fallbacks that sum to {total}, {than} than its limit of {limit}");
            if sum.implied > 0 {
                cause += &format!("; one that is left out counts as the {end} within its bounds");
            }
            Excess { constraint: name.clone(), row: owner.row, cause }
        })
    }

    pub fn list(&self) -> Vec<GuardedConstraint> {
        let mut owned: Vec<_> = self.owned().collect();
        owned.sort_by_key(|(.., owner)| owner.row);
        // A norm stands as its fullest facet does.
        owned.dedup_by(|next, kept| {
            let is_same = (next.0, &next.2.name) == (kept.0, &kept.2.name);
            if is_same && next.1.total > kept.1.total {
                *kept = *next;
            }
            is_same
        });
        let describe = |(name, sum, owner): (&String, &Sum, &Owner)| GuardedConstraint {
            name: name.clone(),
            owner: owner.name.clone(),
            sense: if owner.sign < 0.0 { "at_least" } else { "at_most" },
            limit: owner.sign * owner.limit + 0.0,
            holders: sum.holders,
            fallbacks: sum.total.is_finite().then_some(owner.sign * sum.total + 0.0),
        };
        owned.into_iter().map(describe).collect()
    }
}
