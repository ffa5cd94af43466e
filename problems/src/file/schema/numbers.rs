//! Numbers, and the parameters that stand for them.

use std::fmt;

use uzawa_core::AgentId;

use super::{Builder, Fault, REFERENCE, Table};
use crate::local::split_index;
use crate::wording::{quoted, suggestion};
use crate::{Expr, Parameter};

/// A number of the file, or a formula of parameters with its first value.
#[derive(Clone)]
pub(super) struct Number<'a> {
    pub value: f64,
    /// With what it is called in the file, and its text.
    pub open: Option<(Expr, &'static str, &'a str)>,
}

impl Number<'_> {
    /// Whether it is 0 for good.
    pub fn is_zero(&self) -> bool {
        self.open.is_none() && self.value == 0.0
    }
}

impl From<f64> for Number<'_> {
    fn from(value: f64) -> Self {
        Self { value, open: None }
    }
}

impl From<Number<'_>> for Expr {
    fn from(number: Number<'_>) -> Self {
        number.open.map_or(number.value.into(), |(expr, ..)| expr)
    }
}

impl fmt::Display for Number<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.value)?;
        self.open.iter().try_for_each(|(_, kind, text)| write!(f, " ({kind} {})", quoted(text)))
    }
}

impl Builder<'_> {
    /// The number at `key`, 0 if absent, which `holder` holds.
    pub(super) fn number<'t>(
        &self,
        table: &'t Table<'_>,
        key: &'static str,
        holder: AgentId,
    ) -> Result<Number<'t>, Fault> {
        if table.is_table(key) {
            return self.reference(table, key, Some(holder));
        }
        table.number(key).map(Number::from).map_err(|fault| self.hint(table, key, holder, fault))
    }

    /// As [`number`](Self::number), but the infinity `none` if absent.
    pub(super) fn bound<'t>(
        &self,
        table: &'t Table<'_>,
        key: &'static str,
        holder: AgentId,
        none: f64,
    ) -> Result<Number<'t>, Fault> {
        if table.is_table(key) {
            return self.reference(table, key, Some(holder));
        }
        table.bound(key, none).map(Number::from).map_err(|f| self.hint(table, key, holder, f))
    }

    /// The parameter that the table at `key` names. With no `holder`, only `agent.name` is known.
    pub(super) fn reference<'t>(
        &self,
        table: &'t Table<'_>,
        key: &'static str,
        holder: Option<AgentId>,
    ) -> Result<Number<'t>, Fault> {
        self.referred(&table.table(key, REFERENCE)?, holder)
    }

    /// The parameter or the expression that `reference` gives.
    pub(super) fn referred<'t>(
        &self,
        reference: &Table<'t>,
        holder: Option<AgentId>,
    ) -> Result<Number<'t>, Fault> {
        if reference.has("expression") {
            return self.constant_formula(reference, holder);
        }
        let written = reference.text("parameter")?;
        let refuse = |cause| reference.fault("parameter", cause);
        let whole = self.find_parameter(written, holder).map(|found| (found, None));
        let found = whole.or_else(|| {
            let (name, index) = split_index(written)?;
            Some((self.find_parameter(name, holder)?, Some(index)))
        });
        let ((first, length), index) =
            found.ok_or_else(|| refuse(self.unknown(written, holder)))?;
        if let Some(holder) = holder.filter(|holder| *holder != first.agent()) {
            return Err(refuse(format!(
                "parameter {} belongs to another agent; {} holds this number, and can use only \
                 its own parameters",
                quoted(written),
                quoted(self.model.agent_name(holder)),
            )));
        }
        let element = match (index, reference.whole_number("index")?) {
            (Some(_), Some(_)) => {
                return Err(reference.fault("index", "the element is given twice; remove `index`"));
            }
            (None, None) if length > 1 => {
                let name = quoted(written);
                return Err(refuse(format!(
                    "parameter {name} has {length} values; add an `index`"
                )));
            }
            (index, key) => index.or(key.map(|key| key as usize)).unwrap_or(0),
        };
        let parameter = Parameter { element, ..first };
        let value = self.model.parameter(parameter).ok_or_else(|| {
            refuse(format!("there is no element {element}: the last is {}", length - 1))
        })?;
        Ok(Number { value, open: Some((parameter.into(), "parameter", written)) })
    }

    pub(super) fn find_parameter(
        &self,
        name: &str,
        holder: Option<AgentId>,
    ) -> Option<(Parameter, usize)> {
        let own = holder.and_then(|holder| {
            let found = self.parameters.get(&[self.model.agent_name(holder), name].join("."));
            found.filter(|(first, _)| first.agent() == holder)
        });
        own.or_else(|| self.parameters.get(name)).copied()
    }

    fn unknown(&self, written: &str, holder: Option<AgentId>) -> String {
        let Some(holder) = holder else {
            return format!(
                "whose parameter is {}? A right side belongs to the constraint's `owner`, so name \
                 one",
                quoted(written)
            );
        };
        let agent = self.model.agent_name(holder);
        let own = self.parameters.iter().filter(|(_, (first, _))| first.agent() == holder);
        let advice = suggestion(written, own.map(|(name, _)| &name[agent.len() + 1..]));
        let advice =
            if advice.is_empty() { "; it can use only its own `parameters`" } else { &advice };
        format!("agent {} has no parameter {}{advice}", quoted(agent), quoted(written))
    }

    /// Shows how to refer to a parameter whose bare name stands for a number.
    fn hint(&self, table: &Table<'_>, key: &str, holder: AgentId, mut fault: Fault) -> Fault {
        if let Ok(name) = table.text(key)
            && self.find_parameter(name, Some(holder)).is_some()
        {
            fault.message += &format!("; write {{ parameter = {} }}", quoted(name));
        }
        fault
    }
}
