//! Agents that hold whole areas.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use uzawa::grid::{Case, DcOpf};
use uzawa::{AgentId, Mailbox, Problem, Sim, Solver};

use super::audit::{accepted, solve};
use super::{TRIANGLE, public};

/// A square mesh with a generator and a load at every bus, in one area.
fn mesh(side: usize) -> Case {
    let (mut buses, mut units, mut costs, mut branches) = (vec![], vec![], vec![], vec![]);
    for bus in 1..=side * side {
        buses.push(format!("{bus} 1 {} 0 0 0 1 1 0 1 1 1 1", 10 + bus % 7));
        units.push(format!("{bus} 0 0 0 0 1 100 1 40 0"));
        costs.push(format!("2 0 0 3 0.1 {} 0", 10 + bus * bus % 13));
        let right = (bus % side != 0).then_some(bus + 1);
        let below = Some(bus + side).filter(|&below| below <= side * side);
        for far in right.into_iter().chain(below) {
            branches.push(format!("{bus} {far} 0 0.{} 0 12 0 0 0 0 1", 1 + far % 3));
        }
    }
    let [bus, unit, cost, branch] = [buses, units, costs, branches].map(|rows| rows.join(";"));
    let tables = format!("mpc.bus = [{bus}]; mpc.gen = [{unit}]; mpc.branch = [{branch}];");
    Case::parse(format!("mpc.baseMVA = 100; {tables} mpc.gencost = [{cost}];")).unwrap()
}

/// The number of buses in each area, and the number of ties. Every area must be connected.
fn survey(opf: &DcOpf) -> (Vec<usize>, usize) {
    let case = opf.case();
    let ends = case.branches().iter().filter(|b| b.in_service()).map(|b| (b.from(), b.to()));
    let (inner, ties): (Vec<_>, Vec<_>) =
        ends.partition(|&(a, b)| opf.agent_of(a) == opf.agent_of(b));
    let mut labels: Vec<_> = (0..case.buses().len()).collect();
    while inner.iter().any(|&(a, b)| labels[a] != labels[b]) {
        for &(a, b) in &inner {
            labels[a] = labels[a].min(labels[b]);
            labels[b] = labels[a];
        }
    }
    let mut sizes = BTreeMap::new();
    labels.into_iter().for_each(|label| *sizes.entry(label).or_insert(0) += 1);
    assert_eq!(sizes.len(), opf.agents().len(), "an area is not connected");
    (sizes.into_values().collect(), ties.len())
}

#[test]
fn a_partition_is_connected_and_balanced_with_few_ties() {
    let case = mesh(20);
    for count in [1, 2, 3, 4, 7, 16, 400] {
        let (sizes, ties) = survey(&DcOpf::by_partition(&case, count).unwrap());
        assert_eq!(sizes.len(), count);
        let mean = 400.0 / count as f64;
        assert!(sizes.iter().all(|&size| (size as f64 - mean).abs() <= 0.25 * mean), "{sizes:?}");
        // Cutting into equal squares, where that is possible, takes this many ties.
        let squares = 40.0 * ((count as f64).sqrt() - 1.0);
        assert!(ties as f64 <= 1.6 * squares, "{count} areas have {ties} ties");
    }
    for count in [0, 401] {
        assert!(DcOpf::by_partition(&case, count).is_err());
    }
}

#[test]
fn a_case_of_one_area_is_divided_with_a_warning() {
    let opf = DcOpf::by_area(&Case::ieee14());
    assert_eq!(survey(&opf), (vec![7, 7], 3));
    assert_eq!(opf.case().warnings(), ["the case has one area, so it was divided into 2"]);
}

#[test]
fn an_area_shares_two_numbers_for_each_tie() {
    let problem = DcOpf::by_area(&Case::parse(TRIANGLE).unwrap()).problem();
    let terms =
        problem.agents().map(|(_, agent)| (agent.name(), agent.oracle().shape().term_rows().len()));
    assert_eq!(terms.collect::<Vec<_>>(), [("area 1", 4), ("area 2", 4)]);
}

#[test]
fn a_congested_mesh_agrees_with_the_central_solve_under_loss() {
    let case = mesh(6);
    let central = DcOpf::by_bus(&case).solve_centrally().unwrap();
    assert!(!central.congested().is_empty());
    for count in [1, 2, 5] {
        let opf = DcOpf::by_partition(&case, count).unwrap();
        accepted(
            &opf,
            &solve(&opf, Sim::new(5).loss(0.2)),
            central.cost(),
            &format!("{count} areas"),
        );
    }
}

/// The mean number of updates per agent after which the cost is first within 1% of `cost` while
/// the Euclidean norm of all mismatches, of flows and of angles, is below 1 MW.
fn updates_to_rough_agreement(problem: &Problem, trace: &[(AgentId, Vec<f64>)], cost: f64) -> f64 {
    let oracles: Vec<_> = problem.agents().map(|(_, agent)| agent.oracle()).collect();
    let mut points = vec![None; oracles.len()];
    let agreed = trace.iter().position(|(id, x)| {
        points[id.index()] = Some(x);
        let (mut total, mut rows) = (0.0, BTreeMap::new());
        for (oracle, point) in oracles.iter().zip(&points) {
            let Some(x) = point else { return false };
            let shape = oracle.shape();
            let mut terms = vec![0.0; shape.term_rows().len()];
            oracle.terms(x, &mut terms);
            shape
                .term_rows()
                .iter()
                .zip(terms)
                .for_each(|(&r, g)| *rows.entry(r).or_insert(0.0) += g);
            total += oracle.cost(x);
        }
        rows.values().map(|g: &f64| g * g).sum::<f64>() < 1.0 && (total - cost).abs() < 0.01 * cost
    });
    (agreed.expect("the areas never agreed") + 1) as f64 / oracles.len() as f64
}

#[test]
#[ignore = "needs ../shared"]
fn the_areas_of_public_cases_agree_in_few_updates() {
    for (name, most) in [("24_ieee_rts", 60.0), ("39_epri", 64.0), ("73_ieee_rts", 55.0)] {
        let (case, cost) = public::grid(&format!("pglib_opf_case{name}.m"));
        let opf = DcOpf::by_area(&case);
        let trace = Arc::new(Mutex::new(Vec::new()));
        let record = Arc::clone(&trace);
        let solution = Solver::new(opf.problem())
            .on_update(move |update| {
                record.lock().unwrap().push((update.agent(), update.x().to_vec()))
            })
            .solve(Mailbox::new())
            .unwrap();
        accepted(&opf, &solution, cost, name);
        let rough = updates_to_rough_agreement(&opf.problem(), &trace.lock().unwrap(), cost);
        let solved = solution.updates_per_agent();
        println!("{name}: roughly agreed after {rough:.0} updates, solved after {solved:.0}");
        assert!(rough <= most && solved <= 600.0, "{name}: {rough} and {solved} updates");
    }
}
#[test]
#[ignore = "needs ../shared"]
fn a_grid_of_2000_buses_is_solved_by_area() {
    let (case, cost) = public::grid("case_ACTIVSg2000.m");
    let opf = DcOpf::by_area(&case);
    let solution = solve(&opf, Mailbox::new());
    println!("{:.0} updates per agent in {:?}", solution.updates_per_agent(), solution.elapsed());
    accepted(&opf, &solution, cost, "ACTIVSg2000");
}

#[test]
#[ignore = "needs ../shared"]
fn a_grid_of_9241_buses_is_solved_by_16_areas() {
    let (case, cost) = public::grid("case9241pegase.m");
    let opf = DcOpf::by_partition(&case, 16).unwrap();
    let solution = solve(&opf, Mailbox::new());
    println!("{:.0} updates per agent in {:?}", solution.updates_per_agent(), solution.elapsed());
    accepted(&opf, &solution, cost, "case9241pegase");
}
