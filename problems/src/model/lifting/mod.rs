//! Restates a model so that each summand is within one agent, and each row runs along links.
//!
//! The *lifted* model has all the variables and constraints of the written one, under the same
//! handles. After them come hidden variables, and *helper* rows that tie those to the rest.

mod facets;
mod links;
mod routes;
mod spans;

use std::collections::BTreeMap;

use uzawa_core::AgentId;

pub(super) use self::links::Links;
use self::spans::Lifter;
use super::constraint::Origin;
use super::{ConstraintId, Expr, Model, ModelError, Sense, Stored};

impl Model {
    /// Adds to the total cost, which is convex. It may be in the variables of any agents.
    ///
    /// A summand within one agent becomes that agent's. Any other goes to one of the agents in it,
    /// which learns the values of its arguments. To choose that agent, give it the summand with
    /// [`add_cost`](Self::add_cost).
    pub fn add_shared_cost(&mut self, cost: impl Into<Expr>) {
        self.cost += cost;
        self.has_spans = true;
        self.lifted.take();
    }

    /// Lets two agents talk to each other. Once a model has a link, messages pass only along links,
    /// which must connect all agents.
    ///
    /// Shared constraints and costs then run over them. Each agent in a constraint keeps a copy of
    /// its price, and agents in between relay it.
    pub fn add_link(&mut self, a: AgentId, b: AgentId) {
        if a == b {
            self.misused(ModelError::at("agent", self.agent_name(a), "cannot be linked to itself"));
        } else if self.draft_mut(a).is_some() && self.draft_mut(b).is_some() {
            self.links.add(a, b);
        }
    }

    /// Says that a constraint helps to state the limit `name`, which a controller cannot guard.
    pub(crate) fn set_unguardable(&mut self, id: ConstraintId, name: &str) {
        if let Some(stored) = self.stored_mut(id) {
            stored.guarded = Some(false);
            stored.extras.get_or_insert_default().unguardable = Some(name.to_owned());
        }
    }

    /// The model that the agents run.
    pub(crate) fn lifted(&self) -> Result<&Self, ModelError> {
        if !self.has_spans && self.links.is_empty() {
            return Ok(self);
        }
        let lifted = self.lifted.get_or_init(|| self.lift(&self.links, true).map(Box::new));
        lifted.as_deref().map_err(Clone::clone)
    }

    /// Only a controller needs the facets of norms.
    pub(super) fn lift(&self, links: &Links, with_facets: bool) -> Result<Self, ModelError> {
        let (lifted, apart) = Default::default();
        let mut model = Self { lifted, apart, ..self.clone() };
        (model.links, model.has_spans) = Default::default();
        let shared = std::mem::take(&mut model.cost);
        let mut lifter = Lifter::new(&mut model, links);
        for (agent, draft) in self.drafts().filter(|(agent, own)| !own.cost.is_within(*agent)) {
            lifter.model.set_cost(agent, Expr::default());
            lifter.cost(&format!("the cost of {}", draft.name), draft.cost.clone(), Some(agent))?;
        }
        lifter.cost("the cost", shared, None)?;
        let mut norms = Vec::new();
        for (id, stored) in self.all_stored().filter(|(_, stored)| stored.spans()) {
            let why = "has a function of several agents' variables that is no abs, max or norm of \
                       two sums, or an owner with no link to one of those agents";
            let facets = self.is_guarded(id).then(|| self.facets(stored, links)).flatten();
            let unguardable =
                if facets.is_some() { None } else { self.unguardable(id, stored, why)? };
            lifter.constraint(id, unguardable)?;
            norms.extend(facets.filter(|_| with_facets).map(|facets| (id, stored, facets)));
        }
        if !links.is_empty() {
            routes::route(self, &mut model, links)?;
        }
        // Facets are marked as guarded, which must not change the default for other constraints.
        for (id, own) in model
            .constraints
            .iter_mut()
            .filter(|(_, own)| own.guarded.is_none() && !norms.is_empty())
        {
            own.guarded = own.row.map(|_| self.is_guarded(*id));
        }
        norms.into_iter().for_each(|(id, stored, facets)| model.add_facets(id, stored, facets));
        model.has_spans = false;
        model.misuses.get(self.misuses.len()).cloned().map_or(Ok(model), Err)
    }

    /// For a constraint that cannot be guarded: its name if it would be by default, since a
    /// controller must then refuse it.
    fn unguardable(
        &self,
        id: ConstraintId,
        stored: &Stored,
        why: &str,
    ) -> Result<Option<String>, ModelError> {
        if stored.guarded == Some(true) {
            return Err(ModelError::at(
                "constraint",
                &stored.name,
                format!("{why}, so it cannot be guarded"),
            ));
        }
        let own = self.is_guarded_by_default(id, stored).then_some(&*stored.name);
        Ok(stored.unguardable().or(own).map(String::from))
    }

    /// Adds a shared row that no result shows, with a right side of 0.
    fn add_helper(&mut self, mut stored: Stored, terms: BTreeMap<AgentId, Expr>, origin: Origin) {
        let id = self.new_constraint_id();
        (stored.terms, stored.guarded) = (terms, Some(false));
        stored.terms.entry(stored.owner).or_default();
        stored.row = Some(self.next_row(stored.owner, stored.sense.kind()));
        stored.extras.get_or_insert_default().origin = Some(origin);
        for &agent in stored.terms.keys() {
            self.draft_mut(agent).map(|draft| draft.constraints.insert(id));
        }
        self.store(id, stored);
    }

    /// Gives a constraint other terms. It becomes shared if one is not its owner's.
    fn replace_terms(&mut self, id: ConstraintId, terms: BTreeMap<AgentId, Expr>) {
        let Some(stored) = self.stored_mut(id) else { return };
        let (owner, old) = (stored.owner, std::mem::take(&mut stored.terms));
        let owners = Vec::from_iter(stored.rows().map(|row| row.owner()).chain([owner]));
        stored.constants = 0.0;
        for agent in old.into_keys() {
            self.draft_mut(agent).map(|draft| draft.constraints.remove(&id));
        }
        owners.into_iter().for_each(|owner| self.set_term(id, owner, Expr::default()));
        terms.into_iter().for_each(|(agent, term)| self.set_term(id, agent, term));
    }
}

impl Stored {
    /// Whether one of its functions, or its cone, has several agents in it.
    pub(super) fn spans(&self) -> bool {
        let mut arguments = self.cone().into_iter().flat_map(|(_, arguments)| arguments);
        self.terms.iter().any(|(agent, term)| !term.is_within(*agent))
            || arguments.any(|argument| !argument.is_within(self.owner))
    }

    /// The makings of a helper row.
    fn helper(name: String, sense: Sense, owner: AgentId, unguardable: Option<String>) -> Self {
        let mut stored = Self::new(name, sense, owner);
        stored.extras.get_or_insert_default().unguardable = unguardable;
        stored
    }
}
