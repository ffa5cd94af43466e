//! TCP's habits, in plain text on loopback.

use std::{sync::Arc, time::Duration};

use serde_json::json;
use uzawa::{Inbox, Message, Peer, Solver, Tcp, Transport, conformance::Suite};

use super::{
    raw::{Raw, frame, hello, message_frame},
    support::{Process, buyer, eventually, free_address, id},
};

/// The node of buyer 0, which waits for that of buyer 1.
pub fn hub(address: &str) -> Tcp {
    Tcp::new("hub").problem("budget").listen(address).peer(Peer::new("leaf").agents([id(1)]))
}

/// A node that only dials.
pub fn dialler(name: &str, address: &str) -> Tcp {
    Tcp::new(name).problem("budget").peer(Peer::new("hub").address(address).agents([id(0)]))
}

#[test]
fn loopback_conforms() {
    Suite::new().run(Tcp::loopback).unwrap();
}

#[test]
fn two_nodes_that_both_dial_conform() {
    let addresses = [free_address(), free_address()];
    let suite = Suite::new().run_between(move |here, there| {
        let peer = Peer::new(there.name()).address(&addresses[there.index()]);
        Tcp::new(here.name()).listen(&addresses[here.index()]).peer(peer.agents(there.agents()))
    });
    suite.unwrap();
}

#[test]
fn a_node_that_only_dials_may_start_first_and_outlive_its_peer() {
    let address = free_address();
    let leaf = Process::of_two(1, dialler("leaf", &address));
    for restarts in 0..2 {
        let hub = Process::of_two(0, hub(&address));
        hub.await_solved(2);
        leaf.await_solved(2);
        assert_eq!(leaf.handle.metrics().reconnects(), restarts);
        drop(hub.handle.stop());
    }
}

#[test]
fn an_agent_joins_from_a_process_that_nobody_knew_of() {
    let address = free_address();
    let tcp = Arc::new(hub(&address));
    let hub = Process::of_two(0, Arc::clone(&tcp));
    let leaf = Process::of_two(1, dialler("leaf", &address));
    hub.await_solved(2);

    let late = Process::start(buyer(2, &[0]), dialler("late", &address));
    late.await_report("hub has no peer named late");
    hub.handle.admit(id(0), id(2)).unwrap();
    tcp.add_peer(Peer::new("late").agents([id(2)])).unwrap();
    [&hub, &leaf, &late].iter().for_each(|process| process.await_solved(3));

    late.handle.leave(id(2)).unwrap();
    hub.await_solved(2);
    tcp.remove_peer("leaf");
    leaf.await_report("hub has no peer named leaf");
}

#[test]
fn both_sides_hear_of_another_problem() {
    let address = free_address();
    let hub = Process::of_two(0, hub(&address));
    let leaf = Process::of_two(1, dialler("leaf", &address).problem("rent"));
    for process in [hub, leaf] {
        process.await_report(r#"leaf runs another problem ("rent") than hub"#);
        assert_eq!(process.handle.metrics().updates(), 0);
    }
}

#[test]
fn a_refusal_says_why_on_both_sides() {
    let address = free_address();
    let hub = Process::of_two(0, hub(&address));
    let refusals = [
        (frame(&json!({"hello": {"version": 2}})), "version", "version 1, not version 2"),
        (frame(&hello("budget", "leaf", "mill")), "identity", "looks for mill, but reached hub"),
        (frame(&hello("budget", "\x1b[2J", "hub")), "identity", r"no peer named \u{1b}[2J"),
        (frame(&json!({"mark": 1})), "frame", "not a hello"),
        (b"GET / HTTP/1.1\r\n\r\n".to_vec(), "frame", "over the cap of 4096 bytes"),
        (b"\0\0\0\x01\xc1".to_vec(), "frame", "not a MessagePack map"),
    ];
    for (bytes, code, reason) in refusals {
        let mut stranger = Raw::connect(&address);
        stranger.write(&bytes);
        let bye = stranger.next("bye");
        assert_eq!(bye["code"], code);
        assert!(bye["reason"].as_str().unwrap().contains(reason), "{bye}");
        assert_eq!(stranger.read(), None);
        hub.await_report(reason);
    }
    let _leaf = Process::of_two(1, dialler("leaf", &address));
    hub.await_solved(2);
}

#[test]
fn a_peer_speaks_only_for_its_own_agents() {
    let address = free_address();
    let tcp = hub(&address).peer(Peer::new("rogue").agents([id(7)]));
    let hub = Process::of_two(0, tcp);
    let mut rogue = Raw::pose(&address, "budget", "rogue", "hub");
    // Were the first let in, its incarnation would shut the true agent 1 out for good.
    for from in [1, 7] {
        rogue.write(&message_frame(&Message::probe(id(from), id(0), u64::MAX, 1, &[0.0; 3])));
    }
    rogue.write(&frame(&json!({"message": {"from": 7}})));
    hub.await_report("dropped a message from rogue: it may not speak for agent 1");
    assert!(eventually(|| hub.handle.metrics().dropped() == 3));

    rogue.write(&[0x7f, 0xff, 0xff, 0xff]);
    assert_eq!(rogue.next("bye")["code"], "frame");
    let _leaf = Process::of_two(1, dialler("leaf", &address));
    hub.await_solved(2);
}

#[test]
fn silence_ends_a_handshake_and_a_connection() {
    let address = free_address();
    let hub = Process::of_two(0, hub(&address).timeout(Duration::from_secs(1)));
    let (mut idle, mut mute) =
        (Raw::connect(&address), Raw::pose(&address, "budget", "leaf", "hub"));
    assert_eq!(mute.next("ack"), 0, "a heartbeat");
    hub.await_report("lost the connection to leaf: it was silent for 1s");
    assert_eq!(std::io::Read::read(&mut idle.0, &mut [0]).unwrap(), 0);
}

#[test]
fn a_stalled_reader_finds_a_few_stale_messages_and_then_the_newest() {
    const SENT: u64 = 5000;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let address = free_address();
    let tcp = Arc::new(hub(&address).timeout(Duration::from_secs(600)));
    runtime.block_on(tcp.open(Inbox::detached([(id(1), id(0))]))).unwrap();
    let sender = Arc::clone(&tcp);
    let reader = runtime.spawn_blocking(move || {
        let mut reader = Raw::pose(&address, "budget", "leaf", "hub");
        for sequence in 1..=SENT {
            sender.send(&Message::probe(id(0), id(1), 1, sequence, &[1.0; 100]));
            std::thread::sleep(Duration::from_micros(20));
        }
        let mut stale = 0;
        while reader.next("message")["sequence"] != SENT {
            stale += 1;
            let mark = reader.next("mark");
            reader.write(&frame(&json!({"ack": mark})));
        }
        stale
    });
    let stale = runtime.block_on(reader).unwrap();
    assert!(stale <= 8, "{stale} stale messages came first");
}

#[test]
fn a_bad_configuration_does_not_open() {
    let peer = |name: &str, agent| Peer::new(name).address("127.0.0.1:0").agents([id(agent)]);
    let waiting = |name: &str, agent| Peer::new(name).agents([id(agent)]);
    let listening = || Tcp::new("hub").listen("127.0.0.1:0");
    let cases = [
        (Tcp::new("hub").listen("0.0.0.0:0"), "not on loopback"),
        (Tcp::new("hub").peer(peer("a", 1)), "port 0"),
        (Tcp::new("hub").listen("7400"), "not an address"),
        (Tcp::new("hub").peer(waiting("a", 1)), "does not listen"),
        (Tcp::new("Hub/#"), "not a node name"),
        (Tcp::new("hub").timeout(Duration::ZERO), "timeout"),
        (listening().peer(waiting("hub", 1)), "the name of this node"),
        (listening().peer(waiting("a", 0)), "agent 0 lives here"),
        (listening().peer(waiting("a", 1)).peer(waiting("b", 1)), "both a and b"),
        (Tcp::loopback().peer(waiting("a", 1)), "takes no peers"),
    ];
    for (tcp, cause) in cases {
        let error = Solver::new(buyer(0, &[1])).solve(tcp).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
