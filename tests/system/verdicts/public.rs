//! Problems of the kinds that make solvers lie, which are kept beside the repository.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value};
use uzawa::grid::{Case, DcOpf};
use uzawa::{Mailbox, Model, Problem, Settings, Sim, Solver, Status, Transport};

use crate::support::sets::{CUT_OFF, SETS, Set};

fn read(path: &Path) -> Problem {
    match path.extension().is_some_and(|extension| extension == "m") {
        true => DcOpf::by_bus(&Case::read(path).unwrap()).problem(),
        false => Model::read(path).unwrap().problem().unwrap(),
    }
}

fn each_case(folder: &str, mut check: impl FnMut(&str, Problem, &Value)) {
    let folder: PathBuf = [env!("CARGO_MANIFEST_DIR"), "..", "shared", folder].iter().collect();
    let text = std::fs::read_to_string(folder.join("expected.json")).unwrap();
    for (name, expected) in serde_json::from_str::<Map<String, Value>>(&text).unwrap() {
        check(&name, read(&folder.join(&name)), &expected);
    }
}

/// Fails on anything untrue, and says whether there was a verdict.
fn is_decided(name: &str, solver: Solver, transport: impl Transport, expected: &Value) -> bool {
    let solution = solver.solve(transport).unwrap();
    let optimum = expected["objective"].as_f64();
    if let Some((bound, optimum)) = solution.lower_bound().zip(optimum) {
        assert!(bound <= optimum + 1e-8 * optimum.abs(), "{name}: the bound is {bound}");
    }
    let is_feasible = expected["status"] != "infeasible";
    assert!(!(is_feasible && solution.status() == Status::Diverged), "{name} has diverged");
    if matches!(solution.status(), Status::Stalled | Status::Diverged | Status::LimitReached) {
        return false;
    }
    assert_eq!(solution.status().to_string(), expected["status"], "{name}: {}", solution.message());
    if let Some((cost, optimum)) = solution.objective().zip(optimum) {
        assert!((cost - optimum).abs() <= 1e-5 * optimum.abs(), "{name}: the cost is {cost}");
    }
    true
}

#[test]
#[ignore = "needs ../shared"]
fn every_small_case_gives_what_is_expected() {
    let check = |name: &str, problem: Problem, expected: &Value| {
        let solver = || Solver::new(problem.clone());
        let clean = is_decided(name, solver(), Mailbox::new(), expected);
        let lossy = is_decided(name, solver(), Sim::new(0).loss(0.2), expected);
        assert!((clean && lossy) || expected["may_give_up"] == true, "{name} got no verdict");
    };
    each_case("verdicts", check);
    each_case("cases", check);
}

#[test]
#[ignore = "needs ../shared"]
fn no_public_problem_gets_a_wrong_verdict() {
    let mut decided = 0;
    each_case("public", |name, problem, expected| {
        let solver = Solver::new(problem).settings(Settings::new().max_updates(2_000));
        decided += usize::from(is_decided(name, solver, Mailbox::new(), expected));
    });
    assert!(decided >= 70, "only {decided} were decided");
}

#[test]
#[ignore = "needs ../shared"]
fn public_problems_take_few_updates() {
    let shared: PathBuf = [env!("CARGO_MANIFEST_DIR"), "..", "shared"].iter().collect();
    for Set { title, path, names, most } in SETS {
        let log_of_updates = |name| {
            let problem = read(&shared.join(path.replace('*', name)));
            let solver = Solver::new(problem).settings(Settings::new().max_updates(CUT_OFF));
            solver.solve(Mailbox::new()).unwrap().updates_per_agent().ln()
        };
        let logs: Vec<f64> = names.split_whitespace().map(log_of_updates).collect();
        let mean = (logs.iter().sum::<f64>() / logs.len() as f64).exp();
        assert!(mean <= most, "{title}: a geometric mean of {mean:.0} updates");
    }
}
