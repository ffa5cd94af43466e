//! Checkpoints, as a library facility.

use std::fs;

use tempfile::TempDir;
use uzawa::{AgentId, Checkpoint, WarmStart};

use super::support::root;

fn state(x: f64) -> WarmStart {
    let mut state = WarmStart::new();
    state.set(AgentId::new(3), vec![x, -2.5e-300], vec![39.0]);
    state.set_weight(AgentId::new(3), 0.25);
    state
}

/// The sample is never regenerated: later versions must go on reading it.
#[test]
fn version_1_still_loads_and_only_for_its_own_problem() {
    let path = root().join("tests/samples/checkpoint-v1");
    assert_eq!(Checkpoint::new(&path, "feeder-7").load().unwrap(), Some(state(0.1 + 0.2)));
    let error = Checkpoint::new(&path, "feeder-8").load().unwrap_err().to_string();
    assert!(error.contains("another problem") && error.contains("checkpoint-v1"), "{error}");
}

#[test]
fn every_truncation_and_every_flipped_bit_is_noticed() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("state");
    let checkpoint = Checkpoint::new(&path, "p");
    assert_eq!(checkpoint.load().unwrap(), None);
    checkpoint.save(&state(1.0)).unwrap();
    assert_eq!(checkpoint.load().unwrap(), Some(state(1.0)));

    let sound = fs::read(&path).unwrap();
    for at in 0..sound.len() {
        let flipped =
            (0..8).map(|bit| [&sound[..at], &[sound[at] ^ 1 << bit], &sound[at + 1..]].concat());
        for damaged in flipped.chain([sound[..at].to_vec()]) {
            fs::write(&path, &damaged).unwrap();
            assert!(checkpoint.load().is_err(), "{}", String::from_utf8_lossy(&damaged));
        }
    }
    fs::write(&path, "uzawa-checkpoint 2 anything").unwrap();
    assert!(checkpoint.load().unwrap_err().to_string().contains("version 2"));
}

#[test]
fn a_failed_save_leaves_the_last_state() {
    let folder = TempDir::new().unwrap();
    let checkpoint = Checkpoint::new(folder.path().join("state"), "p");
    fs::write(folder.path().join("state.new"), "what a crash left").unwrap();
    checkpoint.save(&state(1.0)).unwrap();
    assert!(checkpoint.save(&state(f64::NAN)).is_err());
    fs::create_dir(folder.path().join("state.new")).unwrap();
    assert!(checkpoint.save(&state(2.0)).is_err());
    assert_eq!(checkpoint.load().unwrap(), Some(state(1.0)));
}
