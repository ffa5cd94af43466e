//! Solar that is curtailed, and what a controller puts out for it.

use std::sync::{Arc, Mutex};

use uzawa::grid::{AcAgent, AcOpf, AcResult};
use uzawa::{Changes, Problem, SetPoint, Sim, Solver, Status};

use super::feeder::{Bus, Complex, Feeder, Unit};
use super::{harsh, near, solve};

/// A load of 10 MW at the source, and 9 MW of solar at the end of two weak branches.
fn farm() -> Feeder {
    let branch = |parent: usize| Bus {
        number: parent as u64 + 2,
        parent,
        impedance: Complex(0.05, 0.06),
        ..Bus::default()
    };
    let source = Bus { number: 1, load: Complex(10.0, 0.0), ..Bus::default() };
    Feeder {
        base: 10.0,
        source_voltages: [1.0; 2],
        voltages: [0.9, 1.05],
        source_mw: [0.0, 20.0],
        buses: vec![source, branch(0), branch(1)],
        units: vec![Unit { bus: 2, most: Complex(9.0, 0.0), price: 0.0 }],
    }
}

fn divisions(feeder: &Feeder) -> [AcOpf; 2] {
    [AcOpf::by_bus(&feeder.case()).unwrap(), AcOpf::by_partition(&feeder.case(), 2).unwrap()]
}

/// Without losses, P MW of solar raise the squared voltage by 2 × 0.1 × P/10.
const CAPPED_MW: f64 = (1.05 * 1.05 - 1.0) / 0.02;

#[test]
fn solar_is_curtailed_at_the_cap_and_the_result_says_so() {
    for opf in divisions(&farm()) {
        let solution = solve(&opf, Sim::new(1));
        let (message, result) = (opf.explain(&solution), opf.result(&solution).unwrap());
        assert_eq!(solution.status(), Status::Solved, "{message}");
        assert_eq!(harsh::judge(&farm(), &result, solution.lower_bound()), Ok(()));
        near(result.dispatch_mw()[1], CAPPED_MW, 1e-3);
        assert!(result.capped() == [2] && message.contains("binds at bus 3"), "{message}");
    }
}

#[test]
fn power_that_is_free_is_curtailed_and_not_burnt() {
    let mut feeder = farm();
    feeder.buses[0].load = Complex(2.0, 0.0);
    for opf in divisions(&feeder) {
        let solution = solve(&opf, Sim::new(1));
        assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
        for result in [opf.result(&solution).unwrap(), opf.solve_centrally().unwrap()] {
            assert_eq!(harsh::judge(&feeder, &result, None), Ok(()));
            assert!(result.is_exact() && result.capped().is_empty() && result.cost() < 1e-6);
        }
    }
}

/// Panels that cannot be curtailed, beside a small one that can.
fn fixed_farm(mw: f64) -> Feeder {
    let mut feeder = farm();
    (feeder.buses[2].load, feeder.units[0].most) = (Complex(-mw, 0.0), Complex(0.1, 0.0));
    feeder
}

#[test]
fn a_feeder_that_only_the_cap_rules_out_is_not_called_infeasible() {
    let feeder = fixed_farm(1.02 * CAPPED_MW);
    assert!(feeder.sweep(1.0, &[]).voltages[2].size() < 1.049);
    for opf in divisions(&feeder) {
        let solution = solve(&opf, Sim::new(1));
        assert_eq!(solution.status(), Status::Stalled, "{}", solution.message());
        assert!(solution.message().contains("voltage of bus 3"), "{}", solution.message());
    }
}

#[test]
fn a_controller_puts_out_only_solved_points() {
    let [solved, over] =
        [farm(), fixed_farm(7.0)].map(|feeder| AcOpf::by_bus(&feeder.case()).unwrap());
    let seen = Arc::new(Mutex::new(Vec::<SetPoint>::new()));
    let hook = seen.clone();
    let solver = Solver::new(solved.problem())
        .on_set_point(move |new| hook.lock().unwrap().push(new.clone()));
    let handle = solver.control(Sim::new(1)).unwrap();
    let solution = handle.wait();
    assert_eq!((solution.status(), handle.set_points().len()), (Status::Solved, 3));

    // No power flow keeps 7 MW within Vmax, so the set-points stay as they are.
    let replace =
        |changes: Changes, agent: &AcAgent| changes.replace(agent.id(), agent.to_agent().unwrap());
    handle.apply(over.agents().iter().fold(Changes::new(), replace)).unwrap();
    assert_ne!(handle.wait().status(), Status::Solved);
    let seen = seen.lock().unwrap().clone();
    assert!(seen.len() >= 3);
    for point in seen.iter().chain(&handle.set_points()) {
        assert_eq!(point.x(), solution.agent(point.agent()).unwrap().x());
    }
}

#[test]
fn bounds_that_new_data_has_outgrown_give_no_verdict() {
    let loaded = |mw: f64| {
        let mut feeder = farm();
        (feeder.buses[2].load, feeder.units) = (Complex(mw, 0.0), Vec::new());
        AcOpf::by_bus(&feeder.case()).unwrap()
    };
    for (mw, is_solved) in [(0.15, true), (1.0, false)] {
        let (mut problem, leaf) = (loaded(0.1).problem(), loaded(mw).agents()[2].clone());
        problem.insert(leaf.id(), leaf.to_agent().unwrap());
        let settings = uzawa::Settings::new().max_updates(5000);
        let status = Solver::new(problem).settings(settings).solve(Sim::new(1)).unwrap().status();
        assert!(
            status != Status::Infeasible && (status == Status::Solved) == is_solved,
            "{status}"
        );
    }
}

#[test]
fn stored_agents_of_version_2_keep_their_cap() {
    let agents: Vec<AcAgent> = serde_json::from_str(include_str!("agents-2.json")).unwrap();
    let mut problem = Problem::new();
    agents.iter().for_each(|agent| problem.insert(agent.id(), agent.to_agent().unwrap()));
    let solution = Solver::new(problem).solve(Sim::new(1)).unwrap();
    let result = AcResult::of_agents(&agents, &solution).unwrap();
    assert!(result.is_exact() && result.capped() == [2]);
    near(result.dispatch_mw()[1], CAPPED_MW, 1e-3);
}
