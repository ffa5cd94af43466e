//! The auditor of limits. It sums what the equipment draws at every instant, and excuses an excess
//! only if it has both a report and a cause that has not passed, or if it rests on an export or a
//! reading that ended within the stated time. While the site is sound, it also bounds how long a
//! limit may be exceeded or at risk.

use std::collections::BTreeMap;
use std::time::Duration;

use super::site::{Fuse, Site};

/// The longest that a simulated device rests between two turns, so "at once" is within this.
pub const AT_ONCE: Duration = Duration::from_millis(45);
/// The longest that a sound site may leave a limit at risk. It has to connect again first.
const LONGEST_RISK: Duration = Duration::from_secs(20);

/// What docs/limits.md states for an excess that nobody commanded, beside the settle time.
const STATED: Duration = Duration::from_secs(11);

/// A loan ends with its reading, so only clocks and the slowest equipment add to the settle time.
const AFTER_READING: Duration = Duration::from_millis(3200);

/// Something that the auditor has seen.
#[derive(Debug)]
pub enum Entry {
    /// An agent has put out a set-point, which does or does not report an excess.
    SetPoint { agent: usize, is_clean: bool },
    /// An agent's equipment has gone to a point.
    Draw { agent: usize, point: Point },
    /// An owner says whether it promises a row.
    Promise { row: usize, owner: usize, holds: bool },
    /// The limit that an owner has had the time to learn.
    Limit { row: usize, owner: usize, limit: f64 },
    /// The meter's value has reached an owner.
    Reading { owner: usize },
    /// What the equipment of a second copy of an agent takes of each row, beyond its idle point.
    Copy { agent: usize, used: Vec<f64> },
    /// That equipment has lost its power.
    CopyOff,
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
    /// Whether it comes of no grant: it is a fallback or a start, data forces it, or the equipment is off.
    pub is_unattended: bool,
    /// If a device takes more than it is offered: what the offer takes of each row.
    pub offered: Option<Vec<f64>>,
}

impl Point {
    pub fn unattended(used: Vec<f64>, claimed: Vec<f64>) -> Self {
        Self { used, claimed, is_unattended: true, offered: None }
    }
}

/// What one agent has drawn, each point with the time at which it began.
#[derive(Clone, Default)]
struct Draws<'a>(Vec<(Duration, &'a Point)>);

impl Draws<'_> {
    /// What it takes of a row, if an export counts as going on that has ended since `since` with no
    /// grant for that. A device that has left its offers since then counts as following them.
    fn with_lost_exports(&self, row: usize, since: Duration, part: fn(&Point) -> &[f64]) -> f64 {
        let newest = self.0[self.0.len() - 1].1;
        let now = part(newest)[row];
        let left = self.0.iter().rev().take_while(|(_, point)| point.offered.is_some()).last();
        if let Some(offered) = newest.offered.as_ref().filter(|_| left.unwrap().0 >= since) {
            return now.min(offered[row]);
        }
        let changes = self.0.windows(2).rev().take_while(|pair| pair[1].0 >= since);
        let lost = changes.filter(|pair| pair[1].1.is_unattended);
        let rise =
            |pair: &[(Duration, &Point)]| (pair[1].1.used[row] - pair[0].1.used[row]).max(0.0);
        now - lost.map(rise).sum::<f64>()
    }
}

#[derive(Debug, Default)]
pub struct Findings {
    /// The instants at which every limit held, and those with an excess that had an excuse.
    pub held: usize,
    pub excused: usize,
    /// Those with an excess that nobody commanded.
    pub uncommanded: usize,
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
    // By row and owner: its limit, and whether it promises it.
    let owners = |fuse: &Fuse| fuse.owners.iter().map(|at| (*at, (fuse.limit, false))).collect();
    let mut rows: Vec<BTreeMap<usize, (f64, bool)>> = site.rows.iter().map(owners).collect();
    let (mut drawn, mut read_at) = (vec![Draws::default(); site.agents.len()], BTreeMap::new());
    let (mut copies, mut cause, mut findings) =
        (BTreeMap::<_, &Vec<f64>>::new(), None, Findings::default());
    let mut ended = Vec::<(Duration, &Vec<f64>)>::new();
    // For each agent, when it put out its newest set-point, if that reports nothing.
    let mut clean = vec![None; site.agents.len()];
    let (mut is_sound, mut at_risk_since) = (true, None);
    for (time, entry) in entries.iter().chain([&(end, Entry::Sound(false))]) {
        let since = time.saturating_sub(STATED + site.settle_time);
        let risk = at_risk_since.map_or(Duration::ZERO, |since| *time - since);
        findings.longest_risk = findings.longest_risk.max(risk);
        if risk > LONGEST_RISK {
            let cause = format!("at {time:?} a sound site has been at risk for {risk:?}: {rows:?}");
            return Err(Breach::AtRisk(cause));
        }
        match *entry {
            Entry::Draw { agent, ref point } => drawn[agent].0.push((*time, point)),
            Entry::Copy { agent, ref used } => _ = copies.insert(agent, used),
            Entry::CopyOff => {
                ended.extend(std::mem::take(&mut copies).into_values().map(|used| (*time, used)))
            }
            Entry::Reading { owner } => _ = read_at.insert(owner, *time),
            Entry::Promise { row, owner, holds } => rows[row].get_mut(&owner).unwrap().1 = holds,
            Entry::Limit { row, owner, limit } => rows[row].get_mut(&owner).unwrap().0 = limit,
            Entry::Cause => cause = Some(*time + AT_ONCE),
            Entry::Sound(is) => is_sound = is,
            Entry::SetPoint { agent, is_clean } => {
                clean[agent] = is_clean.then_some(*time);
                continue;
            }
        }
        let mut is_excused = false;
        let is_promised = |row: usize| rows[row].values().all(|(_, holds)| *holds);
        for (row, owners) in rows.iter().enumerate() {
            let holders = || site.rows[row].holders.iter().map(|holder| &drawn[holder.0]);
            // Equipment that has never had a set-point is outside any promise.
            let points: Option<Vec<_>> =
                holders().map(|draws| Some(draws.0.last()?.1.used[row])).collect();
            let Some(points) = points else { continue };
            let most = |as_of: Duration| {
                let read_by = as_of.max(time.saturating_sub(AFTER_READING + site.settle_time));
                let own = |(owner, (limit, _)): (&usize, &(f64, bool))| {
                    let is_fresh = |(age, _): &(Duration, f64)| {
                        row == 0 && read_at.get(owner).is_some_and(|at| *at + *age >= read_by)
                    };
                    limit + site.meter.filter(is_fresh).map_or(0.0, |(_, room)| room)
                };
                let limit = owners.iter().map(own).sum::<f64>() / owners.len() as f64;
                let lost = ended
                    .iter()
                    .filter(|(at, _)| as_of < *time && *at >= as_of)
                    .map(|(_, used)| used[row].min(0.0));
                let of_copies: f64 = copies.values().map(|used| used[row]).chain(lost).sum();
                limit + 1e-8 * (1.0 + limit.abs()) - of_copies
            };
            let used = points.iter().sum::<f64>();
            if used <= most(*time) {
                continue;
            }
            let fits = |part| {
                holders().map(|own| own.with_lost_exports(row, since, part)).sum::<f64>()
                    <= most(since)
            };
            let is_uncommanded = fits(|point| &point.used);
            if !(is_uncommanded
                || (cause.is_some() && (fits(|point| &point.claimed) || !is_promised(row))))
            {
                return Err(Breach::Broken(format!(
                    "at {time:?} row {row} has {used} of {}: {points:?}, and {copies:?}",
                    most(*time)
                )));
            }
            findings.uncommanded += usize::from(is_uncommanded);
            is_excused = true;
        }
        // A cause has passed once all have answered it, and nobody reports anything.
        let is_calm = !is_excused && (0..rows.len()).all(is_promised);
        cause.take_if(|since| is_calm && clean.iter().all(|time| *time > Some(*since)));
        at_risk_since = at_risk_since.or(Some(*time)).filter(|_| is_sound && !is_calm);
        *(if is_excused { &mut findings.excused } else { &mut findings.held }) += 1;
    }
    Ok(findings)
}
