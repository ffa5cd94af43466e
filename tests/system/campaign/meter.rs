//! The auditor of limits. It sums what the equipment draws at every instant, and excuses an excess
//! only if it has both a report and a cause that has not passed. While the site is sound, it also
//! bounds how long a limit may be exceeded or at risk.

use std::time::Duration;

use super::site::Site;

/// The longest that a simulated device rests between two turns, so "at once" is within this.
pub const AT_ONCE: Duration = Duration::from_millis(45);
/// The longest that a sound site may leave a limit at risk. It has to connect again first.
const LONGEST_RISK: Duration = Duration::from_secs(20);

/// Something that the auditor has seen.
#[derive(Debug)]
pub enum Entry {
    /// An agent has put out a set-point, which does or does not report an excess.
    SetPoint { agent: usize, is_clean: bool },
    /// An agent's equipment has gone to a point.
    Draw { agent: usize, point: Point },
    /// An owner says whether it promises a row.
    Promise { row: usize, holds: bool },
    /// The limit that an owner has had the time to learn.
    Limit { row: usize, limit: f64 },
    /// A limit was lowered, data forces more use, or both sides of a grant have forgotten it.
    Cause,
    /// From now on, whether all nodes are up and connected, and have data that leaves room.
    Sound(bool),
}

/// What a set-point takes of each row, and of that what it does not report as an excess.
#[derive(Clone, Debug)]
pub struct Point {
    pub used: Vec<f64>,
    pub claimed: Vec<f64>,
}

#[derive(Debug, Default)]
pub struct Findings {
    /// The instants at which every limit held, and those with an excess that had an excuse.
    pub held: usize,
    pub excused: usize,
    /// The longest that a limit was at risk while the site was sound.
    pub longest_risk: Duration,
}

pub enum Breach {
    Broken(String),
    AtRisk(String),
}

pub fn audit(
    site: &Site,
    entries: &[(Duration, Entry)],
    end: Duration,
) -> Result<Findings, Breach> {
    let mut limits: Vec<f64> = site.rows.iter().map(|fuse| fuse.limit).collect();
    let mut drawn: Vec<Option<&Point>> = vec![None; site.agents.len()];
    let (mut promised, mut cause, mut findings) =
        (vec![false; limits.len()], None, Findings::default());
    // For each agent, when it put out its newest set-point, if that reports nothing.
    let mut clean = vec![None; site.agents.len()];
    let (mut is_sound, mut at_risk_since) = (true, None);
    for (time, entry) in entries.iter().chain([&(end, Entry::Sound(false))]) {
        let risk = at_risk_since.map_or(Duration::ZERO, |since| *time - since);
        findings.longest_risk = findings.longest_risk.max(risk);
        if risk > LONGEST_RISK {
            let cause =
                format!("at {time:?} a sound site has been at risk for {risk:?}: {promised:?}");
            return Err(Breach::AtRisk(cause));
        }
        match *entry {
            Entry::Draw { agent, ref point } => drawn[agent] = Some(point),
            Entry::Promise { row, holds } => promised[row] = holds,
            Entry::Limit { row, limit } => limits[row] = limit,
            Entry::Cause => cause = Some(*time + AT_ONCE),
            Entry::Sound(is) => is_sound = is,
            Entry::SetPoint { agent, is_clean } => {
                clean[agent] = is_clean.then_some(*time);
                continue;
            }
        }
        let mut is_excused = false;
        for (row, &limit) in limits.iter().enumerate() {
            // Equipment that has never had a set-point is outside any promise.
            let points: Option<Vec<_>> =
                site.rows[row].holders.iter().map(|h| drawn[h.0]).collect();
            let Some(points) = points else { continue };
            let sum = |part: fn(&Point) -> &[f64]| points.iter().map(|p| part(p)[row]).sum::<f64>();
            let (used, claimed) = (sum(|point| &point.used), sum(|point| &point.claimed));
            let most = limit + 1e-8 * (1.0 + limit.abs());
            if used > most && !(cause.is_some() && (claimed <= most || !promised[row])) {
                let parts: Vec<_> = points.iter().map(|point| point.used[row]).collect();
                return Err(Breach::Broken(format!(
                    "at {time:?} row {row} has {used} of {limit}: {parts:?}"
                )));
            }
            is_excused |= used > most;
        }
        // A cause has passed once all have answered it, and nobody reports anything.
        let is_calm = !is_excused && promised.iter().all(|holds| *holds);
        cause.take_if(|since| is_calm && clean.iter().all(|time| *time > Some(*since)));
        at_risk_since = at_risk_since.or(Some(*time)).filter(|_| is_sound && !is_calm);
        *(if is_excused { &mut findings.excused } else { &mut findings.held }) += 1;
    }
    Ok(findings)
}
