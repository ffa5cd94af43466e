//! Charging electric vehicles under a nonlinear limit.

use std::ops::Range;

use crate::{Expr, Model, ModelError};

/// Cars charge at least cost behind one transformer, which also carries their cables' losses.
///
/// Each car is an agent with the variables `power[0]`, `power[1]`, …, one for each slot of time,
/// and the local constraint `CAR.need`: Σ power = need. It pays Σ price·power + wear·power². The
/// agent `transformer` owns `load[0]`, `load[1]`, …: Σ power + loss·power² ≤ limit.
#[derive(Clone, Debug)]
#[must_use]
pub struct Charging {
    prices: Vec<f64>,
    limit: f64,
    cars: Vec<Car>,
}

/// One car of a [`Charging`] problem.
#[derive(Clone, Debug)]
#[must_use]
pub struct Car {
    name: String,
    need: f64,
    max_power: f64,
    slots: Range<usize>,
    loss: f64,
    wear: f64,
}

impl Car {
    /// A car that needs `need`, in power times slots, and takes up to `max_power`. It is always
    /// plugged in, and has no loss and no wear.
    pub fn new(name: impl Into<String>, need: f64, max_power: f64) -> Self {
        Self { name: name.into(), need, max_power, slots: 0..usize::MAX, loss: 0.0, wear: 0.0 }
    }

    /// The slots in which it is plugged in.
    pub fn slots(self, slots: Range<usize>) -> Self {
        Self { slots, ..self }
    }

    /// Its cable's loss, as a factor on power².
    pub fn loss(self, loss: f64) -> Self {
        Self { loss, ..self }
    }

    /// Its battery's cost, as a factor on power². The methods `paper` and `sync` need it positive.
    pub fn wear(self, wear: f64) -> Self {
        Self { wear, ..self }
    }
}

impl Charging {
    /// A site with one price for each slot, the transformer's limit, and no cars yet.
    pub fn new(prices: impl Into<Vec<f64>>, limit: f64) -> Self {
        Self { prices: prices.into(), limit, cars: Vec::new() }
    }

    /// Adds a car.
    pub fn car(mut self, car: Car) -> Self {
        self.cars.push(car);
        self
    }

    /// The model.
    ///
    /// # Errors
    /// If there is no slot. [`Model::problem`] checks the numbers.
    pub fn model(&self) -> Result<Model, ModelError> {
        if self.prices.is_empty() {
            return Err(ModelError::new("the charging site", "has no prices, and so no slots"));
        }
        let (mut model, mut loads) = (Model::new(), vec![Expr::default(); self.prices.len()]);
        let transformer = model.add_agent("transformer");
        for car in &self.cars {
            let agent = model.add_agent(&car.name);
            let powers = model.add_vector(agent, "power", loads.len(), 0.0..=0.0);
            for (slot, &power) in
                powers.iter().enumerate().filter(|(slot, _)| car.slots.contains(slot))
            {
                model.set_bounds(power, 0.0..=car.max_power);
                model.add_cost(agent, self.prices[slot] * power + car.wear * power.square());
                loads[slot] += power + car.loss * power.square();
            }
            model.add_constraint(
                format!("{}.need", car.name),
                powers.iter().sum::<Expr>().equals(car.need),
            );
        }
        for (slot, load) in loads.into_iter().enumerate() {
            model.add_constraint(
                format!("load[{slot}]"),
                load.at_most(self.limit).owner(transformer),
            );
        }
        Ok(model)
    }

    /// Five cars over a night of eight hours, behind 22 kW.
    pub(super) fn example() -> Self {
        let car =
            |name, need, slots, loss| Car::new(name, need, 11.0).slots(slots).loss(loss).wear(0.01);
        Self::new([0.34, 0.28, 0.19, 0.12, 0.10, 0.14, 0.23, 0.31], 22.0)
            .car(car("van", 36.0, 0..8, 0.010))
            .car(car("taxi", 28.0, 2..6, 0.015))
            .car(car("estate", 22.0, 0..7, 0.020))
            .car(car("compact", 14.0, 3..8, 0.025))
            .car(car("pickup", 25.0, 1..8, 0.012))
    }
}
