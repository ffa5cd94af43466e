//! Formulas and cones, with the names that they use.

use uzawa_core::AgentId;

use super::numbers::Number;
use super::{AGENT, Builder, CONSTRAINT, Fault, Table};
use crate::file::formula::parse;
use crate::local::split_index;
use crate::program::Cone;
use crate::wording::{quoted, suggestion};
use crate::{Constraint, Expr, Parameter};

const CONES: [&str; 3] = ["second_order", "exponential", "power"];

impl Builder<'_> {
    /// Reads `text`, which stands at `key`. The names of `own` need no prefix.
    pub(super) fn formula(
        &self,
        table: &Table<'_>,
        key: &str,
        text: &str,
        own: Option<AgentId>,
    ) -> Result<Expr, Fault> {
        self.has_formulas.set(true);
        parse(text, &|name| self.named(name, own), &mut self.size.borrow_mut())
            .map_err(|cause| table.fault(key, format!("`{key}`, {cause}")))
    }

    fn named(&self, name: &str, own: Option<AgentId>) -> Result<Expr, String> {
        let full = own.map(|own| [self.model.agent_name(own), name].join("."));
        let variable = full.as_ref().and_then(|full| self.variables.get(full));
        let is_known = |name: &str| {
            let has = |name| self.parameters.contains_key(name);
            self.variables.contains_key(name)
                || has(name)
                || split_index(name).is_some_and(|(name, _)| has(name))
        };
        if let Some(full) = full.as_ref().filter(|full| is_known(name) && is_known(full)) {
            return Err(format!("{} may also mean {}; rename one", quoted(name), quoted(full)));
        }
        let variable = variable.or_else(|| self.variables.get(name));
        let parameter = self.find_parameter(name, own).map(|found| (found, None)).or_else(|| {
            let (name, index) = split_index(name)?;
            Some((self.find_parameter(name, own)?, Some(index)))
        });
        let shown = || quoted(name);
        match (variable, parameter) {
            (Some(variable), None) => Ok(variable.into()),
            (Some(_), Some(_)) => {
                Err(format!("{} is a variable and a parameter; rename one", shown()))
            }
            (None, Some(((_, length @ 2..), None))) => {
                Err(format!("parameter {} has {length} values; add an index, as in [0]", shown()))
            }
            (None, Some(((first, length), index))) => match index.unwrap_or(0) {
                element if element < length => Ok(Parameter { element, ..first }.into()),
                _ => Err(format!("there is no {}: the last element is {}", shown(), length - 1)),
            },
            (None, None) => {
                let known = self.variables.keys().chain(self.parameters.keys()).map(String::as_str);
                let has_agent = name.contains('.') || own.is_some();
                let form = if has_agent { "" } else { " (write agent.name, or give an `owner`)" };
                let sought = full.as_deref().filter(|_| !name.contains('.')).unwrap_or(name);
                Err(format!("unknown name {}{form}{}", shown(), suggestion(sought, known)))
            }
        }
    }

    /// A number that is given as an `expression` in the parameters of one agent.
    pub(super) fn constant_formula<'t>(
        &self,
        table: &Table<'t>,
        holder: Option<AgentId>,
    ) -> Result<Number<'t>, Fault> {
        let refuse = |cause: &str| table.fault("expression", cause);
        if table.has("parameter") || table.has("index") {
            return Err(refuse("an `expression` takes the place of `parameter` and `index`"));
        }
        let text = table.text("expression")?;
        let expr = self.formula(table, "expression", text, holder)?;
        let value = self.model.value(&expr);
        let value =
            value.ok_or_else(|| refuse("it stands for a number, so it can have no variable"))?;
        let agent = holder.or_else(|| expr.agents().next());
        let parameters =
            expr.summands().flat_map(|summand| Vec::from_iter(summand.own_parameters()));
        if parameters.into_iter().any(|parameter| Some(parameter.agent()) != agent) {
            return Err(refuse(
                "it can use only the parameters of the agent that holds this number",
            ));
        }
        let is_open = expr.has_parameters();
        Ok(Number { value, open: is_open.then_some((expr, "expression", text)) })
    }

    pub(super) fn cone(&mut self, table: &Table<'_>, name: &str) -> Result<(), Fault> {
        let allowed = ["name", "owner", "cone", "arguments", "exponent", "guarded", "helps"];
        if let Some(key) = table.keys().find(|key| !allowed.contains(key) && table.has(key)) {
            return Err(table.fault(key, format!("a `cone` takes no `{key}`")));
        }
        let cone = match (table.text("cone")?, table.has("exponent")) {
            ("second_order", false) => Cone::SecondOrder,
            ("exponential", false) => Cone::Exponential,
            ("power", _) => Cone::Power(table.number("exponent")?),
            (word, _) if CONES.contains(&word) => {
                return Err(table.fault("exponent", "only a power cone has an `exponent`"));
            }
            (word, _) => {
                let (word, cones) = (quoted(word), CONES.join(", "));
                return Err(
                    table.fault("cone", format!("unknown cone {word} (the cones are {cones})"))
                );
            }
        };
        let (owner, texts) = (self.owner(table)?, table.formulas("arguments")?);
        cone.check(texts.len()).map_err(|cause| table.fault("cone", format!("it {cause}")))?;
        let arguments = texts.iter().map(|text| self.formula(table, "arguments", text, owner));
        let rule = Constraint::cone(cone, arguments.collect::<Result<_, _>>()?);
        let id = self.model.add_constraint(
            name,
            Constraint { owners: Vec::from_iter(owner), guarded: table.truth("guarded")?, ..rule },
        );
        match self.model.take_misuses().first() {
            Some(error) => Err(table.fault("arguments", format!("it {}", error.cause()))),
            None => self.helps(table, id),
        }
    }

    /// Refuses a formula that is not convex, at its place in the file.
    pub(super) fn check_formulas(&self, problem: &Table<'_>) -> Result<(), Fault> {
        let mut agents =
            self.model.agent_ids().filter(|_| self.has_formulas.get() || problem.has("links"));
        let Some((agent, error)) =
            agents.find_map(|id| Some((id, self.model.evaluated(id).err()?)))
        else {
            return Ok(());
        };
        // A function within another has a rule of its own, whose name ends as that of its origin.
        for table in problem.list("constraints", "constraint", CONSTRAINT)?.flatten() {
            let name = format!("{:?}", table.text("name")?);
            let part = format!("{} (part ", &name[..name.len() - 1]);
            let ends = [format!("constraint {name}"), format!(" in {}", &name[1..])];
            if ends.iter().any(|end| error.place().ends_with(end)) || error.place().contains(&part)
            {
                let key = ["expression", "arguments"].into_iter().find(|key| table.has(key));
                return Err(table.fault(key.unwrap_or(""), format!("it {}", error.cause())));
            }
        }
        let mut tables = problem.list("agents", "agent", AGENT)?.flatten();
        let own =
            tables.find(|table| table.text("name").ok() == Some(self.model.agent_name(agent)));
        if error.cause().contains("links") {
            return Err(problem.fault("links", error.to_string()));
        }
        let own = own.filter(|own| own.has("cost") || !problem.has("cost"));
        Err(own.as_ref().unwrap_or(problem).fault("cost", error.to_string()))
    }
}
