//! Refuses what would take too much memory, before any of it is built.

use std::collections::HashSet;

use super::{AGENT, Builder, CONSTRAINT, Fault, Size, TERM, Table, VARIABLE, look_up};

pub(super) fn agents(problem: &Table<'_>, size: &mut Size) -> Result<(), Fault> {
    for agent in problem.list("agents", "agent", AGENT)? {
        let agent = agent?;
        let prefix = agent.text("name")?.len() + 1;
        size.add_agent().map_err(|cause| agent.fault("", cause))?;
        let parameters = agent.open_table("parameters")?;
        if let Some(parameters) = &parameters {
            size.add_extension().map_err(|cause| parameters.fault("", cause))?;
            for (place, name) in parameters.keys().enumerate() {
                size.add_parameter(prefix + name.len(), parameters.numbers(place)?.len())
                    .map_err(|cause| parameters.fault_at(Some(place), cause))?;
            }
        }
        let readings = agent.open_table("readings")?;
        for name in readings.iter().flat_map(Table::keys) {
            size.add_parameter(prefix + name.len(), 1)
                .map_err(|cause| agent.fault("readings", cause))?;
        }
        for variable in agent.list("variables", "variable", VARIABLE)? {
            let variable = variable?;
            let name = prefix + variable.text("name")?.len();
            let curves = curves(&variable, &["quadratic", "absolute", "log"])?;
            size.add_variable(name, curves).map_err(|cause| variable.fault("", cause))?;
            if parameters.is_some() || readings.is_some() {
                size.add_formula(curves, references(&variable, VARIABLE))
                    .map_err(|cause| variable.fault("", cause))?;
            }
        }
    }
    Ok(())
}

impl Builder<'_> {
    pub(super) fn measure_constraints(
        &self,
        problem: &Table<'_>,
        size: &mut Size,
    ) -> Result<(), Fault> {
        let mut guarded = HashSet::new();
        for constraint in problem.list("constraints", "constraint", CONSTRAINT)? {
            let constraint = constraint?;
            let refuse = |cause| constraint.fault("", cause);
            let mut agents = HashSet::new();
            size.add_constraint().map_err(refuse)?;
            size.add_references(references(&constraint, CONSTRAINT)).map_err(refuse)?;
            let is_guarded = constraint.truth("guarded")? == Some(true) || constraint.has("owners");
            if is_guarded {
                size.add_guard(constraint.text("name")?.len()).map_err(refuse)?;
            }
            for term in constraint.list("terms", "term", TERM)? {
                let term = term?;
                let refuse = |cause| term.fault("", cause);
                let agent = look_up(&term, "variable", "variable", &self.variables)?.agent();
                let further_agent = agents.insert(agent) && agents.len() > 1;
                if further_agent {
                    size.add_name(constraint.text("name")?.len())
                        .map_err(|cause| constraint.fault("name", cause))?;
                }
                let curves = curves(&term, &["quadratic"])?;
                size.add_term(curves, further_agent).map_err(refuse)?;
                if self.model.has_parameters(agent) {
                    size.add_formula(curves, references(&term, TERM)).map_err(refuse)?;
                } else if is_guarded && guarded.insert(agent) {
                    size.add_extension().map_err(refuse)?;
                }
                if term.has("fallback") {
                    size.add_fallback().map_err(refuse)?;
                }
            }
        }
        Ok(())
    }
}

/// How many of `keys` have a weight that may be other than 0.
fn curves(table: &Table<'_>, keys: &[&str]) -> Result<usize, Fault> {
    keys.iter().map(|key| Ok(usize::from(table.is_table(key) || table.number(key)? != 0.0))).sum()
}

/// How many of `keys` name a parameter.
fn references(table: &Table<'_>, keys: &[&str]) -> usize {
    if table.has_tables() { keys.iter().filter(|key| table.is_table(key)).count() } else { 0 }
}
