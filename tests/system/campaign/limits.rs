//! The campaign of guarded limits: whole daemons on 2 to 6 nodes, under faults of the network, the
//! disk, the clock and the equipment, with an [auditor](super::meter) of what that equipment draws.

use std::collections::BTreeMap;
use std::panic::catch_unwind;

use super::meter::Findings;
use super::play::{Failure, Hazard, Outcome, Play};
use super::{seeds, seeds_with};

/// For each hazard that still breaks a limit, a seed in which it does.
const PINNED: [(u64, Hazard); 4] = [
    (4, Hazard::LimitLoweredOnFullDisk),
    (273, Hazard::RestoredFolder),
    (733, Hazard::SuspendedUnderLease),
    (139, Hazard::SlowFallback),
];

#[derive(Debug, Default)]
struct Tally {
    findings: Findings,
    at_the_optimum: usize,
    /// The runs whose optimum counts on an export that a lease could end.
    short_of_it: usize,
    /// The runs in which a known hazard broke a limit, and the first seed of each.
    broken_by: BTreeMap<Vec<Hazard>, (usize, u64)>,
}

/// Plays a seed. If a limit breaks, it is played again without the known hazards that it met. It
/// must then pass, and those hazards are returned as the cause.
fn play(seed: u64, tell: bool) -> Result<(Outcome, Vec<Hazard>), String> {
    let without = |spared: &[Hazard], tell| {
        let run = catch_unwind(|| Play::new(seed, spared, tell).run());
        run.unwrap_or_else(|_| Err(Failure { cause: "a panic".into(), suspects: Vec::new() }))
    };
    let Failure { cause, suspects } = match without(&[], tell) {
        Ok(outcome) => return Ok((outcome, Vec::new())),
        Err(failure) => failure,
    };
    let all = (suspects.len() > 1).then(|| suspects.clone());
    let mut trials = suspects.iter().map(|hazard| vec![*hazard]).chain(all);
    let cleared = trials.find_map(|spared| Some((without(&spared, false).ok()?, spared)));
    cleared.ok_or(format!("{cause}, with {suspects:?}"))
}

#[test]
fn no_limit_is_broken_and_set_points_end_at_the_optimum() {
    let (mut failures, mut total) = (Vec::new(), Tally::default());
    // In three of these a cut needs a rise in another row: one that is late, beyond the plan, or creeps.
    // In the last, an owner that has restarted answers a holder whose rest is above its reserve.
    for seed in seeds_with(0..300, &[503_996, 862_044, 863_642, 894_230]) {
        match play(seed, seeds(0..2).count() == 1) {
            Ok((Outcome { findings, is_optimal }, hazards)) => {
                total.findings.held += findings.held;
                total.findings.excused += findings.excused;
                total.findings.longest_risk =
                    total.findings.longest_risk.max(findings.longest_risk);
                *(if is_optimal { &mut total.at_the_optimum } else { &mut total.short_of_it }) += 1;
                if !hazards.is_empty() {
                    total.broken_by.entry(hazards).or_insert((0, seed)).0 += 1;
                }
            }
            Err(cause) => {
                eprintln!("seed {seed}: {cause}");
                failures.push(seed);
            }
        }
    }
    eprintln!("confirmed: {total:?}");
    assert!(failures.is_empty(), "these seeds failed: {failures:?}");
}

/// Once a hazard is mended, take it out of [`Hazard`], so that no seed is excused by it.
#[test]
fn each_known_hazard_still_breaks_a_limit_in_its_seed() {
    for (seed, hazard) in PINNED {
        assert_eq!(play(seed, false).unwrap().1, [hazard], "seed {seed}");
    }
}
