//! Named numbers that can change after a model is built.

use std::borrow::Cow;
use std::time::Duration;

use uzawa_core::AgentId;

use super::lower::Scope;
use super::{Draft, Expr, FOREIGN, Member, Model, ModelError, Parameter, Stored, Variable};
use crate::local::{Declared, Parameters, Place};
use crate::total::Total;
use crate::wording::{quoted, suggestion};

impl Model {
    /// Adds a named number of `agent`, with its first value. From outside it is `agent.name`.
    ///
    /// ```
    /// # let mut model = uzawa_problems::Model::new();
    /// let car = model.add_agent("car");
    /// let wish = model.add_parameter(car, "wish", 16.0);
    /// let price = model.add_parameter(car, "price", 0.3);
    /// let amps = model.add_variable(car, "amps", 0.0..);
    /// model.set_max(amps, wish);
    /// model.add_cost(car, price * amps + (amps - wish).square());
    ///
    /// model.set_parameter(wish, 10.0);
    /// let changed = model.agent(car)?;
    /// # Ok::<(), uzawa_problems::ModelError>(())
    /// ```
    pub fn add_parameter(
        &mut self,
        agent: AgentId,
        name: impl Into<String>,
        value: f64,
    ) -> Parameter {
        self.push_parameter(agent, name.into(), vec![value])
    }

    /// Adds a parameter that is measured, such as a meter's value. It starts at `when_stale`. In a
    /// controller each value that is set holds for `max_age`, and then it returns to `when_stale`,
    /// unless that would only add room in the guarded limits. Setting the same value again renews it.
    pub fn add_reading(
        &mut self,
        agent: AgentId,
        name: impl Into<String>,
        max_age: Duration,
        when_stale: f64,
    ) -> Parameter {
        let parameter = self.push_parameter(agent, name.into(), vec![when_stale]);
        let tunable = self.draft_mut(agent).and_then(|draft| draft.tunable.as_mut());
        tunable.into_iter().for_each(|own| own.values.make_reading(parameter.index, max_age));
        parameter
    }

    /// Adds one parameter with several values, and gives a handle to each. Its length is fixed.
    pub fn add_vector_parameter(
        &mut self,
        agent: AgentId,
        name: impl Into<String>,
        values: &[f64],
    ) -> Vec<Parameter> {
        let first = self.push_parameter(agent, name.into(), values.to_vec());
        (0..values.len()).map(|element| Parameter { element, ..first }).collect()
    }

    /// Replaces the value of a parameter, or of one element of a vector. That is data of its
    /// [`agent`](Parameter::agent) alone.
    pub fn set_parameter(&mut self, parameter: Parameter, value: f64) {
        self.set_vector_parameter(&[parameter], &[value]);
    }

    /// Replaces the values of several parameters, such as the elements of a vector.
    pub fn set_vector_parameter(&mut self, parameters: &[Parameter], values: &[f64]) {
        if parameters.len() != values.len() {
            let cause =
                format!("has {} elements, but was given {}", parameters.len(), values.len());
            return self.misused(ModelError::new("a vector parameter", cause));
        }
        if parameters.iter().any(|&parameter| self.parameter(parameter).is_none()) {
            return self.misused(ModelError::new("a parameter", FOREIGN));
        }
        for (parameter, &value) in parameters.iter().zip(values) {
            self.tune(parameter.agent, |_, own| own.set_element(parameter.place(), value));
        }
    }

    /// Replaces the values of the parameter `agent.name`, or the one of `agent.name[k]`.
    ///
    /// # Errors
    /// If there is no such parameter, or the values are not as many as before, or NaN.
    pub fn set_parameter_by_name(&mut self, name: &str, values: &[f64]) -> Result<(), ModelError> {
        let found = self.drafts().find_map(|(agent, draft)| {
            let own = name.strip_prefix(&draft.name)?.strip_prefix('.')?;
            draft.tunable.as_ref()?.values.find(own).map(|_| (agent, own))
        });
        if let Some(done) =
            found.and_then(|(id, own)| self.tune(id, |agent, all| all.set(agent, own, values)))
        {
            return done;
        }
        let known: Vec<String> = self.parameters().map(|(name, _)| name).collect();
        let advice = match known.iter().find(|full| full.ends_with(&format!(".{name}"))) {
            Some(full) => format!("; write agent.name, such as {}", quoted(full)),
            None if known.is_empty() => "; the problem has no parameters".to_owned(),
            None => suggestion(name, known.iter().map(String::as_str)),
        };
        let place = format!("parameter {}", quoted(name));
        Err(ModelError::new(place, format!("does not exist{advice}")))
    }

    /// Changes an agent's values, which leaves the lifted model as it is otherwise.
    fn tune<T>(
        &mut self,
        agent: AgentId,
        change: impl FnOnce(&str, &mut Parameters) -> T,
    ) -> Option<T> {
        let Member::Modelled(Draft { name, tunable: Some(own), .. }) =
            self.members.get_mut(&agent)?
        else {
            return None;
        };
        let done = change(name, &mut own.values);
        if let Some(Ok(lifted)) = self.lifted.get_mut() {
            let copy = lifted.draft_mut(agent).and_then(|draft| draft.tunable.as_mut());
            copy.into_iter().for_each(|copy| copy.values.clone_from(&own.values));
        }
        Some(done)
    }

    /// The present value of a parameter, if it is of this model.
    pub fn parameter(&self, parameter: Parameter) -> Option<f64> {
        let draft = self.draft(parameter.agent).filter(|d| d.serial == parameter.serial)?;
        draft.tunable.as_ref()?.values.get(parameter.place())
    }

    /// Every parameter, named `agent.name`, with its values. A scalar has one.
    pub fn parameters(&self) -> impl Iterator<Item = (String, &[f64])> {
        self.drafts().flat_map(|(_, draft)| {
            let own = draft.tunable.iter().flat_map(|tunable| tunable.values.iter());
            own.map(|(name, values)| (format!("{}.{name}", draft.name), values))
        })
    }

    /// Replaces a variable's lower bound by a number, or by an expression in its agent's parameters.
    pub fn set_min(&mut self, variable: Variable, min: impl Into<Expr>) {
        self.set_bound(variable, Place::Min(variable.index), min.into());
    }

    /// Replaces a variable's upper bound by a number, or by an expression in its agent's parameters.
    pub fn set_max(&mut self, variable: Variable, max: impl Into<Expr>) {
        self.set_bound(variable, Place::Max(variable.index), max.into());
    }

    /// A constraint's right side, at its parameters' present values. Of its owners', the tightest.
    pub(super) fn right_side(&self, stored: &Stored) -> f64 {
        let Some(right) = stored.open_right() else { return stored.right };
        let of = |owner| {
            let parameter = |p| self.parameter(self.namesake(p, owner).ok()?);
            let values = right.summands().map(|part| part.coefficient_at(&parameter));
            Some(stored.sense.sign() * values.sum::<Option<Total>>()?.value)
        };
        let owners = stored.rows().skip(1).map(|row| row.owner()).chain([stored.owner]);
        owners
            .filter_map(of)
            .reduce(f64::min)
            .map_or(stored.right, |least| stored.sense.sign() * least)
    }

    /// That right side, less the summands of the owner's term that are its parameters alone.
    pub(super) fn net_right_side(&self, stored: &Stored) -> f64 {
        let own = stored.terms.get(&stored.owner).into_iter().flat_map(Expr::open_constants);
        let own = own.filter_map(|part| part.coefficient_at(&|p| self.parameter(p)));
        self.right_side(stored) - own.sum::<Total>().value
    }

    /// The present value of an expression that has no variable.
    pub(crate) fn value(&self, expr: &Expr) -> Option<f64> {
        let values = expr.summands().map(|part| part.value(&|_| None, &|p| self.parameter(p)));
        Some(values.sum::<Option<Total>>()?.value)
    }

    pub(crate) fn has_parameters(&self, agent: AgentId) -> bool {
        self.draft(agent).is_some_and(|draft| draft.tunable.is_some())
    }

    /// Adds a parameter, and gives its first element.
    pub(crate) fn push_parameter(
        &mut self,
        agent: AgentId,
        name: String,
        values: Vec<f64>,
    ) -> Parameter {
        let Some(draft) = self.draft_mut(agent) else {
            return Parameter { agent, serial: self.new_serial(), index: 0, element: 0 };
        };
        let index = draft.tunable.get_or_insert_default().values.push(name, values);
        Parameter { agent, serial: draft.serial, index, element: 0 }
    }

    fn set_bound(&mut self, variable: Variable, place: Place, bound: Expr) {
        let Some(draft) = self.draft_of(variable) else { return };
        let number = bound.as_number();
        if number.is_some() {
            draft.tunable.as_mut().map(|tunable| tunable.bounds.remove(&place));
        } else {
            match (Scope { agent: variable.agent, draft }).constant(&bound, 1.0) {
                Ok(formula) => draft.tunable.get_or_insert_default().bounds.insert(place, formula),
                Err(cause) => {
                    let name = draft.variables[variable.index].full_name(&draft.name);
                    return self.misused(ModelError::at("a bound of variable", &name, cause));
                }
            };
        }
        set_end(&mut draft.variables, place, number);
    }
}

impl Draft {
    /// The variables, with their bounds at the parameters' present values.
    pub(super) fn declared(&self) -> Cow<'_, [Declared]> {
        let mut variables = Cow::Borrowed(&self.variables[..]);
        if let Some(tunable) = &self.tunable {
            for (&place, formula) in &tunable.bounds {
                set_end(
                    variables.to_mut(),
                    place,
                    formula.number(&tunable.values).ok().map(|end| end.value),
                );
            }
        }
        variables
    }
}

fn set_end(variables: &mut [Declared], place: Place, end: Option<f64>) {
    match place {
        Place::Min(v) => variables[v].min = end.and_then(|end| Declared::bound(end, -1.0)),
        Place::Max(v) => variables[v].max = end.and_then(|end| Declared::bound(end, 1.0)),
        _ => {}
    }
}
