//! Resource allocation.

use std::ops::RangeInclusive;

use crate::{Expr, Model, ModelError};

/// Consumers share a budget: minimise Σ weight·(amount − wish)² subject to Σ amount ≤ budget.
///
/// Each consumer is an agent with the variable `amount`. The constraint is named `budget`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Allocation {
    budget: f64,
    consumers: Vec<(String, f64, f64, RangeInclusive<f64>)>,
}

impl Allocation {
    /// A budget with no consumers yet.
    pub fn new(budget: f64) -> Self {
        Self { budget, consumers: Vec::new() }
    }

    /// Adds a consumer that wishes for `wish`, minds a shortfall by `weight`, and can take `range`.
    pub fn consumer(
        mut self,
        name: impl Into<String>,
        wish: f64,
        weight: f64,
        range: RangeInclusive<f64>,
    ) -> Self {
        self.consumers.push((name.into(), wish, weight, range));
        self
    }

    /// The model.
    ///
    /// # Errors
    /// If there is no consumer. [`Model::problem`] checks the numbers.
    pub fn model(&self) -> Result<Model, ModelError> {
        if self.consumers.is_empty() {
            return Err(ModelError::new("the allocation", "has no consumers"));
        }
        let (mut model, mut total) = (Model::new(), Expr::default());
        for (name, wish, weight, range) in &self.consumers {
            let agent = model.add_agent(name);
            let amount = model.add_variable(agent, "amount", range.clone());
            model.add_cost(agent, *weight * (amount - *wish).square());
            total += amount;
        }
        model.add_constraint("budget", total.at_most(self.budget));
        Ok(model)
    }

    /// Six loads that want 26 kW from a supply of 18.
    pub(super) fn example() -> Self {
        Self::new(18.0)
            .consumer("oven", 3.0, 2.0, 0.0..=4.0)
            .consumer("boiler", 4.0, 1.0, 0.0..=6.0)
            .consumer("car", 11.0, 0.5, 0.0..=11.0)
            .consumer("heat_pump", 5.0, 1.5, 2.0..=7.0)
            .consumer("dryer", 2.0, 0.5, 0.0..=2.5)
            .consumer("pool", 1.0, 0.5, 0.0..=1.5)
    }
}
