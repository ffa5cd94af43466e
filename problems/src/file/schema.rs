//! The schema that TOML and JSON problem files share.

use std::collections::{HashMap, HashSet};

use uzawa_core::AgentId;

use super::limits::Size;
use super::table::{Fault, Table, suggestion};
use super::tree::{Node, quoted};
use crate::{Expr, Model, Variable};

const PROBLEM: &[&str] = &["agents", "constraints", "version"];
const AGENT: &[&str] = &["name", "variables"];
const VARIABLE: &[&str] =
    &["name", "min", "max", "quadratic", "linear", "constant", "absolute", "log"];
const CONSTRAINT: &[&str] = &["name", "terms", "at_most", "at_least", "equals", "owner"];
const TERM: &[&str] = &["variable", "linear", "quadratic"];

#[derive(Default)]
struct Builder {
    model: Model,
    agents: HashMap<String, AgentId>,
    variables: HashMap<String, Variable>,
    constraints: HashSet<String>,
}

pub(super) fn build(root: &Node<'_>) -> Result<Model, Fault> {
    let problem = Table::root(root, PROBLEM)?;
    if problem.has("version") && problem.number("version")? != 1.0 {
        return Err(problem.fault("version", "this build reads version 1 of the problem file"));
    }
    let mut size = Size::default();
    measure_agents(&problem, &mut size)?;
    let mut builder = Builder::default();
    for agent in problem.list("agents", "agent", AGENT)? {
        builder.agent(&agent?)?;
    }
    if builder.agents.is_empty() {
        return Err(problem.fault("agents", "the problem has no `agents`"));
    }
    measure_constraints(&problem, &builder.variables, &mut size)?;
    for constraint in problem.list("constraints", "constraint", CONSTRAINT)? {
        builder.constraint(&constraint?)?;
    }
    Ok(builder.model)
}

/// Refuses agents that would take too much memory, before any is built.
fn measure_agents(problem: &Table<'_>, size: &mut Size) -> Result<(), Fault> {
    for agent in problem.list("agents", "agent", AGENT)? {
        let agent = agent?;
        let prefix = agent.text("name")?.len() + 1;
        size.add_agent().map_err(|cause| agent.fault("", cause))?;
        for variable in agent.list("variables", "variable", VARIABLE)? {
            let variable = variable?;
            let name = prefix + variable.text("name")?.len();
            let curves = curves(&variable, &["quadratic", "absolute", "log"])?;
            size.add_variable(name, curves).map_err(|cause| variable.fault("", cause))?;
        }
    }
    Ok(())
}

/// Refuses constraints that would take too much memory, before any is built.
fn measure_constraints(
    problem: &Table<'_>,
    variables: &HashMap<String, Variable>,
    size: &mut Size,
) -> Result<(), Fault> {
    for constraint in problem.list("constraints", "constraint", CONSTRAINT)? {
        let constraint = constraint?;
        let mut agents = HashSet::new();
        size.add_constraint().map_err(|cause| constraint.fault("", cause))?;
        for term in constraint.list("terms", "term", TERM)? {
            let term = term?;
            let agent = look_up(&term, "variable", "variable", variables)?.agent();
            let further_agent = agents.insert(agent) && agents.len() > 1;
            if further_agent {
                size.add_name(constraint.text("name")?.len())
                    .map_err(|cause| constraint.fault("name", cause))?;
            }
            size.add_term(curves(&term, &["quadratic"])?, further_agent)
                .map_err(|cause| term.fault("", cause))?;
        }
    }
    Ok(())
}

/// How many of `keys` have a weight other than 0.
fn curves(table: &Table<'_>, keys: &[&str]) -> Result<usize, Fault> {
    keys.iter().map(|key| Ok(usize::from(table.number(key)? != 0.0))).sum()
}

impl Builder {
    fn agent(&mut self, table: &Table<'_>) -> Result<(), Fault> {
        let name = table.text("name")?;
        let agent = self.model.add_agent(name);
        if self.agents.insert(name.to_owned(), agent).is_some() {
            return Err(table.fault("name", "duplicate name: an earlier agent has it"));
        }
        let mut variables = table.list("variables", "variable", VARIABLE)?;
        variables.try_for_each(|variable| self.variable(agent, name, &variable?))
    }

    fn variable(
        &mut self,
        agent: AgentId,
        agent_name: &str,
        table: &Table<'_>,
    ) -> Result<(), Fault> {
        let name = table.text("name")?;
        let (min, max) =
            (table.bound("min", f64::NEG_INFINITY)?, table.bound("max", f64::INFINITY)?);
        if min > max {
            return Err(table.fault("min", format!("min {min} is above max {max}")));
        }
        let x = self.model.add_variable(agent, name, min..=max);
        if self.variables.insert([agent_name, name].join("."), x).is_some() {
            return Err(table.fault("name", "duplicate name: an earlier variable has it"));
        }
        let mut cost = table.number("linear")? * x + table.number("constant")?;
        for (key, part) in [("quadratic", x.square()), ("absolute", x.abs()), ("log", -x.ln())] {
            let weight = table.number(key)?;
            if weight < 0.0 {
                let cause =
                    format!("the cost is not convex: `{key}` is {weight}, and must be 0 or more");
                return Err(table.fault(key, cause));
            }
            if weight > 0.0 {
                cost += weight * part;
            }
        }
        if table.number("log")? > 0.0 && max <= 0.0 {
            return Err(
                table.fault("max", format!("`log` needs a positive value, but max is {max}"))
            );
        }
        self.model.add_cost(agent, cost);
        Ok(())
    }

    fn constraint(&mut self, table: &Table<'_>) -> Result<(), Fault> {
        let name = table.text("name")?;
        if !self.constraints.insert(name.to_owned()) {
            return Err(table.fault("name", "duplicate name: an earlier constraint has it"));
        }
        let mut senses = ["at_most", "at_least", "equals"].into_iter().filter(|key| table.has(key));
        let sense = senses.next();
        let sense = sense
            .ok_or_else(|| table.fault("", "it needs one of `at_most`, `at_least` and `equals`"))?;
        if let Some(second) = senses.next() {
            let cause = format!("it has both `{sense}` and `{second}`; write two constraints");
            return Err(table.fault(second, cause));
        }
        if !table.has("terms") {
            return Err(table.fault("terms", "`terms` is missing"));
        }
        let terms = table.list("terms", "term", TERM)?.map(|term| self.term(&term?, sense));
        let (left, right) = (terms.sum::<Result<Expr, Fault>>()?, table.number(sense)?);
        let mut constraint = match sense {
            "at_most" => left.at_most(right),
            "at_least" => left.at_least(right),
            _ => left.equals(right),
        };
        if table.has("owner") {
            constraint = constraint.owner(look_up(table, "owner", "agent", &self.agents)?);
        }
        self.model.add_constraint(name, constraint);
        Ok(())
    }

    fn term(&self, table: &Table<'_>, sense: &str) -> Result<Expr, Fault> {
        let x = look_up(table, "variable", "variable", &self.variables)?;
        let (linear, quadratic) = (table.number("linear")?, table.number("quadratic")?);
        if !table.has("linear") && !table.has("quadratic") {
            return Err(table.fault(
                "",
                "it needs `linear` or `quadratic`; for the variable itself, write linear = 1",
            ));
        }
        let allowed = match sense {
            _ if quadratic == 0.0 => return Ok(linear * x),
            "at_most" if quadratic < 0.0 => "0 or more",
            "at_least" if quadratic > 0.0 => "0 or less",
            "equals" => "0",
            _ => return Ok(linear * x + quadratic * x.square()),
        };
        let cause =
            format!("not convex: `quadratic` is {quadratic}, and with `{sense}` must be {allowed}");
        Err(table.fault("quadratic", cause))
    }
}

fn look_up<T: Copy>(
    table: &Table<'_>,
    key: &str,
    kind: &str,
    known: &HashMap<String, T>,
) -> Result<T, Fault> {
    let name = table.text(key)?;
    known.get(name).copied().ok_or_else(|| {
        let form =
            if kind == "variable" && !name.contains('.') { " (write agent.variable)" } else { "" };
        let advice = suggestion(name, known.keys().map(String::as_str));
        table.fault(key, format!("unknown {kind} {}{form}{advice}", quoted(name)))
    })
}
