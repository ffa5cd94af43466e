//! Puts together one agent's data from its parts of a model.

use uzawa_core::{Row, RowKind};

use super::constraint::InNorm;
use super::lower::Scope;
use super::{Expr, Model, Sense, Stored, epigraphs};
use crate::local::{
    AgentData, ConeRule, Extension, Function, Guard, NOT_AFFINE, Place, Rule, Term, within_range,
};
use crate::program::Cone;

pub(super) struct Share<'a> {
    scope: Scope<'a>,
    data: AgentData,
    extension: Extension,
}

impl<'a> Share<'a> {
    pub fn new(scope: Scope<'a>) -> Self {
        let draft = scope.draft;
        let mut data = AgentData::new(scope.agent, draft.name.clone(), draft.variables.clone());
        data.inequalities = vec![String::new(); draft.inequalities];
        data.equalities = vec![String::new(); draft.equalities];
        let mut extension =
            Extension { equipment: draft.equipment.clone(), ..Extension::default() };
        if let Some(tunable) = &draft.tunable {
            extension.parameters = tunable.values.clone();
            extension.formulas.extend(tunable.bounds.clone());
        }
        Self { scope, data, extension }
    }

    pub fn add_cost(&mut self) -> Result<(), &'static str> {
        let cost = &self.scope.draft.cost;
        if cost.has_parameters() {
            self.extension.formulas.push((Place::Cost, self.scope.formula(cost, 1.0)?));
        } else {
            self.data.cost = self.scope.function(cost, 1.0)?;
        }
        Ok(())
    }

    pub fn add_constraint(
        &mut self,
        stored: &Stored,
        is_guarded: bool,
        model: &Model,
    ) -> Result<(), String> {
        if let Some(name) = stored.unguardable() {
            self.extension.lifting.get_or_insert_default().unguardable = Some(name.to_owned());
        }
        if let Some((cone, arguments)) = stored.cone() {
            return Ok(self.add_cone(&stored.name, *cone, arguments)?);
        }
        let (left, sign) = (&stored.terms[&self.scope.agent], stored.sense.sign());
        let equality = stored.sense.kind() == RowKind::Equality;
        if equality && left.is_curved() {
            return Err("is not convex: an equality must be affine".into());
        }
        if equality && stored.guarded == Some(true) {
            return Err("is an equality, and only an inequality can be guarded".into());
        }
        let right = if equality { stored.right } else { sign * within_range(sign * stored.right) };
        if stored.row.is_none() {
            let place = Place::Rule(self.data.rules.len());
            let function = match stored.open_right() {
                Some(right) => self.function(place, &(left.clone() - right), sign, 0.0)?,
                None => self.function(place, left, sign, right)?,
            };
            let name = stored.name.clone();
            self.data.rules.push(Rule { name, equality, function, defines: None });
        }
        // An owner that only keeps the limit has nothing to do with the other owners.
        let (agent, is_blank) = (self.scope.agent, *left == Expr::default());
        let keeps_only = is_blank && stored.is_owned_by(agent);
        for row in stored.rows().filter(|row| row.owner() == agent || !keeps_only) {
            let term = self.data.terms.len();
            self.add_term(stored, row, right, model)?;
            if is_guarded {
                self.add_guard(term, stored, sign)?;
            }
        }
        Ok(())
    }

    /// `right` is the right side, unless that has parameters.
    fn add_term(
        &mut self,
        stored: &Stored,
        row: Row,
        right: f64,
        model: &Model,
    ) -> Result<(), String> {
        let (left, sign) = (&stored.terms[&self.scope.agent], stored.sense.sign());
        let (at, equality) = (self.data.terms.len(), row.kind() == RowKind::Equality);
        let is_owner = row.owner() == self.scope.agent;
        let open_right = is_owner.then(|| stored.open_right()).flatten();
        let fixed_right = (is_owner && open_right.is_none()).then_some(right);
        let function = self.function(Place::Term(at), left, sign, fixed_right.unwrap_or(0.0))?;
        if let Some(right) = open_right {
            self.extension
                .formulas
                .push((Place::Right(at), model.right_of(&right, self.scope, sign)?));
        }
        if is_owner {
            let names =
                if equality { &mut self.data.equalities } else { &mut self.data.inequalities };
            names[row.index()].clone_from(&stored.name);
        }
        if stored.origin().is_some() && is_owner {
            self.extension.lifting.get_or_insert_default().helpers.push(at);
        }
        match stored.extras.as_ref().and_then(|extras| extras.norm.as_ref()) {
            Some(InNorm::Facet(name)) => {
                self.extension.lifting.get_or_insert_default().facets.push((at, name.clone()))
            }
            Some(InNorm::Statement) => {
                self.extension.lifting.get_or_insert_default().norm_terms.push(at)
            }
            None => {}
        }
        if stored.sense == Sense::AtLeast {
            self.extension.negated.push(at);
        }
        let curved = if left.has_parameters() { left.is_curved() } else { !function.is_affine() };
        // An imported row's name is the model's own label for it.
        let named = model.draft(stored.owner).is_some() || stored.remote;
        self.data.terms.push(Term {
            owner: row.owner(),
            equality,
            index: row.index(),
            name: if named { stored.name.clone() } else { String::new() },
            function,
            right: fixed_right.map_or(0.0, |right| sign * right),
            limit: 0.0,
            level: if curved { stored.level(model.net_right_side(stored)) } else { 0.0 },
        });
        Ok(())
    }

    pub fn finish(self) -> AgentData {
        let Self { scope, mut data, mut extension } = self;
        epigraphs::expand(&mut data, &mut extension.formulas);
        extension.formulas.sort_by_key(|(place, _)| *place);
        extension.guards.shrink_to_fit();
        // An owner keeps which of its rows are `at_least`, so that it can show them as written.
        let owns_negated = extension.negated.iter().any(|&at| data.terms[at].owner == data.id);
        let extended = owns_negated
            || !extension.guards.is_empty()
            || !extension.formulas.is_empty()
            || extension.lifting.is_some()
            || extension.equipment.is_some();
        data.extend((extended || scope.draft.tunable.is_some()).then_some(extension));
        data
    }

    fn add_cone(&mut self, name: &str, cone: Cone, written: &[Expr]) -> Result<(), &'static str> {
        let (at, mut arguments) = (self.data.cones.len(), Vec::with_capacity(written.len()));
        for (k, argument) in written.iter().enumerate() {
            if argument.is_curved() {
                return Err(NOT_AFFINE);
            }
            arguments.push(self.function(Place::Argument(at, k), argument, 1.0, 0.0)?);
        }
        self.data.cones.push(ConeRule { name: name.to_owned(), cone, arguments, is_hidden: false });
        Ok(())
    }

    /// `sign`·(`left` − `right`). With parameters it is blank, and `place` gets a formula.
    fn function(
        &mut self,
        place: Place,
        left: &Expr,
        sign: f64,
        right: f64,
    ) -> Result<Function, &'static str> {
        if left.has_parameters() {
            let formula = self.scope.formula(&(left.clone() - right), sign)?;
            self.extension.formulas.push((place, formula));
            return Ok(Function::default());
        }
        let mut function = self.scope.function(left, sign)?;
        function.constant = function.constant - sign * right + sign * left.lost;
        // With parameters, the bounds are known only once the data is evaluated.
        if self.scope.draft.tunable.is_none() {
            function.check(&self.data.variables, true)?;
        }
        Ok(function)
    }

    fn add_guard(&mut self, term: usize, stored: &Stored, sign: f64) -> Result<(), &'static str> {
        let fallback = stored.fallback(self.scope.agent);
        let is_owner = self.data.terms[term].owner == self.scope.agent;
        let margin = Some(stored.margin()).filter(|margin| *margin > 0.0 && is_owner);
        let number = fallback.and_then(Expr::as_number);
        if let (Some(fallback), None) = (fallback, number) {
            let formula = self.scope.constant(fallback, sign).map_err(|_| {
                "has a fallback with something other than numbers and its own agent's parameters"
            })?;
            self.extension.formulas.push((Place::Fallback(term), formula));
        }
        self.extension.guards.push(Guard {
            term,
            fallback: number.map(|number| sign * number),
            margin,
            owners: Some(stored.rows().count()).filter(|count| *count > 1),
            ..Guard::default()
        });
        Ok(())
    }
}
