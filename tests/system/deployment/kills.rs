//! Real processes on real sockets, killed at the moment of the verdict.

use std::{
    fs,
    sync::{Arc, Mutex, mpsc},
    thread,
};

use super::support::{Site, read_json};
use crate::{
    network::{
        relay::Relay,
        support::{PATIENCE, eventually, free_address},
    },
    support::ms,
};

/// Any two outputs that add up to 150 are optimal.
const TIE: &str = r#"
agents = [
    { name = "a", variables = [{ name = "p", linear = 20, min = 0, max = 100 }] },
    { name = "b", variables = [{ name = "p", linear = 20, min = 0, max = 120 }] },
]
[[constraints]]
name = "demand"
terms = [{ variable = "a.p", linear = 1 }, { variable = "b.p", linear = 1 }]
equals = 150
"#;

#[test]
fn fifty_kills_at_the_verdict_never_give_parts_of_different_points() {
    let mut both_solved = 0;
    for kill in 0..50 {
        let address = free_address();
        let hosts = format!("{address},none");
        let site = Site::split(TIE, 2, &["--plaintext", "--hosts", &hosts, "--patience", "3s"]);
        // The node for which the first verdict is meant is killed. One in ten may still read it.
        let (sender, verdict) = mpsc::channel();
        let sender = Arc::new(Mutex::new(Some(sender)));
        let relay = Relay::to(&address, move |outward| {
            let sender = sender.clone();
            move |bytes: &mut Vec<u8>| {
                thread::sleep(ms(2));
                let is_verdict = bytes.windows(7).any(|word| word == b"\xa6status");
                let Some(sender) = sender.lock().unwrap().take_if(|_| is_verdict) else {
                    return true;
                };
                let (killed, wait) = mpsc::channel();
                sender.send((usize::from(!outward), killed)).unwrap();
                if kill % 10 != 0 {
                    wait.recv().unwrap_or(());
                }
                kill % 10 == 0
            }
        });
        let manifest = site.folder(1).join("node.json");
        let mut dialler = read_json(&manifest);
        dialler["peers"][0]["address"] = relay.address.as_str().into();
        fs::write(manifest, dialler.to_string()).unwrap();

        let flags: &[&str] =
            if kill % 2 == 0 { &["--no-checkpoint"] } else { &["--checkpoint-interval=10ms"] };
        let mut nodes = [0, 1].map(|node| site.start(node, flags));
        let (victim, killed) = verdict.recv_timeout(PATIENCE).unwrap();
        nodes[victim].process.kill().unwrap();
        nodes[victim].process.wait().unwrap();
        drop(killed);
        nodes[victim] = site.start(victim, flags);

        assert!(eventually(|| nodes.iter_mut().all(|node| node.has_ended())));
        let results = nodes.each_ref().map(|node| node.result());
        if results.iter().all(|result| result["status"] == "solved") {
            let values =
                results.iter().flat_map(|result| result["variables"].as_object().unwrap().values());
            let total: f64 = values.map(|value| value.as_f64().unwrap()).sum();
            assert!((total - 150.0).abs() <= 1.5e-3, "kill {kill}: the parts sum to {total}");
            assert_eq!(results[0]["objective"], results[1]["objective"], "kill {kill}");
            both_solved += 1;
        }
    }
    assert!(both_solved >= 40, "only {both_solved} of 50 were solved");
}
