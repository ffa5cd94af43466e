//! Cars behind one guarded fuse, as hand-written oracles. The site is agent 0.

use uzawa::{Agent, Expr, Guards, LocalOracle, Model, OracleError, Problem, Proximal, Row, Shape};

use super::id;

pub const FALLBACK: f64 = 6.0;

/// Draws between `least` and `wish`, at a cost of 0.01·x² − x.
#[derive(Clone)]
struct Car {
    least: f64,
    wish: f64,
}

impl LocalOracle for Car {
    fn shape(&self) -> Shape {
        Shape::new(1).term(Row::inequality(id(0), 0))
    }
    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        if self.least > self.wish {
            return Err(OracleError::Infeasible("it must draw more than it can".into()));
        }
        let (weight, centre) = (near.weights()[0], near.centre()[0]);
        x[0] = ((1.0 - y[0] + weight * centre) / (0.02 + weight)).clamp(self.least, self.wish);
        Ok(())
    }
    fn cost(&self, x: &[f64]) -> f64 {
        (0.01 * x[0] - 1.0) * x[0]
    }
    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms[0] = x[0];
    }
    fn guards(&self) -> Guards {
        Guards::new().term_with_fallback(0, FALLBACK)
    }
}

#[derive(Clone)]
pub struct Fuse(pub f64, pub Guards);

impl LocalOracle for Fuse {
    fn shape(&self) -> Shape {
        Shape::new(0).inequalities(1).term(Row::inequality(id(0), 0))
    }
    fn minimise(&mut self, _: &[f64], _: Proximal<'_>, _: &mut [f64]) -> Result<(), OracleError> {
        Ok(())
    }
    fn cost(&self, _: &[f64]) -> f64 {
        0.0
    }
    fn terms(&self, _: &[f64], terms: &mut [f64]) {
        terms[0] = -self.0;
    }
    fn row_name(&self, _: usize) -> Option<String> {
        Some("fuse".into())
    }
    fn guards(&self) -> Guards {
        self.1.clone()
    }
}

pub fn fuse(limit: f64) -> Agent {
    Agent::new("site", Fuse(limit, Guards::new().row(0, limit)))
}

pub fn car(number: usize, least: f64, wish: f64) -> Agent {
    Agent::new(format!("car{number}"), Car { least, wish })
}

pub fn site(limit: f64, wishes: &[f64]) -> Problem {
    let cars = wishes.iter().zip(1..).map(|(wish, number)| car(number, 0.0, *wish));
    [fuse(limit)].into_iter().chain(cars).collect()
}

/// The like as a model, with the parameters `site.limit` at 20 and `carN.wish` at 16.
#[cfg(feature = "cluster")]
pub fn model(cars: usize, is_guarded: bool) -> Model {
    let (mut model, mut all) = (Model::new(), Vec::new());
    let site = model.add_agent("site");
    let limit = model.add_parameter(site, "limit", 20.0);
    for number in 1..=cars {
        let car = model.add_agent(format!("car{number}"));
        let (wish, amps) =
            (model.add_parameter(car, "wish", 16.0), model.add_variable(car, "amps", 0.0..));
        model.set_max(amps, wish);
        model.add_cost(car, 0.01 * amps.square() - amps);
        all.push(Expr::from(amps));
    }
    let rule = all.into_iter().sum::<Expr>().at_most(limit).owner(site);
    let fuse = model.add_constraint("fuse", if is_guarded { rule.guarded() } else { rule });
    (1..=cars).filter(|_| is_guarded).for_each(|car| model.set_fallback(fuse, id(car), 3.0));
    model
}
