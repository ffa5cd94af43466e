//! Chooses a holder's set-point, and puts it out.

use std::time::Duration;

use super::{FORGOTTEN, Holder};
use crate::{
    Allowance, EventKind, SetPoint,
    guard::{
        ROUNDING, View,
        chooser::Chooser,
        idle::IdlePoint,
        loan::loan,
        search::Choice,
        term::{Standing, Term},
    },
    state::{Notice, Stop},
};

/// A renewal alone is put out once it adds the time that was left, divided by this.
const RENEWAL_SHOWN: u32 = 6;

impl Holder {
    /// Hands out a set-point, if what may be applied has changed.
    pub(super) fn put_out(
        &mut self,
        agent: &mut View,
        idle: &IdlePoint,
        now: Duration,
    ) -> Result<(), Stop> {
        let unpriced = self.terms.iter().filter(|term| term.outlives_an_owner(&self.terms));
        let unpriced = Vec::from_iter(unpriced.map(|term| term.term));
        let has_moved = self.plan.follow(agent, &idle.choice, self.has_terms(), &unpriced, now)?;
        self.must_choose |= has_moved;
        if !self.bidder.discrete.is_empty() {
            self.follow_turns(agent, idle, has_moved, now)?;
        }
        self.must_tell |= self.must_choose || self.renews.is_some_and(|due| due <= now);
        // Others may count on the last set-point of an earlier session, as on a battery's discharge.
        if self.newest.is_none() {
            let wait = FORGOTTEN * loan(agent.config);
            let asks = *self.asks_until.get_or_insert(now + wait) > now && idle.is_opposed;
            self.must_choose = (self.must_choose || self.has_terms())
                && (!asks || self.leases.iter().all(|lease| lease.is_answered));
        }
        let fresh = std::mem::take(&mut self.must_choose).then(|| self.choose(agent, idle, now));
        let repeated = || self.newest.as_ref().filter(|_| self.must_tell).cloned();
        let Some(mut next) = fresh.transpose()?.or_else(repeated) else { return Ok(()) };
        let old = self.newest.as_ref();
        next.step = agent.step;
        next.number = old.map_or((self.session, 0), |old| old.number);
        let due = now + agent.config.settings.max_interval;
        self.renews = self.renews.map(|old| if old > now { old } else { due });
        let own =
            self.renews.map(|due| due + loan(agent.config) - agent.config.settings.max_interval);
        next.expires = self.leases.iter().filter_map(|lease| lease.ends).chain(own).min();
        let length = self.leases.iter().filter_map(|lease| lease.length).min();
        let repeats = |old: &SetPoint| {
            let is_short = |(old, new): (Duration, Duration)| {
                (old..=old.saturating_add(old.saturating_sub(now) / RENEWAL_SHOWN)).contains(&new)
            };
            let expires =
                old.expires.filter(|_| old.expires.zip(next.expires).is_some_and(is_short));
            *old == SetPoint {
                prices: old.prices.clone(),
                expires: expires.or(next.expires),
                ..next.clone()
            }
        };
        if old.is_some_and(repeats) {
            return Ok(());
        }
        if !next.within_allowance && old.is_none_or(|old| old.within_allowance) {
            agent.notices.push(Notice::Event(EventKind::OverAllowance { agent: next.agent }));
        }
        next.number.1 += 1;
        let fallback = next.fallback.as_ref().map(|x| Choice::at(agent.local, (**x).into()));
        let worst = self.worst(agent.local, idle);
        let bounds = self.terms.iter().zip(&*next.allowances).map(|(term, allowance)| {
            let most = term.covered().max(allowance.part.1);
            if let Some(worst) = &worst {
                return [most.max(term.used(&self.terms, worst)); 2];
            }
            let lapsed = fallback.as_ref().filter(|_| self.leases[term.lease].ends.is_some());
            [
                most,
                lapsed.map_or(most, |at| term.used_after(&self.terms, at).max(term.fallen(most))),
            ]
        });
        self.outstanding.add(next.number.1, bounds.collect());

        // With no lease running it needs no renewal, but equipment under a lease expects a time.
        let mut handed = next.clone();
        if let Some(length) = length {
            handed.expires.get_or_insert(now.saturating_add(length));
            handed.fallback.get_or_insert(next.x.clone());
        }
        agent.notices.push(Notice::SetPoint(Box::new(handed)));
        self.newest = Some(next);
        Ok(())
    }

    /// Finds the set-point, and makes its allowances the ones in force.
    pub(super) fn choose(
        &mut self,
        agent: &mut View,
        idle: &IdlePoint,
        now: Duration,
    ) -> Result<SetPoint, Stop> {
        let local = &mut *agent.local;
        let (mut aim, discrete) =
            (self.plan.aim(local, &self.terms)?, self.discrete(local).to_vec());
        let mut targets = self.bidder.targets(&discrete, now);
        // Equipment that is out of control is told to be idle, which shows when it obeys again.
        if self.runaway.is_some() {
            aim = idle.aim(local);
            targets.0.iter_mut().for_each(|(own, value)| *value = idle.choice.x[own.variable]);
        }
        let chooser = Chooser { idle, aim: &aim, known: &self.points, targets: &targets };
        let (choice, fallback) = chooser.choose(&mut self.terms, local)?;
        self.bidder.note(&choice, chooser.obliged(&self.terms, local)?.as_ref(), now);
        // Even the last plan meets its rows only to the tolerance, so a cut can go beyond it.
        self.after_cuts = match self.plan.is_optimal {
            true => chooser.after_cuts(&choice, &self.terms, local)?,
            false => None,
        };
        self.usable = match self.plan.is_optimal || self.plan.is_moving {
            true => None,
            false => chooser.within_closed(&self.terms, local)?,
        };
        let meets = |at, most: fn(&Term) -> f64| chooser.is_within(at, &self.terms, local, most);
        let is_within = meets(&choice, Term::assured);
        let is_within_after = fallback.as_ref().is_none_or(|at| meets(at, Term::assured_after));
        let mut unaided = |at, most| chooser.without_exports(at, &self.terms, local, most);
        let own = unaided(&choice, |term| term.assured().max(term.floor))?;
        self.renews = own.as_ref().map(|_| self.renews.unwrap_or_default());
        let points = [choice.clone()].into_iter().chain(fallback.clone()).collect();
        let fallback = match &fallback {
            Some(at) if let Some(found) = unaided(at, Term::unrenewed)? => Some(found),
            // Its idle point may have passed its reserve. An export ends sooner than an owner forgets.
            Some(at) => {
                unaided(at, |term| term.covered_after().max(term.floor))?.or(fallback.clone())
            }
            None => own,
        };
        self.points = points;
        let is_reserved = |at: &Choice, standing: Standing| {
            let mut all =
                self.terms.iter().zip(&idle.sizes).filter(|own| own.0.standing == standing);
            all.all(|(term, size)| term.beyond_reserve(&self.terms, at) <= ROUNDING * size)
        };
        let within_allowance = is_within && is_reserved(&choice, Standing::Lapsed);
        let fallback_within_allowance =
            is_within_after && fallback.as_ref().is_none_or(|at| is_reserved(at, Standing::Leased));
        let allowance = |term: &Term| Allowance {
            term: term.term,
            value: term.mean(&self.terms, Term::assured) + 0.0,
            used: term.at(&choice) + 0.0,
            idle: term.idle,
            part: (term.assured(), term.used(&self.terms, &choice)),
        };
        Ok(SetPoint {
            agent: local.id,
            name: local.name.clone(),
            number: (self.session, 0),
            step: agent.step,
            version: agent.version,
            prices: self.plan.objective.prices.clone().into(),
            allowances: self.terms.iter().map(allowance).collect(),
            x: choice.x.iter().map(|x| x + 0.0).collect(),
            idle: idle.choice.x.iter().map(|x| x + 0.0).collect(),
            within_allowance,
            granted: self.terms.iter().all(|term| term.grant.is_some()),
            lapsed: self.terms.iter().any(|term| term.standing == Standing::Lapsed),
            expires: None,
            fallback: fallback.map(|at| at.x.into()),
            fallback_within_allowance,
            isolated: local.isolated.clone(),
            turns: self.bidder.turns(now),
            runaway: self.runaway.clone(),
        })
    }
}
