//! The campaign of guarded limits: whole daemons on 2 to 8 nodes, under faults of the network, the
//! disk, the clock and the equipment, with an [auditor](super::meter) of what that equipment draws.

use std::collections::BTreeMap;
use std::panic::catch_unwind;

use super::meter::Findings;
use super::play::{Failure, Hazard, Kind, Play};
use super::{seeds, seeds_with};

#[derive(Debug, Default)]
struct Tally {
    findings: Findings,
    /// The runs in which a known hazard broke a limit, and the first seed of each.
    broken_by: BTreeMap<Vec<Hazard>, (usize, u64)>,
}

/// Plays a seed. If a limit breaks, it is played again without the known hazards that it met. It
/// must then pass, and those hazards are returned as the cause.
fn play(seed: u64, kind: Kind, tell: bool) -> Result<(Findings, Vec<Hazard>), String> {
    let without = |spared: &[Hazard], tell| {
        let run = catch_unwind(|| Play::new(seed, kind, spared, tell).run());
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
    // In three of these a cut needs a rise in another row: one that is late, beyond the plan, or creeps.
    // In 648 a holder that must draw exports on balance.
    // In 2861, 3398 and 7000920 new data leaves a loan that the fallbacks do not secure. 2889 has a slow lender.
    // In 894230 an owner that has restarted answers a holder whose rest is above its reserve.
    // In 7002364 a late message of an owner's last session comes after one of its next.
    let plain = [503_996, 862_044, 863_642, 894_230, 648, 2861, 2889, 3398, 7_000_920, 7_002_364];
    let plain =
        plain.into_iter().filter(|_| seeds(0..0).is_empty()).map(|seed| (seed, Kind::Plain));
    // These have several owners. In 20930 one of them holds a fallback in its own row, and in 21341 its two
    // sides do not come to rest. In 22017 a holder has a capped grant of an owner that restarts.
    // In 102122 a limit rests on a home's own battery. In 108510 a second copy of a node has one of the
    // owners of its own holder. In 153143 a restored owner has a holder below its fallback.
    // In 101902 such an owner restarts, and is then cut off.
    // In 153424 and 159537 a broker hides a holder behind its second copy.
    // In 159906 a cut is slow to be confirmed. In 1001965 a fallback cannot both keep its reserve and do
    // without an export. In 1056680 a holder with a reading is below its idle point by rounding.
    // In 1015552 a restored owner hears nobody, and in 1061184 a node with a short lease runs twice.
    // In 1020534 an owner runs twice with all the holders of one of its rows.
    // In 1068740 an owner has both solar and a reading. In 1028442 an idle point passes its reserve
    // only without its export. In 1029870 a battery's report comes 20 s late, and in 1083008 the cut
    // that would end an excess cannot be made. In 1032325 one of two owners exports. In 1048728 an
    // export has a loss. In 1089049 a node runs twice that has an owner and all its holders. In 3500246
    // a second copy has no set-point yet when it is told of the first. In 3800549 the first
    // data leaves no room for the idle points. In 4011402 an exporter restarts as one of its owners is cut off.
    // In 4006471 loads and batteries oblige each other when a loan must end. In 5017771 a holder with
    // no lease inherits a high fallback from its last session.
    let extras = seeds_with(
        0..200,
        &[
            20_930, 21_341, 22_017, 101_902, 102_122, 108_510, 153_143, 153_424, 159_537, 159_906,
            1_001_965, 1_015_552, 1_020_534, 1_028_442, 1_029_870, 1_083_008, 1_061_184, 1_068_740,
            1_056_680, 1_032_325, 1_048_728, 1_089_049, 3_500_246, 3_800_549, 4_011_402, 4_006_471,
            5_017_771,
        ],
    );
    play_all(extras.map(|seed| (seed, Kind::Extras)).chain(plain));
}

#[test]
fn levels_and_devices_that_misbehave_break_no_limit() {
    // In 10701 a bid waits for a cut that is slow to settle. In 20621 a cut cannot be made.
    // In 22050 a node that has restarted hears late that it ran twice, and in 200300 its last
    // run's packets are still on their way. In 300990 the only room to lend is a home's own solar.
    // In 1670 and 415625 a bid waits for equipment that is slow to confirm.
    play_all(
        seeds_with(0..100, &[1670, 10_701, 20_621, 22_050, 200_300, 300_990, 415_625])
            .map(|seed| (seed, Kind::Equipment)),
    );
}

fn play_all(all: impl Iterator<Item = (u64, Kind)>) {
    let (mut failures, mut total) = (Vec::new(), Tally::default());
    for (seed, kind) in all {
        match play(seed, kind, seeds(0..2).count() == 1) {
            Ok((findings, hazards)) => {
                total.findings.held += findings.held;
                total.findings.excused += findings.excused;
                total.findings.longest_risk =
                    total.findings.longest_risk.max(findings.longest_risk);
                total.findings.uncommanded += findings.uncommanded;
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
fn equipment_that_is_slower_than_ever_before_to_fall_back_still_breaks_a_limit() {
    assert_eq!(play(1007, Kind::Plain, false).unwrap().1, [Hazard::SlowFallback]);
}
