//! What a node remembers, and leases.

use std::fs;

use serde_json::json;

use super::{
    super::support::{Site, read_json, root},
    station::{Station, is_near, problem},
};
use crate::network::support::{eventually, free_address};

#[test]
fn a_node_resumes_with_its_parameters_and_its_step() {
    let mut station = Station::split(&problem(2), 2, "");
    let (mark, state) =
        (station.site.folder(1).join("fresh"), station.site.folder(1).join("state"));
    assert!(mark.exists());
    (0..3).for_each(|node| station.start(node, ""));
    station.nodes[0].write(r#"{"step": 7, "set": {"site.limit": 12}}"#);
    station.nodes[1].write(r#"{"step": 7, "set": {"car1.wish": 5}}"#);
    station.nodes[2].write(r#"{"step": 7}"#);
    station.nodes[1].expect_solved(7);
    assert!(!mark.exists());

    (0..2).for_each(|node| station.start(node, ""));
    assert!(is_near(&station.nodes[1].expect_solved(7)["variables"]["car1.amps"], 5.0));
    station.await_amps(&[5.0, 7.0]);
    assert!(station.nodes[1].all("set_point").iter().all(|line| line["step"] == 7));

    // A line that cannot be stored is not applied.
    fs::create_dir(state.with_extension("new")).unwrap();
    assert!(station.nodes[1].refusal(r#"{"step": 8}"#).contains("cannot be written"));
    station.nodes[1].terminate();
    fs::write(&state, fs::read_to_string(&state).unwrap().replace("5.0", "6.0")).unwrap();
    station.site.0.run("node node-1 --control").refused(&["state: it is damaged", "delete it"]);
    fs::copy(station.site.folder(0).join("state"), &state).unwrap();
    station.site.0.run("node node-1 --control").refused(&["for another node"]);
}

#[test]
fn under_a_lease_a_dead_car_falls_back_and_the_others_get_the_rest() {
    let mut station = Station::running(3, "--lease 2s");
    let line = station.nodes[1].expect("set_point", |line| line["valid_for"].is_number());
    assert!(line["valid_for"].as_f64().unwrap() <= 2.0);
    assert!(is_near(&line["fallback"]["car1.amps"], 3.0), "{line}");
    station.nodes[1].kill();
    let others = |station: &Station| {
        let amps = |car: usize| {
            station.nodes[car].newest("set_point")?["values"][format!("car{car}.amps")].as_f64()
        };
        amps(2).zip(amps(3)).map_or(0.0, |(a, b)| a + b)
    };
    assert!(eventually(|| others(&station) > 28.9), "{}", others(&station));

    // Without their owner, the cars say themselves that they have fallen back.
    station.nodes[0].kill();
    station.nodes[2].expect("set_point", |line| is_near(&line["values"]["car2.amps"], 3.0));
    (0..2).for_each(|node| station.start(node, ""));
    station.await_amps(&[32.0 / 3.0; 3]);
    station.audit();
}

#[test]
fn an_owner_does_not_count_on_a_shorter_lease_than_it_has_granted() {
    let mut station = Station::running(1, "");
    station.nodes[0].kill();
    station.site.0.run("node node-0 --control --lease 1h").refused(&["no lease", "--forget-lease"]);
    station.start(0, "--lease 1h --forget-lease");
    station.nodes[1].expect("set_point", |line| line["valid_for"].is_number());

    station.start(0, "--lease 2s");
    station.nodes[0].await_log("for earlier grants to run out");
    station.nodes[0].terminate();
    assert_eq!(station.nodes[0].count(), 0);
    station.start(0, "--lease 3599900ms");
    station.nodes[0].expect("result", |result| result["status"] == "solved");
}

/// The sample is never regenerated: later versions must go on reading it. Car 2 is revoked in it,
/// and car 3 enrolled.
fn site_of_version_2() -> Station {
    fn copy(from: &std::path::Path, to: &std::path::Path, address: &str) {
        fs::create_dir_all(to).unwrap();
        for file in fs::read_dir(from).unwrap().map(Result::unwrap) {
            let (from, to) = (file.path(), to.join(file.file_name()));
            match fs::read_to_string(&from) {
                Ok(text) => fs::write(to, text.replace("127.0.0.1:7400", address)).unwrap(),
                Err(_) => copy(&from, &to, address),
            }
        }
    }
    let station = Station { site: Site::empty(), meter: Default::default(), nodes: Vec::new() };
    copy(&root().join("tests/samples/split-v2"), &station.site.0.path("."), &free_address());
    station
}

#[test]
fn a_history_of_version_1_keeps_its_numbers_and_revisions() {
    let mut station = site_of_version_2();
    fs::copy(root().join("tests/samples/history-v1"), station.site.folder(1).join("history"))
        .unwrap();
    station.nodes = [0, 1].map(|node| station.spawn(node, "")).into();
    station.nodes[1].expect("set_point", |line| line["number"].as_f64() > Some(9e12));
    station.nodes[0].await_log("`trusted`");
}

#[test]
fn a_site_of_version_2_still_runs_and_enrols() {
    let mut station = site_of_version_2();
    station.nodes = [0, 1, 3].map(|node| station.spawn(node, "")).into();
    let result = station.nodes[0].expect_solved(4);
    assert_eq!(result["agents"], 3);
    assert!(is_near(&station.nodes[1].expect_solved(4)["variables"]["car1.amps"], 5.0));
    assert_eq!(station.enrol(4, 1.0).code, Some(0));
    assert_eq!(read_json(station.site.folder(4).join("node.json"))["name"], json!("node-4"));
}
