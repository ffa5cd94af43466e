//! Public cases and their known optima, which are kept beside the repository.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Map, Value};
use uzawa::grid::{Case, DcOpf, GridResult};
use uzawa::{Mailbox, Sim, Status, Transport};

use super::audit::{accepted, assert_close, solve};

fn folder(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "..", "shared", name].iter().collect()
}

fn expectations(name: &str) -> Map<String, Value> {
    let text = std::fs::read_to_string(folder(name).join("expected.json")).unwrap();
    serde_json::from_str(&text).unwrap()
}

/// A public grid and its least cost.
#[cfg(feature = "clarabel")]
pub fn grid(name: &str) -> (Case, f64) {
    let case = Case::read(folder("grids").join(name)).unwrap();
    (case, expectations("grids")[name]["objective"].as_f64().unwrap())
}

fn assert_listed(result: &GridResult, expected: &Value, name: &str) {
    for (key, found, tolerance) in
        [("dispatch_mw", result.dispatch_mw(), 0.1), ("lmp", result.lmp(), 0.01)]
    {
        if let Some(listed) = expected.get(key) {
            let listed: Vec<f64> = serde_json::from_value(listed.clone()).unwrap();
            assert_close(found, &listed, tolerance, &format!("{name}: {key}"));
        }
    }
}

fn assert_solved(opf: &DcOpf, transport: impl Transport, expected: &Value, name: &str) {
    let solution = solve(opf, transport);
    println!("{name}: {:.0} updates per agent", solution.updates_per_agent());
    let proven = solution.lower_bound().is_some();
    assert!(proven || !name.starts_with("pglib"), "{name} has no lower bound");
    let result = accepted(opf, &solution, expected["objective"].as_f64().unwrap(), name);
    assert_listed(&result, expected, name);
}

/// The wording is free, but the message must give every number that the expected one gives.
fn assert_names(message: &str, expected: &Value, name: &str) {
    let numbers = |text: &str| -> Vec<u64> {
        text.split(|c: char| !c.is_ascii_digit()).filter_map(|word| word.parse().ok()).collect()
    };
    let wanted = expected["message_names"].as_str().unwrap();
    println!("{name}: {message}");
    let found = numbers(message);
    let named = match &numbers(wanted)[..] {
        [] => message.contains(wanted),
        wanted => wanted.iter().all(|number| found.contains(number)),
    };
    assert!(named, "{name}: {message:?} does not tell {wanted:?}");
}

#[test]
#[ignore = "needs ../shared"]
fn every_form_gives_what_is_expected() {
    for (file, expected) in expectations("forms") {
        let case = Case::read(folder("forms").join(&file));
        if expected["status"] == "refused" {
            assert_names(case.expect_err(&file).cause(), &expected, &file);
            continue;
        }
        for (division, opf) in super::divisions(&case.unwrap()) {
            let name = format!("{file} {division}");
            if expected["status"] == "solved" {
                assert_solved(&opf, Mailbox::new(), &expected, &name);
                continue;
            }
            let solution = solve(&opf, Mailbox::new());
            assert_eq!(solution.status(), Status::Infeasible, "{name}");
            // An area does not reveal which of its inner limits is in the way.
            if division == "by bus" {
                assert_names(&opf.explain(&solution), &expected, &name);
            }
        }
    }
}

fn assert_grids_solved<T: Transport>(transport: impl Fn() -> T) {
    for (name, expected) in expectations("grids") {
        if expected["buses"].as_u64().unwrap() <= 500 {
            let case = Case::read(folder("grids").join(&name)).unwrap();
            assert_solved(&DcOpf::by_bus(&case), transport(), &expected, &name);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn grids_of_up_to_500_buses_are_solved_on_the_mailbox() {
    assert_grids_solved(Mailbox::new);
}

#[test]
#[ignore = "needs ../shared"]
fn grids_of_up_to_500_buses_are_solved_under_loss_and_jitter() {
    let delay = || Duration::ZERO..=Duration::from_millis(3);
    assert_grids_solved(|| Sim::new(1).loss(0.2).delay(delay()).clock_spread(3.0));
}

#[test]
#[ignore = "needs ../shared"]
fn grids_of_up_to_500_buses_are_solved_under_a_steady_delay() {
    let delay = Duration::from_millis(3);
    assert_grids_solved(|| Sim::new(1).delay(delay..=delay));
}

#[cfg(feature = "clarabel")]
#[test]
#[ignore = "needs ../shared"]
fn the_central_solve_finds_every_known_optimum() {
    for set in ["forms", "grids"] {
        for (name, expected) in expectations(set) {
            let Some(cost) = expected["objective"].as_f64() else { continue };
            let case = Case::read(folder(set).join(&name)).unwrap();
            let result = DcOpf::by_bus(&case).solve_centrally().expect(&name);
            assert_close(&[result.cost()], &[cost], 1e-8 * cost, &name);
            assert!(super::audit::violation(&case, &result) < 1e-3, "{name}");
            assert_listed(&result, &expected, &name);
        }
    }
}
