//! Public feeders, and others with known answers.

use serde_json::{Map, Value};
use uzawa::grid::{AcOpf, Case};
use uzawa::{Sim, Status};

use super::{near, solve};

const SHARED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared");

#[test]
#[ignore = "needs ../shared/grids"]
fn the_feeder_of_baran_and_wu_has_its_published_losses_and_voltage() {
    let case = Case::read(format!("{SHARED}/grids/case33bw.m")).unwrap();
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

#[test]
#[ignore = "needs ../shared"]
fn every_feeder_has_its_expected_answer() {
    let expected = std::fs::read(format!("{SHARED}/feeders/expected.json")).unwrap();
    for (name, expected) in serde_json::from_slice::<Map<String, Value>>(&expected).unwrap() {
        let opf =
            AcOpf::by_bus(&Case::read_feeder(format!("{SHARED}/feeders/{name}")).unwrap()).unwrap();
        let solution = solve(&opf, Sim::new(0));
        let (status, message) = (solution.status(), opf.explain(&solution));
        println!("{name}: {status} in {:.0} updates; {message}", solution.updates_per_agent());
        assert_eq!(status.to_string(), expected["status"], "{name}: {message}");
        assert!(message.contains(expected["message_names"].as_str().unwrap_or("")), "{message}");
        if status != Status::Solved {
            continue;
        }
        for result in [opf.result(&solution).unwrap(), opf.solve_centrally().unwrap()] {
            assert!(result.is_exact(), "{name}");
            let (_, lowest) = result.lowest_voltage().unwrap();
            let figures = [
                ("objective", result.cost(), 1e-5),
                ("losses_mw", result.losses_mw(), 1e-4),
                ("lowest_voltage_pu", lowest, 1e-5),
            ];
            for (key, found, share) in figures {
                expected[key].as_f64().inspect(|known| near(found, *known, share * known));
            }
        }
    }
}
