//! What nodes print, serve and exit with.

use std::net::TcpStream;

use serde_json::Value;

use super::support::{ISLANDS, Node, Site, all_solved, ieee14};
use crate::{command::Folder, network::mosquitto::Mosquitto};

#[test]
fn the_parts_of_a_grid_add_up_to_the_central_answer() {
    let (site, central) = (Site::split("ieee14", 3, &[]), ieee14());
    let results = all_solved(&mut [2, 0, 1].map(|node| site.start(node, &[])), central.cost());
    let arrays = [("dispatch_mw", central.dispatch_mw()), ("lmp", central.lmp())];
    for (key, expected) in arrays.into_iter().chain([("flow_mw", central.flow_mw())]) {
        for (row, expected) in expected.iter().enumerate() {
            let given: Vec<_> = results.iter().filter_map(|part| part[key][row].as_f64()).collect();
            assert!(
                given.len() == 1 && (given[0] - expected).abs() < 0.5,
                "{key} {row}: {given:?}"
            );
        }
    }
    assert!(results.iter().all(|result| result["agents"] == 14));
}

#[test]
fn every_node_reports_the_cost_of_all_islands() {
    let site = Site::split(ISLANDS, 3, &[]);
    let results = all_solved(&mut [0, 1, 2].map(|node| site.start(node, &[])), -15.5);
    let price = |name: &str| results.iter().find_map(|part| part["prices"][name].as_f64()).unwrap();
    assert!((price("first") - 4.0).abs() < 1e-2 && (price("second") - 5.0).abs() < 1e-2);
}

#[test]
fn one_infeasible_island_makes_every_node_exit_3() {
    let problem = ISLANDS.replace("linear = -6 }", "linear = -6, min = 0.75 }");
    let site = Site::split(&problem, 2, &[]);
    for (node, mut process) in [0, 1].map(|node| (node, site.start(node, &[]))) {
        assert!(process.finish(3, "infeasible")["message"].as_str().unwrap().contains("second"));
        assert!(!site.folder(node).join("checkpoint").exists());
    }
}

#[test]
fn a_node_that_hears_nobody_names_the_silent_peer_and_stalls() {
    let site = Site::split("ieee14", 2, &["--max-interval=40ms", "--patience=500ms"]);
    let mut node = site.start(0, &[]);
    assert_eq!(node.finish(4, "stalled")["objective"], Value::Null);
    assert_eq!(node.log().matches("on node-1, which is silent").count(), 1, "{}", node.log());
}

#[test]
fn nodes_with_other_settings_refuse_each_other() {
    let site = Site::split("ieee14", 2, &[]);
    for node in &mut [site.start(0, &["--q=3"]), site.start(1, &[])] {
        node.await_log("runs another problem");
        node.await_log(" q=3");
    }
}

#[test]
fn a_node_serves_metrics_runs_once_and_stops_on_sigterm() {
    let site = Site::split(ISLANDS, 2, &[]);
    let holds_a = |&node: &usize| {
        std::fs::read_to_string(site.folder(node).join("agents.json"))
            .unwrap()
            .contains(r#""a\"\\\n""#)
    };
    let number = (0..2).find(holds_a).unwrap();
    let mut node = site.start(number, &[]);
    let address = node.metrics_address();
    assert_eq!(
        super::http::send(&address, "elsewhere.invalid", "GET /metrics", "").unwrap().status,
        403
    );
    assert!(address.starts_with("127.0.0.1:"));
    let _idle: Vec<_> = (0..40).map(|_| TcpStream::connect(&address).unwrap()).collect();

    let page = node.get("/metrics");
    assert!(
        page.starts_with("HTTP/1.1 200 OK") && page.contains(r#",agent="a\"\\\n"} "#),
        "{page}"
    );
    for name in ["updates_total", "holds_total", "staleness_max", "drops_total", "reconnects_total"]
    {
        assert!(page.contains(&format!("\nuzawa_{name}{{node=\"node-{number}\"")), "{page}");
    }
    assert!(node.get("/other").starts_with("HTTP/1.1 404"));

    let mut twin = site.start(number, &[]);
    assert!(twin.finish(1, "failed")["message"].as_str().unwrap().contains("already running"));
    node.signal("TERM");
    node.finish(4, "interrupted");
}

#[test]
fn solve_runs_over_loopback_sockets() {
    let folder = Folder::with(&[]);
    Node::spawn(folder.command("solve ieee14 --json --transport tcp")).solved(ieee14().cost());
    folder.run("solve ieee14 --transport mqtt").refused(&["give --broker"]);
}

#[test]
#[ignore = "needs Mosquitto"]
fn solve_runs_through_a_broker() {
    let (folder, broker) = (Folder::with(&[]), Mosquitto::open());
    let line = format!("solve ieee14 --json --broker {}", broker.url());
    Node::spawn(folder.command(&line)).solved(ieee14().cost());
}

#[test]
fn a_start_that_finds_no_peer_leaves_the_checkpoint_as_it_was() {
    let site = Site::split("ieee14", 2, &["--agents=area", "--areas=3"]);
    all_solved(&mut [0, 1].map(|node| site.start(node, &[])), ieee14().cost());
    let saved = site.0.read("node-0/checkpoint");
    let mut alone = site.start(0, &["--time-limit=200ms", "--checkpoint-interval=10ms"]);
    alone.finish(4, "limit_reached");
    assert!(alone.log().contains("resuming from its checkpoint"));
    assert_eq!(site.0.read("node-0/checkpoint"), saved);
}
