//! Copies of a node's folder: one that runs beside the original, and one that takes its place.

use std::{fs, process::Command};

use super::{daemon::Daemon, station::Station};
use crate::network::support::{eventually, free_address};

fn copy(station: &Station, from: &str, to: &str) {
    let paths = [from, to].map(|name| station.site.0.path(name));
    assert!(Command::new("cp").arg("-r").args(paths).status().unwrap().success());
}

/// Its lines reach no equipment.
fn twin(station: &Station, node: usize) -> Daemon {
    copy(station, &format!("node-{node}"), "twin");
    let line = format!("node twin --control --listen {}", free_address());
    Daemon::spawn(station.site.0.command(&line), station.site.0.path("log-twin"), |_| {})
}

#[test]
fn a_second_copy_of_a_holder_gets_nothing_and_ends() {
    let station = Station::running(2, "");
    let twin = twin(&station, 1);
    let result = twin.expect("result", |result| result["status"] == "failed");
    assert!(result["message"].as_str().unwrap().contains("runs twice"), "{result}");
    assert!(twin.all("set_point").iter().all(|line| line["values"]["car1.amps"] == 0.0));
    station.await_amps(&[16.0, 16.0]);
    station.audit();
}

#[test]
fn of_two_copies_of_an_owner_one_ends() {
    let station = Station::running(2, "");
    let twin = twin(&station, 0);
    let has_ended = |node: &Daemon| node.newest("result").is_some_and(|r| r["status"] == "failed");
    assert!(eventually(|| has_ended(&twin) || has_ended(&station.nodes[0])), "{}", twin.log());
    station.audit();
}

#[test]
fn an_owner_that_is_restored_from_before_an_enrolment_keeps_the_fuse() {
    let mut station = Station::running(2, "");
    copy(&station, "node-0", "backup");
    assert_eq!(station.enrol(3, 3.0).code, Some(0));
    station.start(3, "");
    station.await_amps(&[32.0 / 3.0; 3]);
    station.nodes[0].kill();
    let path = |name| station.site.0.path(name);
    let (owner, newer, backup) = (path("node-0"), path("newer"), path("backup"));
    fs::rename(&owner, newer).and_then(|()| fs::rename(backup, &owner)).unwrap();
    station.start(0, "");
    station.await_amps(&[3.0, 3.0, 32.0 / 3.0]);
    station.nodes[0].await_log("`trusted`");

    copy(&station, "newer/members", "node-0");
    station.nodes[0].await_log("restart this node");
    fs::write(owner.join("trusted"), "").unwrap();
    station.start(0, "");
    station.await_amps(&[32.0 / 3.0; 3]);
    station.audit();
}
