//! From expressions to each agent's data, and on to a problem.

use std::collections::HashSet;

use uzawa_core::{Agent, AgentId, Problem, Row};

use super::fallbacks::Excess;
use super::lower::Scope;
use super::share::Share;
use super::{Fallbacks, Member, Model, ModelError, Variable, no_agent};
use crate::local::AgentData;

impl Model {
    /// The problem to hand to a [`Solver`](uzawa_core::Solver).
    ///
    /// # Errors
    /// Names the first thing that is not convex, not a number, named twice or otherwise unusable,
    /// or a guarded constraint that its fallbacks would break.
    pub fn problem(&self) -> Result<Problem, ModelError> {
        self.check_names()?;
        let (mut problem, mut fallbacks) = (Problem::new(), Fallbacks::default());
        let marked = self.in_marked_constraints();
        for (&id, member) in &self.members {
            let agent = match member {
                Member::Written(agent) => agent.clone(),
                Member::Modelled(_) => {
                    let data = self.evaluated(id)?;
                    if marked.contains(&id) {
                        fallbacks.add(&data);
                    }
                    data.into_agent()?
                }
            };
            problem.insert(id, agent);
        }
        if let Some(excess) = self.refused(&fallbacks).find(|e| !self.has_written_term(e.row)) {
            return Err(excess.into());
        }
        self.devices().try_for_each(|(agent, _)| self.check_device(agent))?;
        self.declare_remote(&mut problem);
        Ok(problem)
    }

    /// One agent with its present data, for [`Handle::replace`](uzawa_core::Handle::replace) or
    /// [`Handle::join`](uzawa_core::Handle::join).
    ///
    /// # Errors
    /// As [`problem`](Self::problem), for this agent's share.
    pub fn agent(&self, id: AgentId) -> Result<Agent, ModelError> {
        match self.members.get(&id) {
            Some(Member::Written(agent)) => Ok(agent.clone()),
            _ => self.evaluated(id)?.into_agent(),
        }
    }

    /// One modelled agent's private data, to store or to ship to the process that runs it.
    ///
    /// # Errors
    /// As [`problem`](Self::problem), for this agent's share.
    pub fn agent_data(&self, id: AgentId) -> Result<AgentData, ModelError> {
        let data = self.unevaluated(id)?;
        data.clone().evaluated()?;
        Ok(data)
    }

    /// One modelled agent's data as plain numbers, at its parameters' present values.
    pub(crate) fn evaluated(&self, id: AgentId) -> Result<AgentData, ModelError> {
        self.unevaluated(id)?.evaluated()
    }

    pub(super) fn unevaluated(&self, id: AgentId) -> Result<AgentData, ModelError> {
        self.check_use()?;
        self.lifted()?.share(id)
    }

    fn share(&self, id: AgentId) -> Result<AgentData, ModelError> {
        let draft = self.draft(id).ok_or_else(|| no_agent(id))?;
        let mut share = Share::new(Scope { agent: id, draft });
        share
            .add_cost()
            .map_err(|cause| ModelError::at("the cost of agent", &draft.name, cause))?;
        for (id, stored) in draft.constraints.iter().filter_map(|&id| Some((id, self.stored(id)?)))
        {
            self.check_remote(stored)?;
            let added = share.add_constraint(stored, self.is_guarded(id), self);
            added.map_err(|cause| ModelError::at("constraint", &stored.name, cause))?;
        }
        Ok(share.finish())
    }

    /// The constraints that are marked as guarded, and that their fallbacks would break. One that is
    /// guarded by default can only be infeasible then, which is for a solve to show.
    pub(crate) fn refused(&self, fallbacks: &Fallbacks) -> impl Iterator<Item = Excess> {
        let marked = self.constraints.values().filter(|stored| stored.guarded == Some(true));
        let marked: HashSet<&str> = marked.map(|stored| stored.name.as_str()).collect();
        fallbacks.excesses().filter(move |excess| marked.contains(excess.constraint.as_str()))
    }

    /// Whether a hand-written oracle has a term in `row`, with a fallback that a model cannot see.
    fn has_written_term(&self, row: Row) -> bool {
        self.members.values().any(|member| match member {
            Member::Written(agent) => agent.oracle().shape().term_rows().contains(&row),
            Member::Modelled(_) => false,
        })
    }

    /// Every agent's data, for work that needs the whole problem in the open.
    pub(super) fn all_data(&self) -> Result<Vec<AgentData>, ModelError> {
        self.check_names()?;
        let data = |id: AgentId| match &self.members[&id] {
            Member::Written(agent) => {
                let cause = "has a hand-written oracle, whose cost and terms a model cannot see";
                Err(ModelError::at("agent", agent.name(), cause))
            }
            _ => self.evaluated(id),
        };
        if let Some(name) = self.remote_constraints().next() {
            let cause = "is owned elsewhere, so this model is only a part of the problem";
            return Err(ModelError::at("constraint", name, cause));
        }
        if let Some((_, stored)) = self.all_stored().find(|(_, s)| self.draft(s.owner).is_none()) {
            let cause = "is imported from a hand-written oracle, which a model cannot see into";
            return Err(ModelError::at("constraint", &stored.name, cause));
        }
        self.agent_ids().map(data).collect()
    }

    fn check_use(&self) -> Result<(), ModelError> {
        let Some(first) = self.misuses.first() else { return Ok(()) };
        let cure = "that call had no effect, and `take_misuses` clears this error";
        Err(ModelError::new(first.place(), format!("{}; {cure}", first.cause())))
    }

    fn check_names(&self) -> Result<(), ModelError> {
        self.check_use()?;
        if self.agent_ids().next().is_none() {
            return Err(ModelError::new("the model", "has no agents"));
        }
        let agents = self.members.values().map(|member| match member {
            Member::Modelled(draft) => draft.name.clone(),
            Member::Written(agent) => agent.name().to_owned(),
        });
        distinct("agent", agents)?;
        distinct("variable", self.named_variables().map(|(_, name)| name))?;
        distinct("parameter", self.parameters().map(|(name, _)| name))?;
        let written = self.constraints.values().filter(|stored| stored.origin().is_none());
        distinct("constraint", written.map(|stored| stored.name.clone()))
    }

    pub(super) fn is_shown(&self, variable: Variable) -> bool {
        self.draft(variable.agent).is_some_and(|d| d.variables[variable.index].role.is_shown())
    }

    /// Each variable with its full name, `agent.variable`.
    pub(super) fn named_variables(&self) -> impl Iterator<Item = (Variable, String)> {
        self.drafts().flat_map(|(agent, draft)| {
            draft.variables.iter().enumerate().map(move |(index, declared)| {
                (Variable { agent, index, serial: draft.serial }, declared.full_name(&draft.name))
            })
        })
    }
}

fn distinct(kind: &str, names: impl Iterator<Item = String>) -> Result<(), ModelError> {
    let mut seen = HashSet::new();
    for name in names {
        if let Some(name) = seen.replace(name) {
            return Err(ModelError::at(kind, &name, "is defined twice; names must differ"));
        }
    }
    Ok(())
}
