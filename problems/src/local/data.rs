//! All that one modelled agent knows.

use serde::{Deserialize, Serialize};
use uzawa_core::{AgentId, AgentResult, Row, RowKind};

use super::{Declared, Function, LARGEST, NOT_A_NUMBER};
use crate::ModelError;

/// Version 2 adds the names of terms. Data without them is still stored as version 1.
const VERSION: u32 = 2;

/// One modelled agent's private share of a problem, from
/// [`Model::agent_data`](crate::Model::agent_data).
///
/// It holds the agent's variables, cost and local constraints, its own terms in shared constraints by name,
/// and the names and right sides of those that it owns. Of other agents it holds only the ids of
/// owners and, where its term is curved, the size of the right side to a power of two.
///
/// It can be stored in any serde format. The stored form carries a version.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AgentData {
    version: u32,
    pub(crate) id: AgentId,
    pub(crate) name: String,
    pub(crate) variables: Vec<Declared>,
    pub(crate) cost: Function,
    /// The names of the rows owned.
    pub(crate) inequalities: Vec<String>,
    pub(crate) equalities: Vec<String>,
    pub(crate) terms: Vec<Term>,
    pub(crate) rules: Vec<Rule>,
}

/// The agent's term g in a shared row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Term {
    pub owner: AgentId,
    pub equality: bool,
    pub index: usize,
    /// The constraint's name, or empty if only its index is known.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub name: String,
    pub function: Function,
    /// The right side that `function` has had subtracted: 0 unless the agent owns the row.
    pub right: f64,
    /// The rough size of the row's right side, for a curved term. 0 where it is unknown.
    pub level: f64,
}

impl Term {
    pub fn row(&self) -> Row {
        Row::new(self.owner, kind(self.equality), self.index)
    }
}

/// A local constraint: `function` ≤ 0 or = 0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rule {
    pub name: String,
    pub equality: bool,
    pub function: Function,
}

pub(super) fn kind(equality: bool) -> RowKind {
    if equality { RowKind::Equality } else { RowKind::Inequality }
}

impl AgentData {
    pub(crate) fn new(id: AgentId, name: String, variables: Vec<Declared>) -> Self {
        Self {
            version: VERSION,
            id,
            name,
            variables,
            cost: Function::default(),
            inequalities: Vec::new(),
            equalities: Vec::new(),
            terms: Vec::new(),
            rules: Vec::new(),
        }
    }

    /// The id under which the agent must run.
    pub fn id(&self) -> AgentId {
        self.id
    }

    /// The agent's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The values in this agent's part of a result, named `agent.variable`.
    pub fn variables(&self, result: &AgentResult) -> Vec<(String, f64)> {
        let names = self.variables.iter().map(|declared| declared.full_name(&self.name));
        names.zip(result.x().iter().copied()).collect()
    }

    /// The prices of the constraints that this agent keeps, shared and then local, by name.
    pub fn prices(&self, result: &AgentResult) -> Vec<(String, f64)> {
        let shared = self.inequalities.iter().chain(&self.equalities).zip(result.multipliers());
        let local = self.rules.iter().map(|rule| &rule.name).zip(result.local_prices());
        shared.chain(local).map(|(name, &price)| (name.clone(), price)).collect()
    }

    /// The data in version 1, whose terms are matched to rows by index. It serves agents that all
    /// come from one model, and is no part of the API.
    #[doc(hidden)]
    #[must_use]
    pub fn matched_by_index(mut self) -> Self {
        self.terms.iter_mut().for_each(|term| term.name.clear());
        Self { version: 1, ..self }
    }

    pub(crate) fn check(&self) -> Result<(), ModelError> {
        if !(1..=VERSION).contains(&self.version) {
            let cause =
                format!("is stored in version {}; this build reads 1 to {VERSION}", self.version);
            return Err(ModelError::at("agent", &self.name, cause));
        }
        for declared in &self.variables {
            let (min, max) = (declared.lower(), declared.upper());
            let cause = if !declared.min.iter().chain(&declared.max).all(|b| b.abs() <= LARGEST) {
                NOT_A_NUMBER.to_owned()
            } else if min > max {
                format!("has min {min} above max {max}")
            } else {
                continue;
            };
            return Err(ModelError::at("variable", &declared.full_name(&self.name), cause));
        }
        (self.cost.check(&self.variables, false))
            .map_err(|cause| ModelError::at("the cost of agent", &self.name, cause))?;
        let terms = self.terms.iter().map(|term| (&term.function, term.equality));
        let rules = self.rules.iter().map(|rule| (&rule.function, rule.equality));
        let refuse = |cause| ModelError::at("a constraint of agent", &self.name, cause);
        for (function, equality) in terms.chain(rules) {
            function.check(&self.variables, true).map_err(refuse)?;
            if equality && !function.is_affine() {
                return Err(refuse("is not convex: an equality must be affine"));
            }
        }
        let sound = |term: &Term| term.right.is_finite() && (0.0..=f64::MAX).contains(&term.level);
        self.terms.iter().all(sound).then_some(()).ok_or_else(|| refuse(NOT_A_NUMBER))
    }
}
