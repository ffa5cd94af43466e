//! An agent's work within one round: its candidate, its tally, and its report.

use std::sync::Arc;

use super::{Checker, Stage, rank};
use crate::{
    Status,
    check::{View, candidate, root::Root},
    method::Steering,
    state::{Link, Notice, Stop},
    wire::{Control, Informed, RoundId, Tally},
};

impl Checker {
    /// Advances the round as far as the neighbours' messages allow.
    pub fn advance(&mut self, agent: &mut View) -> Result<(), Stop> {
        agent.pending.round = false;
        let id = self.round();
        let all_links = |agent: &View, test: fn(&Link, &Control) -> bool| {
            let passes = |link: &Link| link.in_round(id).is_some_and(|control| test(link, control));
            !agent.pending.negotiation
                && agent.links.iter().filter(|link| link.is_present()).all(passes)
        };
        if matches!(self.stage, Stage::Frozen)
            && all_links(agent, |link, control| control.frozen.len() == 2 * link.mine.len())
        {
            let candidate = candidate::solve(&mut self.round, &mut self.follower, agent)?;
            self.stage = Stage::Solved(Box::new(candidate));
            agent.links.iter_mut().filter(|link| !link.mine.is_empty()).for_each(Link::revise);
        }
        if matches!(self.stage, Stage::Solved(_))
            && all_links(agent, |link, control| control.checked.len() == 2 * link.theirs.len())
            && let Stage::Solved(candidate) = std::mem::replace(&mut self.stage, Stage::Frozen)
        {
            let tally = candidate::tally(&mut self.round, &mut self.follower, agent, *candidate);
            let children = children(agent, id).count();
            self.stage = Stage::Summed(Box::new(tally), children);
        }
        if matches!(self.stage, Stage::Summed(_, children) if reports(agent, id).count() == children)
            && !agent.pending.negotiation
            && let Stage::Summed(mut tally, _) = std::mem::replace(&mut self.stage, Stage::Frozen)
        {
            reports(agent, id).for_each(|child| tally.absorb(child));
            if !tally.is_sound() {
                return Err(Stop::End(Status::Diverged, "the sums of its check overflowed".into()));
            }
            self.report(*tally, agent);
        }
        self.release_controls(agent.links);
        if self.is_due(agent.stamp) && !self.is_over() {
            let Stage::Judged(next) = std::mem::replace(&mut self.stage, Stage::Frozen) else {
                let cause =
                    "its check never finished: a neighbour updates but does not answer checks";
                return Err(Stop::End(Status::Stalled, cause.into()));
            };
            self.enter(Arc::from(next), None, agent);
        }
        self.confirm_verdict(agent);
        Ok(())
    }

    /// Finds out whether the whole island has the verdict. An agent that restarted after its last
    /// report never confirms it, and starts a new epoch instead. No node may have exited by then.
    fn confirm_verdict(&mut self, agent: &mut View) {
        let Stage::Over(known @ (Informed::Sender | Informed::Subtree)) = self.stage else {
            return;
        };
        let (round, parent) = (self.round(), self.parent.map(|at| at as usize));
        let is_leaf = |link: &Link| link.peer_is.is_some_and(|role| role.leaf);
        let confirms = |link: &Link| {
            link.in_round(round).is_some_and(|c| !c.parent || c.informed > Informed::Sender)
        };
        let above = parent
            .map_or(Some(Informed::Island), |at| Some(agent.links[at].in_round(round)?.informed));
        let mut neighbours = agent.links.iter().filter(|link| link.is_present() && !is_leaf(link));
        if !neighbours.all(confirms) {
            return;
        }
        if above == Some(Informed::Island) {
            self.stage = Stage::Over(Informed::Island);
            let is_child = |link: &&mut Link| link.in_round(round).is_some_and(|c| c.parent);
            agent.links.iter_mut().filter(is_child).for_each(Link::revise);
        } else if let (Informed::Sender, Some(parent)) = (known, parent) {
            self.stage = Stage::Over(Informed::Subtree);
            agent.links[parent].revise();
        }
    }

    /// Drops the controls that the round no longer needs. With many agents this saves much memory.
    fn release_controls(&self, links: &mut [Link]) {
        let round = self.round();
        for link in links {
            let Some(control) = link.control.as_deref() else { continue };
            let Some(theirs) = control.directive.as_ref().map(|d| d.round) else {
                link.control = None;
                continue;
            };
            let is_spent = match self.stage {
                _ if theirs != round => theirs < round && !theirs.shares_epoch(round),
                Stage::Summed(..) => !control.parent,
                Stage::Reported(_) | Stage::Judged(_) => true,
                Stage::Outside | Stage::Frozen | Stage::Solved(_) | Stage::Over(_) => false,
            };
            link.control.take_if(|_| is_spent);
        }
    }

    fn report(&mut self, tally: Tally, agent: &mut View) {
        self.steps += 1;
        if let Some(parent) = self.parent {
            self.stage = Stage::Reported(Arc::new(tally));
            agent.links[parent as usize].revise();
        } else if self.round().rank == rank(agent.local.id) {
            let config = agent.config;
            let new = || Box::new(Root::new(config, Steering::new(config)));
            let root = self.root.get_or_insert_with(new);
            let (next, due) = root.conclude(config, &self.round.directive, tally, agent.stamp);
            agent.notices.extend(
                next.previous.clone().map(|summary| Notice::Summary(summary, agent.version)),
            );
            self.follower.note_judgement(&next, self.round.id());
            (self.stage, self.due) = (Stage::Judged(Box::new(next)), due);
        }
    }
}

/// The controls of the agent's children in this round's tree.
fn children<'a>(agent: &'a View, round: RoundId) -> impl Iterator<Item = &'a Control> {
    let present = agent.links.iter().filter(|link| link.is_present());
    present.filter_map(move |link| link.in_round(round)).filter(|control| control.parent)
}

fn reports<'a>(agent: &'a View, round: RoundId) -> impl Iterator<Item = &'a Tally> {
    children(agent, round).filter_map(|control| control.tally.as_deref())
}
