//! The model builder.

mod answer;
mod audit;
#[cfg(feature = "clarabel")]
mod central;
mod compile;
mod cones;
mod constraint;
mod constraint_result;
mod epigraphs;
mod equipment;
mod expr;
mod fallbacks;
mod functions;
mod guarding;
mod lifting;
mod lower;
mod operators;
mod parameters;
mod products;
mod rank;
mod remote;
mod rows;
mod share;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::sync::OnceLock;

use uzawa_core::{Agent, AgentId, Row, RowKind};

pub use self::answer::Answer;
pub use self::audit::{Assumption, Audit};
pub(crate) use self::constraint::Sense;
use self::constraint::Stored;
pub use self::constraint::{Constraint, ConstraintId};
pub use self::constraint_result::ConstraintResult;
pub use self::expr::{Expr, Parameter, Variable};
pub(crate) use self::fallbacks::Fallbacks;
pub use self::fallbacks::GuardedConstraint;
use self::lifting::Links;
pub use self::remote::Remote;
use crate::ModelError;
use crate::local::{Declared, Equipment, Formula, Parameters, Place, Role};

/// A problem stated as agents, variables, costs and constraints.
///
/// The model derives the graph, the owners, each agent's oracle and its constants ρ and θ. Mistakes
/// are reported by [`problem`](Self::problem), so building needs no `?`. A call that could not
/// be carried out is reported until [`take_misuses`](Self::take_misuses) has collected it.
///
/// Agent ids and rows never change once given. After a change to an agent's data,
/// [`agent`](Self::agent) gives the new [`Agent`] for a running controller.
///
/// ```
/// use uzawa_problems::Model;
///
/// let mut model = Model::new();
/// let (boiler, car) = (model.add_agent("boiler"), model.add_agent("car"));
/// let heat = model.add_variable(boiler, "power", 0.0..=4.0);
/// let charge = model.add_variable(car, "power", 0.0..=11.0);
/// model.add_cost(boiler, (heat - 3.0).square());
/// model.add_cost(car, -2.0 * charge.ln());
/// model.add_constraint("feeder", (heat + charge).at_most(6.0));
/// assert_eq!(model.problem()?.len(), 2);
/// # Ok::<(), uzawa_problems::ModelError>(())
/// ```
#[derive(Clone, Default)]
pub struct Model {
    members: BTreeMap<AgentId, Member>,
    constraints: BTreeMap<ConstraintId, Stored>,
    /// The shared inequalities that the default leaves unguarded, until any constraint changes.
    apart: OnceLock<BTreeSet<ConstraintId>>,
    /// The cost that is no one agent's.
    cost: Expr,
    links: Links,
    /// The most variables that the links may add.
    pub(crate) most_flows: Option<usize>,
    /// Whether some cost or function may have several agents in it.
    has_spans: bool,
    /// The model that the agents run, until anything but a parameter changes.
    lifted: OnceLock<Result<Box<Model>, ModelError>>,
    next_agent: u32,
    next_constraint: usize,
    next_serial: u32,
    /// The calls that had no effect, such as one with another model's handle.
    misuses: Vec<ModelError>,
    /// The names of owners in other models.
    remote_names: BTreeMap<AgentId, String>,
}

#[derive(Clone)]
enum Member {
    Modelled(Draft),
    Written(Agent),
}

/// A modelled agent, as written so far.
#[derive(Clone, Default)]
struct Draft {
    /// Tells its variables from those of an earlier agent with the same id. 0 for a new id.
    serial: u32,
    name: String,
    variables: Vec<Declared>,
    cost: Expr,
    /// The constraints that it owns or has a term in.
    constraints: BTreeSet<ConstraintId>,
    inequalities: usize,
    equalities: usize,
    tunable: Option<Box<Tunable>>,
    equipment: Option<Box<Equipment>>,
}

/// An agent's parameters, and the bounds that depend on them.
#[derive(Clone, Default)]
struct Tunable {
    values: Parameters,
    bounds: BTreeMap<Place, Formula>,
}

impl Model {
    /// A model with no agents.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an agent with no variables and no cost. Ids count from 0.
    pub fn add_agent(&mut self, name: impl Into<String>) -> AgentId {
        self.push(Member::Modelled(Draft { name: name.into(), ..Draft::default() }))
    }

    /// Adds an agent under an id of your choice, such as that of one that was removed. The earlier
    /// agent's [`Variable`]s stay invalid. [`add_agent`](Self::add_agent) goes on above this id.
    ///
    /// # Errors
    /// If the model has an agent with this id.
    pub fn add_agent_at(&mut self, id: AgentId, name: impl Into<String>) -> Result<(), ModelError> {
        let draft = Draft { serial: self.new_serial(), name: name.into(), ..Draft::default() };
        self.insert(id, Member::Modelled(draft))
    }

    /// Adds an agent with a hand-written oracle.
    ///
    /// Its terms go in the model's constraints through [`row`](Self::row), and the model's terms go
    /// in its rows through [`import_row`](Self::import_row). The oracle's own id is
    /// [`next_id`](Self::next_id).
    pub fn add_oracle(&mut self, agent: Agent) -> AgentId {
        self.push(Member::Written(agent))
    }

    /// The id that the next agent will get.
    pub fn next_id(&self) -> AgentId {
        AgentId::new(self.next_agent)
    }

    /// Adds a variable within `bounds`, such as `0.0..=4.0`, `0.0..` or `..`. Ends are included.
    /// [`set_min`](Self::set_min) and [`set_max`](Self::set_max) make a bound of a parameter.
    pub fn add_variable(
        &mut self,
        agent: AgentId,
        name: impl Into<String>,
        bounds: impl RangeBounds<f64>,
    ) -> Variable {
        let (min, max) = ends(&bounds);
        let Some(draft) = self.draft_mut(agent) else {
            return Variable { agent, index: 0, serial: self.new_serial() };
        };
        draft.variables.push(Declared { name: name.into(), min, max, role: Role::Shown });
        Variable { agent, index: draft.variables.len() - 1, serial: draft.serial }
    }

    /// Adds `length` variables, named `name[0]`, `name[1]` and so on.
    pub fn add_vector(
        &mut self,
        agent: AgentId,
        name: &str,
        length: usize,
        bounds: impl RangeBounds<f64>,
    ) -> Vec<Variable> {
        let bounds = (bounds.start_bound().cloned(), bounds.end_bound().cloned());
        (0..length).map(|k| self.add_variable(agent, format!("{name}[{k}]"), bounds)).collect()
    }

    fn add_hidden(&mut self, agent: AgentId, name: String, role: Role) -> Variable {
        let variable = self.add_variable(agent, name, ..);
        self.draft_mut(agent)
            .into_iter()
            .for_each(|draft| draft.variables[variable.index].role = role);
        variable
    }

    /// Leaves a variable out of the lists of values by name, as a helper that no reader needs.
    pub fn hide(&mut self, variable: Variable) {
        if let Some(draft) = self.draft_of(variable) {
            draft.variables[variable.index].role = Role::Hidden;
        }
    }

    /// Adds to an agent's cost, which is convex. If a function in it has other agents' variables,
    /// this agent learns what they add to each argument. See also [`add_shared_cost`](Self::add_shared_cost).
    pub fn add_cost(&mut self, agent: AgentId, cost: impl Into<Expr>) {
        let cost = cost.into();
        self.has_spans |= !cost.is_within(agent);
        if let Some(draft) = self.draft_mut(agent) {
            draft.cost += cost;
        }
    }

    /// Replaces an agent's cost.
    pub fn set_cost(&mut self, agent: AgentId, cost: impl Into<Expr>) {
        let cost = cost.into();
        self.has_spans |= !cost.is_within(agent);
        if let Some(draft) = self.draft_mut(agent) {
            draft.cost = cost;
        }
    }

    /// Replaces a variable's bounds.
    pub fn set_bounds(&mut self, variable: Variable, bounds: impl RangeBounds<f64>) {
        let Some(draft) = self.draft_of(variable) else { return };
        let declared = &mut draft.variables[variable.index];
        (declared.min, declared.max) = ends(&bounds);
        if let Some(tunable) = &mut draft.tunable {
            tunable.bounds.remove(&Place::Min(variable.index));
            tunable.bounds.remove(&Place::Max(variable.index));
        }
    }

    /// Removes an agent, its terms and the constraints that it owns, and frees their memory. Its id
    /// is given again only through [`add_agent_at`](Self::add_agent_at).
    ///
    /// # Errors
    /// If there is no such agent, or another agent has a term in a constraint that it owns.
    pub fn remove_agent(&mut self, agent: AgentId) -> Result<(), ModelError> {
        let involved: Vec<ConstraintId> = match self.members.get(&agent) {
            Some(Member::Modelled(draft)) => draft.constraints.iter().copied().collect(),
            Some(Member::Written(_)) => self.constraints.keys().copied().collect(),
            None => return Err(no_agent(agent)),
        };
        let needed =
            |s: &&Stored| s.is_owned_by(agent) && s.terms.keys().any(|&other| other != agent);
        if let Some(stored) = involved.iter().filter_map(|&id| self.stored(id)).find(needed) {
            let cause = "would lose its owner; remove the other agents in it first";
            return Err(ModelError::at("constraint", &stored.name, cause));
        }
        for id in involved {
            let Some(stored) = self.constraints.get_mut(&id) else { continue };
            stored.constants -= stored.terms.remove(&agent).map_or(0.0, |t| t.linear.constant);
            stored.extras.as_mut().map(|extras| extras.fallbacks.remove(&agent));
            if stored.owner == agent {
                self.constraints.remove(&id);
            }
        }
        self.members.remove(&agent);
        self.links.remove(agent);
        (self.apart, self.lifted) = Default::default();
        Ok(())
    }

    /// Collects the calls that could not be carried out, oldest first, such as one that names a
    /// removed agent. Each had no effect. While any is uncollected, [`problem`](Self::problem) and
    /// its like fail with the first.
    #[must_use = "each of these calls had no effect on the model"]
    pub fn take_misuses(&mut self) -> Vec<ModelError> {
        std::mem::take(&mut self.misuses)
    }

    /// The ids of the agents, in order.
    pub fn agent_ids(&self) -> impl Iterator<Item = AgentId> {
        self.members.keys().copied()
    }

    /// The modelled agent of this name. This and the two look-ups below search the whole model.
    pub fn find_agent(&self, name: &str) -> Option<AgentId> {
        self.drafts().find(|(_, draft)| draft.name == name).map(|(agent, _)| agent)
    }

    /// The variable named `agent.variable`.
    pub fn find_variable(&self, name: &str) -> Option<Variable> {
        self.drafts().find_map(|(agent, draft)| {
            let own = name.strip_prefix(&draft.name)?.strip_prefix('.')?;
            let index = draft.variables.iter().position(|v| v.name == own)?;
            Some(Variable { agent, index, serial: draft.serial })
        })
    }

    /// The constraint of this name.
    pub fn find_constraint(&self, name: &str) -> Option<ConstraintId> {
        self.all_stored().find(|(_, stored)| stored.name == name).map(|(id, _)| id)
    }

    pub(crate) fn has_agent(&self, agent: AgentId) -> bool {
        self.members.contains_key(&agent)
    }

    /// The name of a modelled agent.
    pub(crate) fn agent_name(&self, agent: AgentId) -> &str {
        self.draft(agent).map_or("", |draft| &draft.name)
    }

    fn push(&mut self, member: Member) -> AgentId {
        let id = self.next_id();
        self.insert(id, member).unwrap_or_else(|error| self.misused(error));
        id
    }

    fn insert(&mut self, id: AgentId, member: Member) -> Result<(), ModelError> {
        if self.members.contains_key(&id) {
            let cause = "is already in the model; give `add_agent_at` an id that is free";
            return Err(ModelError::new(format!("agent {id}"), cause));
        }
        self.members.insert(id, member);
        self.lifted.take();
        self.next_agent = self.next_agent.max(id.get().saturating_add(1));
        Ok(())
    }

    fn new_serial(&mut self) -> u32 {
        self.next_serial = self.next_serial.wrapping_add(1);
        self.next_serial
    }

    fn new_constraint_id(&mut self) -> ConstraintId {
        self.next_constraint += 1;
        ConstraintId(self.next_constraint - 1)
    }

    fn next_row(&mut self, owner: AgentId, kind: RowKind) -> Row {
        let index = self.draft_mut(owner).map_or(0, |draft| {
            let count = match kind {
                RowKind::Inequality => &mut draft.inequalities,
                RowKind::Equality => &mut draft.equalities,
            };
            *count += 1;
            *count - 1
        });
        Row::new(owner, kind, index)
    }

    fn misused(&mut self, error: ModelError) {
        if self.misuses.last() != Some(&error) {
            self.misuses.push(error);
        }
    }

    fn draft(&self, agent: AgentId) -> Option<&Draft> {
        match self.members.get(&agent)? {
            Member::Modelled(draft) => Some(draft),
            Member::Written(_) => None,
        }
    }

    fn draft_mut(&mut self, agent: AgentId) -> Option<&mut Draft> {
        if self.draft(agent).is_none() {
            self.misused(no_agent(agent));
        }
        self.lifted.take();
        match self.members.get_mut(&agent)? {
            Member::Modelled(draft) => Some(draft),
            Member::Written(_) => None,
        }
    }

    /// The agent that has `variable`.
    fn draft_of(&mut self, variable: Variable) -> Option<&mut Draft> {
        let draft = self.draft_mut(variable.agent)?;
        if draft.serial != variable.serial || variable.index >= draft.variables.len() {
            self.misused(ModelError::new("a variable", FOREIGN));
            return None;
        }
        self.draft_mut(variable.agent)
    }

    fn drafts(&self) -> impl Iterator<Item = (AgentId, &Draft)> {
        self.agent_ids().filter_map(|agent| Some((agent, self.draft(agent)?)))
    }

    fn stored(&self, constraint: ConstraintId) -> Option<&Stored> {
        self.constraints.get(&constraint)
    }

    fn stored_mut(&mut self, constraint: ConstraintId) -> Option<&mut Stored> {
        if self.stored(constraint).is_none() {
            self.misused(ModelError::new("a constraint", FOREIGN));
        }
        (self.apart, self.lifted) = Default::default();
        self.constraints.get_mut(&constraint)
    }

    fn store(&mut self, constraint: ConstraintId, stored: Stored) {
        (self.apart, self.lifted) = Default::default();
        self.has_spans |= stored.spans();
        self.constraints.insert(constraint, stored);
    }

    fn all_stored(&self) -> impl Iterator<Item = (ConstraintId, &Stored)> {
        self.constraints.iter().map(|(&id, stored)| (id, stored))
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model")
            .field("agents", &self.agent_ids().count())
            .field("constraints", &self.all_stored().count())
            .finish_non_exhaustive()
    }
}

const FOREIGN: &str = "was removed, or belongs to another model";

fn no_agent(agent: AgentId) -> ModelError {
    ModelError::new(format!("agent {agent}"), "is not a modelled agent of this model")
}

/// The two ends of a range, with `None` for an end that bounds nothing.
fn ends(bounds: &impl RangeBounds<f64>) -> (Option<f64>, Option<f64>) {
    let end = |bound: Bound<&f64>, side: f64| match bound {
        Bound::Included(&end) | Bound::Excluded(&end) => Declared::bound(end, side),
        Bound::Unbounded => None,
    };
    (end(bounds.start_bound(), -1.0), end(bounds.end_bound(), 1.0))
}
