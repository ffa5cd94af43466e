//! The controller examples, with every settled state checked against the central solve.

#[allow(dead_code)]
#[path = "../../examples/charging_site.rs"]
mod charging_site;
#[allow(dead_code)]
#[path = "../../examples/closed_loop.rs"]
mod closed_loop;
#[allow(dead_code)]
#[path = "../../examples/load_following.rs"]
mod load_following;

#[allow(dead_code)]
#[path = "../../examples/community"]
mod community {
    pub mod day;
    pub mod plan;
    pub mod street;
}

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use uzawa::grid::Case;
use uzawa::{Model, SetPoint, Solution, Status, Tcp, Transport};

use crate::support::{assert_close, ms, rough};

fn both() -> [Box<dyn Transport>; 2] {
    [Box::new(rough(1)), Box::new(Tcp::loopback())]
}

#[track_caller]
fn assert_central(model: &Model, solution: &Solution) {
    assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
    assert!(solution.members().iter().map(|member| member.agent()).eq(model.agent_ids()));
    let (answer, central) = (model.answer(solution), model.solve_centrally().unwrap());
    let (cost, best) = (answer.objective().unwrap(), central.objective().unwrap());
    assert!((cost - best).abs() <= 1e-5 * best.abs() + 1e-9, "{cost} against {best}");
    let values = |answer: &uzawa::Answer| answer.variables().map(|(_, x)| x).collect::<Vec<_>>();
    assert_close(&values(&answer), &values(&central), 1e-3);
}

#[test]
fn a_grid_follows_a_day_of_load_from_warm_starts() {
    let mut costs = Vec::new();
    let ratio = load_following::follow(&Case::ieee14(), |_, grid, solution| {
        let (result, central) = (grid.result(solution).unwrap(), grid.solve_centrally().unwrap());
        assert_close(&[result.cost()], &[central.cost()], 1e-5);
        let within = |found: &[f64], expected: &[f64], margin: f64| {
            found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= margin)
        };
        assert!(within(result.dispatch_mw(), central.dispatch_mw(), 0.1));
        assert!(within(result.lmp(), central.lmp(), 0.01));
        costs.push(result.cost());
    });
    costs.dedup();
    assert_eq!(costs.len(), 96);
    assert!(ratio.as_ref().unwrap() <= &0.6, "{ratio:?}");
}

fn assert_at_rest(state: closed_loop::State) {
    assert_close(state.as_flattened(), &[0.0; 6], 0.02);
}

#[test]
fn every_plan_of_the_closed_loop_is_the_central_one() {
    for transport in both() {
        let check = |_: &_, model: &Model, solution: &Solution| assert_central(model, solution);
        assert_at_rest(closed_loop::steer(transport, Duration::from_secs(60), check).unwrap());
    }
}

#[test]
fn the_closed_loop_comes_to_rest_though_it_misses_every_deadline() {
    let mut times = Vec::new();
    let state = closed_loop::steer(rough(2), ms(200), |_, _, solution| {
        assert_eq!(solution.status(), Status::LimitReached);
        assert!(solution.max_violation().unwrap() > 0.0);
        times.push(solution.virtual_time().unwrap());
    });
    assert_at_rest(state.unwrap());
    assert!(times.into_iter().eq((1..=16).map(|step| ms(200 * step))));
}

#[test]
fn the_charging_site_settles_after_each_arrival_and_departure() {
    for transport in both() {
        let mut cars = Vec::new();
        let drawn = Arc::new(Mutex::new(BTreeMap::new()));
        let chargers = drawn.clone();
        let apply = move |set_point: &SetPoint| {
            let used = set_point.allowances().iter().map(|own| own.used()).sum::<f64>();
            chargers.lock().unwrap().insert(set_point.agent(), used);
        };
        let served = charging_site::serve(transport, apply, |hour, model, solution| {
            assert_central(model, solution);
            let total: f64 = model.agent_ids().map(|id| drawn.lock().unwrap()[&id]).sum();
            assert!(total > 0.0 && (total <= 25.0 || (hour <= 11 && total <= 40.0)), "{total} kW");
            cars.push(solution.members().len() - 1);
        });
        served.unwrap();
        assert_eq!(cars, [1, 3, 4, 3, 3, 3, 4, 3, 2, 1]);
    }
}

#[test]
fn the_community_keeps_its_limit_all_day_and_costs_little_more_than_central_mpc() {
    use community::{day, street::Street};
    let street = Street::new(8, 1);
    let best = day::central(&street).unwrap();
    for (deadline, most) in [(500, 1.01), (50, f64::INFINITY)] {
        let (day, peak, last) = day::distributed(&street, day::network(1), ms(deadline)).unwrap();
        assert!((0.9 * street.limit..=street.limit).contains(&peak), "{peak} kW");
        assert!(day.cost <= most * best.cost, "{} against {}", day.cost, best.cost);
        assert_eq!(last.status(), Status::Solved, "{}", last.message());
    }
}
