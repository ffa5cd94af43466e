//! The checked points of a node's agents, and the verdicts on them.
//!
//! An agent hands in its candidate before it reports to its parent. When a round's summary is
//! first heard here, all its candidates are kept or discarded at once, so a result never mixes the
//! points of two rounds in one island.

use std::{collections::BTreeMap, sync::Arc};

use rustc_hash::FxHashMap;

use super::members::{Entry, Judged, Members};
use crate::{
    AgentId, AgentResult, Member, SilencePolicy, Status,
    result::{Outcome, Point, Sums},
    wire::{RoundId, Summary},
};

#[derive(Default)]
pub(super) struct Results {
    /// The agents with a candidate in each round that has no summary yet.
    rounds: FxHashMap<RoundId, Vec<AgentId>>,
    /// The verdicts without a check that agents here have declared or heard.
    declared: BTreeMap<AgentId, Arc<Summary>>,
    /// How many members have a verdict.
    settled: usize,
    /// The most agents that any verdicts have called absent.
    absences: usize,
    /// Whether some verdict has left an island without an answer.
    has_failed: bool,
    pub residual: Option<f64>,
}

impl Results {
    /// The agent has moved to another epoch, has new data, or has left.
    pub fn unsettle(&mut self, id: AgentId, entry: &mut Entry) {
        self.settled -= usize::from(entry.verdict.take().is_some());
        self.declared.remove(&id);
    }

    /// Gives up the round in which the agent has a candidate, which then cannot be whole.
    pub fn withdraw(&mut self, entry: &mut Entry) {
        if let Some((round, _)) = entry.candidate.take() {
            self.rounds.remove(&round);
        }
    }

    pub fn candidate(&mut self, id: AgentId, entry: &mut Entry, round: RoundId, point: Point) {
        self.withdraw(entry);
        entry.candidate = Some((round, point));
        self.rounds.entry(round).or_default().push(id);
    }

    /// Takes in a summary that agent `id` has heard, and says whether it is news here.
    pub fn summary(&mut self, members: &mut Members, id: AgentId, summary: &Arc<Summary>) -> bool {
        if summary.is_declared() {
            let known = self.declared.values().next().is_some_and(|old| old.round == summary.round);
            self.declared.insert(id, summary.clone());
            return !known;
        }
        let Some(agents) = self.rounds.remove(&summary.round) else { return false };
        let judged = Judged { summary: summary.clone(), here: agents.len() };
        for id in agents {
            let Some(entry) = members.get_mut(id) else { continue };
            let Some((_, point)) = entry.candidate.take() else { continue };
            let current = (entry.epoch, entry.version) == (summary.round.epoch, point.version);
            if summary.status.is_some() {
                entry.faults = 0;
                if current && entry.is_member() && entry.reopenings == 0 {
                    self.settled += usize::from(entry.verdict.replace(judged.clone()).is_none());
                }
            }
            if summary.keep {
                entry.kept = Some((point, judged.clone()));
            }
        }
        self.residual = Some(summary.residual);
        if let Some(status) = summary.status {
            self.absences = self.absences.saturating_add(summary.absent.len());
            self.has_failed |=
                !matches!(status, Status::Solved | Status::Feasible | Status::Unbounded);
        }
        true
    }

    /// A declared verdict that still holds. One from this node holds while its agent stands by it.
    pub fn declared(&self, members: &Members) -> Option<&Arc<Summary>> {
        let stands = |id| members.get(id).is_none() || self.declared.contains_key(&id);
        self.declared.values().find(|summary| stands(summary.island))
    }

    /// The verdicts that agents here hold, once one of them is no answer.
    pub fn failures<'a>(&self, members: &'a Members) -> Vec<&'a Arc<Summary>> {
        distinct(members.current().take_while(|_| self.has_failed).filter_map(verdict))
    }

    /// The `count` members but the absent, if verdicts on the system as it stands cover them all.
    pub fn covered<'a>(
        &self,
        members: &'a Members,
        count: usize,
    ) -> Option<Vec<(AgentId, &'a Entry)>> {
        if self.settled.saturating_add(self.absences) < count {
            return None;
        }
        let verdicts = distinct(members.current().filter_map(verdict));
        let absent: BTreeMap<_, _> = verdicts.iter().flat_map(|verdict| verdict.silent()).collect();
        if absent.keys().any(|id| members.get(*id).is_some_and(|entry| !entry.is_member())) {
            return None;
        }
        let present: Vec<_> =
            members.current().filter(|(id, _)| !absent.contains_key(id)).collect();

        // An agent that is down or cut off still holds its verdict after others in it have left,
        // changed or been given up on. So a verdict stands only while all who reached it hold it.
        let mut missing: FxHashMap<RoundId, usize> = FxHashMap::default();
        for (_, entry) in &present {
            let Judged { summary, here } = entry.verdict.as_ref()?;
            let missing = missing.entry(summary.round).or_insert(*here);
            *missing = missing.saturating_sub(1);
        }
        missing.values().all(|count| *count == 0).then_some(present)
    }
}

pub(super) fn verdict((_, entry): (AgentId, &Entry)) -> Option<&Arc<Summary>> {
    Some(&entry.verdict.as_ref()?.summary)
}

/// One of each, by island.
pub(super) fn distinct<'a>(
    summaries: impl Iterator<Item = &'a Arc<Summary>>,
) -> Vec<&'a Arc<Summary>> {
    let keyed: BTreeMap<_, _> =
        summaries.map(|summary| ((summary.island, summary.round), summary)).collect();
    keyed.into_values().collect()
}

/// The points that `entries` have kept, and the summaries of their rounds.
pub(super) fn kept<'a>(
    entries: &[(AgentId, &'a Entry)],
) -> (Vec<AgentResult>, Vec<&'a Arc<Summary>>) {
    let kept =
        || entries.iter().filter_map(|(id, entry)| Some((*id, *entry, entry.kept.as_ref()?)));
    // A round counts while all its entries still keep it, and one of them has not left.
    let mut holders: FxHashMap<RoundId, (usize, bool)> = FxHashMap::default();
    for (_, entry, (_, judged)) in kept() {
        let (count, member) = holders.entry(judged.summary.round).or_default();
        (*count, *member) = (*count + 1, *member || entry.is_member());
    }
    let whole = || kept().filter(|(.., (_, j))| holders[&j.summary.round] == (j.here, true));
    let agents = whole().map(|(id, entry, (point, judged))| AgentResult {
        id,
        name: entry.name.clone(),
        point: point.clone(),
        infeasible: judged.summary.status == Some(Status::Infeasible),
    });
    (agents.collect(), distinct(whole().map(|(.., (_, judged))| &judged.summary)))
}

/// Lists who took part in the point that `agents` and `summaries` make up, and who was absent.
pub(super) fn outcome(agents: Vec<AgentResult>, summaries: &[&Arc<Summary>]) -> Outcome {
    let absent: BTreeMap<AgentId, SilencePolicy> =
        summaries.iter().flat_map(|s| s.absent.iter().copied()).collect();
    let mut members: Vec<Member> =
        summaries.iter().flat_map(|summary| summary.roster.iter().copied()).collect();
    let step = summaries.first().and_then(|first| first.step);
    let step = step.filter(|_| summaries.iter().all(|summary| summary.step == step));
    members.extend(agents.iter().map(|agent| Member::new(agent.id, agent.version(), step)));
    members.sort_by_key(|member| (member.agent(), member.version()));
    members.dedup_by_key(|member| (member.agent(), member.version()));
    let isolated = summaries.iter().flat_map(|summary| summary.isolated.iter().cloned()).collect();
    let agent_count = summaries.iter().fold(0_usize, |n, s| n.saturating_add(s.members as usize));
    let (totals, absent) = (Some(Sums::of(summaries)), absent.into_iter().collect());
    Outcome { totals, agents, agent_count, members, absent, isolated, step, is_current: false }
}
