//! Seeded random problems in the file schema, solved by agents and centrally.
//!
//! Each problem is built around a point that meets it, so whether it is feasible and bounded is
//! known without any solver. `UZAWA_TEST_SEEDS=100..200` runs other seeds, and
//! `UZAWA_TEST_KEEP=DIR` saves each problem that fails.

use std::ops::Range;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::{Value, json};
use uzawa::{Answer, Model, Settings, Sim, Solver, Status};

use crate::support::{keep, seeds};

/// A variable, the unit in which the file states it, and its value at the known point.
#[derive(Clone)]
struct Known {
    name: String,
    unit: f64,
    at: f64,
}

struct Generator {
    random: Pcg64,
    /// The greatest ratio between two units.
    spread: f64,
    agents: Vec<Value>,
    constraints: Vec<Value>,
    /// The variables of each component.
    components: Vec<Vec<Known>>,
}

impl Generator {
    fn feasible(seed: u64) -> Self {
        let spread = if seed.is_multiple_of(2) { 1e6 } else { 1.0 };
        let (agents, constraints, components) = Default::default();
        let mut this =
            Self { random: Pcg64::seed_from_u64(seed), spread, agents, constraints, components };
        for _ in 0..this.random.random_range(1..=3) {
            this.component();
        }
        this
    }

    fn unit(&mut self) -> f64 {
        self.spread.powf(*[-0.5, 0.0, 0.5].choose(&mut self.random).unwrap())
    }

    fn slope(&mut self) -> f64 {
        self.random.random_range(0.3..2.0) * if self.random.random_bool(0.3) { -1.0 } else { 1.0 }
    }

    fn component(&mut self) {
        let linear_share = *[0.0, 0.5, 1.0].choose(&mut self.random).unwrap();
        let (mut known, mut names) = (Vec::new(), Vec::new());
        for member in 0..self.random.random_range(2..=5) {
            let name = format!("a{}", self.agents.len());
            let count = self.random.random_range(usize::from(member < 2)..=3);
            let (variables, own): (Vec<_>, Vec<_>) =
                (0..count).map(|v| self.variable(&name, v, linear_share)).unzip();
            self.agents.push(json!({ "name": name, "variables": variables }));
            while count > 1 && self.random.random_bool(0.3) {
                self.constraint(&own, None);
            }
            known.extend(own);
            names.push(name);
        }
        for _ in 0..self.random.random_range(1..=4) {
            let count = self.random.random_range(2..=5);
            let chosen: Vec<_> = known.choose_multiple(&mut self.random, count).cloned().collect();
            let owner = names.choose(&mut self.random).filter(|_| self.random.random_bool(0.4));
            self.constraint(&chosen, owner);
        }
        self.components.push(known);
    }

    /// A variable whose cost is bounded below by itself.
    fn variable(&mut self, agent: &str, index: usize, linear_share: f64) -> (Value, Known) {
        let (unit, slope, name) = (self.unit(), self.slope(), format!("x{index}"));
        let random = &mut self.random;
        let at = random.random_range(0.5..3.0);
        let mut variable = json!({ "name": name, "linear": -2.0 * slope / unit, "constant": random.random_range(0.0..3.0) });
        let curved = !random.random_bool(linear_share);
        if curved {
            variable["quadratic"] = json!(random.random_range(0.1..2.0) / (unit * unit));
            if random.random_bool(0.2) {
                variable["log"] = json!(random.random_range(0.2..2.0));
            }
        }
        if !curved && linear_share < 1.0 && random.random_bool(0.3) {
            variable["log"] = json!(random.random_range(0.2..2.0));
        }
        if random.random_bool(0.2) {
            variable["absolute"] = json!(random.random_range(0.2..2.0) / unit);
        }
        for (key, side) in [("min", -1.0), ("max", 1.0)] {
            if !curved || random.random_bool(0.6) {
                variable[key] = json!((at + side * random.random_range(0.3..4.0)) * unit);
            }
        }
        (variable, Known { name: format!("{agent}.{name}"), unit, at })
    }

    /// A constraint that the known point meets, strictly if it is an inequality. Some equalities
    /// are stated twice, in different units.
    fn constraint(&mut self, variables: &[Known], owner: Option<&String>) {
        let (sense, side) = *[("at_most", 1.0), ("at_least", -1.0), ("equals", 0.0)]
            .choose(&mut self.random)
            .unwrap();
        let curved = self.random.random_bool(0.5);
        let mut terms = Vec::new();
        for known in variables {
            let quadratic = if curved && self.random.random() {
                side * self.random.random_range(0.05..0.5)
            } else {
                0.0
            };
            terms.push((known, self.slope(), quadratic));
        }
        let value: f64 =
            terms.iter().map(|(k, linear, quadratic)| (linear + quadratic * k.at) * k.at).sum();
        let right = value + side * self.random.random_range(0.1..1.0);
        for _ in 0..if sense == "equals" && self.random.random_bool(0.4) { 2 } else { 1 } {
            self.push(&terms, sense, right, owner);
        }
    }

    fn push(
        &mut self,
        terms: &[(&Known, f64, f64)],
        sense: &str,
        right: f64,
        owner: Option<&String>,
    ) {
        let unit = self.unit();
        let terms = terms.iter().map(|(known, linear, quadratic)| {
            let (linear, quadratic) =
                (unit * linear / known.unit, unit * quadratic / known.unit.powi(2));
            json!({ "variable": known.name, "linear": linear, "quadratic": quadratic })
        });
        let name = format!("c{}", self.constraints.len());
        let terms: Vec<_> = terms.collect();
        self.constraints
            .push(json!({ "name": name, "terms": terms, sense: unit * right, "owner": owner }));
    }

    /// Adds three constraints in a cycle, of which any two can hold: with sums s, t and u,
    /// s − t, t − u and u − s are each below their values at the known point.
    fn infeasible(seed: u64) -> Self {
        let mut this = Self::feasible(seed);
        let known = this.components.choose(&mut this.random).unwrap().clone();
        let picks: Vec<_> = known.choose_multiple(&mut this.random, 3).collect();
        let gap = 10f64.powf(this.random.random_range(-2.0..0.0));
        for (k, &a) in picks.iter().enumerate() {
            let b = picks[(k + 1) % picks.len()];
            this.push(&[(a, 1.0, 0.0), (b, -1.0, 0.0)], "at_most", a.at - b.at - gap, None);
        }
        this
    }

    /// Adds a seller and a buyer who can trade without limit at a profit, tied to the rest.
    fn unbounded(seed: u64) -> Self {
        let mut this = Self::feasible(seed);
        let [buy, sell] = ["buyer", "seller"].map(|agent| Known {
            name: format!("{agent}.x"),
            unit: this.unit(),
            at: 1.0,
        });
        let price = this.random.random_range(0.1..0.95) / sell.unit;
        let mut trade = [
            json!({ "name": "x", "min": 0, "linear": -1.0 / buy.unit }),
            json!({ "name": "x", "min": 0, "linear": price }),
        ];
        if seed.is_multiple_of(3) {
            trade = [json!({ "name": "x", "log": 1 }), json!({ "name": "x", "min": 0 })];
        }
        for (name, variable) in ["buyer", "seller"].into_iter().zip(trade) {
            this.agents.push(json!({ "name": name, "variables": [variable] }));
        }
        let other = this.components[0][0].clone();
        this.push(
            &[(&buy, 1.0, 0.0), (&sell, -1.0, 0.0), (&other, 1.0, 0.0)],
            "at_most",
            other.at + 1.0,
            None,
        );
        this
    }

    /// The worst violation of a constraint, as a share of its largest term or right side.
    fn violation(&self, answer: &Answer) -> f64 {
        let share = |constraint: &Value| {
            let terms = constraint["terms"].as_array().unwrap().iter().map(|term| {
                let x = answer.value_of(term["variable"].as_str().unwrap()).unwrap();
                (term["linear"].as_f64().unwrap() + term["quadratic"].as_f64().unwrap() * x) * x
            });
            let (sense, right) = ["at_most", "at_least", "equals"]
                .into_iter()
                .find_map(|sense| Some((sense, constraint[sense].as_f64()?)))
                .unwrap();
            let excess = (terms.clone().sum::<f64>() - right)
                / terms.fold(right.abs(), |a, b| b.abs().max(a));
            match sense {
                "at_most" => excess,
                "at_least" => -excess,
                _ => excess.abs(),
            }
        };
        self.constraints.iter().map(share).fold(0.0, f64::max)
    }
}

/// Runs `check` on each seed's problem, and fails with every seed that it faults.
fn for_each(
    kind: &str,
    default: Range<u64>,
    generate: fn(u64) -> Generator,
    check: impl Fn(u64, &Generator, &Model) -> Result<(), String>,
) {
    let mut faults = Vec::new();
    for seed in seeds(default) {
        let problem = generate(seed);
        let text = format!(
            "{:#}",
            json!({ "agents": problem.agents, "constraints": problem.constraints })
        );
        if let Err(fault) = check(seed, &problem, &Model::from_json(&text).unwrap()) {
            faults.push(format!("seed {seed}: {fault}"));
            keep(&format!("{kind}-{seed}.json"), &text);
        }
    }
    assert!(faults.is_empty(), "{} {kind} problems failed:\n{}", faults.len(), faults.join("\n"));
}

/// Every third seed runs over a lossy network.
fn distributed(seed: u64, model: &Model, max_updates: u64) -> uzawa::Solution {
    let network = Sim::new(seed).loss(if seed % 3 == 1 { 0.2 } else { 0.0 });
    let solver =
        Solver::new(model.problem().unwrap()).settings(Settings::new().max_updates(max_updates));
    solver.solve(network).unwrap()
}

fn central(model: &Model, expected: Status) -> Result<Answer, String> {
    let answer = model.solve_centrally().map_err(|error| error.to_string())?;
    if answer.status() == expected {
        Ok(answer)
    } else {
        Err(format!("centrally {}", answer.status()))
    }
}

#[test]
fn the_central_solve_classifies_every_problem() {
    for_each("central", 0..300, Generator::feasible, |_, problem, model| {
        let violation = problem.violation(&central(model, Status::Solved)?);
        if violation <= 1e-8 { Ok(()) } else { Err(format!("violated by {violation:e}")) }
    });
    for_each("central-infeasible", 0..100, Generator::infeasible, |_, _, model| {
        central(model, Status::Infeasible).map(drop)
    });
    for_each("central-unbounded", 0..100, Generator::unbounded, |_, _, model| {
        central(model, Status::Unbounded).map(drop)
    });
}

#[test]
fn agents_agree_with_the_central_solve() {
    for_each("feasible", 0..60, Generator::feasible, |seed, problem, model| {
        let optimum = central(model, Status::Solved)?.objective().unwrap();
        let solution = distributed(seed, model, 300_000);
        if solution.status() != Status::Solved {
            return Err(format!("{}: {}", solution.status(), solution.message()));
        }
        let error = (solution.objective().unwrap() - optimum).abs() / optimum.abs().max(1.0);
        let violation = problem.violation(&model.answer(&solution));
        if error.max(violation) <= 1e-5 {
            Ok(())
        } else {
            let islands = model.problem().unwrap().graph().unwrap().components().len();
            let gap = solution.gap().unwrap();
            Err(format!(
                "{optimum:.4} on {islands} islands is off by {error:.1e} (gap {gap:.1e}), violated by {violation:.1e}"
            ))
        }
    });
}

fn each_ends_as(kind: &str, generate: fn(u64) -> Generator, right: Status) {
    for_each(kind, 0..40, generate, |seed, _, model| match distributed(seed, model, 300_000) {
        solution if solution.status() == right => Ok(()),
        solution => Err(format!("{}: {}", solution.status(), solution.message())),
    });
}

#[test]
fn infeasible_problems_are_proven_so() {
    each_ends_as("infeasible", Generator::infeasible, Status::Infeasible);
}

#[test]
fn unbounded_problems_are_proven_so() {
    each_ends_as("unbounded", Generator::unbounded, Status::Unbounded);
}
