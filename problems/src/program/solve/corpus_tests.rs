//! The central and local solvers on collections of hard inputs, which are kept outside the repository.

use std::path::{Path, PathBuf};
use std::time::Instant;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::Value;
use uzawa_core::{Proximal, Status};

use crate::Model;
use crate::grid::{Case, CentralError, DcOpf};

/// A verdict and, if it is `solved`, the cost. Or why there is none.
type Outcome = Result<(Status, Option<f64>), String>;

/// The files of a collection whose names pass `wanted`, each with what is expected of it.
fn cases(folder: &str, wanted: impl Fn(&str) -> bool) -> Vec<(PathBuf, Value)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared").join(folder);
    let text = std::fs::read_to_string(folder.join("expected.json")).unwrap();
    let all: serde_json::Map<String, Value> = serde_json::from_str(&text).unwrap();
    let kept = all.into_iter().filter(|(name, _)| wanted(name));
    kept.map(|(name, expected)| (folder.join(name), expected)).collect()
}

#[derive(Debug, Default)]
struct Tally {
    right: usize,
    excused: usize,
    failed: usize,
    wrong: usize,
}

impl Tally {
    fn run(&mut self, name: &str, expected: &Value, solve: impl FnOnce() -> Outcome) {
        let (start, outcome) = (Instant::now(), solve());
        let is_right = |(status, cost): &(Status, Option<f64>)| {
            let near = |(got, wanted): (f64, f64)| {
                (got - wanted).abs() <= if wanted == 0.0 { 1e-9 } else { 1e-6 * wanted.abs() }
            };
            expected["status"].as_str().unwrap_or("solved") == status.to_string()
                && cost.zip(expected["objective"].as_f64()).is_none_or(near)
        };
        *match &outcome {
            Ok(answer) if is_right(answer) => &mut self.right,
            Ok(_) => &mut self.wrong,
            Err(_) if expected["may_give_up"] == true => &mut self.excused,
            Err(_) => &mut self.failed,
        } += 1;
        if !outcome.as_ref().is_ok_and(is_right) || start.elapsed().as_secs() > 0 {
            println!(
                "{name}: {outcome:?} in {:.1?}, for {}",
                start.elapsed(),
                expected["objective"]
            );
        }
    }

    fn finish(self) {
        println!("{self:?}");
        assert_eq!((self.failed, self.wrong), (0, 0));
    }
}

fn centrally(model: &Model) -> Outcome {
    let answer = model.solve_centrally().map_err(|error| error.to_string())?;
    Ok((answer.status(), answer.objective()))
}

/// Rescales each variable and each row of a problem file, and its cost. Returns the cost's factor.
fn rescale(problem: &mut Value, spread: f64, random: &mut Pcg64) -> f64 {
    let mut draw = || spread.powf(random.random_range(-1.0..1.0));
    let times = |table: &mut Value, factors: &[(&str, f64)]| {
        for &(key, factor) in factors {
            if let Some(number) = table[key].as_f64().filter(|number| number.abs() < 1e20) {
                table[key] = (number * factor).into();
            }
        }
    };
    let (cost, mut units) = (draw(), std::collections::HashMap::new());
    for agent in problem["agents"].as_array_mut().unwrap() {
        let owner = agent["name"].as_str().unwrap().to_owned();
        for variable in agent["variables"].as_array_mut().unwrap() {
            let unit = if variable["log"].is_null() { draw() } else { 1.0 };
            units.insert(format!("{owner}.{}", variable["name"].as_str().unwrap()), unit);
            times(variable, &[("min", 1.0 / unit), ("max", 1.0 / unit)]);
            times(variable, &[("constant", cost), ("log", cost), ("absolute", cost * unit)]);
            times(variable, &[("linear", cost * unit), ("quadratic", cost * unit * unit)]);
        }
    }
    for row in problem["constraints"].as_array_mut().unwrap() {
        let factor = draw();
        times(row, &[("at_most", factor), ("at_least", factor), ("equals", factor)]);
        for term in row["terms"].as_array_mut().unwrap() {
            let unit = units[term["variable"].as_str().unwrap()];
            times(term, &[("linear", factor * unit), ("quadratic", factor * unit * unit)]);
        }
    }
    cost
}

/// Writes `far` for every missing bound.
fn add_stand_ins(problem: &mut Value, far: f64) {
    for agent in problem["agents"].as_array_mut().unwrap() {
        for variable in agent["variables"].as_array_mut().unwrap() {
            for (key, bound) in [("min", -far), ("max", far)] {
                variable.as_object_mut().unwrap().entry(key).or_insert(bound.into());
            }
        }
    }
}

fn solve_in_many_units(cases: Vec<(PathBuf, Value)>, draws: u64) {
    let mut tally = Tally::default();
    for (path, expected) in cases {
        let (name, text) = (path.file_name().unwrap(), std::fs::read_to_string(&path).unwrap());
        let name = name.to_string_lossy();
        tally.run(&name, &expected, || centrally(&Model::read(&path).unwrap()));
        for seed in 0..draws {
            let mut problem: Value =
                serde_json::from_str(&text).unwrap_or_else(|_| toml::from_str(&text).unwrap());
            if expected["status"] == "solved" && seed % 2 == 1 {
                add_stand_ins(&mut problem, [1e12, 1e15, 1e19, 1e30][seed as usize / 2 % 4]);
            }
            let spread = if seed % 3 == 2 { 1e6 } else { 1e3 };
            let factor = rescale(&mut problem, spread, &mut Pcg64::seed_from_u64(seed));
            let model = Model::from_json(&problem.to_string()).unwrap();
            tally.run(&format!("{name}, seed {seed}"), &expected, || {
                centrally(&model).map(|(status, cost)| (status, cost.map(|cost| cost / factor)))
            });
        }
    }
    tally.finish();
}

#[test]
#[ignore = "needs the collections in ../shared"]
fn hard_models_get_their_verdicts_in_any_units() {
    solve_in_many_units(cases("verdicts", |name| !name.ends_with(".m")), 48);
}

#[test]
#[ignore = "needs the collections in ../shared"]
fn public_models_get_their_verdicts_in_any_units() {
    solve_in_many_units(cases("public", |name| name.ends_with(".each.json")), 24);
}

#[test]
#[ignore = "needs the collections in ../shared"]
fn grids_get_their_verdicts() {
    let mut tally = Tally::default();
    let grids = ["verdicts", "grids"].map(|folder| cases(folder, |name| name.ends_with(".m")));
    for (path, expected) in grids.concat() {
        tally.run(&path.file_name().unwrap().to_string_lossy(), &expected, || {
            let case = Case::read(&path).map_err(|error| error.to_string())?;
            match DcOpf::by_bus(&case).solve_centrally() {
                Ok(result) => Ok((Status::Solved, Some(result.cost()))),
                Err(CentralError::Infeasible) => Ok((Status::Infeasible, None)),
                Err(CentralError::Unbounded) => Ok((Status::Unbounded, None)),
                Err(CentralError::Failed(cause)) => Err(cause),
            }
        });
    }
    tally.finish();
}

#[test]
#[ignore = "needs the collections in ../shared"]
fn every_agent_of_a_solvable_model_solves_again_and_again() {
    let public = cases("public", |name| name.ends_with(".four.json"));
    let hard = cases("verdicts", |name| name.contains("local"));
    let (random, mut solves, mut failures) = (&mut Pcg64::seed_from_u64(0), 0, 0);
    let solvable = [public, hard].concat().into_iter().filter(|(_, e)| e["status"] == "solved");
    for (path, _) in solvable {
        let whole = Model::read(&path).unwrap();
        for data in (0..).map_while(|id| whole.agent_data(uzawa_core::AgentId::new(id)).ok()) {
            let mut oracle = data.agent().unwrap().oracle();
            let mut program = super::Program::default();
            data.add_to(&mut program);
            let mut solver = super::ProgramSolver::new(&program);
            let (mut x, mut y) = (vec![0.0; data.variables.len()], vec![0.0; data.terms.len()]);
            let (start, mut rough) = (Instant::now(), 0);
            for call in 0..60 {
                let weight = [1.0, 1e-2, 1e2, 1e-4, 1e4, 1.0][call / 10];
                let (weights, centre) = (vec![weight; x.len()], x.clone());
                let result = oracle.minimise(&y, Proximal::new(&weights, &centre), &mut x);
                // The same call on a solver of its own shows the answer's error.
                let mut cost = program.cost.clone();
                for (piece, centre) in cost.iter_mut().zip(&centre) {
                    piece.quadratic += 0.5 * weight;
                    piece.linear -= weight * centre;
                }
                for (term, y) in data.terms.iter().zip(&mut y) {
                    for m in &term.function.monomials {
                        cost[m.variable].linear += *y * m.linear;
                    }
                    let moved = *y + random.random_range(-1.0..1.0);
                    *y = if term.equality { moved } else { moved.max(0.0) };
                }
                solves += 1;
                rough += usize::from(
                    result.is_err() || solver.solve(&cost).is_err() || solver.error() > 1e-10,
                );
            }
            if rough > 0 || start.elapsed().as_secs() > 0 {
                let name = path.file_name().unwrap();
                println!("{name:?}, {}: {rough} missed in {:.1?}", data.name, start.elapsed());
            }
            failures += rough;
        }
    }
    println!("{failures} of {solves} solves missed");
    assert_eq!(failures, 0);
}
