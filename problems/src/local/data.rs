//! All that one modelled agent knows.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uzawa_core::{AgentId, AgentResult, Row, RowKind};

use super::{Declared, Equipment, Formula, Function, NOT_A_NUMBER, Parameters};
use crate::ModelError;
use crate::program::Cone;

/// Version 2 adds the names of terms, version 3 the [`Extension`], version 4 cones and hidden
/// variables, and version 5 formulas with brackets, readings, margins, several owners,
/// lifting, legal values and devices. All are read, and the last is written.
const VERSION: u32 = 5;

/// Remote rows are found by name. Their indices begin here, beyond the rows of any owner, so that
/// an owner that names no rows refuses them.
pub(crate) const FIRST_REMOTE_INDEX: usize = 1 << 30;

/// One modelled agent's private share of a problem, from
/// [`Model::agent_data`](crate::Model::agent_data).
///
/// It holds the agent's variables, parameters, cost and local constraints, its own terms in shared
/// constraints by name with their fallbacks, and the names and right sides of those that it owns. Of other agents it holds only the ids of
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) extension: Option<Box<Extension>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) cones: Vec<ConeRule>,
}

/// What only an agent with parameters, guards or `at_least` rows of its own has.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Extension {
    pub parameters: Parameters,
    /// All that depends on parameters, in order of place. Each place is blank until the data is
    /// [`evaluated`](AgentData::evaluated).
    pub formulas: Vec<(Place, Formula)>,
    /// In order of their terms.
    pub guards: Vec<Guard>,
    /// The terms that were negated because their constraint is `at_least`, ascending.
    pub negated: Vec<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lifting: Option<Box<Lifting>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub equipment: Option<Box<Equipment>>,
    /// In evaluated data that has readings: the data as it was before.
    #[serde(skip)]
    pub written: Option<Arc<AgentData>>,
}

/// What only an agent has that takes part in a function of several agents, or in a row along links.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Lifting {
    /// Its terms in those of its own rows that no user wrote, ascending.
    pub helpers: Vec<usize>,
    /// A constraint that is guarded by default, but cannot be.
    pub unguardable: Option<String>,
    /// Its terms in the facets of guarded norms, ascending, each with the norm's name.
    #[serde(default)]
    pub facets: Vec<(usize, String)>,
    /// Its terms in the rows that state those norms for the iteration.
    #[serde(default)]
    pub norm_terms: Vec<usize>,
}

/// A part of an agent's data, by the index of its variable, term or local constraint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Place {
    Min(usize),
    Max(usize),
    Cost,
    Term(usize),
    /// The right side, which is then subtracted from the term.
    Right(usize),
    Fallback(usize),
    Rule(usize),
    /// Of a cone.
    Argument(usize, usize),
}

/// A term in a guarded row. The fallback has the term's sign, and leaves out the right side.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Guard {
    pub term: usize,
    pub fallback: Option<f64>,
    /// From an owner: what has been taken off the right side.
    #[serde(default)]
    pub margin: Option<f64>,
    /// The number of the constraint's owners, if it has several. Its terms then follow each other.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owners: Option<usize>,
    /// In evaluated data: how much higher the term is once all readings are stale, and whether the
    /// data pins all its variables.
    #[serde(skip)]
    pub rise: f64,
    #[serde(skip)]
    pub is_pinned: bool,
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
    /// The right side that `function` has had subtracted: 0 unless the agent owns the row. In
    /// evaluated data it is net of the agent's constants, where they cancel.
    pub right: f64,
    /// In evaluated data, the right side as it was written.
    #[serde(skip)]
    pub limit: f64,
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
    /// The hidden variable that it keeps up, if it came of a function. Such rules are the last.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub defines: Option<usize>,
}

/// A local constraint: affine functions that together lie in a cone.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ConeRule {
    pub name: String,
    pub cone: Cone,
    pub arguments: Vec<Function>,
    /// Whether it came of a function, and is no constraint of the model.
    pub is_hidden: bool,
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
            extension: None,
            cones: Vec::new(),
        }
    }

    /// Completes the data.
    pub(crate) fn extend(&mut self, extension: Option<Extension>) {
        let is_plain = self.cones.is_empty() && self.variables.iter().all(|v| v.role.is_shown());
        // Formats that store fields by position can leave out only the last ones.
        self.extension = extension.or((!is_plain).then(Extension::default)).map(Box::new);
        for own in self.extension.iter_mut().filter(|own| own.equipment.is_some()) {
            own.lifting.get_or_insert_default();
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
        self.values(result.x())
    }

    /// The values of a point of this agent, such as a set-point, named `agent.variable`.
    /// [Hidden](crate::Model::hide) variables are left out.
    pub fn values(&self, x: &[f64]) -> Vec<(String, f64)> {
        let shown = self.variables.iter().zip(x).filter(|(declared, _)| declared.role.is_shown());
        shown.map(|(declared, x)| (declared.full_name(&self.name), *x)).collect()
    }

    /// The name of the constraint that a term is in. Version 1 and imported rows have none.
    pub fn term_name(&self, term: usize) -> Option<&str> {
        self.terms.get(term).map(|term| term.name.as_str()).filter(|name| !name.is_empty())
    }

    /// The other agents that own a constraint in which this one has a term, by rising id.
    pub fn owners(&self) -> Vec<AgentId> {
        let owners = self.terms.iter().map(|term| term.owner).filter(|owner| *owner != self.id);
        owners.collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub(crate) fn lifting(&self) -> Option<&Lifting> {
        self.extension.as_ref()?.lifting.as_deref()
    }

    /// The name of the norm, if the term is in one of its facets.
    #[doc(hidden)]
    pub fn norm_of(&self, term: usize) -> Option<&str> {
        let facets = &self.lifting()?.facets;
        facets.binary_search_by_key(&term, |own| own.0).ok().map(|at| facets[at].1.as_str())
    }

    /// Evaluated data as the iteration is to see it, if that differs: the facets of norms are blank.
    pub(crate) fn without_facets(&self) -> Option<Self> {
        let facets = &self.lifting().filter(|own| !own.facets.is_empty())?.facets;
        let mut data = self.clone();
        for (at, _) in facets {
            let term = data.terms.get_mut(*at)?;
            (term.right, term.level) = (f64::from(term.owner == self.id), 0.0);
            term.function = Function { constant: -term.right, ..Function::default() };
        }
        Some(data)
    }

    /// Whether a term is the agent's own in a row that no user wrote.
    pub(crate) fn is_helper(&self, term: usize) -> bool {
        self.lifting().is_some_and(|lifting| lifting.helpers.binary_search(&term).is_ok())
    }

    /// The agent's own terms in the rows that it owns, each with its index and the row's name.
    pub(crate) fn owned_terms(&self) -> impl Iterator<Item = (usize, &Term, &str)> {
        let own = self.terms.iter().enumerate().filter(|(_, term)| term.owner == self.id);
        own.filter_map(|(at, term)| {
            let names = if term.equality { &self.equalities } else { &self.inequalities };
            Some((at, term, names.get(term.index)?.as_str()))
        })
    }

    /// The prices of the constraints that this agent keeps, shared and then local, by name.
    pub fn prices(&self, result: &AgentResult) -> Vec<(String, f64)> {
        let helpers = self.owned_terms().filter(|(at, ..)| self.is_helper(*at));
        let helpers = BTreeSet::from_iter(helpers.map(|(.., name)| name));
        let shared = self.inequalities.iter().chain(&self.equalities).zip(result.multipliers());
        let shared = shared.filter(|(name, _)| !helpers.contains(name.as_str()));
        let local = self.written_rules().map(|rule| &rule.name).zip(result.local_prices());
        shared.chain(local).map(|(name, &price)| (name.clone(), price)).collect()
    }

    /// The local constraints that are the model's own, but for cones.
    pub(crate) fn written_rules(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter().take_while(|rule| rule.defines.is_none())
    }

    pub(super) fn check_version(&self) -> Result<(), ModelError> {
        if !(1..=VERSION).contains(&self.version) {
            let cause =
                format!("is stored in version {}; this build reads 1 to {VERSION}", self.version);
            return Err(ModelError::at("agent", &self.name, cause));
        }
        Ok(())
    }

    /// Checks data in which no place is blank.
    pub(super) fn check(&self) -> Result<(), ModelError> {
        for declared in &self.variables {
            let refuse = |cause| ModelError::at("variable", &declared.full_name(&self.name), cause);
            declared.check().map_err(refuse)?;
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
        self.check_cones()?;
        let sound = |term: &Term| term.right.is_finite() && (0.0..=f64::MAX).contains(&term.level);
        self.terms.iter().all(sound).then_some(()).ok_or_else(|| refuse(NOT_A_NUMBER))
    }
}
