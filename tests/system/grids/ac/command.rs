//! `--ac` on the command line.

use serde_json::Value;
use uzawa::grid::{AcOpf, Case};

use super::{PAID_TO_WASTE, STREET, near};
use crate::command::Folder;
use crate::deployment::support::{Site, all_solved};

fn folder() -> Folder {
    let wasteful = format!("{STREET}{PAID_TO_WASTE}");
    let weak = format!("{STREET}mpc.gen(1, PMAX) = 0.5;");
    Folder::with(&[("street.m", STREET), ("wasteful.m", &wasteful), ("weak.m", &weak)])
}

#[test]
fn a_feeder_is_solved_compared_reported_and_checked() {
    let folder = folder();
    let result =
        folder.run("solve street.m --ac --areas 2 --json --compare --report r.html").json(0);
    assert_eq!((&result["exact"], &result["central"]["exact"]), (&true.into(), &true.into()));
    near(result["central"]["relative_difference"].as_f64().unwrap(), 0.0, 2e-5);
    near(result["voltage_pu"][0].as_f64().unwrap(), 1.02, 1e-12);
    let losses = result["losses_mw"].as_f64().unwrap();
    near(result["dispatch_mw"][0].as_f64().unwrap(), 4.0 + losses, 1e-3);
    assert!(folder.read("r.html").contains("Lowest voltage"));

    let table = folder.run("solve street.m --ac").stdout;
    for words in ["The relaxation is exact", " kW", "p.u., at bus 40", "$/MVArh"] {
        assert!(table.contains(words), "{words:?} in {table}");
    }
    let found = folder.run("check street.m --ac --json").json(0);
    assert_eq!((&found["agents"], &found["equalities"]), (&5.into(), &12.into()));
}

#[test]
fn a_run_that_is_not_solved_shows_no_figures() {
    let folder = folder();
    for (arguments, words) in [
        ("wasteful.m", "the relaxation is not exact"),
        ("weak.m", "generator 1 and its Pmax of 0.5 MW"),
        ("street.m --max-updates 25", "limit_reached"),
    ] {
        let ran = folder.run(&format!("solve {arguments} --ac --seed 1 --report r.html"));
        assert_ne!(ran.code, Some(0));
        assert!(ran.stdout.contains(words), "{}", ran.stdout);
        for figure in ["Losses", "Lowest voltage", "Not exact", "$/MVArh"] {
            assert!(!ran.stdout.contains(figure), "{figure} in {}", ran.stdout);
            assert!(!folder.read("r.html").contains(figure), "{figure} for {arguments}");
        }
    }
}

#[test]
fn ratings_are_of_power_unless_they_are_said_to_be_of_current() {
    let folder = Folder::with(&[("rated.m", &format!("{STREET}mpc.branch(3, RATE_A) = 1.5;"))]);
    let solve = |flag| folder.run(&format!("solve rated.m --ac --seed 1 --json {flag}")).json(0);
    let at = |result: &Value, key: &str| result[key][2].as_f64().unwrap();
    let sent =
        |result: &Value| at(result, "reverse_flow_mw").hypot(at(result, "reverse_flow_mvar"));
    near(sent(&solve("")), 1.5, 1e-4);
    let result = solve("--ratings current");
    near(sent(&result) / at(&result, "voltage_pu"), 1.5, 1e-4);
}

#[test]
fn only_a_radial_grid_takes_the_flag() {
    folder().run("solve ieee14 --ac").refused(&["ieee14", "branch row 5 (2-5) closes a loop"]);
    folder().run("solve allocation --ac").refused(&["--ac", "only a grid"]);
}

#[test]
fn the_parts_that_nodes_print_add_up_to_the_central_answer() {
    let central = AcOpf::by_bus(&Case::parse(STREET).unwrap()).unwrap().solve_centrally().unwrap();
    let site = Site(folder());
    assert_eq!(site.try_split("street.m", 3, &["--ac"]).code, Some(0));
    let parts = all_solved(&mut [0, 1, 2].map(|node| site.start(node, &[])), central.cost());
    for (row, voltage) in central.voltage_pu().iter().enumerate() {
        let given: Vec<_> =
            parts.iter().filter_map(|part| part["voltage_pu"][row].as_f64()).collect();
        assert_eq!(given.len(), 1);
        near(given[0], *voltage, 1e-4);
    }
    let losses = parts.iter().map(|part| part["losses_mw_here"].as_f64().unwrap());
    near(losses.sum(), central.losses_mw(), 1e-4);
    assert!(parts.iter().all(|part| part["exact_here"] == true && part["exact"] == true));
}

#[test]
fn a_node_folder_of_version_3_still_runs() {
    let node = include_str!("../../../samples/split-v3/node.json").replace(":7400", ":0");
    let folder = Folder::with(&[
        ("node.json", &node),
        ("agents.json", include_str!("../../../samples/split-v3/agents.json")),
        ("settings.toml", include_str!("../../../samples/split-v3/settings.toml")),
    ]);
    let central = AcOpf::by_bus(&Case::parse(STREET).unwrap()).unwrap().solve_centrally().unwrap();
    let result = folder.run("node . --json --plaintext").json(0);
    near(result["losses_mw_here"].as_f64().unwrap(), central.losses_mw(), 1e-4);
}
