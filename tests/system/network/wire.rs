//! The wire format, by a kept sample of version 1: its leaves are heard, and its nodes refused.

use serde_json::{Value, json};
use uzawa::{Message, Settings, Solver};

use super::{
    raw::{Raw, frame},
    support::{Process, buyer, eventually, free_address},
    tcp::hub,
};

/// Frames as a peer of version 1 wrote them, in hexadecimal. They are never regenerated.
fn sample() -> Vec<Vec<u8>> {
    let lines = include_str!("../../samples/wire-v1.hex").lines();
    let bytes = |line: &str| {
        let byte = |at| u8::from_str_radix(&line[at..at + 2], 16).unwrap();
        (0..line.len()).step_by(2).map(byte).collect()
    };
    lines.filter(|line| !line.starts_with('#')).map(bytes).collect()
}

/// Whether `new` says all that `old` does. It may say more.
fn covers(new: &Value, old: &Value) -> bool {
    match old.as_object() {
        Some(old) => old.iter().all(|(key, value)| covers(&new[key], value)),
        None => new == old,
    }
}

/// The sample's message frames: two that a leaf may send, and then those that only a node does.
fn messages() -> Vec<Value> {
    let frames = sample().into_iter().map(|bytes| rmp_serde::from_slice::<Value>(&bytes[4..]));
    frames.filter_map(|frame| frame.unwrap().get("message").cloned()).collect()
}

fn decode(message: &Value) -> Result<Message, uzawa::DecodeError> {
    Message::decode(&rmp_serde::to_vec(message).unwrap())
}

#[test]
fn messages_keep_every_field_of_version_1() {
    assert_eq!(messages().len(), 6);
    for mut old in messages() {
        if old.get("control").is_some() {
            old["protocol"] = json!(2);
        }
        let mut new = Vec::new();
        decode(&old).unwrap().encode(&mut new);
        let new = rmp_serde::from_slice::<Value>(&new).unwrap();
        assert!(covers(&new, &old), "{old}\nbecame\n{new}");
    }
}

#[test]
fn a_node_of_another_protocol_is_refused_with_both_versions_on_both_sides() {
    let address = free_address();
    let hub = Process::of_two(0, hub(&address));
    let mut agent = messages().remove(0);
    agent["control"]["constants"]["leaf"] = json!(false);
    let mut later = agent.clone();
    later["protocol"] = json!(3);
    let verdicts = messages().pop().unwrap();
    for (message, words) in
        [(agent, "versions 1 and 2"), (verdicts, "versions 1 and 2"), (later, "versions 3 and 2")]
    {
        assert!(decode(&message).unwrap_err().is_other_protocol());
        let mut node = Raw::pose(&address, "budget", "leaf", "hub");
        node.write(&frame(&json!({ "message": message })));
        let bye = node.next("bye");
        assert_eq!(bye["code"], "version");
        assert!(bye["reason"].as_str().unwrap().contains(words), "{bye}");
        hub.await_report(&format!("closed the connection to leaf: nodes of protocol {words}"));
    }
    assert_eq!(hub.handle.metrics().updates(), 0);
}

#[test]
fn a_leaf_of_version_1_is_admitted_and_heard() {
    let (address, frames) = (free_address(), sample());
    let solver = Solver::new(buyer(0, &[1])).settings(Settings::new().q(16));
    let hub = solver.control(hub(&address)).unwrap();
    let mut peer = Raw::connect(&address);
    peer.write(&frames[..3].concat());
    assert_eq!(peer.next("hello")["version"], 1);
    assert!(eventually(|| peer.next("ack") == 1));
    assert!(eventually(|| peer.next("message")["ack"][1] == 1));
    assert_eq!(hub.metrics().dropped(), 0);
}
