//! Adds and changes a model's constraints, and gives each shared one its row.

use std::collections::BTreeSet;

use uzawa_core::{AgentId, Row, RowKind};

use super::lower::Scope;
use super::{Constraint, ConstraintId, Expr, Model, ModelError, Sense, Stored};
use crate::local::LARGEST;
use crate::total::Total;

/// Each holder has a term in the row of each owner.
const MOST_OWNERS: usize = 16;

impl Model {
    /// Adds a constraint. A function in it may have the variables of several agents. The
    /// constraint can then be guarded only if that is an `abs`, a `max`, or a norm such as
    /// [`Expr::phases`]. The owner's parameters on the right are part of the
    /// right side, and any other parameter is part of its own agent's term.
    pub fn add_constraint(&mut self, name: impl Into<String>, rule: Constraint) -> ConstraintId {
        let (id, name) = (self.new_constraint_id(), name.into());
        let Constraint { left, sense, right: mut rest, mut owners, shared, guarded, margin, cone } =
            rule;
        let has_several = owners.len() > 1;
        if has_several && (sense == Sense::Equals || cone.is_some() || guarded == Some(false)) {
            let cause = "has several owners, which only a guarded inequality can have";
            self.misused(ModelError::at("constraint", &name, cause));
            return id;
        }
        if owners.len() > MOST_OWNERS || BTreeSet::from_iter(&owners).len() < owners.len() {
            let cause = format!("must name each owner once, and at most {MOST_OWNERS} of them");
            self.misused(ModelError::at("constraint", &name, cause));
            return id;
        }
        // The first is the one in whose parameters the right side is written.
        let writer = rest.agent_of_constants();
        owners.sort_by_key(|owner| Some(*owner) != writer);
        let (named, guarded) = (owners.first().copied(), guarded.or(has_several.then_some(true)));
        if margin != 0.0
            && (sense == Sense::Equals || cone.is_some() || !(0.0..=LARGEST).contains(&margin))
        {
            let cause = "cannot have this margin; an inequality can have one between 0 and 1e100";
            self.misused(ModelError::at("constraint", &name, cause));
            return id;
        }
        if let Some(cone) = cone {
            self.add_cone(id, name, cone, named, (shared, guarded));
            return id;
        }
        let (named, mut left) = (named.or(writer), left);
        if has_several {
            // Each owner needs them.
            let numbers = left.take_numbers();
            rest -= Expr::from(numbers.value) + numbers.lost;
        }
        let mut open =
            named.map(|owner| rest.take_constants_of(owner)).filter(Expr::has_parameters);
        let Total { value: right, lost } = rest.take_numbers();
        open.as_mut().unwrap_or(&mut rest).lost += lost;
        let left = left - rest;
        let mut own = Expr { flaw: left.flaw, ..Expr::default() };
        own.set_number(left.number());
        let constants = own.linear.constant;
        let mut terms = left.by_agent();
        let owned = |agent: &AgentId| self.draft(*agent).map(|d| d.inequalities + d.equalities);
        let owner = named
            .or_else(|| terms.keys().copied().rev().max_by_key(owned))
            .or_else(|| self.drafts().next().map(|(agent, _)| agent))
            .unwrap_or_default();
        let awaits_terms = terms.is_empty() && named.is_some();
        *terms.entry(owner).or_default() += own;
        owners.iter().for_each(|owner| _ = terms.entry(*owner).or_default());
        if terms.keys().any(|&agent| self.draft(agent).is_none()) {
            let cause = "has an owner or a variable that is not of a modelled agent of this model";
            self.misused(ModelError::at("constraint", &name, cause));
            return id;
        }
        let copied = owners
            .iter()
            .skip(1)
            .filter_map(|&agent| Some(Scope { agent, draft: self.draft(agent)? }));
        if let Some(cause) =
            copied.filter_map(|scope| self.right_of(open.as_ref()?, scope, 1.0).err()).next()
        {
            self.misused(ModelError::at("constraint", &name, cause));
            return id;
        }
        for &agent in terms.keys() {
            self.draft_mut(agent).map(|draft| draft.constraints.insert(id));
        }
        let shared = shared || awaits_terms || terms.len() > 1;
        let row = shared.then(|| self.next_row(owner, sense.kind()));
        let mut stored =
            Stored { right, row, terms, constants, guarded, ..Stored::new(name, sense, owner) };
        for &other in owners.iter().skip(1) {
            stored.extras.get_or_insert_default().copies.push(self.next_row(other, sense.kind()));
        }
        if open.is_some() {
            stored.extras.get_or_insert_default().right = open;
        }
        if margin > 0.0 {
            stored.extras.get_or_insert_default().margin = margin;
            stored.right -= sense.sign() * margin;
        }
        self.store(id, stored);
        id
    }

    /// Sets all that `agent` adds to the left side of a constraint, a constant included. This is
    /// how a newcomer enters a constraint, and only its own data changes. If the constraint is
    /// guarded, so is the term.
    ///
    /// A local constraint that gains a second agent becomes shared, which changes its owner too.
    pub fn set_term(&mut self, constraint: ConstraintId, agent: AgentId, term: impl Into<Expr>) {
        if self.comparison_mut(constraint).is_none() {
            return;
        }
        let term = term.into();
        self.has_spans |= !term.is_within(agent);
        let Some(draft) = self.draft_mut(agent) else { return };
        draft.constraints.insert(constraint);
        let Some(stored) = self.stored_mut(constraint) else { return };
        stored.constants += term.linear.constant;
        stored.constants -= stored.terms.insert(agent, term).map_or(0.0, |t| t.linear.constant);
        if stored.row.is_none() && agent != stored.owner {
            let (owner, kind) = (stored.owner, stored.sense.kind());
            let row = self.next_row(owner, kind);
            self.stored_mut(constraint).map(|stored| stored.row.insert(row));
        }
    }

    /// Sets the allowance that `agent` keeps in a [guarded](Constraint::guarded) constraint once its
    /// lease has run out: a number, or an expression in its parameters. It is a value of the agent's
    /// term as written, or in a norm the length of its own part. Without one, the agent falls back to its idle point.
    ///
    /// [`problem`](Self::problem) refuses fallbacks whose sum breaks the constraint.
    pub fn set_fallback(
        &mut self,
        constraint: ConstraintId,
        agent: AgentId,
        value: impl Into<Expr>,
    ) {
        let Some(stored) = self.stored_mut(constraint) else { return };
        let cause = if stored.guarded == Some(false) || stored.sense == Sense::Equals {
            "is not guarded, so it takes no fallback".to_owned()
        } else if !stored.terms.contains_key(&agent) && !stored.agents().any(|own| own == agent) {
            format!("has no term of agent {agent}; call `set_term` before `set_fallback`")
        } else {
            stored.extras.get_or_insert_default().fallbacks.insert(agent, value.into());
            stored.guarded = Some(true);
            return;
        };
        let error = ModelError::at("constraint", &stored.name, cause);
        self.misused(error);
    }

    /// Replaces the constant on the right of a constraint, with any parameters in it. That is data
    /// of its [`owner`](Self::owner) alone.
    pub fn set_right_side(&mut self, constraint: ConstraintId, value: f64) {
        let Some(stored) = self.comparison_mut(constraint) else { return };
        let (owner, name) = (stored.owner, stored.name.clone());
        if stored.remote {
            let cause = "is owned elsewhere, and only its owner has its right side";
            self.misused(ModelError::at("constraint", &name, cause));
        } else if self.draft(owner).is_none() {
            let cause = "is imported, so its right side belongs to a hand-written oracle";
            self.misused(ModelError::at("constraint", &name, cause));
        } else if let Some(stored) = self.stored_mut(constraint) {
            stored.right = value - stored.sense.sign() * stored.margin();
            stored.extras.as_mut().map(|extras| extras.right.take());
        }
    }

    /// Names a row that a hand-written oracle owns, so that [`set_term`](Self::set_term) can add
    /// to its sum Σ g ≤ 0 or Σ g = 0, and an [`Answer`](crate::Answer) can give its price.
    pub fn import_row(&mut self, name: impl Into<String>, row: Row) -> ConstraintId {
        self.import(name.into(), row, false)
    }

    /// As [`import_row`](Self::import_row), for an inequality that its oracle guards.
    pub fn import_guarded_row(&mut self, name: impl Into<String>, row: Row) -> ConstraintId {
        self.import(name.into(), row, true)
    }

    fn import(&mut self, name: String, row: Row, guarded: bool) -> ConstraintId {
        let sense = if row.kind() == RowKind::Equality { Sense::Equals } else { Sense::AtMost };
        let stored = Stored {
            row: Some(row),
            guarded: Some(guarded),
            ..Stored::new(name, sense, row.owner())
        };
        let id = self.new_constraint_id();
        self.store(id, stored);
        id
    }

    /// The agent that keeps a constraint's right side and price, or the first of several.
    pub fn owner(&self, constraint: ConstraintId) -> Option<AgentId> {
        self.stored(constraint).map(|stored| stored.owner)
    }

    /// The row of a shared constraint, for a hand-written oracle's [`Shape`](uzawa_core::Shape).
    /// A local constraint has none: see [`Constraint::shared`]. One with several owners has
    /// [`rows`](Self::rows) instead.
    ///
    /// The row reads left − right ≤ 0 or = 0. For `at_least` it reads right − left ≤ 0, so an
    /// oracle negates its term.
    pub fn row(&self, constraint: ConstraintId) -> Option<Row> {
        self.stored(constraint).filter(|stored| stored.rows().count() == 1)?.row
    }
}
