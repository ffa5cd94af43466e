//! Homes that are enrolled in a running site, and revoked.

use std::fs;

use super::{
    super::support::{ISLANDS, Site},
    station::{Station, is_near},
};
use crate::command::Ran;

#[track_caller]
fn succeeds(ran: &Ran) {
    assert_eq!(ran.code, Some(0), "{ran:#?}");
}

#[track_caller]
fn fails(ran: &Ran, words: &str) {
    assert!(ran.code == Some(1) && ran.stderr.contains(words), "{ran:#?}");
}

#[track_caller]
fn await_agents(station: &Station, count: u64) {
    station.nodes[0]
        .expect("result", |result| result["status"] == "solved" && result["agents"] == count);
}

/// `refusal` is what the owner says of the revoked node.
pub fn come_and_go(station: &mut Station, cars: usize, refusal: &str) {
    let (newcomer, among) = (cars + 1, |count: usize| vec![32.0 / count as f64; count]);
    succeeds(&station.enrol(newcomer, 3.0));
    station.start(newcomer, "");
    station.await_amps(&among(newcomer));
    station.start(0, "");
    await_agents(station, newcomer as u64 + 1);

    succeeds(&station.site.0.run(&format!("revoke . car{newcomer} --timeout 2m")));
    station.await_amps(&[among(cars), vec![0.0]].concat());
    station.start(newcomer, "");
    for _ in 0..2 {
        station.nodes[0].await_log(refusal);
        await_agents(station, newcomer as u64);
        station.start(0, "");
    }
    station.await_amps(&[among(cars), vec![0.0]].concat());
    station.audit();
}

#[test]
fn a_ninth_home_is_enrolled_over_tls_and_refused_once_revoked() {
    let mut station = Station::running(8, "");
    come_and_go(&mut station, 8, "node-0 has no peer named node-9");
    assert!(station.site.folder(9).join("node.key").exists());
    succeeds(&station.site.0.run("revoke . node-9"));
    station.enrol(9, 3.0).refused(&["never given again"]);
    assert!(station.enrol(10, 3.0).stdout.contains("node-10"));
}

#[test]
fn a_member_that_does_not_answer_is_revoked_only_by_force() {
    let mut station = Station::running(3, "");
    station.nodes[3].pause();
    fails(&station.site.0.run("revoke . car3 --timeout 1s"), "is still a member");
    assert_eq!(fs::read_dir(station.site.folder(0).join("members")).unwrap().count(), 0);
    station.nodes[3].resume();
    station.set(3, "car3.wish", 6.0);
    station.await_amps(&[13.0, 13.0, 6.0]);

    station.nodes[3].kill();
    fails(&station.site.0.run("revoke node-0 node-3 --timeout 500ms"), "--force");
    station.audit();
    station.meter.lock().unwrap().switch_off(3);
    succeeds(&station.site.0.run("revoke node-0 node-3 --timeout 0s --force"));
    station.await_amps(&[16.0, 16.0]);

    station.nodes[0].kill();
    fails(&station.site.0.run("revoke . car2"), "is not running");
    station.start(0, "");
    await_agents(&station, 3);
    station.audit();
}

#[test]
fn a_dead_member_is_not_revoked_while_it_may_draw_its_fallback() {
    let mut station = Station::running(3, "--lease 1s");
    station.nodes[3].kill();
    fails(&station.site.0.run("revoke . car3 --timeout 3s"), "is still a member");
    let line =
        station.nodes[1].expect("set_point", |line| is_near(&line["values"]["car1.amps"], 14.5));
    assert_eq!(line["within_allowance"], true);
    station.audit();
}

#[test]
fn what_cannot_be_enrolled_or_revoked_is_refused() {
    let station = Station::split(&super::station::problem(2), 2, "");
    let folder = &station.site.0;
    station.enrol(3, 27.0).refused(&["fallbacks that sum to 33"]);
    station.enrol(2, 3.0).refused(&["car2", "duplicate name"]);
    folder.write(
        "lost.toml",
        &folder.read("home.toml").replace("car2", "car3").replace("fuse", "fuze"),
    );
    folder.run("enrol . lost.toml").refused(&["lost.toml", "did you mean"]);
    folder.run("enrol node-0 lost.toml").refused(&["no authority/site.json"]);
    assert!(!station.site.folder(3).exists() && !station.site.folder(0).join("members").exists());
    folder.run("revoke . car7").refused(&["unknown node or agent"]);
    folder.run("revoke . site --force").refused(&["owns a constraint"]);
    Site::split(ISLANDS, 4, &[]).0.run("revoke . b --force").refused(&["cannot be revoked"]);

    // The folders of the others need not be here.
    (1..3).for_each(|node| fs::remove_dir_all(station.site.folder(node)).unwrap());
    station.enrol(3, 27.0).refused(&["fallbacks"]);
    succeeds(&station.enrol(3, 26.0));
    fs::write(station.site.folder(0).join("members/node-3.json"), "{").unwrap();
    folder.run("node node-0 --control").refused(&["node-3.json"]);
}

#[test]
fn a_name_of_both_a_node_and_an_agent_elsewhere_revokes_neither() {
    let text = super::station::problem(2).replace("car2", "node-1");
    let site = Site::split(&text, 3, &["--place=car1=1", "--place=node-1=2"]);
    site.0.run("revoke . node-1 --force").refused(&["name of a node", "agent on node-2"]);
    assert!(!site.folder(0).join("members").exists());
}
