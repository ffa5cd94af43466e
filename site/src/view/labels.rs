//! Set-points and limits in the user's names and signs.

use serde_json::{Value, json};
use uzawa_core::{Holder, Limit, SetPoint};

use super::Object;
use crate::folder::Data;

/// What gives names to one agent's numbers.
pub trait Label: Send + Sync {
    /// By `agent.variable`.
    fn values(&self, x: &[f64]) -> Vec<(String, f64)>;

    /// The constraint that a term is in, and the term's sign as it was written.
    fn term(&self, term: usize) -> Option<(&str, f64)>;

    /// The factor that gives an owned row the sign in which it was written.
    fn row_sign(&self, _row: usize) -> f64 {
        1.0
    }
}

impl Label for Data {
    fn values(&self, x: &[f64]) -> Vec<(String, f64)> {
        Data::values(self, x)
    }

    fn term(&self, term: usize) -> Option<(&str, f64)> {
        // A norm has an allowance in each facet, and no one number stands for them.
        let data = self.model().filter(|data| data.norm_of(term).is_none())?;
        Some((data.term_name(term)?, data.term_sign(term)))
    }

    fn row_sign(&self, row: usize) -> f64 {
        self.model().map_or(1.0, |data| data.row_sign(row))
    }
}

/// Adding 0 turns -0 into 0.
pub fn signed(sign: f64, value: f64) -> f64 {
    sign * value + 0.0
}

pub fn values(label: Option<&dyn Label>, x: &[f64]) -> impl Iterator<Item = (String, f64)> + use<> {
    let named = label.map(|label| label.values(x)).unwrap_or_default();
    named.into_iter().map(|(name, value)| (name, signed(1.0, value)))
}

pub fn object(named: impl IntoIterator<Item = (String, impl Into<Value>)>) -> Object {
    named.into_iter().map(|(name, value)| (name, value.into())).collect()
}

/// By constraint.
pub fn allowances(label: Option<&dyn Label>, point: &SetPoint) -> Object {
    object(point.allowances().iter().filter_map(|allowance| {
        let (name, sign) = label?.term(allowance.term())?;
        Some((name.to_owned(), signed(sign, allowance.value())))
    }))
}

/// `owner` labels the agent that owns it.
pub fn limit(owner: Option<&dyn Label>, limit: &Limit) -> Value {
    let sign = owner.map_or(1.0, |owner| owner.row_sign(limit.row()));
    let state = |holder: &Holder| {
        let name = holder.name().map_or_else(|| format!("agent {}", holder.agent()), String::from);
        let allowance = holder.allowance().map(|value| signed(sign, value));
        (name, json!({ "state": holder.state().to_string(), "allowance": allowance }))
    };
    json!({
        "limit": signed(sign, limit.limit()),
        "counted": signed(sign, limit.counted()),
        "over": limit.is_over(),
        "risk": limit.risk(),
        "holders": object(limit.holders().iter().map(state)),
    })
}
