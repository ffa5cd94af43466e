//! Agents, with their parameters, variables and costs.

use uzawa_core::AgentId;

use super::equipment::legal;
use super::{AGENT, Builder, Fault, READING, Table, VARIABLE, known};
use crate::Expr;

impl Builder<'_> {
    pub(super) fn agent(&mut self, table: &Table<'_>) -> Result<(), Fault> {
        let name = table.text("name")?;
        if self.agents.contains_key(name) {
            return Err(table.fault("name", "duplicate name: an earlier agent has it"));
        }
        let agent = self.add_agent(table, name)?;
        self.agents.insert(name.to_owned(), agent);
        if let Some(parameters) = table.open_table("parameters")? {
            self.parameters(agent, name, &parameters)?;
        }
        if let Some(readings) = table.open_table("readings")? {
            self.readings(agent, name, &readings)?;
        }
        let mut variables = table.list("variables", "variable", VARIABLE)?;
        variables.try_for_each(|variable| self.variable(agent, name, &variable?))?;
        self.device(agent, name, table)
    }

    /// Reads the costs that are formulas. They may name any agent's variables.
    pub(super) fn costs(&mut self, problem: &Table<'_>) -> Result<(), Fault> {
        for table in problem.list("agents", "agent", AGENT)?.flatten().filter(|own| own.has("cost"))
        {
            let agent = self.agents[table.text("name")?];
            let cost = self.formula(&table, "cost", table.text("cost")?, Some(agent))?;
            self.model.add_cost(agent, cost);
        }
        if problem.has("cost") {
            let cost = self.formula(problem, "cost", problem.text("cost")?, None)?;
            self.model.add_shared_cost(cost);
        }
        Ok(())
    }

    pub(super) fn links(&mut self, problem: &Table<'_>) -> Result<(), Fault> {
        if !problem.has("links") {
            return Ok(());
        }
        for pair in problem.pairs("links")? {
            let [a, b] =
                pair.map(|name| known(problem, "links", "linked agent", name, &self.agents));
            self.model.add_link(a?, b?);
        }
        self.model
            .take_misuses()
            .pop()
            .map_or(Ok(()), |misuse| Err(problem.fault("links", misuse.to_string())))
    }

    fn parameters(&mut self, agent: AgentId, prefix: &str, table: &Table<'_>) -> Result<(), Fault> {
        for (place, name) in table.keys().enumerate() {
            if name.is_empty() {
                return Err(table.fault_at(Some(place), "a parameter's name is empty"));
            }
            let values = table.numbers(place)?;
            let length = values.len();
            let first = self.model.push_parameter(agent, name.to_owned(), values);
            if self.parameters.insert([prefix, name].join("."), (first, length)).is_some() {
                return Err(
                    table.fault_at(Some(place), "duplicate name: an earlier parameter has it")
                );
            }
        }
        Ok(())
    }

    fn readings(&mut self, agent: AgentId, prefix: &str, table: &Table<'_>) -> Result<(), Fault> {
        const EXAMPLE: &str =
            r#"a reading is written as name = { max_age = "10s", when_stale = 0 }"#;
        for (place, name) in table.keys().enumerate() {
            let reading = table.table_at(place, "reading", READING).filter(|_| !name.is_empty());
            let reading = reading.ok_or_else(|| table.fault_at(Some(place), EXAMPLE))??;
            if let Some(key) = READING.iter().find(|key| !reading.has(key)) {
                return Err(reading.fault(key, format!("`{key}` is missing; {EXAMPLE}")));
            }
            let max_age = reading.time("max_age")?;
            let own = self.model.add_reading(agent, name, max_age, reading.number("when_stale")?);
            if self.parameters.insert([prefix, name].join("."), (own, 1)).is_some() {
                let cause = "duplicate name: a parameter or an earlier reading has it";
                return Err(table.fault_at(Some(place), cause));
            }
        }
        Ok(())
    }

    fn variable(&mut self, agent: AgentId, prefix: &str, table: &Table<'_>) -> Result<(), Fault> {
        let name = table.text("name")?;
        let min = self.bound(table, "min", agent, f64::NEG_INFINITY)?;
        let max = self.bound(table, "max", agent, f64::INFINITY)?;
        let legal = legal(table, [min.value, max.value])?;
        if min.value > max.value && legal.as_ref().is_none_or(|legal| !legal.semicontinuous) {
            return Err(table.fault("min", format!("min {min} is above max {max}")));
        }
        let x = self.model.add_variable(agent, name, min.value..=max.value);
        if min.open.is_some() || max.open.is_some() {
            self.model.set_min(x, min);
            self.model.set_max(x, max.clone());
        }
        legal.into_iter().for_each(|legal| self.model.change_legal(x, |own| *own = legal));
        if table.truth("hidden")? == Some(true) {
            self.model.hide(x);
        }
        if self.variables.insert([prefix, name].join("."), x).is_some() {
            return Err(table.fault("name", "duplicate name: an earlier variable has it"));
        }
        let mut cost = Expr::from(self.number(table, "linear", agent)?) * x
            + self.number(table, "constant", agent)?;
        for (key, part) in [("quadratic", x.square()), ("absolute", x.abs()), ("log", -x.ln())] {
            let weight = self.number(table, key, agent)?;
            if weight.value < 0.0 {
                let cause =
                    format!("the cost is not convex: `{key}` is {weight}, and must be 0 or more");
                return Err(table.fault(key, cause));
            }
            if key == "log" && weight.value > 0.0 && max.value <= 0.0 {
                let cause = format!("`log` needs a positive value, but max is {max}");
                return Err(table.fault("max", cause));
            }
            if !weight.is_zero() {
                cost += part * weight;
            }
        }
        self.model.add_cost(agent, cost);
        Ok(())
    }
}
