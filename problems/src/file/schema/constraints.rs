//! Constraints, with their terms and fallbacks.

use std::collections::{BTreeMap, HashSet};

use uzawa_core::AgentId;

use super::numbers::Number;
use super::{Builder, CONSTRAINT, Fault, PHASE, REFERENCE, TERM, Table, known, look_up};
use crate::model::{Fallbacks, Sense};
use crate::wording::quoted;
use crate::{Constraint, ConstraintId, Expr, Variable};

impl Builder<'_> {
    pub(super) fn constraint(&mut self, table: &Table<'_>) -> Result<(), Fault> {
        let name = table.text("name")?;
        if !self.constraints.insert(name.to_owned()) {
            return Err(table.fault("name", "duplicate name: an earlier constraint has it"));
        }
        if table.has("margin") && !Sense::ALL.iter().any(|sense| table.has(sense.key())) {
            return Err(table.fault("margin", "`margin` needs `at_most` or `at_least` beside it"));
        }
        if table.has("cone") {
            return self.cone(table, name);
        }
        if let Some(key) = ["arguments", "exponent"].into_iter().find(|key| table.has(key)) {
            return Err(table.fault(key, format!("`{key}` is only for a `cone`")));
        }
        let mut senses = Sense::ALL.into_iter().filter(|sense| table.has(sense.key()));
        let sense = senses.next();
        if let Some((first, second)) = sense.zip(senses.next()) {
            let (first, second) = (first.key(), second.key());
            let cause = format!("it has both `{first}` and `{second}`; write two constraints");
            return Err(table.fault(second, cause));
        }
        let (id, guarded) = match sense {
            Some(sense) => self.own_constraint(table, name, sense)?,
            None => {
                let (remote, sense, guarded) = self.remote(table, name)?;
                let left = self.left_side(table, sense, guarded, None)?;
                let id = self.model.add_remote_constraint(name, remote);
                left.by_agent().into_iter().for_each(|(a, term)| self.model.set_term(id, a, term));
                (id, guarded.or((sense == Sense::Equals).then_some(false)))
            }
        };
        self.helps(table, id)?;
        if guarded != Some(false) && sense != Some(Sense::Equals) {
            self.fallbacks(table, id)?;
            self.agents_fallbacks(table, id)?;
        } else if table.has("fallbacks") {
            return Err(table.fault("fallbacks", "only a `guarded` constraint has fallbacks"));
        }
        Ok(())
    }

    pub(super) fn helps(&mut self, table: &Table<'_>, id: ConstraintId) -> Result<(), Fault> {
        if table.has("helps") && table.truth("guarded")? == Some(true) {
            return Err(table.fault("helps", "a constraint that `helps` another cannot be guarded"));
        } else if table.has("helps") {
            self.model.set_unguardable(id, table.text("helps")?);
        }
        Ok(())
    }

    /// Adds a constraint that an agent of this file owns. Tells what it says of being guarded.
    fn own_constraint(
        &mut self,
        table: &Table<'_>,
        name: &str,
        sense: Sense,
    ) -> Result<(ConstraintId, Option<bool>), Fault> {
        self.check_own(table, name, sense)?;
        let (guarded, owners) = (table.truth("guarded")?, self.owners(table)?);
        let owner = owners.first().copied();
        let left = self.left_side(table, sense, guarded, owner)?;
        let copies = owners.len().saturating_sub(1).saturating_mul(left.summands().count());
        self.size
            .borrow_mut()
            .add_summands(copies)
            .map_err(|cause| table.fault("owners", cause))?;
        let right = if table.is_table(sense.key()) {
            self.reference(table, sense.key(), owner.or_else(|| left.only_agent()))?
        } else if sense != Sense::Equals && table.is_beyond(sense.key(), sense.sign()) {
            f64::MAX.copysign(sense.sign()).into()
        } else if let Some(owner) = owner {
            self.number(table, sense.key(), owner)?
        } else {
            table.number(sense.key())?.into()
        };
        let shared = table.truth("shared")? == Some(true);
        let margin = table.number("margin")?;
        if margin < 0.0 || (margin > 0.0 && sense == Sense::Equals) {
            return Err(
                table.fault("margin", "`margin` is for an inequality, and must be 0 or more")
            );
        }
        let rule = Constraint {
            owners,
            shared,
            guarded,
            margin,
            ..Constraint::new(left, sense, right.into())
        };
        let id = self.model.add_constraint(name, rule);
        if let Some(misuse) = self.model.take_misuses().pop() {
            return Err(table.fault("owners", format!("it {}", misuse.cause())));
        }
        Ok((id, guarded))
    }

    fn variable_of(&self, term: &Table<'_>) -> Result<Variable, Fault> {
        look_up(term, "variable", "variable", &self.variables)
    }

    pub(super) fn owner(&self, table: &Table<'_>) -> Result<Option<AgentId>, Fault> {
        table.has("owner").then(|| look_up(table, "owner", "agent", &self.agents)).transpose()
    }

    fn owners(&self, table: &Table<'_>) -> Result<Vec<AgentId>, Fault> {
        if !table.has("owners") {
            return Ok(Vec::from_iter(self.owner(table)?));
        } else if table.has("owner") {
            return Err(table.fault("owners", "it has both `owner` and `owners`; give one"));
        }
        let agent = |name| known(table, "owners", "agent", name, &self.agents);
        table.texts("owners")?.into_iter().map(agent).collect()
    }

    fn left_side(
        &self,
        table: &Table<'_>,
        sense: Sense,
        guarded: Option<bool>,
        owner: Option<AgentId>,
    ) -> Result<Expr, Fault> {
        if table.has("phases") {
            return self.phases(table, sense, owner);
        }
        if !table.has("terms") && !table.has("expression") {
            return Err(table.fault("terms", "`terms` is missing; give that, or an `expression`"));
        }
        if table.has("terms") && table.has("expression") {
            return Err(
                table.fault("expression", "it has both `terms` and an `expression`; give one")
            );
        }
        if guarded == Some(true) && sense == Sense::Equals {
            return Err(table.fault("guarded", "only `at_most` and `at_least` can be guarded"));
        }
        if table.has("expression") {
            return self.formula(table, "expression", table.text("expression")?, owner);
        }
        let guarded = guarded != Some(false) && sense != Sense::Equals;
        table.list("terms", "term", TERM)?.map(|term| self.term(&term?, sense, guarded)).sum()
    }

    fn phases(
        &self,
        table: &Table<'_>,
        sense: Sense,
        owner: Option<AgentId>,
    ) -> Result<Expr, Fault> {
        if let Some(key) = ["terms", "expression"].into_iter().find(|key| table.has(key)) {
            return Err(table.fault(key, format!("it has both `phases` and `{key}`; give one")));
        } else if sense != Sense::AtMost || !table.has("at_most") {
            return Err(
                table.fault("phases", "`phases` needs `at_most` beside it, the line's rating")
            );
        }
        let phase = |phase: Result<Table<'_>, Fault>| {
            let phase = phase?;
            if !phase.has("angle") {
                return Err(phase.fault("angle", "`angle` is missing; give it in degrees"));
            }
            let current = self.formula(&phase, "expression", phase.text("expression")?, owner)?;
            match current.is_curved() {
                true => Err(phase.fault("expression", "a current must be affine")),
                false => Ok((phase.number("angle")?, current)),
            }
        };
        let phases: Vec<_> =
            table.list("phases", "phase", PHASE)?.map(phase).collect::<Result<_, _>>()?;
        if phases.is_empty() {
            return Err(table.fault("phases", "`phases` is empty"));
        }
        Ok(Expr::phases(phases))
    }

    fn term(&self, table: &Table<'_>, sense: Sense, guarded: bool) -> Result<Expr, Fault> {
        let x = self.variable_of(table)?;
        let linear = self.number(table, "linear", x.agent())?;
        let quadratic = self.number(table, "quadratic", x.agent())?;
        if !table.has("linear") && !table.has("quadratic") {
            return Err(table.fault(
                "",
                "it needs `linear` or `quadratic`; for the variable itself, write linear = 1",
            ));
        }
        if !guarded && table.has("fallback") {
            return Err(table.fault("fallback", "only a `guarded` constraint has fallbacks"));
        }
        let allowed = match sense {
            _ if quadratic.is_zero() => return Ok(Expr::from(linear) * x),
            Sense::AtMost if quadratic.value < 0.0 => "0 or more",
            Sense::AtLeast if quadratic.value > 0.0 => "0 or less",
            Sense::Equals if quadratic.open.is_some() => "left out",
            Sense::Equals => "0",
            _ => return Ok(Expr::from(linear) * x + x.square() * quadratic),
        };
        let sense = sense.key();
        let cause =
            format!("not convex: `quadratic` is {quadratic}, and with `{sense}` must be {allowed}");
        Err(table.fault("quadratic", cause))
    }

    /// Gives each agent the sum of its terms' fallbacks.
    fn fallbacks(&mut self, table: &Table<'_>, id: ConstraintId) -> Result<(), Fault> {
        let mut sums = BTreeMap::<AgentId, Option<Expr>>::new();
        for term in table.list("terms", "term", TERM)? {
            let term = term?;
            let agent = self.variable_of(&term)?.agent();
            let fallback: Number<'_> = self.number(&term, "fallback", agent)?;
            let given = term.has("fallback");
            match sums.entry(agent).or_insert_with(|| given.then(Expr::default)) {
                Some(sum) if given => *sum += fallback,
                None if !given => {}
                _ => {
                    let agent = quoted(self.model.agent_name(agent));
                    let cause = format!("give a `fallback` to all terms of {agent}, or to none");
                    return Err(term.fault("fallback", cause));
                }
            }
        }
        for (agent, sum) in sums {
            sum.into_iter().for_each(|sum| self.model.set_fallback(id, agent, sum));
        }
        Ok(())
    }

    /// Reads the table of `fallbacks` that goes with an `expression`.
    fn agents_fallbacks(&mut self, table: &Table<'_>, id: ConstraintId) -> Result<(), Fault> {
        let Some(fallbacks) = table.open_table("fallbacks")? else { return Ok(()) };
        if table.has("terms") {
            return Err(table.fault("fallbacks", "with `terms`, give each term its `fallback`"));
        }
        let mut seen = HashSet::new();
        for (place, name) in fallbacks.keys().enumerate() {
            let refuse =
                |cause: &str| fallbacks.fault_at(Some(place), format!("{} {cause}", quoted(name)));
            let agent = *self.agents.get(name).ok_or_else(|| refuse("is no agent"))?;
            let value: Expr = match fallbacks.table_at(place, "fallback", REFERENCE) {
                _ if !seen.insert(agent) => return Err(refuse("is given twice")),
                Some(reference) => self.referred(&reference?, Some(agent))?.into(),
                None => match fallbacks.numbers(place)?[..] {
                    [value] => value.into(),
                    _ => return Err(refuse("takes one number")),
                },
            };
            self.model.set_fallback(id, agent, value);
            if !self.model.take_misuses().is_empty() {
                return Err(refuse("has no part in the `expression`"));
            }
        }
        Ok(())
    }

    /// Refuses the first constraint that its fallbacks would break, with those of the site.
    pub(super) fn check_fallbacks(&self, problem: &Table<'_>) -> Result<(), Fault> {
        let mut fallbacks = Fallbacks::default();
        let site = self.site.iter().flat_map(|site| &site.agents).filter(|data| data.is_guarded());
        let own = self.model.in_marked_constraints().into_iter().map(|id| self.model.evaluated(id));
        for data in site.map(|&data| data.clone().evaluated()).chain(own) {
            fallbacks.add(&data.map_err(|error| problem.fault("", error.to_string()))?);
        }
        let excesses: BTreeMap<_, _> =
            self.model.refused(&fallbacks).map(|e| (e.constraint, e.cause)).collect();
        if excesses.is_empty() {
            return Ok(());
        }
        for table in problem.list("constraints", "constraint", CONSTRAINT)? {
            let table = table?;
            if let Some(cause) = excesses.get(table.text("name")?) {
                let key = Sense::ALL.map(Sense::key).into_iter().find(|key| table.has(key));
                return Err(table.fault(key.unwrap_or("terms"), format!("it {cause}")));
            }
        }
        Ok(())
    }
}
