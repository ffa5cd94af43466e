//! The wire format: a kept sample, which must stay readable.

use serde_json::Value;
use uzawa::{Message, Settings, Solver};

use super::{
    raw::Raw,
    support::{buyer, eventually, free_address},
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

#[test]
fn messages_of_version_1_keep_every_field() {
    let frames = sample();
    let messages: Vec<_> =
        frames.iter().filter_map(|f| f[4..].strip_prefix(b"\x81\xa7message")).collect();
    assert!(messages.len() >= 4);
    for old in messages {
        let mut new = Vec::new();
        Message::decode(old).unwrap().encode(&mut new);
        let [new, old] =
            [&new[..], old].map(|bytes| rmp_serde::from_slice::<Value>(bytes).unwrap());
        assert!(covers(&new, &old), "{old}\nbecame\n{new}");
    }
}

#[test]
fn a_peer_of_version_1_is_admitted_and_heard() {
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
