//! Sites that a program splits and runs, with no command line.

#[allow(dead_code)]
#[path = "../../../examples/run_site.rs"]
mod example;

use std::{
    fs,
    net::TcpListener,
    sync::{Arc, Mutex, mpsc},
    time::Duration,
};

use serde_json::Value;
use tempfile::TempDir;
use uzawa::{
    Settings, Status,
    site::{
        Device, DeviceError, Error, Lease, Node, Offer, Reporter, RunningNode, SetPoints, Site,
        Split, Values,
    },
};

use super::support::root;
use crate::{
    network::support::{eventually, free_address},
    support::{assert_close, assert_mentions, cars::model, ms},
};

const PATIENCE: Duration = Duration::from_secs(120);

/// The owner on node 0, and a car on each of nodes 1 and 2.
fn split(is_guarded: bool) -> (TempDir, Site) {
    let folder = TempDir::new().unwrap();
    let split =
        Split::new(&model(2, is_guarded), 3).place("site", 0).setting("settle_time", "50ms");
    let site = split.write(folder.path()).unwrap();
    (folder, site)
}

/// A node, and the newest set-points that it has put out.
fn start(node: Node) -> (RunningNode, Arc<Mutex<Option<SetPoints>>>) {
    let newest = Arc::new(Mutex::new(None));
    let kept = newest.clone();
    let apply = move |points: &SetPoints| *kept.lock().unwrap() = Some(points.clone());
    (node.on_log(|_| {}).control(apply).unwrap(), newest)
}

fn draws(newest: &Mutex<Option<SetPoints>>, amps: f64) -> bool {
    let sum = |points: &SetPoints| points.values().values().sum::<f64>();
    newest.lock().unwrap().as_ref().is_some_and(|points| (sum(points) - amps).abs() < 0.02)
}

#[test]
fn the_example_splits_runs_and_enrols() {
    let amps = example::run(TempDir::new().unwrap().path()).unwrap();
    assert!(amps.keys().eq(["bus.amps", "taxi.amps", "van.amps"]));
    assert_close(&Vec::from_iter(amps.into_values()), &[9.0; 3], 0.01);
}

#[test]
fn a_node_keeps_its_values_frees_its_folder_and_is_revoked() {
    let (_folder, site) = split(true);
    let [_owner, car, other] = [0, 1, 2].map(|node| start(Node::new(site.folder(node))));
    car.0.send(&Values::new().set("car1.wish", 5.0)).unwrap();
    for (name, value, words) in
        [("car1.wash", 1.0, "did you mean"), ("car1.wish", f64::INFINITY, "not finite")]
    {
        let refusal = car.0.send(&Values::new().set(name, value)).unwrap_err();
        assert_mentions(&refusal.to_string(), &[name, words]);
    }
    let twin = Node::new(site.folder(1)).control(|_| {}).unwrap_err();
    assert_mentions(&twin.to_string(), &["already running"]);

    car.0.stop();
    assert!(!car.0.is_running() && matches!(car.0.send(&Values::new()), Err(Error::Fault(_))));
    let car = start(Node::new(site.folder(1)));
    assert!(eventually(|| draws(&car.1, 5.0) && draws(&other.1, 15.0)));
    site.revoke("car1", PATIENCE).unwrap();
    assert!(draws(&car.1, 0.0) && eventually(|| draws(&other.1, 16.0)));
}

#[test]
fn set_points_count_only_once_they_are_confirmed_and_a_panic_stops_the_node() {
    let (_folder, site) = split(true);
    let [_owner, other] = [0, 2].map(|node| start(Node::new(site.folder(node))));
    let (car, newest) = start(Node::new(site.folder(1)).confirm_later());
    assert_eq!(car.handle().wait_for_all(PATIENCE).status(), Status::Solved);
    assert!(eventually(|| draws(&other.1, 0.0)));
    assert!(eventually(|| {
        let number = newest.lock().unwrap().as_ref().map(SetPoints::number);
        number.into_iter().for_each(|number| car.applied(number).unwrap());
        draws(&other.1, 10.0)
    }));

    drop(car);
    let broken = Node::new(site.folder(1)).control(|_| panic!("the charger is on fire")).unwrap();
    assert!(eventually(|| !broken.is_running()));
}

#[test]
fn a_program_does_not_count_on_a_shorter_lease_than_it_has_granted() {
    let (folder, site) = split(true);
    let owner = |lease: &str| Node::new(site.folder(0)).setting("lease", lease);
    drop(start(Node::new(site.folder(0))));
    assert_mentions(&owner("2s").control(|_| {}).unwrap_err().to_string(), &["with no lease"]);
    drop(start(owner("2s").forget_lease()));
    let (log, lines) = mpsc::channel();
    let shorter = owner("1900ms").on_log(move |line| drop(log.send(line.to_owned())));
    drop(shorter.control(|_| {}).unwrap());
    assert_mentions(&String::from_iter(lines.try_iter()), &["waits 0.1 s for earlier grants"]);

    let file = folder.path().join("own.lease");
    Lease::outlast(&file, &Settings::new()).unwrap();
    let refusal = Lease::outlast(&file, &Settings::new().lease(ms(2000))).unwrap_err();
    assert_mentions(&refusal.to_string(), &["own.lease", "with no lease", "delete the file"]);
}

#[test]
fn the_page_shows_a_neighbour_as_present_only_while_it_can_be_reached() {
    let ((_folder, site), address) = (split(false), free_address());
    let owner = start(Node::new(site.folder(0)).http(address.parse().unwrap()));
    let state = |name: &str| {
        let answer = super::http::send(&address, "localhost", "GET /state.json", "").unwrap();
        let page: Value = serde_json::from_str(&answer.body).unwrap();
        let agents = page["agents"].as_array().unwrap();
        agents.iter().find(|agent| agent["name"] == name).unwrap()["state"].clone()
    };
    assert_ne!(state("car1"), "present");
    let [car, _other] = [1, 2].map(|node| start(Node::new(site.folder(node))));
    assert_eq!(owner.0.handle().wait_for_all(PATIENCE).status(), Status::Solved);
    assert!(eventually(|| state("car1") == "present"));
    // A settled site without guards sends nothing, so only the transport can tell.
    drop(car);
    assert!(eventually(|| state("car1") == "silent"));
    drop(owner);
    TcpListener::bind(&address).unwrap();
}

#[test]
fn bad_options_are_refused_by_name() {
    let (folder, site) = split(true);
    let write = |split: Split| split.write(folder.path().join("other")).unwrap_err().to_string();
    let split = |nodes| Split::new(&model(2, true), nodes);
    assert_mentions(&write(split(0)), &["nodes", "between 1 and"]);
    assert_mentions(&write(split(2).setting("leese", "1s")), &["did you mean \"lease\""]);
    assert_mentions(&write(split(2).setting("loss", 0.1)), &["loss", "no setting of a node"]);
    let refusal = Node::new(site.folder(0)).setting("lease", 60).control(|_| {}).unwrap_err();
    assert_mentions(&refusal.to_string(), &["lease", "with a unit"]);
}

/// A charger that passes on its offers, and its way of reporting.
struct Charger(mpsc::Sender<f64>, mpsc::Sender<Reporter>);

impl Device for Charger {
    fn open(&mut self, reporter: Reporter) {
        self.1.send(reporter).unwrap();
    }

    fn apply(&mut self, offer: &Offer) -> Result<(), DeviceError> {
        self.0.send(offer.value()).map_err(|error| DeviceError::Unreachable(error.to_string()))
    }
}

/// The sample is never regenerated. Its agents have data of version 5: a line of 20 A with a margin of
/// 0.5, which carries a car and a house on one phase, and a heater of 2 A at a right angle.
#[test]
fn a_stored_site_with_equipment_drives_a_device_of_the_users_own() {
    let folder = TempDir::new().unwrap();
    for file in ["agents.json", "node.json", "settings.toml"] {
        let text = fs::read_to_string(root().join("tests/samples/split-v4").join(file)).unwrap();
        fs::write(folder.path().join(file), text.replace("127.0.0.1:7400", &free_address()))
            .unwrap();
    }
    let node = || Node::new(folder.path()).setting("plaintext", true).on_log(|_| {});
    assert_mentions(&node().control(|_| {}).unwrap_err().to_string(), &["car", "Node::device"]);

    let ((offers, offered), (reporters, reporter)) = (mpsc::channel(), mpsc::channel());
    let node = node().device("car", Charger(offers, reporters)).control(|_| {}).unwrap();
    let comes_to = |amps: f64, most: f64| loop {
        let offer = offered.recv_timeout(PATIENCE).unwrap();
        assert!(offer == 0.0 || ((6.0..=most).contains(&offer) && offer.fract() == 0.0), "{offer}");
        if offer == amps {
            break;
        }
    };
    comes_to(11.0, 11.0);
    node.send(&Values::new().set("site.house", 2.0)).unwrap();
    comes_to(17.0, 17.0);
    reporter.recv().unwrap().in_use(false);
    comes_to(0.0, 17.0);
}
