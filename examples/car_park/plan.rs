//! The model: one agent for each charger, and one that owns the limits.

use std::time::Duration;

use uzawa::{AgentId, Expr, Model, Parameter, Variable};

use super::site::{STEPS, Session, Site};

/// The steps in each slot of a plan. Only the first is applied, so the later ones can be coarse.
const SLOTS: [usize; 8] = [1, 1, 2, 4, 4, 4, 8, 8];

/// What a kWh is worth to a car. That is above any price, so a need is met if it can be.
const WORTH: f64 = 1.0;
/// What a kWh costs more for each step that it is put off, since unknown cars may need the room then.
const HASTE: f64 = 0.01;
/// The weight of a current's square, which spreads the room over equal cars.
const EVENNESS: f64 = 1e-4;

pub struct Plan {
    pub model: Model,
    pub cars: Vec<Car>,
}

pub struct Car {
    pub agent: AgentId,
    /// In amps for one step.
    need: Parameter,
    /// For each slot: the greatest mean current, and the price of a kWh.
    most: Vec<Parameter>,
    price: Vec<Parameter>,
}

impl Plan {
    pub fn new(site: &Site) -> Self {
        let (mut model, mut cars, mut currents) =
            (Model::new(), Vec::new(), Vec::<Vec<Variable>>::new());
        for charger in &site.chargers {
            let agent = model.add_agent(&charger.name);
            let amps = model.add_vector(agent, "amps", SLOTS.len(), 0.0..);
            model.set_levels(amps[0], charger.levels.iter().copied());
            model.set_min_on(amps[0], Duration::from_secs(900));
            let (need, unmet) = (
                model.add_parameter(agent, "need", 0.0),
                model.add_variable(agent, "unmet", 0.0..),
            );
            let [most, price] = ["most", "price"]
                .map(|name| model.add_vector_parameter(agent, name, &[0.0; SLOTS.len()]));
            let (mut charged, mut ahead) = (Expr::from(unmet), 0.0);
            for (slot, steps) in SLOTS.into_iter().map(|steps| steps as f64).enumerate() {
                model.set_max(amps[slot], most[slot]);
                model.add_cost(
                    agent,
                    steps
                        * ((price[slot] + HASTE * ahead) * amps[slot]
                            + EVENNESS * amps[slot].square()),
                );
                (charged, ahead) = (charged + steps * amps[slot], ahead + steps);
            }
            model.add_cost(agent, WORTH * unmet);
            model.add_constraint(format!("need of {}", charger.name), charged.at_least(need));
            cars.push(Car { agent, need, most, price });
            currents.push(amps);
        }
        let owner = model.add_agent("transformer");
        for (limit, slot) in
            site.limits.iter().flat_map(|limit| (0..SLOTS.len()).map(move |slot| (limit, slot)))
        {
            let all = site.chargers.iter().zip(&limit.factors).zip(&currents);
            let phases = all.filter(|((_, factor), _)| **factor != 0.0);
            let line = Expr::phases(
                phases.map(|((charger, factor), amps)| (charger.angle, *factor * amps[slot])),
            );
            let rule = line.at_most(limit.amps).owner(owner);
            model.add_constraint(
                format!("{}[{slot}]", limit.name),
                if slot == 0 { rule.guarded() } else { rule },
            );
        }
        Self { model, cars }
    }

    /// Gives a charger the data of this step: its car if it has one, and what that still needs.
    pub fn set(&mut self, site: &Site, at: usize, car: Option<(&Session, f64)>, step: usize) {
        let (own, charger) = (&self.cars[at], &site.chargers[at]);
        let (end, need) = car
            .filter(|(_, need)| *need > 1e-6)
            .map_or((0, 0.0), |(session, need)| (session.steps.end, need));
        // What is left for the last step is rounded up to a level, of which the car takes what it needs.
        let need = charger.levels.iter().copied().find(|level| *level >= need).unwrap_or(need);
        let mut from = step;
        for (slot, steps) in SLOTS.into_iter().enumerate() {
            let present = end.saturating_sub(from).min(steps);
            let prices = (from..from + present).map(|step| site.tariff[step % STEPS]);
            self.model
                .set_parameter(own.most[slot], charger.most() * present as f64 / steps as f64);
            self.model.set_parameter(own.price[slot], prices.sum::<f64>() / present.max(1) as f64);
            from += steps;
        }
        self.model.set_parameter(own.need, need);
    }
}
