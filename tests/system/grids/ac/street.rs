//! Each part of the model, on one small feeder.

use uzawa::grid::{AcAgent, AcOpf, AcResult, Case, CentralError, DcOpf, Ratings};
use uzawa::{Problem, Sim, Solver, Status};

use super::{PAID_TO_WASTE, STREET, near, solve};

/// The street after these statements.
fn case(code: &str) -> Case {
    Case::parse(format!("{STREET}{code}")).unwrap()
}

fn divisions(code: &str) -> [AcOpf; 2] {
    [AcOpf::by_bus, AcOpf::by_area].map(|divide| divide(&case(code)).unwrap())
}

/// The exact central answer, which the agents must prove too, by bus and by area.
#[track_caller]
fn answer(code: &str) -> AcResult {
    let divisions = divisions(code);
    let central = divisions[0].solve_centrally().unwrap();
    assert!(central.is_exact(), "{}", central.exactness());
    for opf in divisions {
        let solution = solve(&opf, Sim::new(1));
        assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
        let (result, room) = (opf.result(&solution).unwrap(), 2e-5 * central.cost().abs());
        assert!(result.is_exact(), "{}", result.exactness());
        near(result.cost(), central.cost(), room);
        near(solution.lower_bound().unwrap(), central.cost(), room);
        result.lmp().iter().zip(central.lmp()).for_each(|(a, b)| near(*a, *b, 0.05));
    }
    central
}

#[test]
fn the_voltage_of_the_source_is_free_within_its_bounds() {
    let held = answer("");
    near(held.voltage_pu()[0], 1.02, 1e-12);
    near(held.dispatch_mw()[0], 4.0 + held.losses_mw(), 1e-7);
    assert_eq!((held.flow_mw()[4], held.congested()), (0.0, &[][..]));
    // It rises until the bus behind the transformer is at its limit, whatever Vg is.
    let free = answer("mpc.bus(1, [VMIN VMAX]) = [0.9 1.1]; mpc.gen(1, VG) = 0.5;");
    near(free.voltage_pu()[1], 1.1, 1e-3);
    assert!(free.voltage_pu()[0] > 1.09 && free.losses_mw() < held.losses_mw());
}

#[test]
fn without_costs_the_power_fed_in_is_the_cost() {
    let case = Case::parse_feeder(STREET.replace("mpc.gencost", "mpc.unused")).unwrap();
    assert!(!case.has_costs() && case.warnings()[0].contains("no mpc.gencost"));
    let opf = AcOpf::by_bus(&case).unwrap();
    let solution = solve(&opf, Sim::new(1));
    assert!(opf.explain(&solution).contains("the cost is the power fed in"));
    let result = opf.result(&solution).unwrap();
    near(result.cost(), 4.0 + result.losses_mw(), 1e-4);
    assert!(result.is_exact() && result.losses_mw() < 0.5 * answer("").losses_mw());
}

#[test]
fn very_short_branches_and_buses_with_no_load_are_solved() {
    let code = "mpc.branch(1:2, [BR_R BR_X]) = 1e-8; mpc.bus([2 3 5], [PD QD]) = 0;";
    let result = answer(code);
    near(result.voltage_pu()[2], 1.02 / 0.99, 1e-7);
    near(result.flow_mw()[3], 0.0, 1e-9);
}

#[test]
fn a_rating_of_current_holds_at_both_ends_of_a_tap_and_of_charging() {
    for (tap, end) in [(0.97, 0), (1.06, 1)] {
        let code = format!("mpc.branch(3, [BR_B RATE_A TAP]) = [0.02 1.5 {tap}];");
        let opf = AcOpf::by_bus(&case(&code).with_ratings(Ratings::Current)).unwrap();
        let result = opf.result(&solve(&opf, Sim::new(1))).unwrap();
        let currents = [
            result.flow_mw()[2].hypot(result.flow_mvar()[2]) / result.voltage_pu()[3],
            result.reverse_flow_mw()[2].hypot(result.reverse_flow_mvar()[2])
                / result.voltage_pu()[2],
        ];
        assert!(result.is_exact() && result.congested() == [2] && currents[1 - end] < 1.49);
        near(currents[end], 1.5, 1e-4);
    }
}

#[test]
fn a_voltage_limit_calls_on_the_dear_generator() {
    let result = answer("mpc.bus(4, VMIN) = 1;");
    assert_eq!(result.lowest_voltage().unwrap().0, 3);
    near(result.voltage_pu()[3], 1.0, 1e-7);
    near(result.lmp()[3], 50.0, 1e-5);
}

#[test]
fn a_rating_holds_at_the_end_that_carries_more() {
    let ends = |result: &AcResult| {
        let reverse = result.reverse_flow_mw()[2].hypot(result.reverse_flow_mvar()[2]);
        [result.flow_mw()[2].hypot(result.flow_mvar()[2]), reverse]
    };
    let importing = answer("mpc.branch(3, RATE_A) = 1.5;");
    let exporting = answer("mpc.branch(3, RATE_A) = 0.7; mpc.gencost(2, 5) = 5;");
    for (result, end, rating) in [(importing, 1, 1.5), (exporting, 0, 0.7)] {
        assert_eq!(result.congested(), [2]);
        near(ends(&result)[end], rating, 1e-7);
        assert!(ends(&result)[1 - end] < rating - 1e-3);
    }
}

#[test]
fn angle_limits_hold_in_either_direction_and_across_a_shift() {
    let forward = answer("mpc.branch(2, SHIFT) = 30; mpc.branch(2, ANGMAX) = 30.4;");
    near(forward.angles_deg()[1] - forward.angles_deg()[2], 30.4, 1e-6);
    let backward = answer("mpc.branch(3, ANGMIN) = -0.3;");
    near(backward.angles_deg()[3] - backward.angles_deg()[2], -0.3, 1e-6);
}

#[test]
fn piecewise_and_reactive_costs_count() {
    // 10 $/MWh up to 1 MW, and 60 beyond. Pmin is beyond the corner in the second case.
    let piecewise = "mpc.gencost(2, :) = [1 0 0 3 0 7 1 17 3 137];";
    for (code, mw, cost) in [("", 1.0, 17.0), ("mpc.gen(2, PMIN) = 1.5;", 1.5, 47.0)] {
        let result = answer(&format!("{piecewise}{code}"));
        near(result.dispatch_mw()[1], mw, 1e-7);
        near(result.cost(), 20.0 * result.dispatch_mw()[0] + cost, 1e-6);
    }
    let result = answer("mpc.gencost = [mpc.gencost; 2 0 0 2 3 0 0 0 0 0; 2 0 0 3 20 0 0 0 0 0];");
    near(result.reactive_lmp()[0], 3.0, 1e-6);
    near(result.reactive_lmp()[3], 40.0 * result.dispatch_mvar()[1], 1e-5);
}

#[test]
fn a_dispatchable_load_keeps_its_power_factor() {
    let result = answer("mpc.gen(2, [QMAX QMIN PMAX PMIN]) = [0 -0.25 0 -1];");
    near(result.dispatch_mw()[1], -1.0, 1e-7);
    near(result.dispatch_mvar()[1], -0.25, 1e-7);
}

#[test]
fn each_island_has_its_own_source_and_an_empty_one_has_no_voltage() {
    let code = "mpc.branch([2 4], BR_STATUS) = 0; mpc.bus(5, [PD QD]) = 0; \
                mpc.gen(2, [QMAX PMAX]) = Inf;";
    let result = answer(code);
    near(result.lmp()[0], 20.0, 1e-6);
    near(result.lmp()[3], 50.0, 1e-6);
    assert_eq!((result.voltage_pu()[4], result.lowest_voltage().unwrap().0), (0.0, 0));
    assert!(divisions(code)[0].case().warnings()[0].contains("bus 50"));
}

#[test]
fn a_relaxation_that_is_not_exact_is_never_solved() {
    for opf in divisions(PAID_TO_WASTE) {
        let solution = solve(&opf, Sim::new(1));
        let message = opf.explain(&solution);
        assert_eq!(solution.status(), Status::Stalled, "{message}");
        assert!(message.contains("not exact") && message.contains("branch row"), "{message}");
        let central = opf.solve_centrally().unwrap();
        near(central.cost(), -22.5, 1e-3);
        assert!(!central.is_exact() && central.largest_gap().unwrap().1 > 0.1);
    }
}

#[test]
fn a_point_that_is_not_solved_is_never_called_exact() {
    let [opf, _] = divisions("");
    let solver = Solver::new(opf.problem()).settings(uzawa::Settings::new().max_updates(25));
    let solution = solver.solve(Sim::new(1)).unwrap();
    assert_eq!(solution.status(), Status::LimitReached);
    assert!(!opf.result(&solution).unwrap().is_exact());
}

#[test]
fn what_no_flow_can_serve_is_infeasible() {
    let cases = [
        // The DC model has an answer to these two.
        ("mpc.gen(2, GEN_STATUS) = 0; mpc.bus(4, VMIN) = 1;", "bus 40 and its Vmin of 1"),
        (
            "mpc.gen(2, GEN_STATUS) = 0; mpc.gen(1, PMAX) = 4.02;",
            "generator 1 and its Pmax of 4.02 MW",
        ),
        ("mpc.branch(4, RATE_A) = 0.4;", "branch row 4 (20-50) and its rating of 0.4 MVA"),
        ("mpc.branch(4, BR_STATUS) = 0;", "the island of bus 50 has load and no generator"),
    ];
    for (code, words) in cases {
        for opf in divisions(code) {
            assert_eq!(opf.solve_centrally(), Err(CentralError::Infeasible), "{code}");
            let solution = solve(&opf, Sim::new(1));
            let message = opf.explain(&solution);
            assert_eq!(solution.status(), Status::Infeasible, "{code}: {message}");
            assert!(message.contains(words), "{code}: {message}");
        }
    }
}

#[test]
fn what_cannot_be_modelled_is_refused_by_name_and_the_dc_model_still_runs() {
    let curve = "mpc.gen = [mpc.gen [0 0 0 0 0 0; 0 3 -1 1 -0.1 0.1]];";
    let refusals = [
        ("mpc.branch(5, BR_STATUS) = 1;", "branch row 5 (50-40) closes a loop"),
        ("mpc.branch(5, :) = mpc.branch(2, :);", "branch row 5 (20-30) closes a loop"),
        ("mpc.bus(4, BUS_TYPE) = 3;", "buses 10 and 40 are both of type 3"),
        ("mpc.bus(2, QD) = NaN;", "Qd of bus row 2 is NaN"),
        ("mpc.bus(2, VMIN) = 1.2;", "bus row 2 has Vmin 1.2 above Vmax 1.1"),
        ("mpc.bus(2, [VMIN VMAX]) = 0;", "Vmax of bus row 2 is 0"),
        ("mpc.gen(2, QMIN) = 1;", "gen row 2 has Qmin 1 above Qmax 0.2"),
        ("mpc.gen(2, [PMAX PMIN]) = [0 -1];", "gen row 2 is a dispatchable load"),
        (curve, "gen row 2 has a capability curve"),
        ("mpc.branch(2, BR_R) = Inf;", "the resistance of branch row 2 is inf"),
        ("mpc.branch(1, TAP) = -1;", "the tap ratio of branch row 1 is -1"),
        ("mpc.branch(2, ANGMIN) = 100;", "branch row 2 (20-30) has angmin 100"),
        ("mpc.gen(:, GEN_STATUS) = 0; mpc.bus(:, [PD QD]) = 0;", "no load and no generator"),
    ];
    for (code, words) in refusals {
        let error = AcOpf::by_bus(&case(code)).expect_err(code).to_string();
        assert!(error.contains(words), "{code}: {error}");
        assert_eq!(DcOpf::by_bus(&case(code)).problem().len(), 5);
    }
    assert!(AcOpf::by_bus(&Case::ieee14()).unwrap_err().cause().contains("closes a loop"));
}

#[test]
fn stored_agents_of_version_1_give_the_same_answer() {
    let stored = include_str!("agents-1.json");
    let agents: Vec<AcAgent> = serde_json::from_str(stored).unwrap();
    let mut problem = Problem::new();
    agents.iter().for_each(|agent| problem.insert(agent.id(), agent.to_agent().unwrap()));
    let solution = Solver::new(problem).solve(Sim::new(1)).unwrap();
    let central = divisions("")[0].solve_centrally().unwrap();
    let part = AcResult::of_agents(&agents[1..], &solution).unwrap();
    assert!(part.is_exact() && part.voltage_pu()[0].is_nan());
    near(part.voltage_pu()[3], central.voltage_pu()[3], 1e-4);
    near(part.cost(), central.cost(), 2e-3);

    let refusal = |old, new| {
        serde_json::from_str::<Vec<AcAgent>>(&stored.replacen(old, new, 1)).unwrap_err().to_string()
    };
    assert!(refusal("\"version\":1", "\"version\":3").contains("version 3"));
    assert!(refusal("\"voltage\":0", "\"voltage\":99").contains("area 1 are damaged"));
}
