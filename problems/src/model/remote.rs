//! Shared constraints whose owners are in other models.

use std::collections::BTreeSet;

use uzawa_core::{AgentId, Problem, Row};

use super::{ConstraintId, Model, ModelError, Sense, Stored};
use crate::local::FIRST_REMOTE_INDEX;

/// What a model must know of a constraint that an agent elsewhere owns: that agent's id, the
/// direction, and whether it is guarded. See [`Model::add_remote_constraint`].
#[derive(Clone, Debug)]
#[must_use = "it takes effect through `Model::add_remote_constraint`"]
pub struct Remote {
    /// Each with its name, if that is known.
    owners: Vec<(AgentId, Option<String>)>,
    sense: Sense,
    guarded: Option<bool>,
}

impl Remote {
    pub(crate) fn new(owner: AgentId, sense: Sense) -> Self {
        Self { owners: vec![(owner, None)], sense, guarded: None }
    }

    /// A constraint in which `owner` keeps the sum of the terms at most at its right side.
    pub fn at_most(owner: AgentId) -> Self {
        Self::new(owner, Sense::AtMost)
    }

    /// A constraint in which `owner` keeps the sum of the terms at least at its right side.
    pub fn at_least(owner: AgentId) -> Self {
        Self::new(owner, Sense::AtLeast)
    }

    /// A constraint in which `owner` keeps the sum of the terms equal to its right side.
    pub fn equals(owner: AgentId) -> Self {
        Self::new(owner, Sense::Equals)
    }

    /// Says that the owner has [guarded](crate::Constraint::guarded) the constraint.
    pub fn guarded(mut self) -> Self {
        self.guarded = Some(true);
        self
    }

    /// Says that the owner has left it [unguarded](crate::Constraint::unguarded).
    pub fn unguarded(mut self) -> Self {
        self.guarded = Some(false);
        self
    }

    /// Adds another of its [owners](crate::Constraint::owners). All of them must be listed.
    pub fn and_owner(mut self, owner: AgentId) -> Self {
        self.owners.push((owner, None));
        self.guarded()
    }

    /// Names the owner that was given last, in messages. Otherwise it goes by its id until it is heard.
    pub fn owner_name(mut self, name: impl Into<String>) -> Self {
        self.owners.last_mut().map(|(_, own)| own.insert(name.into()));
        self
    }
}

impl Model {
    /// Names a shared constraint that an agent of another model owns, so that
    /// [`set_term`](Self::set_term) can add to its left side. It is matched by `name`.
    /// [`problem`](Self::problem) declares the owner as a remote neighbour.
    ///
    /// ```
    /// # use uzawa_core::AgentId;
    /// # use uzawa_problems::{Model, Remote};
    /// let (site, home) = (AgentId::new(0), AgentId::new(9));
    /// let mut model = Model::new();
    /// model.add_agent_at(home, "home9")?;
    /// let amps = model.add_variable(home, "amps", 0.0..=16.0);
    /// let fuse = model.add_remote_constraint("fuse", Remote::at_most(site).guarded());
    /// model.set_term(fuse, home, amps);
    /// model.set_fallback(fuse, home, 6.0);
    /// assert_eq!(model.problem()?.len(), 1);
    /// # Ok::<(), uzawa_problems::ModelError>(())
    /// ```
    pub fn add_remote_constraint(
        &mut self,
        name: impl Into<String>,
        remote: Remote,
    ) -> ConstraintId {
        let (Remote { owners, sense, guarded }, id) = (remote, self.new_constraint_id());
        let row =
            |(owner, _): &(AgentId, _)| Row::new(*owner, sense.kind(), FIRST_REMOTE_INDEX + id.0);
        let blank = Stored::new(name.into(), sense, owners[0].0);
        let mut stored = Stored { row: Some(row(&owners[0])), guarded, remote: true, ..blank };
        for other in &owners[1..] {
            stored.extras.get_or_insert_default().copies.push(row(other));
        }
        self.store(id, stored);
        self.remote_names.extend(owners.into_iter().filter_map(|(id, name)| Some((id, name?))));
        id
    }

    /// The names of the constraints that are owned elsewhere.
    pub(crate) fn remote_constraints(&self) -> impl Iterator<Item = &str> {
        self.constraints.values().filter(|stored| stored.remote).map(|stored| stored.name.as_str())
    }

    pub(crate) fn has_remote_terms(&self) -> bool {
        self.constraints.values().any(|stored| stored.remote && !stored.terms.is_empty())
    }

    pub(super) fn check_remote(&self, stored: &Stored) -> Result<(), ModelError> {
        let mut owners = stored.rows().map(Row::owner).filter(|_| stored.remote);
        if let Some(owner) = owners.find(|owner| self.has_agent(*owner)) {
            let cause = format!(
                "is owned elsewhere by agent {owner}, but an agent of this model has that id; give \
                 that one its own id with `add_agent_at`"
            );
            return Err(ModelError::at("constraint", &stored.name, cause));
        }
        Ok(())
    }

    pub(super) fn declare_remote(&self, problem: &mut Problem) {
        let remote = self.constraints.values().filter(|stored| stored.remote);
        let rows = remote.flat_map(|stored| stored.rows().map(move |row| (stored, row.owner())));
        let edges = rows.flat_map(|(s, owner)| s.terms.keys().map(move |&holder| (holder, owner)));
        for (holder, owner) in edges.collect::<BTreeSet<_>>() {
            problem.remote_neighbour(holder, owner);
            if let Some(name) = self.remote_names.get(&owner) {
                problem.name_remote(owner, name);
            }
        }
    }
}
