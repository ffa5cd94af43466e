//! Problems on which a local solver's own word, or the model multiplied out, gives a wrong answer.

use std::f64::consts::PI;

use serde_json::{Value, json};
use uzawa::{Model, Sim, Solution, Solver, Status};

use crate::support::assert_mentions;

fn model(agents: impl IntoIterator<Item = Value>, constraints: Vec<Value>) -> Model {
    let agents = Vec::from_iter(agents);
    Model::from_json(&json!({ "agents": agents, "constraints": constraints }).to_string()).unwrap()
}

fn solve(model: &Model) -> [Solution; 2] {
    let solver = || Solver::new(model.problem().unwrap());
    [0.0, 0.2].map(|loss| solver().solve(Sim::new(3).loss(loss)).unwrap())
}

#[track_caller]
fn assert_solved(model: &Model, optimum: f64) {
    for solution in solve(model) {
        assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
        let cost = solution.objective().unwrap();
        assert!((cost - optimum).abs() <= 1e-5 * optimum.abs(), "{cost} is not {optimum}");
        assert!(solution.lower_bound().is_none_or(|bound| bound <= optimum + 1e-12));
    }
}

/// The filter a + b·e^(−iω) that is nearest to e^(−3iω) at its worst over four frequencies. At ω = π
/// the imaginary parts are sin π and sin 3π.
#[test]
fn dust_in_a_fit_changes_nothing() {
    for bound in [None, Some(10.0)] {
        let tap = |name| json!({ "name": name, "min": bound.map(|b: f64| -b), "max": bound });
        let variables = [tap("a"), tap("b"), json!({ "name": "worst" })];
        let row = |k: i32| {
            let angle = f64::from(k) * PI / 2.0;
            let ((sin, cos), (sin3, cos3)) = (angle.sin_cos(), (3.0 * angle).sin_cos());
            let error = format!("(a + {cos:e}*b - {cos3:e})^2 + ({sin:e}*b - {sin3:e})^2");
            json!({ "name": format!("r{k}"), "owner": "fit", "at_most": 0,
                    "expression": format!("{error} - worst") })
        };
        let agent = json!({ "name": "fit", "variables": variables, "cost": "worst" });
        assert_solved(&model([agent], (0..4).map(row).collect()), 1.0);
    }
}

#[test]
fn a_square_of_large_numbers_is_judged_as_written() {
    let car = json!({ "name": "car", "parameters": { "now": 1.8e9 },
                      "variables": [{ "name": "time" }], "cost": "(time - now - 16)^2" });
    let soon =
        json!({ "name": "soon", "owner": "car", "expression": "(time - now)^2", "at_most": 64 });
    assert_solved(&model([car], vec![soon]), 64.0);

    let robot =
        |name| json!({ "name": name, "variables": [{ "name": "x" }], "cost": "(x - 5000010)^2" });
    let near =
        json!({ "name": "near", "expression": "(a.x - 5e6)^2 + (b.x - 5e6)^2", "at_most": 2 });
    // From so far away the price overshoots to 1e13, beside which any gap looks like rounding.
    for solution in solve(&model(["a", "b"].map(robot), vec![near])) {
        match solution.status() {
            Status::Solved => assert!((solution.objective().unwrap() - 162.0).abs() < 2e-3),
            status => assert_eq!(status, Status::Stalled),
        }
    }
}

/// The point (1, 1) meets both rows within the tolerance and costs 2. The optimum is (−3, 5).
#[test]
fn a_violation_that_stays_never_passes() {
    for angle in [1e-6, 1e-8, 1e-10] {
        let agent = |name| json!({ "name": name, "variables": [{ "name": "x", "min": -10, "max": 10 }], "cost": "x^2" });
        let row = |(name, off): (&str, f64)| {
            let expression = format!("a.x + {}*b.x", 1.0 + off);
            json!({ "name": name, "expression": expression, "equals": 2.0 + 5.0 * off })
        };
        let rows = [("one", 0.0), ("other", angle)].map(row);
        for solution in solve(&model(["a", "b"].map(agent), rows.into())) {
            match solution.status() {
                Status::Solved => assert!((solution.objective().unwrap() - 34.0).abs() < 1e-3),
                status if angle == 1e-6 => panic!("{status}: {}", solution.message()),
                _ => assert_mentions(solution.message(), &["violation stays", "nearly parallel"]),
            }
        }
    }
}

#[test]
fn cones_at_their_tips_are_solved() {
    let costs = ["abs(x)^1.5 + abs(y)^3", "norm2(x, y) + y/2", "norm2(x, y) - ln(z) + z - 1"];
    for cost in costs {
        let variables = [json!({ "name": "x" }), json!({ "name": "y" }), json!({ "name": "z" })];
        let a =
            json!({ "name": "a", "variables": variables, "cost": format!("{cost} + (z - 1)^2") });
        let b = json!({ "name": "b", "variables": [{ "name": "x" }], "cost": "(x - 2)^2 + 3" });
        let row = json!({ "name": "sum", "expression": "a.x + a.z + b.x", "equals": 3 });
        assert_solved(&model([a, b], vec![row]), 3.0);
    }
}

#[test]
fn a_run_that_stalls_names_the_row() {
    let variables = ["x[0]", "x[1]"].map(|name| json!({ "name": name, "min": 0, "log": 1 }));
    let car = |name| json!({ "name": name, "variables": variables });
    let slot = |(at, limit): (usize, f64)| {
        let expression = format!("a.x[{at}] + b.x[{at}]");
        json!({ "name": format!("limit[{at}]"), "expression": expression, "at_most": limit })
    };
    for solution in solve(&model(["a", "b"].map(car), [(0, 5.0), (1, 0.0)].map(slot).into())) {
        assert_ne!(solution.status(), Status::Solved);
        assert_mentions(solution.message(), &["limit[1]"]);
    }
}

/// Rooms that share too little heat, so that the penalty of a soft limit is nearly all of the cost.
#[test]
fn inputs_are_right_beside_a_huge_penalty() {
    const STEPS: usize = 8;
    let (mut agents, mut rows) = (Vec::new(), Vec::new());
    for (room, start) in [15.0, 16.0, 17.0].into_iter().enumerate() {
        let (owner, mut variables, mut cost) = (format!("r{room}"), Vec::new(), Vec::new());
        for t in 0..STEPS {
            variables.push(json!({ "name": format!("heat{t}"), "min": 0, "max": 3 }));
            variables.push(json!({ "name": format!("x{t}") }));
            variables.push(json!({ "name": format!("short{t}"), "min": 0, "linear": 1e6 }));
            cost.push(format!("0.{}*heat{t}^2 + (x{t} - 21)^2", 3 + room));
            let before = if t == 0 { start.to_string() } else { format!("x{}", t - 1) };
            rows.push(json!({ "name": format!("step {room} {t}"), "owner": owner, "equals": 0,
                              "expression": format!("x{t} - heat{t} - 0.97*{before}") }));
            rows.push(json!({ "name": format!("warm {room} {t}"), "owner": owner, "at_least": 20,
                              "expression": format!("x{t} + short{t}") }));
        }
        agents.push(json!({ "name": owner, "variables": variables, "cost": cost.join(" + ") }));
    }
    rows.extend((0..STEPS).map(|t| {
        let expression = format!("r0.heat{t} + r1.heat{t} + r2.heat{t}");
        json!({ "name": format!("supply {t}"), "expression": expression, "at_most": 3 })
    }));
    let model = model(agents, rows);
    let central = model.solve_centrally().unwrap();
    for solution in solve(&model) {
        assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
        for (name, value) in model.answer(&solution).variables() {
            let right = central.value_of(name).unwrap();
            assert!((value - right).abs() < 1e-2, "{name} is {value}, not {right}");
        }
    }
}

/// The relative entropy of e to itself, e·ln(e/e), has no summand to give it a size.
#[test]
fn a_logarithm_of_1_is_known_to_be_0() {
    let agent = json!({ "name": "a", "variables": [{ "name": "t" }], "cost": "t" });
    let e = std::f64::consts::E.to_string();
    let cone =
        json!({ "name": "c", "owner": "a", "cone": "exponential", "arguments": ["-t", e, e] });
    for solution in solve(&model([agent], vec![cone])) {
        assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
        assert!(solution.objective().unwrap().abs() < 1e-12);
    }
}
