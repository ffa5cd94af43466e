//! A process that restarts at the worst moment, or with its clock set back.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU32, Ordering::SeqCst},
};

use serde_json::{Value, json};
use uzawa::{EventKind, Message, Settings, Solver, Status};

use super::support::{PATIENCE, Process, buyer, eventually};
use crate::support::{switch::Switch, tap::Tap};

#[test]
fn a_verdict_that_a_restarted_neighbour_missed_is_taken_back() {
    const NOBODY: u32 = 2;
    let (switch, root) = (Switch::default(), Arc::new(AtomicU32::new(NOBODY)));
    let healed = Arc::new(AtomicBool::new(false));
    // The network is cut as the first process reaches its verdict.
    let start = |number: u32| {
        let (first, cut, healed) = (root.clone(), root.clone(), healed.clone());
        let tap = Tap(switch.clone(), move |message: &Message| {
            (cut.load(SeqCst) == NOBODY || healed.load(SeqCst)).then(|| message.clone())
        });
        let solver = Solver::new(buyer(number, &[1 - number])).on_event(move |event| {
            if matches!(event.kind(), EventKind::Verdict { .. }) {
                first.compare_exchange(NOBODY, number, SeqCst, SeqCst).ok();
            }
        });
        solver.settings(Settings::new().linger(PATIENCE)).spawn(tap).unwrap()
    };
    let processes = [0, 1].map(start);
    assert!(eventually(|| root.load(SeqCst) != NOBODY));
    let (survivor, other) = (&processes[root.load(SeqCst) as usize], 1 - root.load(SeqCst));
    assert_eq!(processes[other as usize].stop().status(), Status::Interrupted);
    let missed = survivor.latest();
    assert_eq!(missed.status(), Status::LimitReached);
    assert!(missed.message().contains("has passed its check"));

    let restarted = start(other);
    healed.store(true, SeqCst);
    let [kept, fresh] = [survivor.wait(), restarted.wait()];
    assert_eq!([kept.status(), fresh.status()], [Status::Solved; 2]);
    assert!(kept.metrics().updates() > missed.metrics().updates());
    assert_eq!(kept.objective(), fresh.objective());
}

#[test]
fn a_process_whose_clock_was_set_back_is_heard_again() {
    const YEAR: i64 = 365 * 86_400 * 1_000_000;
    let (switch, ahead) = (Switch::default(), Arc::new(AtomicBool::new(true)));
    let shifted = |field: fn(&mut Value) -> &mut Value, by: i64| {
        let ahead = ahead.clone();
        Tap(switch.clone(), move |message: &Message| {
            let mut value = serde_json::to_value(message).unwrap();
            let number = field(&mut value);
            if let Some(micros @ 1..) = number.as_i64().filter(|_| ahead.load(SeqCst)) {
                *number = json!(micros + by);
            }
            serde_json::from_value(value).ok()
        })
    };
    let steady = Process::of_two(0, shifted(|message| &mut message["ack"][0], -YEAR));
    let early = Process::of_two(1, shifted(|message| &mut message["incarnation"], YEAR));
    early.await_solved(2);
    drop(early.handle.stop());
    ahead.store(false, SeqCst);

    Process::of_two(1, switch.clone()).await_solved(2);
    steady.await_solved(2);
}
