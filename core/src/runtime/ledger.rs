//! The checked points of the agents in this process, and the verdicts on them.
//!
//! An agent hands in its candidate before it reports to its parent. When a round's summary is
//! first heard here, all its candidates are kept or discarded at once, so a reading of the ledger
//! never mixes the points of two rounds in one island.

use std::{collections::BTreeMap, sync::Arc};

use rustc_hash::FxHashMap;

use crate::{
    AgentId, AgentResult, Member, SilencePolicy, Status,
    check::MOST_REFINEMENT,
    result::Point,
    result::{Outcome, Sums},
    wire::{RoundId, Summary},
};

#[derive(Default)]
pub(crate) struct Ledger {
    entries: Vec<Entry>,
    places: BTreeMap<AgentId, usize>,
    /// The entries with a candidate in each round that has no summary yet.
    rounds: FxHashMap<RoundId, Vec<usize>>,
    unsettled: usize,
    /// The most agents that any verdicts have called absent.
    absences: usize,
    failure: bool,
    /// The places whose oracle has no minimiser for its present data, and why.
    impasses: BTreeMap<usize, (Status, String)>,
    pub controller: bool,
    pub tolerance: f64,
    /// Whether islands may be asked for a tighter gap.
    pub may_refine: bool,
    pub residual: Option<f64>,
    pub islands: Option<Islands>,
}

/// The verdicts of all islands, wherever they run, when heralds share them.
#[derive(Default)]
pub(crate) struct Islands {
    pub count: usize,
    pub verdicts: BTreeMap<AgentId, Arc<Summary>>,
    pub revision: u64,
}

struct Entry {
    id: AgentId,
    name: Arc<str>,
    active: bool,
    version: u64,
    /// Absent until the agent first starts.
    epoch: Option<u64>,
    pending: Option<(RoundId, Point)>,
    /// With the number of entries that were kept together.
    kept: Option<(Point, Arc<Summary>, usize)>,
    /// The verdict of the agent's epoch, on its present data, and how many entries reached it.
    verdict: Option<(Arc<Summary>, usize)>,
    /// How many verdicts the agent has taken part in.
    verdicts: u64,
}

impl Entry {
    fn verdict(&self) -> Option<&Arc<Summary>> {
        self.verdict.as_ref().map(|(summary, _)| summary)
    }
}

impl Islands {
    pub fn learn(&mut self, verdict: &Arc<Summary>) {
        if verdict.status.is_some()
            && self.verdicts.get(&verdict.island).is_none_or(|old| old.round < verdict.round)
        {
            self.verdicts.insert(verdict.island, verdict.clone());
            self.revision += 1;
        }
    }
}

impl Ledger {
    /// Enters an agent, or its new data, and returns its place.
    pub fn enter(&mut self, id: AgentId, name: Arc<str>, version: u64) -> usize {
        let place = *self.places.entry(id).or_insert(self.entries.len());
        if place == self.entries.len() {
            let (pending, kept, verdict) = (None, None, None);
            self.entries.push(Entry {
                id,
                name: name.clone(),
                active: false,
                version,
                epoch: None,
                pending,
                kept,
                verdict,
                verdicts: 0,
            });
        }
        self.impasses.remove(&place);
        self.edit(place, |entry| {
            (entry.name, entry.active, entry.version, entry.verdict) = (name, true, version, None)
        });
        place
    }

    pub fn verdicts(&self, place: usize) -> u64 {
        self.entries[place].verdicts
    }

    /// Takes an oracle's own verdict on its data, and returns whether that data is still in use.
    pub fn impasse(&mut self, place: usize, version: u64, status: Status, message: String) -> bool {
        let current = self.entries[place].active && self.entries[place].version == version;
        self.impasses.extend(current.then_some((place, (status, message))));
        current
    }

    pub fn leave(&mut self, place: usize) {
        self.impasses.remove(&place);
        self.edit(place, |entry| (entry.active, entry.verdict) = (false, None));
    }

    /// The agent starts afresh. Returns an epoch above all that it has been in.
    pub fn start(&mut self, place: usize) -> u64 {
        let epoch = self.entries[place].epoch.map_or(0, |last| last + 1);
        self.unsettle(place, epoch);
        epoch
    }

    /// The agent has moved to another epoch.
    pub fn unsettle(&mut self, place: usize, epoch: u64) {
        self.edit(place, |entry| (entry.epoch, entry.verdict) = (Some(epoch), None));
    }

    fn edit(&mut self, place: usize, change: impl FnOnce(&mut Entry)) {
        let entry = &mut self.entries[place];
        self.unsettled -= usize::from(entry.active && entry.verdict.is_none());
        change(entry);
        self.unsettled += usize::from(entry.active && entry.verdict.is_none());
    }

    pub fn candidate(&mut self, place: usize, round: RoundId, point: Point) {
        if let Some((abandoned, _)) = self.entries[place].pending.replace((round, point)) {
            self.rounds.remove(&abandoned);
        }
        self.rounds.entry(round).or_default().push(place);
    }

    /// Returns whether the summary is news here.
    pub fn summary(&mut self, summary: &Arc<Summary>) -> bool {
        let Some(places) = self.rounds.remove(&summary.round) else { return false };
        for &place in &places {
            self.edit(place, |entry| {
                let Some((_, point)) = entry.pending.take() else { return };
                entry.verdicts += u64::from(summary.status.is_some());
                if summary.status.is_some()
                    && (entry.epoch, entry.version) == (Some(summary.round.epoch), point.version)
                {
                    entry.verdict = Some((summary.clone(), places.len()));
                }
                if summary.keep {
                    entry.kept = Some((point, summary.clone(), places.len()));
                }
            });
        }
        self.residual = Some(summary.residual);
        if let Some(status) = summary.status {
            self.absences += summary.absent.len();
            self.failure |= !matches!(status, Status::Solved | Status::Unbounded);
            self.islands.iter_mut().for_each(|islands| islands.learn(summary));
        }
        true
    }

    /// The verdict on the members and data as they stand, if there is one.
    ///
    /// A solve ends with the first island that has no answer. A controller waits for them all.
    pub fn verdict(&self) -> Option<(Status, String)> {
        if let Some(impasse) = self.impasses.values().next() {
            return Some(impasse.clone());
        }
        let shared = self.islands.iter().flat_map(|islands| islands.verdicts.values());
        // One island's unbounded cost counts only once every other is known to be feasible.
        let gravity = |summary: &&Arc<Summary>| match summary.status {
            None | Some(Status::Solved) => 0,
            Some(Status::Unbounded) => 1,
            Some(Status::Infeasible) => 3,
            Some(_) => 2,
        };
        let gravest = |verdicts: Vec<&Arc<Summary>>, least: u8| {
            let worst =
                verdicts.into_iter().rev().max_by_key(gravity).filter(|v| gravity(v) >= least)?;
            Some((worst.status?, worst.message.clone()))
        };
        if !self.controller {
            let local = self.entries.iter().take_while(|_| self.failure).filter_map(Entry::verdict);
            if let Some(failure) = gravest(local.chain(shared.clone()).collect(), 2) {
                return Some(failure);
            }
        }
        let members = self.settled()?;
        let verdicts = distinct(members.iter().filter_map(|entry| entry.verdict()));
        let failure = gravest(verdicts.into_iter().chain(shared).collect(), 1);
        failure.or_else(|| self.refinement().is_none().then(|| (Status::Solved, String::new())))
    }

    /// The refinement at which the islands must be solved again, if each is solved but their costs
    /// cancel so far that the total is not.
    pub fn refinement(&self) -> Option<u8> {
        let members = self.settled().filter(|_| self.may_refine)?;
        let here = distinct(members.iter().filter_map(|entry| entry.verdict()));
        let verdicts = self.with_other_islands(here);
        let level = |v: &&Arc<Summary>| v.refinement.filter(|_| v.status == Some(Status::Solved));
        let levels: Vec<u8> = verdicts.iter().map(level).collect::<Option<_>>()?;
        let most = *levels.iter().max().filter(|_| levels.len() > 1)?;
        // Processes hear of verdicts at different times, so all must judge those of one level.
        if self.islands.is_some() && levels.iter().any(|level| *level < most) {
            return Some(most);
        }
        let least = levels.into_iter().min()?;
        let Sums { objective, gap, .. } = Sums::of(&verdicts);
        (gap > self.tolerance * objective.abs() && least < MOST_REFINEMENT).then_some(least + 1)
    }

    /// Adds the verdicts of the islands that are not among those `here`, which are in order.
    fn with_other_islands<'a>(&'a self, mut here: Vec<&'a Arc<Summary>>) -> Vec<&'a Arc<Summary>> {
        let known: Vec<AgentId> = here.iter().map(|summary| summary.island).collect();
        let shared = self.islands.iter().flat_map(|islands| islands.verdicts.values());
        here.extend(shared.filter(|summary| known.binary_search(&summary.island).is_err()));
        here.sort_by_key(|summary| summary.island);
        here
    }

    /// The members by rising id, if verdicts on the system as it stands cover them all.
    fn settled(&self) -> Option<Vec<&Entry>> {
        if self.unsettled > self.absences
            || self.islands.as_ref().is_some_and(|all| all.verdicts.len() < all.count)
        {
            return None;
        }
        let mut excused = vec![false; self.entries.len()];
        for summary in distinct(self.entries.iter().filter_map(Entry::verdict)) {
            for &place in summary.absent.iter().filter_map(|(id, _)| self.places.get(id)) {
                excused[place] = self.entries[place].active.then_some(true)?;
            }
        }
        let present = self.places.values().filter(|place| !excused[**place]);
        let members: Vec<&Entry> =
            present.map(|place| &self.entries[*place]).filter(|entry| entry.active).collect();

        // An agent that is down or cut off still holds its verdict after others in it have left,
        // changed or been given up on. So a verdict stands only while all who reached it hold it.
        let mut missing: FxHashMap<RoundId, usize> = FxHashMap::default();
        for entry in &members {
            let (summary, count) = entry.verdict.as_ref()?;
            let missing = missing.entry(summary.round).or_insert(*count);
            *missing = missing.saturating_sub(1);
        }
        missing.values().all(|count| *count == 0).then_some(members)
    }

    /// The points kept, with their totals.
    pub fn outcome(&self) -> Outcome {
        let everyone = || self.places.values().map(|place| &self.entries[*place]).collect();
        let entries: Vec<&Entry> = self.settled().unwrap_or_else(everyone);
        let kept = || entries.iter().filter_map(|entry| Some((entry, entry.kept.as_ref()?)));
        // A round counts while all its entries still keep it, and one of them has not left.
        let mut holders: FxHashMap<RoundId, (usize, bool)> = FxHashMap::default();
        for (entry, (_, summary, _)) in kept() {
            let (count, active) = holders.entry(summary.round).or_default();
            (*count, *active) = (*count + 1, *active || entry.active);
        }
        let whole =
            || kept().filter(|(_, (_, summary, count))| holders[&summary.round] == (*count, true));
        let agents: Vec<AgentResult> = whole()
            .map(|(entry, (point, summary, _))| AgentResult {
                id: entry.id,
                name: entry.name.clone(),
                point: point.clone(),
                infeasible: summary.status == Some(Status::Infeasible),
            })
            .collect();
        let summaries =
            self.with_other_islands(distinct(whole().map(|(_, (_, summary, _))| summary)));

        let absent: BTreeMap<AgentId, SilencePolicy> =
            summaries.iter().flat_map(|s| s.absent.iter().copied()).collect();
        let mut members: Vec<Member> =
            summaries.iter().flat_map(|summary| summary.roster.iter().copied()).collect();
        members.extend(agents.iter().map(|agent| Member::new(agent.id, agent.version())));
        members.sort_unstable();
        members.dedup();

        let covered = |id: &AgentId| {
            absent.contains_key(id) || agents.binary_search_by_key(id, |a| a.id).is_ok()
        };
        let active = || self.entries.iter().filter(|entry| entry.active);
        let complete = active().all(|entry| covered(&entry.id))
            && self.islands.as_ref().is_none_or(|islands| summaries.len() >= islands.count);
        // A controller's newcomers have no point yet, which the list of members shows.
        let totals = (complete || (self.controller && !summaries.is_empty())).then(|| {
            let mut sums = Sums::of(&summaries);
            let misses = summaries.len() > 1 && sums.gap > self.tolerance * sums.objective.abs();
            sums.lower_bound.take_if(|_| misses && !self.may_refine);
            sums
        });
        let counted = summaries
            .iter()
            .fold(0_usize, |count, summary| count.saturating_add(summary.members as usize));
        let agent_count = if complete { counted } else { counted.max(active().count()) };
        Outcome { totals, agents, agent_count, members, absent: absent.into_iter().collect() }
    }
}

/// One of each, by island.
fn distinct<'a>(summaries: impl Iterator<Item = &'a Arc<Summary>>) -> Vec<&'a Arc<Summary>> {
    let keyed: BTreeMap<_, _> =
        summaries.map(|summary| ((summary.island, summary.round), summary)).collect();
    keyed.into_values().collect()
}
