//! The auditor of limits. It sums what the equipment does at every instant, from the set-points
//! alone, and excuses an excess only if it has both a report and a cause that has not passed.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::site::Site;

/// The longest that a simulated device rests between two turns, so "at once" is within this.
pub const AT_ONCE: Duration = Duration::from_millis(45);

/// Something that the auditor has seen.
#[derive(Debug)]
pub enum Entry {
    /// The equipment of an agent gets a set-point, with the true time for which it is valid.
    SetPoint { agent: usize, point: Point, fallback: Option<(Duration, Point)> },
    /// An owner says whether it promises a row.
    Promise { row: usize, holds: bool },
    /// The limit that an owner has had the time to learn.
    Limit { row: usize, limit: f64 },
    /// A limit was lowered, data forces more use, or both sides of a grant have forgotten it.
    Cause,
}

/// What a set-point takes of each row, and of that what it does not report as an excess.
#[derive(Clone, Debug)]
pub struct Point {
    pub used: Vec<f64>,
    pub claimed: Vec<f64>,
}

enum Change<'a> {
    Applied(usize, &'a Point),
    Other(&'a Entry),
}

/// Returns at how many instants every limit held, and at how many one was broken with an excuse.
pub fn audit(
    site: &Site,
    entries: &[(Duration, Entry)],
    end: Duration,
    seed: u64,
) -> Result<[usize; 2], String> {
    let mut changes = equipment(site, entries, seed);
    changes.retain(|(time, _)| *time <= end);
    changes.sort_by_key(|(time, _)| *time);

    let mut limits: Vec<f64> = site.rows.iter().map(|fuse| fuse.limit).collect();
    let mut applied: Vec<Option<&Point>> = vec![None; site.agents.len()];
    let (mut promised, mut cause, mut counts) = (vec![false; limits.len()], None, [0; 2]);
    // For each agent, when it put out its newest set-point, if that reports nothing.
    let mut clean = vec![None; site.agents.len()];
    for (time, change) in &changes {
        match *change {
            Change::Applied(agent, point) => applied[agent] = Some(point),
            Change::Other(&Entry::Promise { row, holds }) => promised[row] = holds,
            Change::Other(&Entry::Limit { row, limit }) => limits[row] = limit,
            Change::Other(Entry::Cause) => cause = Some(*time + AT_ONCE),
            Change::Other(Entry::SetPoint { agent, point, fallback }) => {
                let mut points = [point].into_iter().chain(fallback.iter().map(|(_, at)| at));
                clean[*agent] = points.all(|point| point.claimed == point.used).then_some(*time);
                continue;
            }
        }
        let mut is_excused = false;
        for (row, &limit) in limits.iter().enumerate() {
            // Equipment that has never had a set-point is outside any promise.
            let points: Option<Vec<_>> =
                site.rows[row].holders.iter().map(|h| applied[h.0]).collect();
            let Some(points) = points else { continue };
            let sum = |part: fn(&Point) -> &[f64]| points.iter().map(|p| part(p)[row]).sum::<f64>();
            let (used, claimed) = (sum(|point| &point.used), sum(|point| &point.claimed));
            let most = limit + 1e-8 * (1.0 + limit.abs());
            if used > most && !(cause.is_some() && (claimed <= most || !promised[row])) {
                let parts: Vec<_> = points.iter().map(|point| point.used[row]).collect();
                return Err(format!("at {time:?} row {row} has {used} of {limit}: {parts:?}"));
            }
            is_excused |= used > most;
        }
        // A cause has passed once all have answered it, and nobody reports anything.
        let is_calm = !is_excused && promised.iter().all(|holds| *holds);
        cause.take_if(|since| is_calm && clean.iter().all(|time| *time > Some(*since)));
        counts[usize::from(is_excused)] += 1;
    }
    Ok(counts)
}

/// Equipment follows each set-point at once or as late as it may, and falls back by itself.
fn equipment<'a>(
    site: &Site,
    entries: &'a [(Duration, Entry)],
    seed: u64,
) -> Vec<(Duration, Change<'a>)> {
    let random = &mut Pcg64Mcg::seed_from_u64(seed);
    let (mut changes, mut busy) = (Vec::new(), vec![Duration::ZERO; site.agents.len()]);
    let mut lapses: Vec<Option<(Duration, &Point)>> = vec![None; site.agents.len()];
    // A holder's clock may be 5% fast.
    let slowest = site.settle_time.mul_f64(0.95);
    let mut apply = |agent: usize, time: Duration, point| {
        busy[agent] =
            busy[agent].max(time + if random.random() { slowest } else { Duration::ZERO });
        (busy[agent], Change::Applied(agent, point))
    };
    for (time, entry) in entries {
        changes.push((*time, Change::Other(entry)));
        let Entry::SetPoint { agent, point, fallback } = entry else { continue };
        let next = fallback.as_ref().map(|(span, point)| (*time + *span, point));
        if let Some((end, old)) =
            std::mem::replace(&mut lapses[*agent], next).filter(|l| l.0 < *time)
        {
            changes.push(apply(*agent, end, old));
        }
        changes.push(apply(*agent, *time, point));
    }
    let last = lapses.into_iter().enumerate().filter_map(|(agent, lapse)| Some((agent, lapse?)));
    changes.extend(last.map(|(agent, (end, point))| apply(agent, end, point)));
    changes
}
