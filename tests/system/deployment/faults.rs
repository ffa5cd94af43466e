//! case118 on four processes, through what goes wrong in service.

use std::{
    fs,
    io::{Read, Write},
    process::{Command, Stdio},
    thread,
    time::Duration,
};

use super::support::{Node, Site, all_solved, case118};
use crate::network::{mosquitto::Mosquitto, raw::Raw, support::eventually};

/// One slow node slows all, so that a fault comes midway on any machine.
const SLOW: &str = "--min-interval=250ms";

#[test]
#[ignore = "needs ../shared"]
fn nodes_start_in_any_order_and_seconds_apart() {
    let (case, optimum) = case118();
    let site = Site::split(&case, 4, &[]);
    let late = |node| {
        thread::sleep(Duration::from_secs(if node == 3 { 0 } else { 2 }));
        site.start(node, &[])
    };
    all_solved(&mut [3, 0, 2, 1].map(late), optimum);
}

#[test]
#[ignore = "needs ../shared"]
fn a_killed_node_rejoins_with_its_checkpoint_without_it_and_with_a_damaged_one() {
    let (case, optimum) = case118();
    for (victim, fate) in [(0, "kept"), (3, "lost"), (1, "damaged")] {
        let site = Site::split(&case, 4, &[]);
        let mut doomed = site.start(victim, &[SLOW, "--checkpoint-interval=50ms"]);
        let mut nodes: Vec<_> =
            (0..4).filter(|&n| n != victim).map(|n| site.start(n, &[])).collect();
        let path = site.folder(victim).join("checkpoint");
        doomed.await_updates(120.0);
        assert!(eventually(
            || fs::read_to_string(&path).is_ok_and(|text| text.contains("multipliers"))
        ));
        assert!(!doomed.has_ended());
        drop(doomed);

        match fate {
            "lost" => fs::remove_file(&path).unwrap(),
            "damaged" => fs::write(&path, &fs::read(&path).unwrap()[..200]).unwrap(),
            _ => {}
        }
        nodes.push(site.start(victim, &[]));
        all_solved(&mut nodes, optimum);
        let log = nodes[3].log();
        assert_eq!(log.contains("resuming from its checkpoint"), fate == "kept", "{log}");
        assert_eq!(log.contains("damaged") && log.contains("rejoining cold"), fate == "damaged");
    }
}

#[test]
#[ignore = "needs ../shared and Mosquitto"]
fn the_broker_restarts_midway() {
    let ((case, optimum), mut broker) = (case118(), Mosquitto::open());
    let site = Site::split(&case, 4, &["--broker", &broker.url(), "--min-interval=4ms"]);
    let mut nodes = [0, 1, 2, 3].map(|node| site.start(node, &[]));
    nodes[0].await_updates(1000.0);
    broker.kill();
    nodes.iter_mut().for_each(|node| node.await_log("lost the connection to the broker"));
    nodes[0].await_log("which is silent");
    broker.start();
    all_solved(&mut nodes, optimum);
    assert!(nodes.iter().all(|node| node.log().contains(" again\n")));
}

/// The most memory that a process has held so far, in kB.
fn peak_memory(node: &Node) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", node.process.id())).unwrap();
    status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

/// Holds 1,000 idle connections, in a process of their own because of the limit on open files.
fn crowd(address: &str) -> Node {
    let script = format!(
        "for _ in {{1..1000}}; do exec {{fd}}<>/dev/tcp/{} || exit; done; echo ready >&2; read",
        address.replace(':', "/")
    );
    let mut bash = Command::new("bash");
    bash.args(["-c", &script]).stdin(Stdio::piped());
    let mut crowd = Node::spawn(bash);
    crowd.await_log("ready");
    crowd
}

#[test]
#[ignore = "needs ../shared and Linux"]
fn garbage_a_huge_frame_a_stalled_reader_and_idle_connections_leave_a_node_solving() {
    let (case, optimum) = case118();
    for security in ["--plaintext=false", "--plaintext"] {
        let site = Site::split(&case, 2, &[security, "--network-timeout=1m"]);
        let address = site.manifest(0)["listen"].as_str().unwrap().to_owned();
        let (mut target, slow) = (site.start(0, &[]), site.start(1, &[SLOW]));
        target.await_updates(200.0);
        let before = peak_memory(&target);

        let garbage: Vec<u8> =
            (0..1u32 << 20).map(|n| (n.wrapping_mul(0x9e37_79b1) >> 24) as u8).collect();
        for start in [&[][..], &[0x7f, 0xff, 0xff, 0xff], &[0, 0, 1, 0], &[0x16, 3, 3, 0xff, 0xff]]
        {
            let mut stranger = Raw::connect(&address).0;
            // The node hangs up long before all of this is written.
            let _ = stranger.write_all(start);
            let _ = (0..64).try_for_each(|_| stranger.write_all(&garbage));
            let _ = stranger.read_to_end(&mut Vec::new());
        }
        target.await_log("refused a connection");
        let _crowd = crowd(&address);
        target.await_updates(200.0);

        slow.signal("STOP");
        thread::sleep(Duration::from_millis(1500));
        target.await_log("on node-1, which is silent");
        let growth = peak_memory(&target) - before;
        println!("{security}: peak memory grew by {growth} kB from {before} kB");
        assert!(growth < 8 * 1024);
        assert!(target.metric("drops_total") >= 800.0);

        // A true peer still gets in while the crowd fills every place for a handshake.
        drop(slow);
        all_solved(&mut [target, site.start(1, &[])], optimum);
    }
}
