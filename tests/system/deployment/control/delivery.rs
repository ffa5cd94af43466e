//! Lines through a broker when a party is away, is silent or belongs to another site.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    thread,
};

use serde_json::{Value, json};

use super::{
    broker::{Equipment, field, packet, read_packet},
    readers::{assert_car2_is_kept_waiting, lopsided},
    station::{Station, problem},
};
use crate::network::mosquitto::Mosquitto;

/// Publishes for node 1 at QoS 1, and waits until the broker has it.
fn publish(broker: &Mosquitto, leaf: &str, payload: &str, retain: bool) {
    let mut stream = TcpStream::connect(broker.address()).unwrap();
    let connect = packet(0x10, &[field("MQTT"), vec![4, 2, 0, 0], field("once")].concat());
    let body = [field(&format!("uzawa/node-1/control/{leaf}")), vec![0, 1], payload.into()];
    stream.write_all(&[connect, packet(0x32 | u8::from(retain), &body.concat())].concat()).unwrap();
    while read_packet(&mut stream).unwrap().0 != 4 {}
}

/// One car, whose node has these flags.
fn one_car(flags: &str) -> Station {
    let mut station = Station::split(&problem(1), 1, "");
    station.start(0, "");
    station.start(1, flags);
    station
}

fn io(broker: &Mosquitto) -> String {
    format!("--io {} --io-grace 10ms", broker.url())
}

#[test]
#[ignore = "needs Mosquitto"]
fn lines_that_come_while_the_node_is_down_arrive_in_order() {
    let broker = Mosquitto::open();
    let mut station = one_car(&io(&broker));
    let equipment = Equipment::connect(&broker, &station);
    station.await_amps(&[16.0]);
    station.nodes[1].kill();

    let wish = |amps: u32| json!({ "set": { "car1.wish": amps } }).to_string();
    publish(&broker, "input", r#"{"step": 2, "set": {"car1.wish": 1}}"#, true);
    (7..50).rev().for_each(|amps| publish(&broker, "input", &wish(amps), false));
    publish(&broker, "input", r#"{"step": 1, "set": {"car1.wish": 2}}"#, false);
    station.start(1, &io(&broker));
    station.nodes[1].lines = equipment.lines_of(1);
    station.await_amps(&[7.0]);
    let is_repeat = |error: &Value| error["message"].as_str().unwrap().contains("may be a repeat");
    station.nodes[1].expect("error", is_repeat);
    station.nodes[1].expect("set_point", |line| line["step"] == 2);

    publish(&broker, "input", &" ".repeat(20 << 20), false);
    publish(&broker, "input", &wish(3), false);
    station.await_amps(&[3.0]);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_set_point_counts_only_once_it_has_a_subscriber() {
    let (broker, mut station) = (Mosquitto::open(), lopsided());
    station.start(1, &io(&broker));
    assert_car2_is_kept_waiting(&mut station);
    station.nodes[1].await_log("nobody subscribes");
    let _equipment = Equipment::connect(&broker, &station);
    station.await_amps(&[10.0, 10.0]);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_second_site_is_refused_the_topics_of_the_first() {
    let broker = Mosquitto::open();
    let mut first = one_car(&io(&broker));
    let equipment = Equipment::connect(&broker, &first);
    first.nodes[1].lines = equipment.lines_of(1);
    first.await_amps(&[16.0]);

    let mut second = Station::split(&problem(1).replace("amps", "watts"), 1, "");
    second.start(0, "");
    for first_runs in [true, false] {
        second.start(1, &io(&broker));
        second.nodes[1].await_log("uzawa/node-1/control on the broker at");
        second.nodes[1].await_log("belongs to another site");
        assert_eq!(second.nodes[1].process.wait().unwrap().code(), Some(2));
        if first_runs {
            equipment.publish(1, r#"{"set": {"car1.wish": 5}}"#, false);
            first.await_amps(&[5.0]);
            assert!(!first.nodes[1].log().contains("--io: lost"), "{}", first.nodes[1].log());
            first.nodes[1].kill();
        }
    }
    let is_seconds = |line: &Value| line["values"]["car1.watts"].is_number();
    assert!(!first.nodes[1].all("set_point").iter().any(is_seconds));

    publish(&broker, "site/claim", "", true);
    second.start(1, &io(&broker));
    first.nodes[1].expect("set_point", is_seconds);
}

#[test]
fn a_login_goes_only_to_the_broker_that_it_is_for() {
    let cases = [
        (true, "", "first-secret"),
        (false, "", ""),
        (false, "--io-user me --io-password second-secret", "second-secret"),
    ];
    for (is_same, flags, expected) in cases {
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let lines = &listeners[usize::from(!is_same)];
        let [nodes, io] = [&listeners[0], lines].map(|listener| listener.local_addr().unwrap());
        let station = Station::split(&problem(1), 1, &format!("--broker mqtt://{nodes}"));
        let login = "--broker-user me --broker-password first-secret --broker-client-id car";
        let _node = station.spawn(1, &format!("{login} --io mqtt://{io}/lines {flags}"));
        let mut connects = lines.incoming().map(|stream| {
            let body = read_packet(&mut stream.unwrap()).unwrap_or_default().1;
            String::from_utf8_lossy(&body).into_owned()
        });
        let connect = connects.find(|connect| connect.contains("car-io")).unwrap();
        for secret in ["first-secret", "second-secret"] {
            assert_eq!(connect.contains(secret), secret == expected, "{connect:?}");
        }
    }
}

/// Relays connections to a broker, but swallows the first set-point. Returns its own URL.
fn forgetful_relay(broker: &Mosquitto) -> String {
    let (listener, broker) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), broker.address().to_owned());
    let url = format!("mqtt://{}", listener.local_addr().unwrap());
    thread::spawn(move || -> io::Result<()> {
        let (mut has_swallowed, mut bytes) = (false, vec![0; 1 << 16]);
        loop {
            let (mut node, mut broker) = (listener.accept()?.0, TcpStream::connect(&broker)?);
            let (mut from, mut to) = (broker.try_clone()?, node.try_clone()?);
            thread::spawn(move || io::copy(&mut from, &mut to));
            while let Ok(count @ 1..) = node.read(&mut bytes) {
                let is_set_point = String::from_utf8_lossy(&bytes[..count]).contains("allowances");
                if !is_set_point || std::mem::replace(&mut has_swallowed, true) {
                    broker.write_all(&bytes[..count])?;
                }
            }
            let _ = broker.shutdown(Shutdown::Both);
        }
    });
    url
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_publish_that_is_not_acknowledged_goes_out_again() {
    let broker = Mosquitto::open();
    let relay = forgetful_relay(&broker);
    let station = one_car(&format!("--io {relay} --io-grace 10ms --network-timeout 1s"));
    let _equipment = Equipment::connect(&broker, &station);
    station.await_amps(&[16.0]);
    station.nodes[1].await_log("did not acknowledge");
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_line_that_is_too_long_for_the_broker_holds_up_no_other() {
    // A set-point fits, and a result does not. The broker announces only the first of these limits.
    for limit in ["max_packet_size 350", "message_size_limit 320"] {
        let mut broker = Mosquitto::configure(&format!("allow_anonymous true\n{limit}"), &[]);
        broker.start();
        let station = one_car(&io(&broker));
        let _equipment = Equipment::connect(&broker, &station);
        station.await_amps(&[16.0]);
        publish(&broker, "input", r#"{"set": {"car1.wish": 9}}"#, false);
        station.nodes[1].await_log("control/result: the line is too long");
        publish(&broker, "input", r#"{"set": {"car1.wish": 5}}"#, false);
        station.await_amps(&[5.0]);
        assert_eq!(station.nodes[1].log().contains("--io: lost"), limit.starts_with("message"));
    }
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_reading_that_the_broker_has_kept_is_stale() {
    let broker = Mosquitto::open();
    let measured = "{ need = 0 }\nreadings = { wish = { max_age = '1h', when_stale = 5 } }";
    let mut station =
        Station::split(&problem(1).replace("{ wish = 16, need = 0 }", measured), 1, "");
    publish(&broker, "input", r#"{"step": 2, "set": {"car1.wish": 12}}"#, true);
    station.start(0, "");
    station.start(1, &io(&broker));
    let equipment = Equipment::connect(&broker, &station);
    station.nodes[1].lines = equipment.lines_of(1);
    station.nodes[1].expect("set_point", |line| line["step"] == 2);
    station.await_amps(&[5.0]);
    publish(&broker, "input", r#"{"set": {"car1.wish": 9}}"#, false);
    station.await_amps(&[9.0]);
}
