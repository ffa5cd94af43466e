//! Each feature of the model, on a triangle whose answers follow from two equations.
//!
//! With outputs p and q at buses 10 and 20, the branch 10-30 carries (2p + q)/3. Its rating of
//! 80 MW and the load of 150 MW give p = 90 and q = 60. One more MW at bus 30 takes two more of q
//! and one less of p, so it costs 2·30 − 10 = 50.

use std::f64::consts::PI;

use uzawa::grid::{Case, DcOpf, GridAgent};
use uzawa::{Mailbox, Problem, Sim, Solver, Status};

use super::audit::{accepted, assert_close, solve, violation};
use super::{TRIANGLE, divisions, edited};

const RATED: &str = "10 30 0.02 0.1 0 80 0 0 0 0 1 -360 360;";
const DEAR: &str = "2 0 0 2 30 0 0 0 0 0;";
const LOAD: &str = "30 1 150 0 0 0 2 1 0 110 1 1.05 0.95;";
const SECOND: &str = "20 0 0 50 -50 1 100 1 180 0;";
/// The flow that one degree drives through one line.
const DEGREE: f64 = 1000.0 * PI / 180.0;

/// Every way of solving the edited triangle must give this dispatch and these prices.
#[track_caller]
fn assert_answer(edits: &[(&str, &str)], dispatch: &[f64], lmp: &[f64]) {
    let case = Case::parse(edited(edits)).unwrap();
    let cost = case.generators().iter().zip(dispatch).map(|(unit, &mw)| unit.cost(mw)).sum();
    let mut results = Vec::new();
    for (name, opf) in divisions(&case) {
        results.push((name, accepted(&opf, &solve(&opf, Mailbox::new()), cost, name)));
    }
    #[cfg(feature = "clarabel")]
    results.push(("centrally", DcOpf::by_bus(&case).solve_centrally().unwrap()));
    for (name, result) in results {
        assert_close(result.dispatch_mw(), dispatch, 0.1, &format!("{name}: dispatch"));
        assert_close(result.lmp(), lmp, 0.01, &format!("{name}: lmp"));
        assert!(violation(&case, &result) <= 0.01, "{name}");
    }
}

/// The answer when the first generator is held to `p` by congestion.
#[track_caller]
fn assert_congested(edits: &[(&str, &str)], p: f64) {
    assert_answer(edits, &[p, 150.0 - p], &[10.0, 30.0, 50.0]);
}

#[test]
fn congestion_separates_prices() {
    assert_congested(&[], 90.0);
    let opf = DcOpf::by_bus(
        &Case::parse(edited(&[("10 3 0 0 0 0 1 1 0", "10 3 0 0 0 0 1 1 7")])).unwrap(),
    );
    let solution = solve(&opf, Sim::new(1).loss(0.2));
    let result = accepted(&opf, &solution, 2700.0, "triangle");
    assert_close(result.flow_mw(), &[10.0, 80.0, 70.0], 0.1, "flow");
    assert_close(
        result.angles_deg(),
        &[7.0, 7.0 - 10.0 / DEGREE, 7.0 - 80.0 / DEGREE],
        0.01,
        "angle",
    );
    assert_eq!(result.congested(), [1]);
    assert_eq!(opf.explain(&solution), solution.message());
}

#[test]
fn limits_that_mean_none() {
    for branch in
        ["0 0 0 0 0 1 0 0", "Inf 0 0 0 0 1 -360 360", "0 0 0 0 0 1 -1 360", "0 0 0 0 0 1 0 400"]
    {
        let branch = format!("10 30 0 0.1 0 {branch};");
        assert_answer(&[(RATED, &branch), ("200 0;", "Inf 0;")], &[150.0, 0.0], &[10.0; 3]);
    }
}

#[test]
fn angle_limits_bind_on_either_side() {
    for branch in ["10 30 0 0.1 0 80 0 0 0 0 1 -360 4;", "30 10 0 0.1 0 0 0 0 0 0 1 -4 0;"] {
        assert_congested(&[(RATED, branch)], 3.0 * 4.0 * DEGREE - 150.0);
    }
}

#[test]
fn a_phase_shift_drives_a_loop_flow() {
    assert_congested(&[(RATED, "10 30 0 0.1 0 80 0 0 0 1 1 -360 360;")], 90.0 + DEGREE);
    assert_congested(&[(RATED, "30 10 0 0.1 0 80 0 0 0 1 1 -360 360;")], 90.0 - DEGREE);
    // The angle limit is on the buses' angles, so the flow stops at 3.5 degrees' worth.
    let limited = "10 30 0 0.1 0 0 0 0 0 1 1 -4.5 4.5;";
    assert_congested(&[(RATED, limited)], (3.0 * 3.5 + 1.0) * DEGREE - 150.0);
}

#[test]
fn equivalent_branches_give_the_same_answer() {
    for branches in [
        "10 30 0 0.125 0 80 0 0 0.8 0 1 -360 360;",
        "10 30 0 0.2 0 40 0 0 0 0 1 0 0; 30 10 0 0.4 0 0 0 0 0 0 1 0 0; 10 30 0 0.4 0 0 0 0 0 0 1 0 0;",
        "10 30 0 0.1 0 80 0 0 0 0 1 0 0; 30 30 0 0.1 0 0 0 0 0 2 1 0 0; 10 20 0 0 0 1 0 0 0 0 0 0 0;",
    ] {
        assert_congested(&[(RATED, branches)], 90.0);
    }
}

#[test]
fn a_negative_reactance_turns_its_angle_limits_round() {
    // The pair is one line of reactance 0.1, of which the first carries twice the flow.
    let pair = "10 30 0 0.05 0 0 0 0 0 0 1 0 0; 10 30 0 -0.1 0 0 0 0 0 0 1 -1 4;";
    assert_congested(&[(RATED, pair)], 3.0 * 4.0 * DEGREE - 150.0);
}

#[test]
fn a_shunt_is_load_and_a_dead_bus_is_dropped() {
    let buses = "30 1 130 0 20 0 2 1 0 110 1 1 1; 5 4 NaN 0 0 0 3 1 0 110 1 1 1;";
    let units = format!("5 0 0 0 0 1 100 1 99 9; 30 0 0 0 0 1 100 0 1 99; {SECOND}");
    let costs = format!("2 0 0 2 1 7 0 0 0 0; 2 0 0 3 -1 0 0 0 0 0; {DEAR}");
    let branches = format!("{RATED} 5 10 0 0.1 0 0 0 0 0 0 1 0 0;");
    let edits = [(LOAD, buses), (SECOND, &units), (DEAR, &costs), (RATED, &branches)];
    assert_answer(&edits, &[90.0, 0.0, 0.0, 60.0], &[10.0, 30.0, 50.0, 0.0]);
}

#[test]
fn costs_of_every_kind() {
    for (cost, price) in [
        ("2 9 9 4 0 0.1 30 500 0 0;", 42.0),
        ("1 0 0 3 0 0 40 800 100 2900;", 35.0),
        ("1 0 0 3 0 0 20 400 40 900;", 25.0),
        ("1 0 0 2 70 1400 90 1800 0 0;", 20.0),
        ("2 0 0 2 30 0 0 0 0 0; 2 0 0 3 -1 0 0 0 0 0; 2 0 0 1 5 0 0 0 0 0;", 30.0),
    ] {
        assert_answer(&[(DEAR, cost)], &[90.0, 60.0], &[10.0, price, 2.0 * price - 10.0]);
    }
    // Without the rating, the dear unit stops at the corner where its slope passes 10.
    let corner = [(DEAR, "1 0 0 3 0 0 40 200 100 2000;"), ("0 80 0", "0 0 0")];
    assert_answer(&corner, &[110.0, 40.0], &[10.0; 3]);
}

#[test]
fn fixed_generators_and_dispatchable_loads() {
    assert_answer(&[("180 0;", "100 100;")], &[50.0, 100.0], &[10.0; 3]);
    // A load at bus 30 that is worth 60 takes all of its 20 MW, and one worth 45 takes none.
    let units = format!("{SECOND} 30 0 0 0 0 1 100 1 0 -20; 30 0 0 0 0 1 100 1 0 -20;");
    let costs = format!("{DEAR} 1 0 0 2 -20 -1200 0 0 0 0; 2 0 0 2 45 0 0 0 0 0;");
    assert_answer(
        &[(SECOND, &units), (DEAR, &costs)],
        &[70.0, 100.0, -20.0, 0.0],
        &[10.0, 30.0, 50.0],
    );
}

#[test]
fn every_reference_bus_keeps_its_angle() {
    assert_congested(&[("10 3 0", "10 2 0")], 90.0);
    // Half a degree from bus 20 to bus 10 fixes their flow, (q − p)/3.
    let edits = [
        ("10 3 0 0 0 0 1 1 0", "10 3 0 0 0 0 1 1 5"),
        ("20 2 0 0 0 0 2 1 0", "20 3 0 0 0 0 2 1 5.5"),
    ];
    assert_answer(&edits, &[75.0 - 0.75 * DEGREE, 75.0 + 0.75 * DEGREE], &[10.0, 30.0, 20.0]);
}

#[test]
fn islands_are_priced_apart() {
    let buses = format!("{LOAD} 40 1 20 0 0 0 1 1 0 1 1 1 1;");
    let units = format!("{SECOND} 40 0 0 0 0 1 100 1 50 0;");
    let costs = format!("{DEAR} 2 0 0 3 0.5 3 0 0 0 0;");
    let edits = [(LOAD, &*buses), (SECOND, &units), (DEAR, &costs)];
    assert_answer(&edits, &[90.0, 60.0, 20.0], &[10.0, 30.0, 50.0, 23.0]);
}

#[test]
fn infeasible_grids_name_the_conflict() {
    let lone = format!("{LOAD} 40 1 12 0 0 0 1 1 0 1 1 1 1;");
    let shifted = "10 30 0 0.1 0 80 0 0 0 20 1 -1 1;";
    let cases: [(&[(&str, &str)], &str); 6] = [
        (&[("150", "400"), ("0 80 0", "0 0 0")], "load 400 MW is above total Pmax 380 MW"),
        (&[("180 0;", "180 160;")], "load 150 MW is below total Pmin 160 MW"),
        (&[(LOAD, &lone)], "the island of bus 40 has 12 MW of load and no generator"),
        (
            &[("0.03 0.1 0 0", "0.03 0.1 0 60")],
            "bus 30 must import 150 MW, but branch rows 2 (10-30) and 3 (20-30) can carry 140 MW",
        ),
        (&[("0 80 0", "0 40 0")], " 2 (10-30)"),
        (&[(RATED, shifted)], "no flow on branch row 2 (10-30) meets both"),
    ];
    for (edits, words) in cases {
        for (name, opf) in divisions(&Case::parse(edited(edits)).unwrap()) {
            let solution = solve(&opf, Mailbox::new());
            assert_eq!(solution.status(), Status::Infeasible, "{name}: {words}");
            let message = opf.explain(&solution);
            assert!(message.contains(words), "{name}: {message:?} does not say {words:?}");
            #[cfg(feature = "clarabel")]
            assert_eq!(opf.solve_centrally(), Err(uzawa::grid::CentralError::Infeasible));
        }
    }
}

#[test]
fn the_built_in_case_has_its_published_optimum() {
    for (name, opf) in divisions(&Case::ieee14()) {
        let result = accepted(&opf, &solve(&opf, Mailbox::new()), 7642.591777, name);
        assert_close(result.lmp(), &[39.016; 14], 0.01, name);
    }
}

#[test]
fn a_controller_follows_a_load() {
    for (name, mut opf) in divisions(&Case::parse(TRIANGLE).unwrap()) {
        let handle = Solver::new(opf.problem()).control(Sim::new(3)).unwrap();
        accepted(&opf, &handle.wait(), 2700.0, name);
        let (id, agent) = opf.set_load(2, 160.0).unwrap();
        handle.replace(id, agent).unwrap();
        accepted(&opf, &handle.wait(), 2700.0 + 10.0 * 50.0, name);
    }
}

#[test]
fn stored_agents_solve_and_label_their_own_parts() {
    for (name, opf) in divisions(&Case::parse(TRIANGLE).unwrap()) {
        let stored = serde_json::to_string(opf.agents()).unwrap();
        let agents: Vec<GridAgent> = serde_json::from_str(&stored).unwrap();
        assert_eq!(agents, opf.agents());
        let mut problem = Problem::new();
        agents.iter().for_each(|agent| problem.insert(agent.id(), agent.to_agent()));
        let solution = Solver::new(problem).solve(Mailbox::new()).unwrap();
        let whole = accepted(&opf, &solution, 2700.0, name);

        let first = solution.agent(agents[0].id()).unwrap();
        let part = agents[0].label(first).unwrap();
        assert_eq!(part.bus_numbers(), [10]);
        assert_eq!(part.lmp(), [(0, whole.lmp()[0])]);
        assert_eq!(part.dispatch_mw(), [(0, whole.dispatch_mw()[0])]);
        assert_eq!(part.flow_mw(), [(0, whole.flow_mw()[0]), (1, whole.flow_mw()[1])]);
        assert_eq!(agents[1].label(first), None);
        // Neither the other generator's limit nor the load is in the first agent's data.
        let own = serde_json::to_string(&agents[0]).unwrap();
        assert!(own.contains("200.0") && !own.contains("180.0") && !own.contains("150.0"), "{own}");
    }
}

#[cfg(feature = "clarabel")]
#[test]
fn agents_stored_by_version_1_are_still_read() {
    let stored = include_str!("agents-1.json");
    let read = |text: &str| serde_json::from_str::<[Vec<GridAgent>; 2]>(text);
    for agents in read(stored).unwrap() {
        let mut problem = Problem::new();
        agents.into_iter().for_each(|agent| problem.insert(agent.id(), agent.into()));
        let solution = Solver::new(problem).solve(Mailbox::new()).unwrap();
        assert_close(&[solution.objective().unwrap()], &[2400.0], 0.024, "cost");
    }
    for (old, new, words) in [
        ("\"version\":1", "\"version\":9", "version 9"),
        ("\"sink\":3", "\"sink\":30", "bus 10 are damaged"),
        ("\"bus\":0", "\"bus\":9", "area 1 are damaged"),
    ] {
        let error = read(&stored.replace(old, new)).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}
