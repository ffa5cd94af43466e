//! Messages that are well formed and make no sense. None may panic a process or end a controller.
//!
//! `UZAWA_TEST_SEEDS` chooses other seeds.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use uzawa::grid::{Case, DcOpf};
use uzawa::{EventKind, Message, Method, Problem, Settings, SilencePolicy, Sim, Solver, Status};

use crate::support::central::assert_optimal;
use crate::support::part::{market, problem};
use crate::support::random::{self, Class};
use crate::support::tap::Tap;
use crate::support::{cars, id, ms, seeds};

const FLOATS: [f64; 12] =
    [0.0, 1.0, -1.0, 0.5, 1e-320, 1e-150, 1e20, 1e99, -1e99, 1e101, 1e200, f64::MAX];
const INTEGERS: [u64; 9] = [0, 1, 2, 7, 255, u32::MAX as u64, (1 << 61) - 1, 1 << 62, u64::MAX];

/// Parts of a message that an honest one seldom has.
fn rarity(random: &mut Pcg64Mcg) -> (&'static str, Value) {
    let status = ["solved", "infeasible", "diverged", "failed", "interrupted"].choose(random);
    let summary = json!({"status": status, "keep": true, "members": random.random_range(0..2),
        "absent": [[1, "drop"]], "roster": [{"agent": 9, "version": 1}], "refinement": 255});
    let tuning =
        json!({"weight": 1.0, "damping": 1.0, "relaxation": 1.0, "leak": 0.5, "shrink": 0.5});
    let totals = json!({"family": 1, "whole": true, "values": [1.0, -1.0]});
    let rarities = [
        ("leaving", json!(true)),
        ("leaf", json!(true)),
        ("parent", json!(true)),
        ("afresh", json!(true)),
        ("narrow", json!(true)),
        ("tuning", tuning),
        ("totals", json!([totals, 0])),
        ("previous", summary.clone()),
        ("islands", json!([summary])),
        ("census", json!({"agents": 1, "holders": [1, 1]})),
        ("tally", json!({"members": 0})),
        ("objection", json!({"refused": random.random::<bool>(), "message": "\n"})),
        ("ray", json!({"near": -1.0, "far": -1e30})),
        ("proof", json!({"exact": 1.0, "far": 1.0, "rows": [[1.0, "x"]]})),
        ("intervals", json!({"ranges": [[1.0, -1.0]], "limits": [[1.0, -1.0]]})),
        ("names", json!(["other"])),
        ("isolated", json!([[0, "x"]])),
        ("step", json!(3)),
        ("lease", json!(0)),
        ("usage", json!({"lease": u64::MAX, "heartbeat": u64::MAX, "terms": [{"held": -1.0}]})),
        ("grant", json!({"settle_time": u64::MAX, "terms": [{"allowance": -1e300}]})),
    ];
    rarities.choose(random).unwrap().clone()
}

/// Changes each part of `value` with this chance.
fn spoil(value: &mut Value, chance: f64, random: &mut Pcg64Mcg) {
    let hit = random.random_bool(chance);
    match value {
        Value::Number(number) if hit && number.is_f64() => *value = json!(FLOATS.choose(random)),
        Value::Number(number) if hit => {
            let nearby =
                number.as_u64().unwrap().saturating_add_signed(random.random_range(-2..=2));
            *value =
                json!(if random.random() { nearby } else { *INTEGERS.choose(random).unwrap() });
        }
        Value::Bool(flag) => *flag ^= hit,
        Value::Array(items) => {
            items.iter_mut().for_each(|item| spoil(item, chance, random));
            match (hit, random.random()) {
                (true, true) => items.clear(),
                (true, false) => items.extend(items.clone()),
                _ => {}
            }
        }
        Value::Object(fields) => {
            for _ in 0..if hit { 4 } else { 0 } {
                let (key, part) = rarity(random);
                fields.insert(key.into(), part);
            }
            fields.values_mut().for_each(|field| spoil(field, chance, random));
        }
        _ => {}
    }
}

fn draw_problem(method: Method, random: &mut Pcg64Mcg) -> Problem {
    let class = if method == Method::Auto { Class::Convex } else { Class::Paper };
    let mut problem = match random.random_range(0..4) {
        0 if method == Method::Auto => DcOpf::by_bus(&Case::ieee14()).problem(),
        1 if method == Method::Auto => cars::site(32.0, &[16.0, 9.0, 20.0]),
        _ => problem(&random::parts(random, class, 4)),
    };
    if random.random() {
        problem.share_verdicts(2, id(100), [id(101)]);
    }
    problem
}

#[test]
fn no_senseless_message_panics_a_process_or_ends_a_controller() {
    let (mut failures, mut spoilt) = (Vec::new(), 0);
    for seed in seeds(0..300) {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let method =
            *[Method::Auto, Method::Auto, Method::Paper, Method::Sync].choose(&mut random).unwrap();
        let policy = *[SilencePolicy::Wait, SilencePolicy::Freeze].choose(&mut random).unwrap();
        let settings = Settings::new().method(method).on_silence(policy).max_interval(ms(40));
        let settings = settings.settle_time(ms(5));
        let settings = if random.random() { settings.lease(ms(60)) } else { settings };
        let solver = Solver::new(draw_problem(method, &mut random)).settings(settings);
        let solver = solver.on_set_point(|_| ());
        let (often, chance) = (random.random_range(0.005..0.2), random.random_range(0.005..0.1));
        let state = Arc::new(Mutex::new((random, 0)));
        let shared = state.clone();
        let tap = Tap(Sim::new(seed), move |message: &Message| {
            let (random, count) = &mut *shared.lock().unwrap();
            let is_herald = message.to() == id(101);
            if !is_herald && !random.random_bool(often) {
                return Some(message.clone());
            }
            let mut value = serde_json::to_value(message).unwrap();
            // A herald hears its own reports, as if from the other.
            let ends = if is_herald { [id(101), id(100)] } else { [message.from(), message.to()] };
            spoil(&mut value, chance, random);
            [value["from"], value["to"]] = ends.map(|end| json!(end));
            serde_json::from_value(value).ok().inspect(|_| *count += 1)
        });
        let handle = solver.control(tap).unwrap();
        let solution = handle.run_for(ms(400));
        let restart =
            solution.events().iter().find(|e| matches!(e.kind(), EventKind::Restarted { .. }));
        if !handle.is_running() || restart.is_some() {
            eprintln!(
                "seed {seed}: {}; {:?}",
                solution.message(),
                restart.map(ToString::to_string)
            );
            failures.push(seed);
        }
        spoilt += state.lock().unwrap().1;
    }
    eprintln!("{spoilt} senseless messages");
    assert!(failures.is_empty() && spoilt > 0, "these seeds failed: {failures:?}");
}

#[test]
fn a_controller_solves_on_after_one_price_of_1e101() {
    for method in [Method::Auto, Method::Paper, Method::Sync] {
        let (parts, armed) = (market(3.0, &[2.0, 4.0]), Arc::new(AtomicBool::new(true)));
        let trigger = armed.clone();
        let tap = Tap(Sim::new(1), move |message: &Message| {
            let mut value = serde_json::to_value(message).unwrap();
            if message.from() == id(0)
                && value["stamp"].as_u64() > Some(1)
                && trigger.swap(false, SeqCst)
            {
                value["rows"][0] = json!(1e101);
                return serde_json::from_value(value).ok();
            }
            Some(message.clone())
        });
        let solver = Solver::new(problem(&parts)).settings(Settings::new().method(method).q(2));
        let handle = solver.control(tap).unwrap();
        let solution = handle.wait_for(ms(60_000));
        assert_optimal(&parts, &solution);
        assert!(handle.is_running() && !armed.load(SeqCst));
        assert_eq!(handle.stop().status(), Status::Solved);
    }
}
