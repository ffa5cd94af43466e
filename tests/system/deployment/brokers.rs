//! Grids through a Mosquitto that loses publishes, or has a quota or a packet limit.

use std::{
    collections::VecDeque,
    fs,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use super::support::{Node, Site, all_solved, case118, ieee14};
use crate::network::{mosquitto::Mosquitto, relay::Relay};

fn start(site: &Site, nodes: usize) -> Vec<Node> {
    (0..nodes).map(|node| site.start(node, &[])).collect()
}

/// Takes the whole MQTT packets off the front of `bytes`, and counts the publishes among them.
fn count_publishes(bytes: &mut Vec<u8>) -> usize {
    let mut count = 0;
    while let Some(digits) = bytes.iter().skip(1).position(|byte| *byte < 0x80).map(|last| last + 1)
    {
        let length =
            bytes[1..=digits].iter().rev().fold(0, |sum, byte| sum * 128 + usize::from(byte % 128));
        if bytes.len() < 1 + digits + length {
            break;
        }
        count += usize::from(bytes[0] >> 4 == 3);
        bytes.drain(..1 + digits + length);
    }
    count
}

#[test]
#[ignore = "needs Mosquitto and the public data"]
fn a_grid_is_solved_under_a_quota_of_100_publishes_a_second() {
    let (broker, (case, optimum)) = (Mosquitto::open(), case118());
    let (most, total) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let counts = (most.clone(), total.clone());
    // Mosquitto has no quota of its own, so this throws out a client that exceeds one.
    let quota = Relay::to(broker.address(), move |outward| {
        let ((most, total), mut unread, mut times) = (counts.clone(), Vec::new(), VecDeque::new());
        move |bytes: &mut Vec<u8>| {
            unread.extend(bytes.iter().filter(|_| outward));
            let (count, now) = (count_publishes(&mut unread), Instant::now());
            times.extend(std::iter::repeat_n(now, count));
            times.retain(|time| now - *time < Duration::from_secs(1));
            most.fetch_max(times.len(), SeqCst);
            total.fetch_add(count, SeqCst);
            times.len() <= 100
        }
    });
    let site = Site::split(&case, 3, &["--broker", &format!("mqtt://{}", quota.address)]);
    all_solved(&mut start(&site, 3), optimum);
    eprintln!("{total:?} publishes, and at most {most:?} by one node in a second");
    assert!(total.load(SeqCst) > 300);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_grid_is_solved_after_a_burst_of_lost_publishes() {
    const OPEN: &str = "topic readwrite uzawa/#\n";
    let mut broker =
        Mosquitto::configure("allow_anonymous true\nacl_file rules", &[("rules", OPEN)]);
    broker.start();
    let site = Site::split("ieee14", 2, &["--broker", &broker.url(), "--min-interval", "20ms"]);
    let mut nodes = start(&site, 2);
    nodes[0].await_updates(70.0);
    fs::write(broker.file("rules"), "topic read uzawa/#\ntopic write uzawa/node-1/node-0\n")
        .unwrap();
    broker.reload();
    nodes[1].await_log("node-0 is heard, but does not hear this node");
    nodes[0].await_log("nothing comes from node-1");
    fs::write(broker.file("rules"), OPEN).unwrap();
    broker.reload();
    all_solved(&mut nodes, ieee14().cost());
}

/// Solves with every message through a broker that takes packets of at most `limit` bytes.
fn solve_under(limit: usize, case: &str, flags: &str) -> Node {
    let mut broker =
        Mosquitto::configure(&format!("allow_anonymous true\nmax_packet_size {limit}"), &[]);
    broker.start();
    let site = Site::empty();
    let mut command =
        site.0.command(&format!("solve --json --log info --broker {} {flags}", broker.url()));
    command.arg(case);
    let mut node = Node::spawn(command);
    assert!(crate::network::support::eventually(|| node.has_ended()));
    node
}

#[test]
#[ignore = "needs Mosquitto and the public data"]
fn a_grid_is_solved_under_a_packet_limit_of_128_kb() {
    let (case, optimum) = case118();
    let mut node = solve_under(128_000, &case, "");
    node.solved(optimum);
    assert!(!node.log().contains("lost the connection"), "{}", node.log());
}

#[test]
#[ignore = "needs Mosquitto and the public data"]
fn a_lower_packet_limit_is_found_and_named() {
    let (case, optimum) = case118();
    let mut node = solve_under(20_000, &case, "--broker-rate inf");
    node.solved(optimum);
    assert!(node.log().contains("may refuse a packet of"), "{}", node.log());
    assert!(node.log().matches("lost the connection").count() < 10);
}
