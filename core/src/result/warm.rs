//! A point to start from.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{AgentId, Error, RowKind, Shape};

/// The points and multipliers from which agents start. Agents that it does not name start cold.
///
/// Its serialised form is a map from id to `x`, `multipliers` and `weight`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct WarmStart(pub(crate) BTreeMap<AgentId, Start>);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Start {
    pub x: Vec<f64>,
    pub multipliers: Vec<f64>,
    /// 0 where it is not known.
    #[serde(default)]
    pub weight: f64,
}

impl WarmStart {
    /// A start that names no agent.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts `agent` at `x`, with these multipliers for its rows, inequalities first.
    pub fn set(&mut self, agent: AgentId, x: Vec<f64>, multipliers: Vec<f64>) {
        let start = self.0.entry(agent).or_default();
        (start.x, start.multipliers) = (x, multipliers);
    }

    /// The weight of prices against quantities that `auto` had reached.
    pub fn weight(&self, agent: AgentId) -> Option<f64> {
        self.0.get(&agent).map(|start| start.weight).filter(|weight| *weight > 0.0)
    }

    /// Sets the [`weight`](Self::weight) of an agent that has been [`set`](Self::set).
    pub fn set_weight(&mut self, agent: AgentId, weight: f64) {
        if let Some(start) = self.0.get_mut(&agent) {
            start.weight = weight;
        }
    }

    /// Whether it names no agent.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Start {
    pub fn validate(&self, agent: &str, shape: &Shape) -> Result<(), Error> {
        let (given, needed) =
            ((self.x.len(), self.multipliers.len()), (shape.variable_count(), shape.owned()));
        let cause = if given != needed {
            format!(
                "has {} variables and {} multipliers, not {} and {}",
                given.0, given.1, needed.0, needed.1
            )
        } else if !self
            .x
            .iter()
            .chain(&self.multipliers)
            .chain([&self.weight])
            .all(|value| value.is_finite())
        {
            "holds a number that is not finite".into()
        } else if self.multipliers[..shape.row_count(RowKind::Inequality)]
            .iter()
            .chain([&self.weight])
            .any(|y| *y < 0.0)
        {
            "has a negative weight, or a negative multiplier for an inequality".into()
        } else {
            return Ok(());
        };
        Err(Error::agent(agent, format!("its warm start {cause}")))
    }
}
