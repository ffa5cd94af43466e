//! Five processes, through changing wishes, SIGSTOP and SIGKILL.

use serde_json::{Value, json};

use super::{
    super::support::root,
    station::{Station, problem},
};

pub fn shared_site() -> String {
    root().join("../shared/community/charging_site.toml").to_str().unwrap().to_owned()
}

/// How the script reaches the nodes.
pub trait Remote {
    fn send(&mut self, station: &mut Station, node: usize, line: Value);
    fn start(&mut self, station: &mut Station, node: usize);
    /// Called once while cuts are under way.
    fn midway(&mut self) {}
}

struct Pipes;

impl Remote for Pipes {
    fn send(&mut self, station: &mut Station, node: usize, line: Value) {
        station.nodes[node].write(line.to_string());
    }

    fn start(&mut self, station: &mut Station, node: usize) {
        station.start(node, "--deadline 500ms");
    }
}

fn wish(remote: &mut impl Remote, station: &mut Station, step: u64, wishes: [f64; 4]) {
    remote.send(station, 0, json!({ "step": step }));
    for (car, wish) in (1..).zip(wishes) {
        remote.send(
            station,
            car,
            json!({ "step": step, "set": { format!("car{car}.wish"): wish } }),
        );
    }
}

#[track_caller]
fn all_solve(station: &Station, step: u64, amps: [f64; 4]) {
    for node in &station.nodes {
        assert_eq!(node.expect_solved(step)["current"], true);
    }
    station.await_amps(&amps);
    station.audit();
}

pub fn play(remote: &mut impl Remote, station: &mut Station) {
    (0..5).for_each(|node| remote.start(station, node));
    station.await_amps(&[8.0; 4]);
    wish(remote, station, 1, [16.0, 2.0, 2.0, 2.0]);
    all_solve(station, 1, [16.0, 2.0, 2.0, 2.0]);

    // A car that is frozen goes on drawing 16 A, so the others share what is left.
    station.nodes[1].signal("STOP");
    wish(remote, station, 2, [16.0; 4]);
    let late = station.nodes[2].expect("result", |result| result["step"] == 2);
    assert_eq!(late["status"], "limit_reached");
    station.nodes[1].signal("CONT");
    all_solve(station, 2, [8.0; 4]);

    wish(remote, station, 3, [1.0, 16.0, 16.0, 1.0]);
    remote.midway();
    station.nodes[2].expect("set_point", |line| line["step"] == 3);
    remote.start(station, 2);
    all_solve(station, 3, [1.0, 15.0, 15.0, 1.0]);

    // The owner returns to find one car dead, which still draws 15 A.
    station.nodes[3].kill();
    remote.start(station, 0);
    for node in [0, 1, 2, 4] {
        let set = if node == 0 { json!({}) } else { json!({ format!("car{node}.wish"): 16 }) };
        remote.send(station, node, json!({ "step": 4, "set": set }));
    }
    let late = station.nodes[0].expect("result", |result| result["step"] == 4);
    assert_eq!(late["status"], "limit_reached");
    remote.start(station, 3);
    wish(remote, station, 5, [16.0, 16.0, 5.0, 16.0]);
    all_solve(station, 5, [9.0, 9.0, 5.0, 9.0]);
    station.nodes.iter_mut().for_each(|node| node.terminate());
}

#[test]
fn the_fuse_holds_through_wishes_stops_and_kills() {
    play(&mut Pipes, &mut Station::split(&problem(4), 4, ""));
}

#[test]
#[ignore = "needs the public data"]
fn the_fuse_of_the_public_charging_site_holds() {
    play(&mut Pipes, &mut Station::split(&shared_site(), 4, ""));
}
