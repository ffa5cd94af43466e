//! What a holder tells its owners.

use std::time::Duration;

use super::Holder;
use crate::{
    guard::{ROUNDING, View, idle::IdlePoint, micros, term::Term},
    wire::{TermUsage, Usage},
};

impl Holder {
    /// Tells each owner what is in use and what is wanted, where that has changed.
    pub(super) fn report(&mut self, agent: &mut View, idle: &IdlePoint, now: Duration) {
        let (local, worst) = (&*agent.local, self.worst(agent.local, idle));
        for (at, lease) in self.leases.iter_mut().enumerate() {
            let usage = |(index, term): (usize, &Term)| {
                let [held, lapsed] = self.outstanding.most(index);
                let fallback = lapsed.max(term.wanted_fallback());
                let needs = self.after_cuts.iter().map(|at| term.at(at));
                let plan = self.usable.as_ref().filter(|_| !term.is_shut_out(&self.terms));
                let span = self.bidder.span(term);
                let planned = term.at(plan.unwrap_or(&self.plan.choice));
                let want = needs.fold(span.map_or(planned, |[_, high]| high), f64::max);
                let is_under = want < term.idle && term.idle - want <= ROUNDING * idle.sizes[index];
                let mut points = self.points.iter().chain([&idle.choice]);
                let has_exports = points.any(|point| point.offset(&term.offsets) > 0.0);
                let unaided = if has_exports { term.gross(&idle.choice) + term.rise } else { 0.0 };
                let usage = TermUsage {
                    place: term.place,
                    allowance: term.allowance,
                    used: self.newest.as_ref().map(|newest| newest.allowances[index].part.1),
                    held: Some(held).filter(|held| held.is_finite()),
                    fallback: term.counted_fallback.into_iter().fold(fallback, f64::max),
                    want: if is_under { term.idle } else { want },
                    lack: term.lack(&self.terms, want),
                    rest: term.idle + term.lack(&self.terms, term.idle),
                    least: idle.least[index],
                    fixed: term.uncontrolled.is_some()
                        || local.magnitudes.iter().all(|slope| slope.term as usize != term.term),
                    rise: term.rise,
                    unattended: term.uncontrolled.unwrap_or(0.0).max(unaided),
                    owners: term.pool.len() as u32,
                    base: span.map(|[low, high]| low + (want - high).max(0.0)),
                    shortfall: span.and_then(|_| term.shortfall(&self.terms)),
                    runaway: false,
                };
                worst
                    .as_ref()
                    .map_or(usage, |worst| usage.out_of_control(term.used(&self.terms, worst)))
            };
            let terms = self.terms.iter().enumerate().filter(|(_, term)| term.lease == at);
            let owner = lease.peer.map(|link| agent.links[link].peer);
            let revisions = agent.config.revisions.as_ref().zip(owner);
            let usage = Usage {
                session: self.session,
                step: agent.step,
                moving: self.plan.is_moving,
                isolated: local.isolated.is_some(),
                fresh_until: self.fresh_until.map(micros),
                revision: revisions.map_or(0, |(all, owner)| all.see(owner, lease.revision())),
                bids: match worst {
                    None => self.bidder.bids(
                        at,
                        &Vec::from_iter(terms.clone().map(|(_, own)| own.term)),
                        now,
                    ),
                    Some(_) => Vec::new(),
                },
                terms: terms.map(usage).collect(),
                ..Usage::default()
            };
            let is_lossy = agent.is_remote(lease.peer);
            let old = lease.usage.clone().filter(|old| old.pause > 0);
            if lease.report(usage, &self.outstanding, (&agent.config.settings, is_lossy), now) {
                let repeats =
                    old.zip(lease.usage.as_ref()).is_some_and(|(old, new)| old.is_repeated_by(new));
                lease.peer.inspect(|link| agent.links[*link].revise_allowances(repeats));
            }
        }
    }
}
