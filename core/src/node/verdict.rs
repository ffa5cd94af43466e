//! Puts the verdicts of islands together, and decides whether they are an answer.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{
    Node,
    members::Entry,
    results::{self, distinct, verdict},
};
use crate::{
    AgentId, Status,
    check::MOST_REFINEMENT,
    result::{Answer, Outcome, Sums},
    wire::{Census, Summary},
};

/// One island's unbounded cost counts only once every other is known to be feasible.
fn gravity(summary: &Summary) -> u8 {
    match summary.status {
        None | Some(Status::Solved | Status::Feasible) => 0,
        Some(Status::Unbounded) => 1,
        Some(Status::Infeasible) => 3,
        Some(_) => 2,
    }
}

fn gravest<'a>(
    verdicts: impl Iterator<Item = &'a Arc<Summary>>,
    least: u8,
) -> Option<&'a Arc<Summary>> {
    verdicts.min_by_key(|v| std::cmp::Reverse(gravity(v))).filter(|v| gravity(v) >= least)
}

impl Node {
    /// The verdict on the members and data as they stand, if there is one.
    pub(super) fn verdict(&self) -> Option<Answer> {
        let verdicts = self.deciding().filter(|verdicts| self.lag(verdicts).is_none())?;
        let unproven = verdicts.iter().copied().find(|v| v.status == Some(Status::Feasible));
        let Some(worst) = gravest(verdicts.into_iter(), 1) else {
            return Some(match unproven {
                Some(verdict) => self.answer(Status::Feasible, verdict.message.clone()),
                None => self.answer(Status::Solved, String::new()),
            });
        };
        // It may be another node's, and of a round that has left out the agents here.
        let mut outcome = self.outcome();
        outcome.absent.extend(&worst.absent);
        outcome.absent.sort_by_key(|(id, _)| *id);
        outcome.absent.dedup_by_key(|(id, _)| *id);
        Some(self.explain(worst.status?, worst.message.clone(), outcome))
    }

    /// The verdicts that decide the run, if there are any.
    ///
    /// A solve ends with the first island that has no answer. A controller waits for them all.
    pub(super) fn deciding(&self) -> Option<Vec<&Arc<Summary>>> {
        let heard = || self.exchange.iter().flat_map(|exchange| exchange.heard());
        let declared = self.results.declared(&self.members).into_iter();
        if let Some(declared) = gravest(declared.chain(heard().filter(|v| v.is_declared())), 1) {
            return Some(vec![declared]);
        }
        if !self.config.controller
            && let Some(failure) =
                gravest(self.results.failures(&self.members).into_iter().chain(heard()), 2)
        {
            return Some(vec![failure]);
        }
        self.islands().filter(|islands| self.refinement(islands).is_none())
    }

    /// The verdicts of all islands that this node waits for, once they cover every agent.
    pub(super) fn islands(&self) -> Option<Vec<&Arc<Summary>>> {
        let covered = self.results.covered(&self.members, self.member_count)?;
        let here = distinct(covered.into_iter().filter_map(verdict));
        let Some(exchange) = &self.exchange else { return Some(here) };
        let (own, census) = self.census();
        let (all, complete) = exchange.verdicts(&own, &census);
        let holds = |id, round| {
            let held =
                |entry: &Entry| entry.verdict.as_ref().is_some_and(|v| v.summary.round == round);
            self.members.get(id).is_none_or(held)
        };
        let rounds: BTreeSet<_> = all.iter().map(|verdict| verdict.round).collect();
        let current = here.iter().all(|own| rounds.contains(&own.round))
            && all.iter().all(|v| v.roster.iter().all(|member| holds(member.agent(), v.round)));
        (complete && current).then_some(all)
    }

    /// The verdicts that agents here hold, and how many hold each.
    pub(super) fn census(&self) -> (Vec<&Arc<Summary>>, Census) {
        let mut held = BTreeMap::<_, (&Arc<Summary>, u64)>::new();
        for summary in self.members.current().filter_map(verdict) {
            held.entry((summary.island, summary.round)).or_insert((summary, 0)).1 += 1;
        }
        let declared = self.results.declared(&self.members).map(|summary| (summary, 0));
        let (verdicts, holders) = held.into_values().chain(declared).unzip();
        (verdicts, Census { agents: self.member_count as u64, holders })
    }

    /// The refinement at which `islands` must be solved again, if each is solved but their costs
    /// cancel so far that the total is not.
    pub(super) fn refinement(&self, islands: &[&Arc<Summary>]) -> Option<u8> {
        let level = |v: &&Arc<Summary>| v.refinement.filter(|_| v.status == Some(Status::Solved));
        let levels: Vec<u8> = islands.iter().map(level).collect::<Option<_>>()?;
        let most = *levels.iter().max().filter(|_| levels.len() > 1 && self.may_refine())?;
        // Nodes hear of verdicts at different times, so all must judge those of one level.
        if self.exchange.is_some() && levels.iter().any(|level| *level < most) {
            return Some(most);
        }
        let least = levels.into_iter().min().filter(|least| *least < MOST_REFINEMENT)?;
        self.misses_tolerance(Sums::of(islands)).then_some(least + 1)
    }

    /// Nodes of a solve that see different islands would not agree on whether to go on.
    fn may_refine(&self) -> bool {
        self.config.controller || self.members.is_alone() || self.exchange.is_some()
    }

    fn misses_tolerance(&self, sums: Sums) -> bool {
        sums.gap > self.config.settings.tolerance * sums.objective.abs()
    }

    /// The point as it stands, under this status.
    pub(super) fn answer(&self, status: Status, message: String) -> Answer {
        self.explain(status, message, self.outcome())
    }

    /// Says in a verdict's message whom it goes without.
    fn explain(&self, status: Status, mut message: String, outcome: Outcome) -> Answer {
        if !(status.has_answer() || matches!(status, Status::Infeasible | Status::Unbounded)) {
            return Answer { status, message, outcome };
        }
        let is_silent = |id| outcome.isolated.iter().all(|(other, _)| *other != id);
        let silent = (outcome.absent.iter().filter(|(id, _)| is_silent(*id)))
            .map(|(id, policy)| format!("{} ({policy})", self.members.describe(*id)));
        let isolated = outcome.isolated.iter().map(|(_, cause)| cause.clone());
        let kinds = [
            ("silent agents", "silent", silent.collect::<Vec<_>>().join(", ")),
            ("agents held at a safe point", "held", isolated.collect::<Vec<_>>().join("; ")),
        ];
        for (kind, state, listed) in kinds.into_iter().filter(|(.., listed)| !listed.is_empty()) {
            message += if message.is_empty() { "" } else { "; " };
            message += &match status {
                Status::Solved | Status::Feasible => {
                    format!("{status} without the costs of {kind}: {listed}")
                }
                _ => format!("this holds only while these are {state}: {listed}"),
            };
        }
        Answer { status, message, outcome }
    }

    /// The points kept, with their totals.
    fn outcome(&self) -> Outcome {
        let covered = self.results.covered(&self.members, self.member_count);
        let entries = covered.unwrap_or_else(|| self.members.all().collect());
        let (agents, mut summaries) = results::kept(&entries);
        let mut all_islands = true;
        if let Some(exchange) = &self.exchange {
            let (own, census) = self.census();
            let (others, complete) = exchange.verdicts(&own, &census);
            let here = summaries.len();
            for other in others.into_iter().filter(|other| !other.is_declared()) {
                let known = summaries[..here].binary_search_by_key(&other.island, |s| s.island);
                summaries.extend(known.is_err().then_some(other));
            }
            summaries.sort_by_key(|summary| summary.island);
            all_islands = complete || summaries.len() >= exchange.islands();
        }
        let mut outcome = results::outcome(agents, &summaries);
        let Outcome { agents, absent, .. } = &outcome;
        let is_covered = |id| {
            agents.binary_search_by_key(&id, |agent| agent.id).is_ok()
                || absent.binary_search_by_key(&id, |(id, _)| *id).is_ok()
        };
        if !(all_islands && self.members.current().all(|(id, _)| is_covered(id))) {
            outcome.agent_count = outcome.agent_count.max(self.member_count);
            // A controller's newcomers have no point yet, which the list of members shows.
            outcome.totals.take_if(|_| !self.config.controller || summaries.is_empty());
        }
        let is_newest = |(id, entry): (AgentId, &Entry)| {
            let at = outcome.agents.binary_search_by_key(&id, |agent| agent.id);
            at.is_ok_and(|at| outcome.agents[at].version() == entry.version)
        };
        outcome.is_current = self.step.is_none_or(|step| outcome.step == Some(step))
            && self.members.current().all(is_newest);
        if let Some(sums) = outcome.totals.as_mut().filter(|_| summaries.len() > 1) {
            let is_rounded = summaries.iter().any(|own| own.status == Some(Status::Feasible));
            let misses = self.misses_tolerance(*sums) && !self.may_refine() && !is_rounded;
            sums.lower_bound.take_if(|_| misses);
        }
        outcome
    }
}
