//! The schema that TOML and JSON problem files share.

mod agents;
mod constraints;
mod equipment;
mod formulas;
mod measure;
mod numbers;
mod remote;

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};

use uzawa_core::AgentId;

use super::limits::Size;
use super::site::Site;
use super::table::Table;
use super::tree::{Fault, Node};
use crate::wording::{quoted, suggestion};
use crate::{Model, Parameter, Variable};

const PROBLEM: &[&str] = &["agents", "constraints", "cost", "links", "version"];
const AGENT: &[&str] = &["name", "variables", "parameters", "readings", "id", "cost", "device"];
const READING: &[&str] = &["max_age", "when_stale"];
const VARIABLE: &[&str] = &[
    "name",
    "min",
    "max",
    "quadratic",
    "linear",
    "constant",
    "absolute",
    "log",
    "hidden",
    "semicontinuous",
    "step",
    "levels",
    "min_on",
    "min_off",
];
const CONSTRAINT: &[&str] = &[
    "name",
    "terms",
    "at_most",
    "at_least",
    "equals",
    "owner",
    "owners",
    "guarded",
    "margin",
    "shared",
    "owner_id",
    "sense",
    "expression",
    "fallbacks",
    "cone",
    "exponent",
    "arguments",
    "helps",
    "phases",
];
const PHASE: &[&str] = &["angle", "expression"];
const TERM: &[&str] = &["variable", "linear", "quadratic", "fallback"];
const REFERENCE: &[&str] = &["parameter", "index", "expression"];

#[derive(Default)]
struct Builder<'a> {
    site: Option<&'a Site<'a>>,
    model: Model,
    agents: HashMap<String, AgentId>,
    variables: HashMap<String, Variable>,
    /// By `agent.name`: the first element, and the number of elements.
    parameters: HashMap<String, (Parameter, usize)>,
    constraints: HashSet<String>,
    /// Formulas are measured as they are read.
    size: RefCell<Size>,
    has_formulas: Cell<bool>,
}

/// With a `site`, the file is that of a newcomer to it.
pub(super) fn build(root: &Node<'_>, site: Option<&Site<'_>>) -> Result<Model, Fault> {
    let problem = Table::root(root, PROBLEM)?;
    if problem.has("version") && problem.number("version")? != 1.0 {
        return Err(problem.fault("version", "this build reads version 1 of the problem file"));
    }
    let mut size = Size::default();
    measure::agents(&problem, &mut size)?;
    let mut builder = Builder { site, size: size.into(), ..Builder::default() };
    for agent in problem.list("agents", "agent", AGENT)? {
        builder.agent(&agent?)?;
    }
    if builder.agents.is_empty() {
        return Err(problem.fault("agents", "the problem has no `agents`"));
    }
    builder.costs(&problem)?;
    builder.links(&problem)?;
    builder.measure_constraints(&problem, &mut builder.size.borrow_mut())?;
    for constraint in problem.list("constraints", "constraint", CONSTRAINT)? {
        builder.constraint(&constraint?)?;
    }
    builder.check_membership(&problem)?;
    builder.model.most_flows = Some(builder.size.borrow().room_for_flows());
    builder.check_formulas(&problem)?;
    builder.check_fallbacks(&problem)?;
    builder.check_devices(&problem)?;
    Ok(builder.model)
}

fn look_up<T: Copy>(
    table: &Table<'_>,
    key: &str,
    kind: &str,
    all: &HashMap<String, T>,
) -> Result<T, Fault> {
    known(table, key, kind, table.text(key)?, all)
}

/// What `name`, which stands at `key`, refers to.
fn known<T: Copy>(
    table: &Table<'_>,
    key: &str,
    kind: &str,
    name: &str,
    known: &HashMap<String, T>,
) -> Result<T, Fault> {
    known.get(name).copied().ok_or_else(|| {
        let form =
            if kind == "variable" && !name.contains('.') { " (write agent.variable)" } else { "" };
        let advice = suggestion(name, known.keys().map(String::as_str));
        table.fault(key, format!("unknown {kind} {}{form}{advice}", quoted(name)))
    })
}
