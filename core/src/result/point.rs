//! One agent's part of a checked point.

use std::sync::Arc;

use crate::AgentId;

/// An agent's part of a checked point.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Point {
    /// x, then the multipliers, the residuals and the directions of the rows, then local prices.
    pub values: Box<[f64]>,
    pub variables: u32,
    pub rows: u32,
    pub cost: f64,
    pub weight: f64,
    pub version: u64,
}

/// One agent's part of a checked point. Rows are the agent's own, inequalities first.
#[derive(Clone, Debug, PartialEq)]
pub struct AgentResult {
    pub(crate) id: AgentId,
    pub(crate) name: Arc<str>,
    pub(crate) point: Point,
    pub(crate) infeasible: bool,
}

impl AgentResult {
    /// The agent's id.
    pub fn id(&self) -> AgentId {
        self.id
    }

    /// The agent's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its variables.
    pub fn x(&self) -> &[f64] {
        &self.point.values[..self.point.variables as usize]
    }

    /// The multiplier y of each row, in the Lagrangian f + ⟨y, g⟩.
    pub fn multipliers(&self) -> &[f64] {
        self.by_row(0)
    }

    /// The sum of the terms of each row.
    pub fn residuals(&self) -> &[f64] {
        self.by_row(1)
    }

    /// Each row's weight in the proof of infeasibility. It is empty if there is no such proof.
    pub fn ray(&self) -> &[f64] {
        if self.infeasible { self.by_row(2) } else { &[] }
    }

    /// What [`LocalOracle::local_prices`](crate::LocalOracle::local_prices) gave at this point.
    pub fn local_prices(&self) -> &[f64] {
        &self.point.values[self.x().len() + 3 * self.point.rows as usize..]
    }

    /// Its cost.
    pub fn cost(&self) -> f64 {
        self.point.cost
    }

    /// The version of its data.
    pub fn version(&self) -> u64 {
        self.point.version
    }

    fn by_row(&self, part: usize) -> &[f64] {
        let rows = self.point.rows as usize;
        &self.point.values[self.x().len() + part * rows..][..rows]
    }
}
