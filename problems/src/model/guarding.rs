//! Which constraints are guarded, and who owns them.

use std::collections::{BTreeSet, HashSet};

use uzawa_core::{AgentId, Row};

use super::lower::Scope;
use super::{ConstraintId, Expr, Model, Parameter, Sense, Stored, Variable};
use crate::local::{Formula, Summand};
use crate::wording::quoted;

impl Model {
    /// Whether a controller keeps this constraint at every instant. See
    /// [`Constraint::guarded`](crate::Constraint::guarded).
    pub fn is_guarded(&self, constraint: ConstraintId) -> bool {
        self.stored(constraint).is_some_and(|stored| {
            let is_guarded =
                stored.guarded == Some(true) || self.is_guarded_by_default(constraint, stored);
            is_shared(stored) && is_guarded
        })
    }

    pub(super) fn is_guarded_by_default(&self, id: ConstraintId, stored: &Stored) -> bool {
        is_open(stored) && !self.apart.get_or_init(|| self.find_apart()).contains(&id)
    }

    /// The constraints that say nothing of being guarded, and share no variable with any that is,
    /// though there is one.
    fn find_apart(&self) -> BTreeSet<ConstraintId> {
        let is_guarded = |stored: &&Stored| stored.guarded == Some(true) && is_shared(stored);
        let guarded = Vec::from_iter(self.constraints.values().filter(is_guarded));
        let open = Vec::from_iter(self.all_stored().filter(|(_, stored)| is_open(stored)));
        if guarded.is_empty() || open.is_empty() {
            return BTreeSet::new();
        }
        let held: HashSet<Variable> = guarded.into_iter().flat_map(variables).collect();
        let apart = open.into_iter().filter(|(_, own)| !variables(own).any(|v| held.contains(&v)));
        apart.map(|(id, _)| id).collect()
    }

    /// The agents that own, or have a term in, a constraint that is marked as guarded.
    pub(crate) fn in_marked_constraints(&self) -> BTreeSet<AgentId> {
        let marked = self.constraints.values().filter(|stored| stored.guarded == Some(true));
        marked.flat_map(Stored::agents).collect()
    }

    /// The owners of each constraint that has several.
    #[cfg(feature = "source")]
    pub(crate) fn joint_owners(&self) -> BTreeSet<Vec<AgentId>> {
        let shared = self.constraints.values().filter(|stored| stored.rows().count() > 1);
        shared.map(|stored| stored.rows().map(Row::owner).collect()).collect()
    }

    /// The rows of a shared constraint, one for each [owner](crate::Constraint::owners).
    pub fn rows(&self, constraint: ConstraintId) -> Vec<Row> {
        self.stored(constraint).into_iter().flat_map(Stored::rows).collect()
    }

    /// The parameter of `owner` that is named as `parameter` is.
    pub(super) fn namesake(
        &self,
        parameter: Parameter,
        owner: AgentId,
    ) -> Result<Parameter, String> {
        if parameter.agent == owner {
            return Ok(parameter);
        }
        let values = |agent| self.draft(agent)?.tunable.as_ref().map(|tunable| &tunable.values);
        let name = values(parameter.agent).and_then(|own| own.iter().nth(parameter.index));
        let name = name.map_or("", |(name, _)| name);
        let found = || {
            let (index, serial) = (values(owner)?.find(name)?.0, self.draft(owner)?.serial);
            let own = Parameter { agent: owner, serial, index, ..parameter };
            self.parameter(own).map(|_| own)
        };
        found().ok_or_else(|| {
            let (owner, name) = (quoted(self.agent_name(owner)), quoted(name));
            format!("has an owner {owner} with no parameter {name}; each owner needs its own")
        })
    }

    /// `sign` times a right side of the first owner's, in the parameters of the owner in `scope`.
    pub(super) fn right_of(
        &self,
        right: &Expr,
        scope: Scope,
        sign: f64,
    ) -> Result<Formula, String> {
        right.flaw.map_or(Ok(()), Err)?;
        let parameter = |p| Ok(scope.parameter(self.namesake(p, scope.agent)?)?);
        let own = right.summands().map(|summand| {
            let own = summand.indexed::<String>(&|v| Ok(scope.variable(v)?), &parameter)?;
            Ok(Summand { weight: sign * own.weight, ..own })
        });
        own.collect::<Result<_, String>>().map(Formula)
    }
}

/// Whether it is an inequality of several agents that says nothing of being guarded.
fn is_open(stored: &Stored) -> bool {
    stored.guarded.is_none() && stored.sense != Sense::Equals && is_shared(stored)
}

fn is_shared(stored: &Stored) -> bool {
    stored.row.is_some() || stored.spans()
}

impl Stored {
    /// Those with a term, and those with a variable within one. Some may come twice.
    pub(super) fn agents(&self) -> impl Iterator<Item = AgentId> {
        let inner = self.spans().then(|| variables(self)).into_iter().flatten();
        self.terms.keys().copied().chain(inner.map(|variable| variable.agent))
    }
}

fn variables(stored: &Stored) -> impl Iterator<Item = Variable> {
    let mut variables = Vec::new();
    let written = stored.terms.values().chain(stored.cone().into_iter().flat_map(|(_, all)| all));
    written
        .flat_map(Expr::summands)
        .for_each(|own| own.visit(&mut |v| variables.push(v), &mut |_| {}));
    variables.into_iter()
}
