//! A node on its host: the addresses that reach it, and the manual's systemd unit.

use std::{
    fs,
    net::{TcpListener, TcpStream},
};

use super::support::{Node, Site, root};
use crate::network::support::free_address;

#[test]
fn a_named_host_is_reached_over_ipv4_and_ipv6() {
    let address = free_address();
    let port = address.rsplit(':').next().unwrap();
    let site = Site::split("ieee14", 2, &[&format!("--hosts=plant.invalid:{port},none")]);
    let mut node = site.start(0, &[]);
    node.metrics_address();
    TcpStream::connect(&address).unwrap();
    let has_ipv6 = TcpListener::bind("[::1]:0").is_ok();
    assert_eq!(TcpStream::connect(format!("[::1]:{port}")).is_ok(), has_ipv6);
}

#[test]
#[cfg(unix)]
fn instances_of_the_systemd_unit_share_a_host_and_stop_cleanly() {
    let manual = fs::read_to_string(root().join("docs/deployment.md")).unwrap();
    let line = manual.lines().find_map(|line| line.strip_prefix("ExecStart=/usr/local/bin/uzawa"));
    let line = line.unwrap().replace("/var/lib/uzawa/", "").replace("$FLAGS", "--metrics 0");
    // The third node never starts, so the two wait.
    let site = Site::split("ieee14", 3, &[]);
    let start = |name| Node::spawn(site.0.command(&line.replace("%i", name)));
    let mut nodes = ["node-0", "node-1"].map(start);
    assert_ne!(nodes[0].metrics_address(), nodes[1].metrics_address());
    for node in &mut nodes {
        node.signal("TERM");
        let result = node.finish(0, "interrupted");
        assert!(result["advice"].as_str().unwrap().starts_with("starting it again"));
    }
    let mut timed_out = site.start(0, &["--clean-stop", "--time-limit=1ms"]);
    timed_out.finish(4, "limit_reached");
}
