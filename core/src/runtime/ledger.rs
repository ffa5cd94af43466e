//! The checked points of the agents in this process, and the verdicts on them.
//!
//! An agent hands in its candidate before it reports to its parent. When a round's summary is
//! first heard here, all its candidates are kept or discarded at once, so a reading of the ledger
//! never mixes the points of two rounds in one island.

use std::{collections::BTreeMap, sync::Arc};

use rustc_hash::FxHashMap;

use crate::{
    AgentId, AgentResult, Member, SilencePolicy, Status,
    check::Point,
    result::Outcome,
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
    pub controller: bool,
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
    epoch: u64,
    pending: Option<(RoundId, Point)>,
    /// With the number of entries that were kept together.
    kept: Option<(Point, Arc<Summary>, usize)>,
    /// The verdict of the agent's epoch, on its present data.
    verdict: Option<Arc<Summary>>,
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
                epoch: 0,
                pending,
                kept,
                verdict,
            });
        }
        self.edit(place, |entry| {
            (entry.name, entry.active, entry.version, entry.verdict) = (name, true, version, None)
        });
        place
    }

    pub fn leave(&mut self, place: usize) {
        self.edit(place, |entry| (entry.active, entry.verdict) = (false, None));
    }

    /// The agent has moved to another epoch, or has restarted.
    pub fn unsettle(&mut self, place: usize, epoch: u64) {
        self.edit(place, |entry| (entry.epoch, entry.verdict) = (epoch, None));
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
                if summary.status.is_some()
                    && (entry.epoch, entry.version) == (summary.round.epoch, point.version)
                {
                    entry.verdict = Some(summary.clone());
                }
                if summary.keep {
                    entry.kept = Some((point, summary.clone(), places.len()));
                }
            });
        }
        self.residual = Some(summary.residual);
        if let Some(status) = summary.status {
            self.absences += summary.absent.len();
            self.failure |= status != Status::Solved;
            self.islands.iter_mut().for_each(|islands| islands.learn(summary));
        }
        true
    }

    /// The verdict on the members and data as they stand, if there is one.
    ///
    /// A solve ends with the first island that has no answer. A controller waits for them all.
    pub fn verdict(&self) -> Option<(Status, String)> {
        let shared = self.islands.iter().flat_map(|islands| islands.verdicts.values());
        let unsolved = |summary: &Arc<Summary>| {
            summary
                .status
                .filter(|status| *status != Status::Solved)
                .map(|status| (status, summary.message.clone()))
        };
        if !self.controller {
            let local = self
                .entries
                .iter()
                .take_while(|_| self.failure)
                .filter_map(|entry| entry.verdict.as_ref());
            if let Some(failure) = local.chain(shared.clone()).find_map(unsolved) {
                return Some(failure);
            }
        }
        if self.unsettled > self.absences
            || self.islands.as_ref().is_some_and(|all| all.verdicts.len() < all.count)
        {
            return None;
        }

        // A silent agent may still hold a verdict from before it was frozen or dropped.
        let mut excused = vec![false; self.entries.len()];
        for summary in distinct(self.entries.iter().filter_map(|entry| entry.verdict.as_ref())) {
            for place in summary.absent.iter().filter_map(|(id, _)| self.places.get(id)) {
                let own = self.entries[*place].verdict.as_ref();
                excused[*place] |= own.is_none_or(|own| own.round.epoch < summary.round.epoch);
            }
        }
        let counted =
            self.entries.iter().zip(excused).filter(|(entry, excused)| entry.active && !excused);
        let verdicts: Vec<_> =
            counted.map(|(entry, _)| entry.verdict.as_ref()).collect::<Option<_>>()?;
        let verdicts = distinct(verdicts.into_iter());
        let gone =
            |id: AgentId| self.places.get(&id).is_some_and(|place| !self.entries[*place].active);
        let mut named = (verdicts.iter()).flat_map(|summary| {
            summary.roster.iter().map(Member::agent).chain(summary.absent.iter().map(|(id, _)| *id))
        });
        if named.any(gone) {
            return None;
        }
        Some(
            verdicts
                .into_iter()
                .chain(shared)
                .find_map(unsolved)
                .unwrap_or((Status::Solved, String::new())),
        )
    }

    /// The points kept, with their totals.
    pub fn outcome(&self) -> Outcome {
        // A round counts while all its entries still keep it, and one of them has not left.
        let mut holders: FxHashMap<RoundId, (usize, bool)> = FxHashMap::default();
        for (entry, (_, summary, _)) in self.kept() {
            let (count, active) = holders.entry(summary.round).or_default();
            (*count, *active) = (*count + 1, *active || entry.active);
        }
        let whole = || {
            self.kept().filter(|(_, (_, summary, count))| holders[&summary.round] == (*count, true))
        };
        let agents: Vec<AgentResult> = whole()
            .map(|(entry, (point, summary, _))| AgentResult {
                id: entry.id,
                name: entry.name.clone(),
                point: point.clone(),
                infeasible: summary.status == Some(Status::Infeasible),
            })
            .collect();
        let mut summaries = distinct(whole().map(|(_, (_, summary, _))| summary));
        let here: Vec<AgentId> = summaries.iter().map(|summary| summary.island).collect();
        let shared = self.islands.iter().flat_map(|islands| islands.verdicts.values());
        summaries.extend(shared.filter(|summary| here.binary_search(&summary.island).is_err()));
        summaries.sort_by_key(|summary| summary.island);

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
            summaries.iter().fold([0.0; 3], |[objective, violation, gap], summary| {
                [objective + summary.objective, summary.violation.max(violation), gap + summary.gap]
            })
        });
        let counted = summaries
            .iter()
            .fold(0_usize, |count, summary| count.saturating_add(summary.members as usize));
        let agent_count = if complete { counted } else { counted.max(active().count()) };
        Outcome { totals, agents, agent_count, members, absent: absent.into_iter().collect() }
    }

    /// By rising id.
    fn kept(&self) -> impl Iterator<Item = (&Entry, &(Point, Arc<Summary>, usize))> {
        let entries = self.places.values().map(|place| &self.entries[*place]);
        entries.filter_map(|entry| Some((entry, entry.kept.as_ref()?)))
    }
}

/// One of each, by island.
fn distinct<'a>(summaries: impl Iterator<Item = &'a Arc<Summary>>) -> Vec<&'a Arc<Summary>> {
    let keyed: BTreeMap<_, _> =
        summaries.map(|summary| ((summary.island, summary.round), summary)).collect();
    keyed.into_values().collect()
}
