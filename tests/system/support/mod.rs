//! What the tests of the agents share: an oracle, random problems, a reference and an auditor.

pub mod auditor;
pub mod cars;
pub mod central;
pub mod part;
pub mod random;
pub mod sets;
pub mod switch;
pub mod tap;
pub mod trace;

use std::ops::Range;
use std::time::Duration;

use uzawa::{AgentId, EventKind, Sim, Solution};

pub const fn id(number: usize) -> AgentId {
    AgentId::new(number as u32)
}

pub const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// The seeds of a random test, unless `UZAWA_TEST_SEEDS` gives others.
pub fn seeds(default: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("UZAWA_TEST_SEEDS") else { return default };
    let (first, end) = text.split_once("..").expect("UZAWA_TEST_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

/// Saves a problem that failed, if `UZAWA_TEST_KEEP` names a folder.
pub fn keep(name: &str, text: &str) {
    if let Some(folder) = std::env::var_os("UZAWA_TEST_KEEP") {
        std::fs::write(std::path::Path::new(&folder).join(name), text).unwrap();
    }
}

/// A network with every kind of noise.
pub fn rough(seed: u64) -> Sim {
    Sim::new(seed).loss(0.25).delay(ms(0)..=ms(4)).duplication(0.1).clock_spread(3.0)
}

/// What `pick` makes of the events that it accepts, each with its time.
pub fn events<T>(
    solution: &Solution,
    pick: impl Fn(&EventKind) -> Option<T>,
) -> Vec<(Duration, T)> {
    let events = solution.events().iter();
    events.filter_map(|event| Some((event.time(), pick(event.kind())?))).collect()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs().max(1.0);
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(close),
        "{found:?} is not within {tolerance} of {expected:?}"
    );
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &[&str]) {
    assert!(words.iter().all(|word| text.contains(word)), "{text:?} lacks one of {words:?}");
}

/// Settings for equipment that follows its set-points at once.
pub fn prompt() -> uzawa::Settings {
    uzawa::Settings::new().settle_time(ms(50))
}
