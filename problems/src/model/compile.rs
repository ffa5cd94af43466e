//! From expressions to each agent's data, and on to a problem.

use std::collections::{BTreeMap, HashSet};

use uzawa_core::{Agent, AgentId, Problem, RowKind};

use super::expr::{Linear, Nonlinear};
use super::{Draft, Expr, Member, Model, ModelError, Variable, no_agent};
use crate::dense;
use crate::local::{Affine, AgentData, Atom, Curve, Function, Rule, Term};

impl Model {
    /// The problem to hand to a [`Solver`](uzawa_core::Solver).
    ///
    /// # Errors
    /// Names the first thing that is not convex, not a number, named twice or otherwise unusable.
    pub fn problem(&self) -> Result<Problem, ModelError> {
        self.check_names()?;
        let mut problem = Problem::new();
        for id in self.agent_ids() {
            problem.insert(id, self.agent(id)?);
        }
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
            _ => self.agent_data(id)?.into_agent(),
        }
    }

    /// One modelled agent's private data, to store or to ship to the process that runs it.
    ///
    /// # Errors
    /// As [`problem`](Self::problem), for this agent's share.
    pub fn agent_data(&self, id: AgentId) -> Result<AgentData, ModelError> {
        self.check_use()?;
        let draft = self.draft(id).ok_or_else(|| no_agent(id))?;
        let mut data = AgentData::new(id, draft.name.clone(), draft.variables.clone());
        data.cost = canonical(&draft.cost, id, draft, 1.0)
            .map_err(|cause| ModelError::at("the cost of agent", &draft.name, cause))?;
        data.inequalities = vec![String::new(); draft.inequalities];
        data.equalities = vec![String::new(); draft.equalities];
        for stored in draft.constraints.iter().filter_map(|&id| self.stored(id)) {
            let refuse = |cause: &str| ModelError::at("constraint", &stored.name, cause);
            let (term, sign) = (&stored.terms[&id], stored.sense.sign());
            let equality = stored.sense.kind() == RowKind::Equality;
            if equality && !term.nonlinear.is_empty() {
                return Err(refuse("is not convex: an equality must be affine"));
            }
            let mut function = canonical(term, id, draft, sign).map_err(refuse)?.expanded();
            let right = if stored.owner == id { sign * stored.right } else { 0.0 };
            function.constant -= right;
            let checked = function.check(&data.variables, true);
            checked.map_err(refuse)?;
            let Some(row) = stored.row else {
                data.rules.push(Rule { name: stored.name.clone(), equality, function });
                continue;
            };
            if stored.owner == id {
                let names = if equality { &mut data.equalities } else { &mut data.inequalities };
                names[row.index()].clone_from(&stored.name);
            }
            let level = if function.is_affine() { 0.0 } else { stored.level() };
            let (owner, index) = (row.owner(), row.index());
            // An imported row's name is the model's own label for it.
            let name = self.draft(owner).map(|_| stored.name.clone()).unwrap_or_default();
            data.terms.push(Term { owner, equality, index, name, function, right, level });
        }
        data.check()?;
        Ok(data)
    }

    /// Every agent's data, for work that needs the whole problem in the open.
    pub(super) fn all_data(&self) -> Result<Vec<AgentData>, ModelError> {
        self.check_names()?;
        let data = |id: AgentId| match &self.members[&id] {
            Member::Written(agent) => {
                let cause = "has a hand-written oracle, whose cost and terms a model cannot see";
                Err(ModelError::at("agent", agent.name(), cause))
            }
            _ => self.agent_data(id),
        };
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
        distinct("constraint", self.all_stored().map(|(_, stored)| stored.name.clone()))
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

/// `sign`·`expr` as a sum of convex parts in the variables of `agent`, or why it is none.
fn canonical(
    expr: &Expr,
    agent: AgentId,
    draft: &Draft,
    sign: f64,
) -> Result<Function, &'static str> {
    expr.flaw.map_or(Ok(()), Err)?;
    let own = |variable: Variable| {
        if variable.agent == agent && variable.serial != draft.serial {
            return Err("has a variable that was removed, or belongs to another model");
        }
        (variable.agent == agent).then_some(variable.index).ok_or(
            "mixes in a variable of another agent; give this agent a copy of that variable, \
             and an equality between the two",
        )
    };
    let affine = |linear: &Linear| {
        let mut slopes = BTreeMap::new();
        for &(variable, slope) in &linear.slopes {
            *slopes.entry(own(variable)?).or_insert(0.0) += slope;
        }
        let slopes = slopes.into_iter().filter(|&(_, slope)| slope != 0.0).collect();
        Ok::<_, &'static str>(Affine { constant: linear.constant, slopes })
    };
    let parts = || expr.nonlinear.iter().map(|(w, part)| (sign * w, part));
    if parts().any(|(weight, _)| !weight.is_finite()) {
        return Err(crate::local::NOT_A_NUMBER);
    }
    // Squares with positive weights are convex as they stand. With any product or negative square,
    // convexity is a property of the whole quadratic form.
    let as_one_form = parts().any(|(weight, part)| match part {
        Nonlinear::Product(..) => true,
        Nonlinear::Curve(curve, _) => *curve == Curve::Square && weight < 0.0,
    });
    let mut function = Function::default();
    function.add_affine(sign, &affine(&expr.linear)?);
    let mut form = dense::Form::default();
    for (weight, part) in parts() {
        match part {
            Nonlinear::Product(u, v) => form.add_product(weight, own(*u)?, own(*v)?),
            Nonlinear::Curve(Curve::Square, inner) if as_one_form => {
                let inner = affine(inner)?;
                form.add_square(weight, &inner.slopes);
                function.add_affine(2.0 * weight * inner.constant, &inner);
                function.constant -= weight * inner.constant.powi(2);
            }
            Nonlinear::Curve(curve, inner) => {
                function.add_atom(Atom { curve: *curve, weight, inner: affine(inner)? });
            }
        }
    }
    for (weight, slopes) in form.into_squares()? {
        let inner = Affine { constant: 0.0, slopes };
        function.add_atom(Atom { curve: Curve::Square, weight, inner });
    }
    Ok(function.merged())
}
