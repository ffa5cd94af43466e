//! The same problem as another user would write it: in other units, in another order, grouped into
//! other agents, with a constant in the cost, and with large numbers for "no limit".

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_pcg::Pcg64;
use serde_json::{Value, json};
use uzawa::Answer;

use super::known::Known;

pub struct Disguise {
    pub text: String,
    /// The cost as written is `factor` times the original, plus `constant`.
    pub factor: f64,
    pub constant: f64,
    /// Each variable's name, and the original value of one of its units.
    pub variables: Vec<(String, f64)>,
}

impl Disguise {
    pub fn draw(random: &mut Pcg64, known: &Known) -> Self {
        let (count, spread) =
            (known.variables.len(), *[0.0, 3.0, 3.0, 6.0].choose(random).unwrap());
        let unit = |random: &mut Pcg64| 10f64.powf(spread * random.random_range(-1.0..=1.0));
        let none = *[None, None, Some(1e20), Some(1e30)].choose(random).unwrap();
        let groups = *[count, count, 2, 3, 1].choose(random).unwrap();
        let factor = unit(random);
        let shift = *[0.0, 0.0, 0.0, 1e4, -known.optimum()].choose(random).unwrap();

        let mut order: Vec<usize> = (0..count).collect();
        order.shuffle(random);
        let (mut agents, mut variables) =
            (vec![Vec::new(); groups], vec![Default::default(); count]);
        let mut constant = factor * shift;
        for (place, v) in order.into_iter().enumerate() {
            let (own, unit) = (&known.variables[v], unit(random));
            let bound = |bound: f64| {
                if bound.is_finite() {
                    Some(bound / unit)
                } else {
                    none.map(|none: f64| none.copysign(bound))
                }
            };
            constant += factor * own.log * unit.ln();
            agents[place % groups].push(json!({
                "name": format!("x{v}"), "min": bound(own.min), "max": bound(own.max),
                "linear": factor * own.linear * unit, "quadratic": factor * own.quadratic * unit * unit,
                "absolute": factor * own.absolute * unit, "log": factor * own.log,
                "constant": if place == 0 { factor * shift } else { 0.0 },
            }));
            variables[v] = (format!("a{}.x{v}", place % groups), unit);
        }

        let mut constraints: Vec<Value> = Vec::new();
        for (index, row) in known.constraints.iter().enumerate() {
            let flipped = random.random();
            let scale = unit(random) * if flipped { -1.0 } else { 1.0 };
            let terms = row.terms.iter().map(|&(v, linear, quadratic)| {
                let (name, unit): &(String, f64) = &variables[v];
                json!({ "variable": name, "linear": scale * linear * unit, "quadratic": scale * quadratic * unit * unit })
            });
            let terms: Vec<Value> = terms.collect();
            let [sense, reverse] =
                if flipped { ["at_least", "at_most"] } else { ["at_most", "at_least"] };
            let sense = if row.equality { "equals" } else { sense };
            constraints.push(
                json!({ "name": format!("c{index}"), "terms": terms, sense: scale * row.right }),
            );
            if let Some(none) = none
                .filter(|_| row.terms.iter().all(|term| term.2 == 0.0) && random.random_bool(0.3))
            {
                constraints.push(json!({ "name": format!("off{index}"), "terms": terms, reverse: -none * scale.signum() }));
            }
        }
        constraints.shuffle(random);
        let agent = |(at, variables)| json!({ "name": format!("a{at}"), "variables": variables });
        let agents: Vec<Value> = agents.into_iter().enumerate().map(agent).collect();
        let text = format!("{:#}", json!({ "agents": agents, "constraints": constraints }));
        Self { text, factor, constant, variables }
    }

    /// The point of `answer`, in the original units.
    pub fn point(&self, answer: &Answer) -> Vec<f64> {
        self.variables.iter().map(|(name, unit)| answer.value_of(name).unwrap() * unit).collect()
    }
}
