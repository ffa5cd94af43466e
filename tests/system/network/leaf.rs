//! The battery of `examples/leaf.py`, which is written from the page on the wire format, against a
//! central solve of the same problem.

use std::{
    path::Path,
    process::{Command, Stdio},
};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::Value;
use uzawa::{Expr, Model, Settings, Status};

use super::support::{PATIENCE, free_address};

#[allow(dead_code, reason = "its `main` is not called here")]
#[path = "../../../examples/hub.rs"]
mod hub;

const TARIFF: [f64; 6] = [0.1, 0.1, 0.2, 0.4, 0.4, 0.3];

/// The whole problem: `model`, with the battery of `examples/battery.py`.
fn with_battery(mut model: Model) -> Model {
    let battery = model.add_agent("battery");
    let mut charge = Expr::from(2.0);
    for (hour, price) in TARIFF.into_iter().enumerate() {
        let [drawn, given] = ["in", "out"]
            .map(|way| model.add_variable(battery, format!("{way}[{hour}]"), 0.0..=3.0));
        model.add_cost(battery, price * (drawn - given) + 0.05 * given);
        charge += drawn - given;
        model.add_constraint(format!("empty[{hour}]"), charge.clone().at_least(0.0));
        model.add_constraint(format!("full[{hour}]"), charge.clone().at_most(8.0));
        let feeder = model.find_constraint(&format!("feeder[{hour}]")).unwrap();
        model.set_term(feeder, battery, drawn - given);
    }
    model.add_constraint("end", charge.equals(2.0));
    model
}

/// A feeder with these limits, and a second agent with nothing yet.
fn feeder(limits: [f64; 6]) -> Model {
    let mut model = Model::new();
    let [_, load] = ["feeder", "load"].map(|name| model.add_agent(name));
    for (hour, limit) in limits.into_iter().enumerate() {
        let row = Expr::default().at_most(limit).owner(hub::OWNER);
        let row = model.add_constraint(format!("feeder[{hour}]"), row);
        model.set_term(row, load, 0.0);
    }
    model
}

/// Runs `model` beside the leaf, and checks the verdict of both.
#[track_caller]
fn agree(model: &Model, case: &str) -> Status {
    let address = free_address();
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/leaf.py");
    let mut python = Command::new("python3");
    let python = python.arg("-B").arg(script).arg(&address).stdout(Stdio::piped()).spawn().unwrap();
    let settings = Settings::new().time_limit(PATIENCE).max_updates(100_000);
    let solution = hub::solve(model, settings, &address).unwrap();
    let printed = python.wait_with_output().unwrap().stdout;
    let central = with_battery(model.clone()).solve_centrally().unwrap();

    assert_eq!(solution.status(), central.status(), "{case}: {}", solution.message());
    let leaf: Value = serde_json::from_slice(&printed).unwrap();
    assert_eq!(leaf["status"], solution.status().to_string(), "{case}");
    if let Some(optimum) = central.objective() {
        let (cost, bound) = (solution.objective().unwrap(), solution.lower_bound().unwrap());
        assert!((cost - optimum).abs() <= 2e-5 * optimum.abs(), "{case}: {cost} for {optimum}");
        assert!(bound <= optimum + 1e-9 * optimum.abs(), "{case}: {bound} is above {optimum}");
        // The plan that the leaf prints is the one that was checked.
        let plan: Vec<f64> = serde_json::from_value(leaf["x"].clone()).unwrap();
        let own = plan.iter().zip(TARIFF).map(|(x, price)| price * x + 0.05 * (-x).max(0.0));
        let others = solution.agents().map(|agent| agent.cost());
        assert!((own.chain(others).sum::<f64>() - cost).abs() <= 1e-9, "{case}: {plan:?}");
    }
    solution.status()
}

#[test]
#[ignore = "needs Python with msgpack"]
fn a_python_battery_joins_rust_agents() {
    assert_eq!(agree(&hub::loads(), "the example"), Status::Solved);
}

#[test]
#[ignore = "needs Python with msgpack"]
fn a_python_battery_is_solved_where_no_cost_is_strictly_convex() {
    for seed in 0..6 {
        let mut random = Pcg64::seed_from_u64(seed);
        let mut model = feeder([(); 6].map(|()| random.random_range(0.2..4.0)));
        let load = model.find_agent("load").unwrap();
        // In every third problem the battery has the only variables.
        for hour in (0..6).filter(|_| seed % 3 > 0) {
            let power = model.add_variable(load, format!("power[{hour}]"), 0.0..=4.0);
            model.add_cost(load, -random.random_range(0.0..0.5) * power);
            let row = model.find_constraint(&format!("feeder[{hour}]")).unwrap();
            model.set_term(row, load, power);
        }
        assert_eq!(agree(&model, &format!("seed {seed}")), Status::Solved);
    }
}

#[test]
#[ignore = "needs Python with msgpack"]
fn a_python_battery_takes_part_in_the_proofs_that_there_is_no_optimum() {
    // Each hour alone is within the battery's power, but it holds only 8 kWh.
    let drained = feeder([9.0, 9.0, -2.9, -2.9, -2.9, 9.0]);
    assert_eq!(agree(&drained, "too small a battery"), Status::Infeasible);

    let mut endless = feeder([1.0; 6]);
    let load = endless.find_agent("load").unwrap();
    let export = endless.add_variable(load, "export", 0.0..);
    endless.add_cost(load, -0.2 * export);
    endless.set_term(endless.find_constraint("feeder[0]").unwrap(), load, -export);
    assert_eq!(agree(&endless, "a paid export with no limit"), Status::Unbounded);
}
