//! Lines through a real Mosquitto.

use std::{
    fs,
    io::{self, Read, Write},
    net::TcpStream,
    sync::{Arc, Mutex, Weak},
    thread,
    time::Duration,
};

use serde_json::{Value, json};

use super::{
    daemon::Lines,
    members::come_and_go,
    readers::let_a_wrong_grant_happen,
    station::{Meter, Station, problem},
    stories::{Remote, play, shared_site},
};
use crate::network::{mosquitto::Mosquitto, support::eventually};

/// The equipment's side: a client of MQTT 3.1.1 that connects again whenever it must.
pub struct Equipment {
    stream: Mutex<Option<TcpStream>>,
    /// By node.
    lines: Mutex<[Lines; 5]>,
    meter: Arc<Mutex<Meter>>,
}

pub fn packet(kind: u8, body: &[u8]) -> Vec<u8> {
    let (mut bytes, mut length) = (vec![kind], body.len());
    while length >= 128 {
        bytes.push(length as u8 | 128);
        length /= 128;
    }
    [&bytes[..], &[length as u8], body].concat()
}

pub fn field(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
}

pub fn read_packet(stream: &mut TcpStream) -> io::Result<(u8, Vec<u8>)> {
    let (mut kind, mut digit, mut length, mut shift) = ([0], [128], 0, 0);
    stream.read_exact(&mut kind)?;
    while digit[0] >= 128 {
        stream.read_exact(&mut digit)?;
        (length, shift) = (length + (usize::from(digit[0] % 128) << shift), shift + 7);
    }
    let mut body = vec![0; length];
    stream.read_exact(&mut body).map(|()| (kind[0] >> 4, body))
}

impl Equipment {
    pub fn connect(broker: &Mosquitto, station: &Station) -> Arc<Self> {
        let (stream, lines) = Default::default();
        let this = Arc::new(Self { stream, lines, meter: station.meter.clone() });
        let (weak, address) = (Arc::downgrade(&this), broker.address().to_owned());
        thread::spawn(move || {
            while weak.strong_count() > 0 {
                let _ = Self::listen(&weak, &address);
                weak.upgrade().inspect(|this| *this.stream.lock().unwrap() = None);
                thread::sleep(Duration::from_millis(100));
            }
        });
        this
    }

    pub fn lines_of(&self, node: usize) -> Lines {
        self.lines.lock().unwrap()[node].clone()
    }

    fn listen(weak: &Weak<Self>, address: &str) -> io::Result<()> {
        let mut stream = TcpStream::connect(address)?;
        stream
            .write_all(&packet(0x10, &[field("MQTT"), vec![4, 2, 0, 0], field("test")].concat()))?;
        let filter = field("uzawa/+/control/+");
        stream.write_all(&packet(0x82, &[vec![0, 1], filter, vec![0]].concat()))?;
        loop {
            let (kind, body) = read_packet(&mut stream)?;
            let this = weak.upgrade().ok_or(io::ErrorKind::NotConnected)?;
            if kind == 9 {
                *this.stream.lock().unwrap() = Some(stream.try_clone()?);
            } else if kind == 3 {
                let (topic, payload) = body[2..].split_at(body[1].into());
                this.take(str::from_utf8(topic).unwrap(), payload);
            }
        }
    }

    fn take(&self, topic: &str, payload: &[u8]) {
        let (node, leaf) = topic["uzawa/node-".len()..].split_once("/control/").unwrap();
        if leaf != "input" {
            let line: Value = serde_json::from_slice(payload).unwrap();
            assert_eq!(line["kind"], leaf);
            self.meter.lock().unwrap().apply(&line);
            self.lines.lock().unwrap()[node.parse::<usize>().unwrap()].lock().unwrap().push(line);
        }
    }

    pub fn publish(&self, node: usize, line: &str, retain: bool) {
        let body = [&field(&format!("uzawa/node-{node}/control/input")), line.as_bytes()].concat();
        let packet = packet(0x30 | u8::from(retain), &body);
        let send = |stream: &mut TcpStream| stream.write_all(&packet).is_ok();
        assert!(eventually(|| self.stream.lock().unwrap().as_mut().is_some_and(send)));
    }
}

struct ThroughBroker {
    broker: Mosquitto,
    equipment: Arc<Equipment>,
    /// The newest line for each node, which the script publishes as retained.
    sent: [Option<Value>; 5],
}

impl ThroughBroker {
    fn new(broker: Mosquitto, station: &Station) -> Self {
        Self { equipment: Equipment::connect(&broker, station), broker, sent: Default::default() }
    }
}

impl Remote for ThroughBroker {
    fn send(&mut self, _: &mut Station, node: usize, line: Value) {
        self.equipment.publish(node, &line.to_string(), true);
        self.sent[node] = Some(line);
    }

    fn start(&mut self, station: &mut Station, node: usize) {
        station.start(node, &format!("--io {} --io-grace 2s --deadline 500ms", self.broker.url()));
        station.nodes[node].lines = self.equipment.lines_of(node);
    }

    fn midway(&mut self) {
        self.broker.kill();
        assert!(eventually(|| self.equipment.stream.lock().unwrap().is_none()));
        self.broker.start();
        for (node, line) in self.sent.iter().flatten().enumerate() {
            self.equipment.publish(node, &line.to_string(), true);
        }
    }
}

#[test]
#[ignore = "needs Mosquitto and the public data"]
fn the_fuse_holds_through_a_broker_that_restarts() {
    for carries_nodes_too in [false, true] {
        let broker = Mosquitto::open();
        let flags =
            if carries_nodes_too { format!("--broker {}", broker.url()) } else { String::new() };
        let mut station = Station::split(&shared_site(), 4, &flags);
        play(&mut ThroughBroker::new(broker, &station), &mut station);
    }
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_retained_or_repeated_line_does_no_harm() {
    let mut station = Station::split(&problem(1), 1, "");
    let mut remote = ThroughBroker::new(Mosquitto::open(), &station);
    let (old, equipment) =
        (json!({ "step": 1, "set": { "car1.wish": 9 } }), remote.equipment.clone());
    remote.send(&mut station, 1, old.clone());
    (0..2).for_each(|node| remote.start(&mut station, node));
    station.await_amps(&[9.0]);
    equipment.publish(1, r#"{"step": 2, "set": {"car1.wish": 4}}"#, false);
    station.await_amps(&[4.0]);

    let mut refused = |line: &str, retain, cause: &str| {
        equipment.publish(1, line, retain);
        let names = |error: &Value| error["message"].as_str().unwrap().contains(cause);
        if line.contains("step") {
            station.nodes[1].expect("error", names);
        }
        if retain {
            remote.start(&mut station, 1);
            station.nodes[1].await_log("--io: connected");
        }
        station.nodes[1].expect("error", names);
    };
    refused(&old.to_string(), false, "may be a repeat");
    refused(&" ".repeat(2 << 20), false, "longer than the limit");
    // The node refuses this as it comes, and ignores it as retained after its restart.
    refused(&old.to_string(), true, "may be a repeat");
    refused(r#"{"set": {"car1.wish": 4}}"#, true, "retained and has no step");
    station.nodes[1].expect("set_point", |line| line["step"] == 2);
    station.await_amps(&[4.0]);
    equipment.publish(1, r#"{"step": 0, "rewind": true, "set": {"car1.wish": 2}}"#, false);
    station.await_amps(&[2.0]);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_set_point_that_the_broker_denies_does_not_count() {
    const OPEN: &str = "topic readwrite uzawa/#\n";
    let mut broker =
        Mosquitto::configure("allow_anonymous true\nacl_file rules", &[("rules", OPEN)]);
    broker.start();
    let mut station = Station::split(&problem(3), 3, "");
    let mut remote = ThroughBroker::new(broker, &station);
    (0..4).for_each(|node| remote.start(&mut station, node));
    remote.send(&mut station, 3, json!({ "step": 1, "set": { "car3.wish": 0 } }));
    station.await_amps(&[16.0, 16.0, 0.0]);

    let denial = format!("{OPEN}topic deny uzawa/node-1/control/set_point\n");
    fs::write(remote.broker.file("rules"), denial).unwrap();
    remote.broker.reload();
    let_a_wrong_grant_happen();
    remote.send(&mut station, 3, json!({ "step": 2, "set": { "car3.wish": 16 } }));
    station.nodes[1].await_log("does not pass on uzawa/node-1/control/set_point");
    fs::write(remote.broker.file("rules"), OPEN).unwrap();
    remote.broker.reload();
    station.await_amps(&[32.0 / 3.0; 3]);
    station.audit();
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_home_is_enrolled_and_revoked_through_a_broker() {
    let broker = Mosquitto::open();
    let mut station = Station::running(2, &format!("--broker {}", broker.url()));
    come_and_go(&mut station, 2, "node-0 has no peer named node-3");
}
