//! What real data adds to a known problem: rounding dust, nearly parallel rows, cones at their tips,
//! and large parameters that cancel. The verdict and the optimum stay known by construction.

use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand_pcg::Pcg64;
use serde_json::{Value, json};
use uzawa::{Answer, Status};

use super::disguise::Disguise;
use super::known::{Constraint, Known, slope};

/// How often each hardship is drawn. Three problems in four have at least one.
const CHANCE: f64 = 0.3;

/// A cost that is least, and 0, where a variable is at its optimum.
#[derive(Clone, Copy, Debug)]
enum Tip {
    /// ‖(d, u)‖ + u/2, with d the distance from the optimum and u a variable of its own.
    Norm,
    /// The same, with the norm as a variable that a cone keeps up.
    Cone,
    /// |d|ᵖ.
    Power(f64),
}

#[derive(Default)]
pub struct Hardships {
    pub kinds: Vec<&'static str>,
    /// Each with its variable and its weight.
    tips: Vec<(usize, f64, Tip)>,
    /// What the rounding of the data is worth at the prices of nearly parallel rows.
    pub rounding: f64,
}

fn dust(random: &mut Pcg64) -> f64 {
    1e-16 * slope(random)
}

impl Hardships {
    /// Changes `known`. [`write`](Self::write) then adds the rest to the file.
    pub fn draw(random: &mut Pcg64, known: &mut Known) -> Self {
        let mut hardships = Self::default();
        if random.random_bool(CHANCE) {
            hardships.add_parallel_row(random, known, false);
        }
        if random.random_bool(CHANCE) {
            hardships.kinds.push("dust");
            add_dust(random, known);
        }
        if random.random_bool(CHANCE) {
            hardships.kinds.push("tips");
            let tips = [Tip::Norm, Tip::Cone, Tip::Power(1.5), Tip::Power(3.0)];
            let count = random.random_range(1..=2);
            for v in (0..known.solvable_variables()).choose_multiple(random, count) {
                let tip = *tips.choose(random).unwrap();
                hardships.tips.push((v, slope(random).abs(), tip));
            }
        }
        if random.random_bool(CHANCE) {
            hardships.kinds.push("parameters");
        }
        hardships
    }

    /// Only two equalities on whose difference the optimum rests, if `known` has an equality.
    pub fn steep(random: &mut Pcg64, known: &mut Known) -> Self {
        let mut hardships = Self::default();
        hardships.add_parallel_row(random, known, true);
        hardships
    }

    /// Copies a row that binds, with slopes that are off by 1e-2 to 1e-6. In one case in ten the two
    /// are equalities whose prices are huge and cancel, so that the optimum rests on their difference.
    fn add_parallel_row(&mut self, random: &mut Pcg64, known: &mut Known, steep: bool) {
        let binds = |row: &&Constraint| {
            (row.equality || !steep)
                && row.terms.iter().all(|term| term.2 == 0.0 && term.0 < known.solvable_variables())
                && row.summands(&known.point).sum::<f64>() == row.right
        };
        let Some(row) = known.constraints.iter().filter(binds).choose(random).cloned() else {
            return;
        };
        let (angle, mut copy) = (
            10f64.powf(random.random_range(if steep { -7.0..-4.0 } else { -6.0..-2.0 })),
            row.clone(),
        );
        copy.terms.iter_mut().for_each(|term| term.1 *= 1.0 + angle * slope(random));
        copy.right = copy.summands(&known.point).sum();
        let is_steep = steep || (row.equality && random.random_bool(0.1));
        let price = slope(random).abs() / if is_steep { angle } else { 1.0 };
        for (&(v, new, _), &(_, old, _)) in copy.terms.iter().zip(&row.terms) {
            known.variables[v].linear -= price * if is_steep { new - old } else { new };
        }
        self.rounding = 1e-15 * price * copy.summands(&known.point).map(f64::abs).sum::<f64>();
        self.kinds.push(if is_steep { "steep" } else { "parallel" });
        known.constraints.push(copy);
    }

    /// Adds the tips, the parameters and squares of dust to the file.
    pub fn write(&self, random: &mut Pcg64, known: &Known, written: &mut Disguise) {
        let (factor, places) = (written.factor, written.variables.clone());
        let mut document: Value = serde_json::from_str(&written.text).unwrap();
        let mut costs = vec![String::from("0"); document["agents"].as_array().unwrap().len()];
        let mut constraints = Vec::new();
        let place = |v: usize| -> (usize, String) {
            let (agent, name) = places[v].0.split_once('.').unwrap();
            (agent[1..].parse().unwrap(), format!("{:e}*{name}", places[v].1))
        };
        let declare = |document: &mut Value, agent: usize, name: &str| {
            let variables = document["agents"][agent]["variables"].as_array_mut().unwrap();
            variables.push(json!({ "name": name }));
        };
        for &(v, weight, tip) in &self.tips {
            let (agent, x) = place(v);
            let (d, weight) = (format!("{x} + {:e}", -known.point[v]), factor * weight);
            costs[agent] += &match tip {
                Tip::Norm => format!(" + {weight:e}*(norm2({d}, u{v}) + u{v}/2)"),
                Tip::Cone => format!(" + {weight:e}*(t{v} + u{v}/2)"),
                Tip::Power(p) => format!(" + {weight:e}*abs({d})^{p}"),
            };
            if !matches!(tip, Tip::Power(_)) {
                declare(&mut document, agent, &format!("u{v}"));
            }
            if matches!(tip, Tip::Cone) {
                declare(&mut document, agent, &format!("t{v}"));
                constraints.push(json!({
                    "name": format!("tip{v}"), "owner": format!("a{agent}"), "cone": "second_order",
                    "arguments": [format!("t{v}"), d, format!("u{v}")],
                }));
            }
        }
        if self.kinds.contains(&"dust") {
            // As in a fit of complex data whose imaginary part is sin kπ.
            let v = random.random_range(0..known.solvable_variables());
            let (agent, x) = place(v);
            let [slope, constant] = [(); 2].map(|()| dust(random));
            let far = format!("square({x} + {:e})", -known.point[v]);
            constraints.push(json!({
                "name": "near", "owner": format!("a{agent}"), "at_most": 4.0,
                "expression": format!("{far} + square({slope:e}*{x} + {constant:e})"),
            }));
        }
        if self.kinds.contains(&"parameters") {
            let v = random.random_range(0..known.solvable_variables());
            let (agent, x) = place(v);
            let now = 10f64.powf(random.random_range(6.0..10.0)).round();
            document["agents"][agent]["parameters"] = json!({ "now": now, "leave": now + 16.0 });
            // Each of these is 0.
            costs[agent] += &format!(" + {factor:e}*((leave - now)^2 - 256)*{x}");
            costs[agent] += &format!(" + {factor:e}*(leave - now - 16)*square({x})");
        }
        for (agent, cost) in costs.into_iter().enumerate().filter(|(_, cost)| cost != "0") {
            document["agents"][agent]["cost"] = cost.into();
        }
        document["constraints"].as_array_mut().unwrap().extend(constraints);
        written.text = format!("{document:#}");
    }

    /// The cost that was added, at `answer` and in the original units, or the constraint that it breaks.
    pub fn cost(&self, known: &Known, x: &[f64], answer: &Answer) -> Result<f64, String> {
        let own = |name: &str| {
            let mut values = answer.variables();
            values.find(|(full, _)| full.split_once('.').unwrap().1 == name).unwrap().1
        };
        let mut total = 0.0;
        for &(v, weight, tip) in &self.tips {
            let d = x[v] - known.point[v];
            let norm = || d.hypot(own(&format!("u{v}")));
            let height = match tip {
                Tip::Power(p) => d.abs().powf(p),
                Tip::Norm => norm() + own(&format!("u{v}")) / 2.0,
                Tip::Cone => {
                    let t = own(&format!("t{v}"));
                    if norm() - t > 1.5e-5 * t.max(x[v].abs()).max(known.point[v].abs()) {
                        return Err(format!("{t} is below the norm {}", norm()));
                    }
                    t + own(&format!("u{v}")) / 2.0
                }
            };
            total += weight * height;
        }
        Ok(total)
    }
}

/// Puts dust where the data has zeros. A variable that may go to 1e16 at no cost gets none, since
/// that would change the answer.
fn add_dust(random: &mut Pcg64, known: &mut Known) {
    let is_solved = known.status == Status::Solved;
    let is_held = |v: &usize| {
        let own = &known.variables[*v];
        (own.max - own.min).is_finite() || (is_solved && own.quadratic > 0.0)
    };
    let held: Vec<usize> = (0..known.variables.len()).filter(is_held).collect();
    for row in &mut known.constraints {
        for &v in &held {
            if row.terms.iter().all(|term| term.0 != v) && random.random_bool(0.3) {
                row.terms.push((v, dust(random), 0.0));
            }
        }
        if row.right == 0.0 {
            // On the loose side, so that a point remains.
            row.right = if row.equality { 0.0 } else { dust(random).abs() };
        }
    }
    for own in known.variables.iter_mut().filter(|own| (own.max - own.min).is_finite()) {
        own.linear += dust(random);
        own.min -= dust(random).abs();
        own.max += dust(random).abs();
    }
}
