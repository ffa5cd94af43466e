//! Random feeders, against a power flow and against the central solve.

use uzawa::grid::{AcOpf, AcResult};
use uzawa::{Sim, Status};

use super::feeder::{Complex, Feeder};
use super::{harsh, near, solve};
use crate::support::{keep, seeds};

/// The power flow at the result's dispatch must give every other figure, to `share` of the load.
#[track_caller]
fn is_physical(feeder: &Feeder, result: &AcResult, share: f64) {
    assert!(result.is_exact(), "{}", result.exactness());
    let outputs = result.dispatch_mw().iter().zip(result.dispatch_mvar());
    let outputs: Vec<_> = outputs.map(|(&mw, &mvar)| Complex(mw, mvar)).collect();
    let (flow, room) =
        (feeder.sweep(feeder.source_voltages[0], &outputs[1..]), share * feeder.load());
    near((outputs[0] - flow.source).size(), 0.0, room);
    for (bus, voltage) in flow.voltages.iter().enumerate() {
        near(result.voltage_pu()[bus], voltage.size(), share);
        near(result.angles_deg()[bus], voltage.degrees(), 60.0 * share);
    }
    for (row, &[from, to]) in flow.ends.iter().enumerate() {
        near((Complex(result.flow_mw()[row], result.flow_mvar()[row]) - from).size(), 0.0, room);
        let reverse = Complex(result.reverse_flow_mw()[row], result.reverse_flow_mvar()[row]);
        near((reverse - to).size(), 0.0, room);
    }
    near(result.losses_mw(), flow.ends.iter().map(|[from, to]| from.0 + to.0).sum(), room);
}

#[test]
fn the_central_answer_is_the_power_flow_and_its_prices_are_its_slopes() {
    for seed in 0..20 {
        let feeder = Feeder::random(seed, 25, 0);
        let result = AcOpf::by_bus(&feeder.case()).unwrap().solve_centrally().unwrap();
        is_physical(&feeder, &result, 1e-7);
        let (last, step) = (feeder.buses.len() - 1, 1e-4 * feeder.load());
        let cost = |more: Complex| {
            let mut feeder = feeder.clone();
            feeder.buses[last].load = feeder.buses[last].load + more;
            30.0 * feeder.sweep(feeder.source_voltages[0], &[]).source.0
        };
        let slope = |p: f64, q: f64| (cost(Complex(p, q)) - cost(Complex(-p, -q))) / (2.0 * step);
        near(result.lmp()[last], slope(step, 0.0), 1e-4);
        near(result.reactive_lmp()[last], slope(0.0, step), 1e-4);
    }
}

#[test]
fn agents_reach_the_central_cost_at_a_physical_point() {
    for seed in 0..6 {
        let feeder = Feeder::random(seed, 10, seed as usize % 3);
        let case = feeder.case();
        for opf in [AcOpf::by_bus(&case), AcOpf::by_partition(&case, 3)] {
            let opf = opf.unwrap();
            let solution = solve(&opf, Sim::new(seed).loss(0.2 * (seed % 2) as f64));
            assert_eq!(solution.status(), Status::Solved, "seed {seed}: {}", solution.message());
            let optimum = opf.solve_centrally().unwrap().cost();
            near(solution.objective().unwrap(), optimum, 2e-5 * optimum);
            assert!(solution.lower_bound().unwrap() <= optimum * (1.0 + 1e-9), "seed {seed}");
            is_physical(&feeder, &opf.result(&solution).unwrap(), 1e-4);
        }
    }
}

/// `UZAWA_TEST_SEEDS=1000..1200` runs other seeds.
#[test]
fn harsh_feeders_are_solved_and_agree_with_the_power_flow() {
    let (seeds, mut unfinished, mut capped, mut updates) =
        (seeds(0..10), Vec::new(), 0, Vec::new());
    for seed in seeds.clone() {
        let feeder = harsh::feeder(seed);
        let case = feeder.case();
        let opf = if seed % 4 == 3 { AcOpf::by_partition(&case, 3) } else { AcOpf::by_bus(&case) };
        let opf = opf.unwrap();
        let solution = solve(&opf, Sim::new(seed).loss(if seed % 3 == 2 { 0.2 } else { 0.0 }));
        let story = format!("seed {seed}: {}: {}", solution.status(), solution.message());
        if solution.status() != Status::Solved {
            keep(&format!("feeder-{seed}.m"), &feeder.text());
            assert!(
                !matches!(solution.status(), Status::Infeasible | Status::Unbounded),
                "{story}"
            );
            unfinished.push(story);
            continue;
        }
        let result = opf.result(&solution).unwrap();
        assert_eq!(harsh::judge(&feeder, &result, solution.lower_bound()), Ok(()), "{story}");
        let central = opf.solve_centrally().expect(&story);
        near(result.cost(), central.cost(), 2e-5 * (central.cost().abs() + feeder.load()));
        capped += usize::from(!result.capped().is_empty());
        updates.push(solution.updates_per_agent() as u64);
    }
    updates.sort_unstable();
    let (solved, median) = (updates.len(), updates.get(updates.len() / 2));
    println!(
        "{solved} solved, {capped} at a cap, in a median of {median:?} updates; {unfinished:#?}"
    );
    assert!(100 * unfinished.len() <= seeds.count(), "{unfinished:#?}");
}

#[test]
fn a_voltage_that_the_power_flow_cannot_reach_is_infeasible_and_named() {
    for seed in seeds(0..4) {
        let mut feeder = harsh::feeder(seed);
        feeder.units.clear();
        // With loads alone, every voltage is at its highest when the source's is.
        let highest = feeder.source_voltages[1];
        let voltages = feeder.sweep(highest, &[]).voltages.into_iter().map(Complex::size);
        feeder.voltages[0] = voltages.fold(highest, f64::min).midpoint(highest);
        let opf = AcOpf::by_bus(&feeder.case()).unwrap();
        let solution = solve(&opf, Sim::new(seed));
        let message = opf.explain(&solution);
        assert_eq!(solution.status(), Status::Infeasible, "seed {seed}: {message}");
        assert!(message.contains("and its Vmin of"), "seed {seed}: {message}");
    }
}
