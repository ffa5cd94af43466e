//! AC power on radial grids.

#[cfg(feature = "cli")]
mod command;
mod feeder;
mod random;
mod street;

use uzawa::grid::{AcOpf, Case};
use uzawa::{Settings, Sim, Solution, Solver, Status};

const STREET: &str = include_str!("ac/street.m");
/// Every MW from the source is paid for, so the relaxation burns some in the lines.
const PAID_TO_WASTE: &str = "mpc.gencost(1, 5) = -5; mpc.gen(1, PMAX) = 4.5;";

#[track_caller]
fn near(found: f64, expected: f64, room: f64) {
    assert!((found - expected).abs() <= room, "{found} is not within {room} of {expected}");
}

fn solve(opf: &AcOpf, network: Sim) -> Solution {
    Solver::new(opf.problem()).settings(Settings::new().max_updates(50_000)).solve(network).unwrap()
}

#[test]
#[ignore = "needs ../shared/grids"]
fn the_feeder_of_baran_and_wu_has_its_published_losses_and_voltage() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/grids/case33bw.m");
    let case = Case::read(path).unwrap();
    let divisions = [
        ("by bus", AcOpf::by_bus(&case)),
        ("2 areas", AcOpf::by_area(&case)),
        ("4 areas", AcOpf::by_partition(&case, 4)),
    ];
    for (name, opf) in divisions {
        let opf = opf.unwrap();
        for loss in [0.0, 0.2] {
            let solution = solve(&opf, Sim::new(0).loss(loss));
            assert_eq!(solution.status(), Status::Solved, "{name}: {}", solution.message());
            let result = opf.result(&solution).unwrap();
            let (updates, kw) = (solution.updates_per_agent(), 1e3 * result.losses_mw());
            println!("{name}, loss {loss}: {updates:.0} updates per agent, {kw:.4} kW");
            assert!(result.is_exact() && solution.lower_bound().is_some(), "{name}");
            near(kw, 202.68, 0.005);
            let (bus, voltage) = result.lowest_voltage().unwrap();
            assert_eq!(case.buses()[bus].number(), 18);
            near(voltage, 0.913, 0.0005);
        }
    }
}
