//! `--ac` on the command line.

use serde_json::Value;
use uzawa::grid::{AcOpf, Case};

use super::{PAID_TO_WASTE, STREET, near};
use crate::command::Folder;
use crate::deployment::support::{Site, all_solved};

fn folder() -> Folder {
    let wasteful = format!("{STREET}{PAID_TO_WASTE}");
    Folder::with(&[("street.m", STREET), ("wasteful.m", &wasteful)])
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
fn an_answer_that_is_not_exact_says_so_in_every_form() {
    let folder = folder();
    let ran = folder.run("solve wasteful.m --ac --seed 1 --json --report r.html");
    assert_eq!(ran.json(0)["exact"], false);
    let table = folder.run("solve wasteful.m --ac --seed 1").stdout;
    for text in [&ran.stdout, &ran.stderr, &table, &folder.read("r.html")] {
        assert!(text.contains("only a lower bound and the flows are not physical"), "{text}");
    }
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
    assert!(parts.iter().all(|part| part["exact_here"] == true && part["exact"] == Value::Null));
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
