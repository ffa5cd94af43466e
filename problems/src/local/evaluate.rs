//! Sets an agent's parameters, and fills in the numbers that depend on them.

use std::collections::BTreeSet;

use super::formula::{DAMAGED, constant};
use super::{
    AgentData, Curve, Declared, Element, Extension, Formula, Function, LARGEST, NOT_A_NUMBER,
    Parameters, Part, Place, Role, Summand, within_range,
};
use crate::ModelError;
use crate::total::Total;

impl AgentData {
    /// Each parameter's own name, without `agent.`, and its values. A scalar has one.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, &[f64])> {
        self.extension.iter().flat_map(|extension| extension.parameters.iter())
    }

    /// Replaces the values of a parameter, given by its own name, or one value as `name[k]`.
    ///
    /// Several parameters may have to change together, so whether the values make sense is left to
    /// [`agent`](Self::agent). Whatever they are, that agent has the same shape.
    ///
    /// # Errors
    /// If there is no such parameter, or the values are not as many as before, or NaN.
    /// Nothing has then changed.
    pub fn set_parameter(&mut self, name: &str, values: &[f64]) -> Result<(), ModelError> {
        match &mut self.extension {
            Some(extension) => extension.parameters.set(&self.name, name, values),
            None => Parameters::default().set(&self.name, name, values),
        }
    }

    /// The data as plain numbers, checked.
    pub(crate) fn evaluated(self) -> Result<Self, ModelError> {
        let has_readings = self.readings().next().is_some();
        if has_readings { self.evaluated_with_readings() } else { self.filled() }
    }

    pub(super) fn filled(mut self) -> Result<Self, ModelError> {
        self.check_version()?;
        if let Some(extension) = &mut self.extension {
            let values = std::mem::take(&mut extension.parameters);
            let formulas = std::mem::take(&mut extension.formulas);
            values.check(&self.name)?;
            if !self.has_places(&formulas) {
                return Err(ModelError::at("agent", &self.name, DAMAGED));
            }
            let evaluation = Evaluation { values, formulas };
            evaluation.fill(&mut self)?;
            let ends = |v| [Place::Min(v), Place::Max(v)].map(|end| evaluation.summands(end));
            let alike = |v| ends(v)[0] == ends(v)[1] && !self.is_relaxed(v);
            let alike = Vec::from_iter((0..self.variables.len()).map(alike));
            self.note_pinned_terms(|v| alike[v]);
        } else {
            self.bring_within_range();
        }
        self.check()?;
        self.net_right_sides();
        Ok(self)
    }

    /// Whether every index in the extension is in order and in range.
    fn has_places(&self, formulas: &[(Place, Formula)]) -> bool {
        let Some(Extension { guards, negated, .. }) = self.extension.as_deref() else {
            return true;
        };
        let inequality = |term: usize| self.terms.get(term).is_some_and(|term| !term.equality);
        let exists = |(place, _): &(Place, Formula)| match *place {
            Place::Min(v) | Place::Max(v) => v < self.variables.len(),
            Place::Cost => true,
            Place::Term(term) | Place::Right(term) => term < self.terms.len(),
            Place::Fallback(term) => self.guard(term).is_some(),
            Place::Rule(rule) => rule < self.rules.len(),
            Place::Argument(cone, k) => self.cones.get(cone).is_some_and(|c| k < c.arguments.len()),
        };
        let lifted = self.lifting().into_iter();
        let mut lifted =
            lifted.flat_map(|own| own.facets.iter().map(|own| &own.0).chain(&own.norm_terms));
        guards.is_sorted_by(|a, b| a.term < b.term)
            && lifted.all(|term| *term < self.terms.len())
            && self.device().and_then(|own| own.variable).is_none_or(|v| v < self.variables.len())
            && negated.is_sorted()
            && formulas.is_sorted_by(|a, b| a.0 < b.0)
            && guards.iter().all(|guard| inequality(guard.term))
            && formulas.iter().all(exists)
    }

    fn refusal(&self, place: Place, cause: String) -> ModelError {
        let constraint = match place {
            Place::Min(v) | Place::Max(v) => {
                return ModelError::at("variable", &self.variables[v].full_name(&self.name), cause);
            }
            Place::Cost => return ModelError::at("the cost of agent", &self.name, cause),
            Place::Term(term) | Place::Right(term) | Place::Fallback(term) => self.term_name(term),
            Place::Rule(rule) => Some(self.rules[rule].name.as_str()),
            Place::Argument(cone, _) => Some(self.cones[cone].name.as_str()),
        };
        match constraint {
            Some(name) => ModelError::at("constraint", name, cause),
            None => ModelError::at("a constraint of agent", &self.name, cause),
        }
    }
}

struct Evaluation {
    values: Parameters,
    formulas: Vec<(Place, Formula)>,
}

impl Evaluation {
    fn fill(&self, data: &mut AgentData) -> Result<(), ModelError> {
        for (place, formula) in &self.formulas {
            let filled = self.fill_place(data, *place, formula);
            filled
                .map_err(|cause| self.blame(data, *place, cause, self.suspects(*place, cause)))?;
        }
        data.bring_within_range();
        let relaxed = data.relax();
        relaxed.map_err(|(v, cause)| self.blame(data, Place::Min(v), &cause, self.in_bounds(v)))?;
        for (v, declared) in data.variables.iter().enumerate() {
            let blame = |cause: String| self.blame(data, Place::Min(v), &cause, self.in_bounds(v));
            declared.check().map_err(blame)?;
        }
        let terms = data.terms.iter().enumerate().map(|(k, t)| (Place::Term(k), &t.function));
        let rules = data.rules.iter().enumerate().map(|(k, r)| (Place::Rule(k), &r.function));
        for (place, function) in [(Place::Cost, &data.cost)].into_iter().chain(terms).chain(rules) {
            function.check(&data.variables, place != Place::Cost).map_err(|cause| {
                let bounds = self.in_bounds_of_logs(data, function, place != Place::Cost);
                self.blame(
                    data,
                    place,
                    cause,
                    bounds.into_iter().chain(self.suspects(place, cause)),
                )
            })?;
            let defines = if let Place::Rule(k) = place { data.rules[k].defines } else { None };
            data.check_epigraphs(function, defines)
                .map_err(|cause| self.blame(data, place, &cause, self.on_epigraphs(data, place)))?;
        }
        let fallbacks = data.guard_list().iter().filter_map(|g| Some((g.term, g.fallback?)));
        for (term, fallback) in fallbacks {
            let place = Place::Fallback(term);
            in_range(fallback)
                .map_err(|cause| self.blame(data, place, cause, self.all_in(place)))?;
        }
        Ok(())
    }

    fn fill_place(
        &self,
        data: &mut AgentData,
        place: Place,
        formula: &Formula,
    ) -> Result<(), &'static str> {
        let (number, function) = (
            || formula.number(&self.values).map(|sum| sum.value),
            || formula.function(&self.values),
        );
        match place {
            Place::Min(v) => data.variables[v].min = Declared::bound(number()?, -1.0),
            Place::Max(v) => data.variables[v].max = Declared::bound(number()?, 1.0),
            Place::Cost => data.cost = function()?,
            Place::Term(term) => data.terms[term].function = function()?,
            Place::Rule(rule) => data.rules[rule].function = function()?,
            Place::Argument(cone, k) => data.cones[cone].arguments[k] = function()?,
            Place::Right(term) => {
                let lost = constant(self.summands(Place::Term(term)), &self.values)?.lost;
                let (term, right) = (&mut data.terms[term], formula.number(&self.values)?);
                term.right = right.value;
                in_range(if term.equality { term.right } else { within_range(term.right) })?;
                let own = Total { value: term.function.constant, lost };
                term.function.constant = (own - right).value;
            }
            Place::Fallback(term) => {
                let guards = &mut data.extension.as_mut().ok_or(DAMAGED)?.guards;
                let at = guards.partition_point(|guard| guard.term < term);
                guards[at].fallback = Some(number()?);
            }
        }
        Ok(())
    }

    fn summands(&self, place: Place) -> &[Summand] {
        let found = self.formulas.binary_search_by_key(&place, |(place, _)| *place);
        found.map_or(&[], |at| &self.formulas[at].1.0)
    }

    fn all_in(&self, place: Place) -> impl Iterator<Item = Element> {
        self.summands(place).iter().flat_map(Summand::all_parameters)
    }

    fn in_bounds(&self, variable: usize) -> impl Iterator<Item = Element> {
        self.all_in(Place::Min(variable)).chain(self.all_in(Place::Max(variable)))
    }

    /// The parameters by which hidden variables are multiplied.
    fn on_epigraphs(&self, data: &AgentData, place: Place) -> Vec<Element> {
        let is_above = |v: usize| data.variables.get(v).is_some_and(|v| v.role == Role::Above);
        let summands =
            self.summands(place).iter().filter(|s| s.first_variable().is_some_and(is_above));
        summands.flat_map(Summand::all_parameters).collect()
    }

    /// The parameters in the bounds that let a logarithm's argument reach 0.
    fn in_bounds_of_logs(
        &self,
        data: &AgentData,
        function: &Function,
        strict: bool,
    ) -> Vec<Element> {
        let logs = function.atoms.iter().filter(|atom| atom.curve == Curve::MinusLog);
        let known = logs.filter(|a| a.inner.slopes.iter().all(|s| s.0 < data.variables.len()));
        let broken = known.filter(|atom| {
            let (low, high) = atom.inner.range(&data.variables);
            high <= 0.0 || (strict && low <= 0.0)
        });
        broken.flat_map(|atom| &atom.inner.slopes).flat_map(|s| self.in_bounds(s.0)).collect()
    }

    /// The parameters at `place` that are most likely to be behind `cause`.
    fn suspects(&self, place: Place, cause: &str) -> Vec<Element> {
        let huge = |p: &Element| self.values.get(*p).is_some_and(|value| value.abs() > LARGEST);
        let within = |chosen: &dyn Fn(&Summand) -> bool| {
            let summands = self.summands(place).iter().filter(|summand| chosen(summand));
            summands.flat_map(Summand::all_parameters).collect::<Vec<_>>()
        };
        let concave = |summand: &Summand| {
            let curved = match summand.part {
                Part::Product(u, v) => u == v,
                _ => !summand.is_affine(),
            };
            curved && summand.coefficient(&self.values).is_ok_and(|weight| weight.value < 0.0)
        };
        let guesses = if cause == NOT_A_NUMBER {
            [self.all_in(place).filter(huge).collect(), self.all_in(place).collect()]
        } else {
            [within(&concave), within(&|summand| !summand.is_affine())]
        };
        guesses.into_iter().find(|guess| !guess.is_empty()).unwrap_or_default()
    }

    fn blame(
        &self,
        data: &AgentData,
        place: Place,
        cause: &str,
        suspects: impl IntoIterator<Item = Element>,
    ) -> ModelError {
        const SHOWN: usize = 4;
        let suspects: BTreeSet<Element> = suspects.into_iter().collect();
        let described = suspects.iter().filter_map(|&p| self.values.describe(&data.name, p));
        let listed = described.take(SHOWN).collect::<Vec<_>>().join(", ");
        let cause = match suspects.len() {
            _ if listed.is_empty() => cause.to_owned(),
            1 => format!("{cause}, with parameter {listed}"),
            2..=SHOWN => format!("{cause}, with parameters {listed}"),
            count => format!("{cause}, with parameters {listed} and {} more", count - SHOWN),
        };
        data.refusal(place, cause)
    }
}

fn in_range(number: f64) -> Result<f64, &'static str> {
    if number.abs() <= LARGEST { Ok(number) } else { Err(NOT_A_NUMBER) }
}
