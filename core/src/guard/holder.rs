//! The holder's side: set-points within the allowances, and the truth about what they may use.

use std::{sync::Arc, time::Duration};

use super::{
    Peer, ROUNDING, View,
    bidder::Bidder,
    chooser::Chooser,
    idle::IdlePoint,
    lease::Lease,
    loan::loan,
    micros,
    outstanding::OutstandingSetPoints,
    plan::Plan,
    pool,
    search::Choice,
    term::{Standing, Term},
};
use crate::{
    Allowance, Discrete, EventKind, SetPoint, Settings,
    problem::Guarded,
    state::{Link, Local, Notice, Stop},
    wire::{Award, Grant, TermUsage, Usage},
};

/// A renewal alone is put out once it adds the time that was left, divided by this.
const RENEWAL_SHOWN: u32 = 6;
/// After this many times the length of a loan, nobody counts on an export that was not renewed.
const FORGOTTEN: u32 = 2;

pub(super) struct Holder {
    session: u64,
    /// Until when it waits for its owners before its first set-point, once it has begun to.
    asks_until: Option<Duration>,
    fresh_until: Option<Duration>,
    terms: Vec<Term>,
    leases: Vec<Lease>,
    pub plan: Plan,
    bidder: Bidder,
    /// Whether an earlier session may have run.
    may_have_run: bool,
    /// Present while its equipment is out of control: the variables that may then be at these values.
    runaway: Option<Arc<[(usize, f64)]>>,
    outstanding: OutstandingSetPoints,
    /// Of the newest data that was feasible.
    idle: Option<IdlePoint>,
    data: Data,
    /// The newest set-point, and its point and any fallback while their data holds.
    newest: Option<SetPoint>,
    points: Vec<Choice>,
    /// Where it would go to make the cuts that it still owes. It asks for the room that this takes.
    after_cuts: Option<Choice>,
    /// Its best point within the rows that have no room. It asks no more than this of the others.
    usable: Option<Choice>,
    /// If its set-point rests on its own exports, and so expires: when to renew that.
    renews: Option<Duration>,
    /// Whether allowances have changed, or anything else that is put out or reported.
    must_choose: bool,
    must_tell: bool,
    /// Whether it has said that its settings leave it no lease.
    has_warned: bool,
    /// Whether another copy of the agent runs, and has its allowances. If so, whether it has said so.
    is_duplicate: Option<bool>,
}

#[derive(PartialEq)]
enum Data {
    New,
    Known,
    /// It has no point.
    Useless,
}

impl Holder {
    pub fn new(
        guarded: &Guarded,
        local: &Local,
        links: &[Link],
        session: u64,
        first_start: bool,
    ) -> Self {
        let (mut terms, mut leases) = (Vec::new(), Vec::<Lease>::new());
        let mut add = |peer: Peer, place: usize, term: usize| {
            if leases.last().is_none_or(|lease| lease.peer != peer) {
                leases.push(Lease::new(peer));
            }
            terms.push(Term {
                term,
                lease: leases.len() - 1,
                place: place as u32,
                ..Term::default()
            });
        };
        let has_equipment = guarded.has_equipment(local.x.len());
        // Without equipment its own terms are constants, which the owner counts by itself.
        for (place, (term, row)) in local.own_terms().enumerate() {
            if guarded.limit(row).is_some() && has_equipment {
                add(None, place, term);
            }
        }
        for (at, link) in links.iter().enumerate() {
            let mine = link.mine.iter().map(|term| *term as usize).enumerate();
            let listed = mine.filter(|(_, term)| guarded.term(*term).is_some());
            listed.for_each(|(place, term)| add(Some(at), place, term));
        }
        for shared in guarded.pools.iter().filter(|_| has_equipment) {
            let pool =
                Vec::from_iter((0..terms.len()).filter(|at| shared.contains(&terms[*at].term)));
            for &at in &pool {
                (terms[at].pool, leases[terms[at].lease].is_shared) = (pool.clone(), true);
            }
        }
        let mut holder = Self {
            session,
            asks_until: first_start.then_some(Duration::ZERO),
            fresh_until: None,
            outstanding: OutstandingSetPoints::new(terms.len()),
            terms,
            leases,
            plan: Plan::default(),
            bidder: Bidder::default(),
            may_have_run: !first_start,
            runaway: None,
            idle: None,
            data: Data::New,
            newest: None,
            points: Vec::new(),
            after_cuts: None,
            usable: None,
            renews: None,
            must_choose: true,
            must_tell: true,
            has_warned: false,
            is_duplicate: None,
        };
        holder.on_data(Some(guarded), local, 0);
        holder
    }

    pub fn on_data(&mut self, guarded: Option<&Guarded>, local: &Local, updates: u64) {
        for (term, guarded) in self.terms.iter_mut().filter_map(|term| Some((term, guarded?))) {
            (term.fallback, term.rise) =
                (guarded.term(term.term).flatten(), guarded.rise(term.term));
            term.uncontrolled = (guarded.is_uncontrolled(term.term) || local.x.is_empty())
                .then(|| term.fallback.unwrap_or(0.0).max(0.0));
            term.offsets = guarded.offsets(term.term);
            if self.leases[term.lease].peer.is_none() {
                term.right =
                    guarded.limit(local.own[term.place as usize].1 as usize).unwrap_or(0.0);
            }
        }
        self.terms.iter_mut().for_each(|term| term.told_since = None);
        (self.data, self.points, self.after_cuts) = (Data::New, Vec::new(), None);
        self.usable = None;
        self.plan.on_data(updates);
        guarded.inspect(|guarded| self.plan.norm_terms.clone_from(&guarded.facets.priced));
        self.bidder.on_data(guarded.map(|guarded| &guarded.discrete));
    }

    /// Says that the equipment is out of control, with these variables at their worst, or ends that.
    pub fn set_runaway(&mut self, worst: Option<Arc<[(usize, f64)]>>) {
        (self.runaway, self.must_choose) = (worst, true);
    }

    pub fn on_readings(&mut self, fresh_until: Option<Duration>) {
        (self.fresh_until, self.must_tell) = (fresh_until, true);
    }

    pub fn on_step(&mut self) {
        self.must_tell = true;
    }

    pub fn pause(&mut self) {
        self.data = Data::Useless;
    }

    pub fn confirm(&mut self, (session, number): (u64, u64)) {
        if session == self.session {
            self.outstanding.confirm(number);
            self.must_tell = true;
        }
    }

    /// Says whether the grant is news.
    pub fn take_grant(&mut self, peer: Peer, grant: &Arc<Grant>, settings: &Settings) -> bool {
        let is_news = |lease: &mut Lease| lease.peer == peer && lease.admits(grant);
        let Some(at) = self.leases.iter_mut().position(is_news) else { return false };
        if grant.duplicate == Some(self.session) {
            self.terms.iter_mut().for_each(|term| (term.grant, term.allowance) = (None, None));
            (self.is_duplicate, self.must_choose) = (self.is_duplicate.or(Some(false)), true);
            return true;
        }
        if self.leases[at].is_of_new_session(grant) {
            self.terms.iter_mut().filter(|term| term.lease == at).for_each(Term::inherit);
        }
        let was_answered = self.leases[at].is_answered;
        self.must_tell = true;
        let Some(sent) = self.leases[at].renew(grant, self.session, settings) else { return true };
        let is_leased = self.leases[at].ends.is_some();
        for term in self.terms.iter_mut().filter(|term| term.lease == at) {
            let Some(given) = grant.terms.iter().find(|t| t.place == term.place) else { continue };
            self.must_choose |= term.take(given, sent, is_leased) || !was_answered;
            // Until now the allowance was only the least that it can take, which may not be counted.
            if let Some(earlier) = given.earlier.filter(|_| !was_answered) {
                term.allowance = Some(term.allowance.map_or(earlier, |own| own.min(earlier)));
            }
            self.may_have_run &= was_answered || given.earlier.is_some();
            // The owner lowers no fallback until this session has a set-point.
            if let Some(earlier) = given.earlier_fallback.filter(|_| self.newest.is_none()) {
                term.count_fallback(earlier);
            }
        }
        true
    }

    pub fn step(&mut self, agent: &mut View, now: Duration) -> Result<(), Stop> {
        if self.data == Data::New {
            self.take_in_data(agent)?;
        }
        self.follow_owners(agent, now);
        let Some(idle) = self.idle.take_if(|_| self.data == Data::Known) else { return Ok(()) };
        let done = self.put_out(agent, &idle, now);
        if self.is_duplicate == Some(false) {
            self.is_duplicate = Some(true);
            agent.notices.push(Notice::Duplicate);
        }
        if let Some(newest) = &self.newest {
            self.leases.iter_mut().for_each(|lease| lease.note_set_point(newest.number.1));
        }
        // An owner that has not been heard may ask for any time.
        let is_agreed = |term: &Term| self.leases[term.lease].is_agreed();
        let time = |term: &Term| match term.for_any_owner(&self.terms, is_agreed) {
            true => self.leases[term.lease].settle_time,
            false => Duration::MAX,
        };
        let settle_time = self.terms.iter().map(time).max();
        self.must_tell |= self.outstanding.settle(now, settle_time.unwrap_or_default());
        let is_due = self.leases.iter().any(|lease| lease.heartbeat.is_some_and(|due| due <= now));
        if done.is_ok() && (std::mem::take(&mut self.must_tell) || is_due) {
            self.report(agent, &idle, now);
        }
        self.idle = Some(idle);
        done
    }

    /// Notes which owners are silent, and whose grants have run out.
    fn follow_owners(&mut self, agent: &mut View, now: Duration) {
        for at in 0..self.leases.len() {
            let peer = self.leases[at].peer;
            if let Some((link, trip)) = peer.zip(peer.and_then(agent.round_trip))
                && let Some(grant) =
                    self.leases[at].listen(&agent.links[link], trip, agent.config, now)
            {
                self.take_grant(peer, &grant, &agent.config.settings);
            }
            if self.leases[at].is_void() && !std::mem::replace(&mut self.has_warned, true) {
                let message = format!(
                    "agent {:?} gets only its fallback, since its settle_time is longer than its \
                     owner's settle_time and lease together; give all nodes the same settle_time",
                    agent.local.name
                );
                agent.notices.push(Notice::Event(EventKind::Network { message }));
            }
            if self.leases[at].lapses().is_some_and(|time| time <= now) {
                let terms = self.terms.iter_mut().filter(|term| term.lease == at);
                terms.for_each(|term| term.lapse(now + FORGOTTEN * loan(agent.config)));
                (self.leases[at].ends, self.must_choose) = (None, true);
            }
        }
        if self.leases.iter().any(|lease| lease.is_shared) {
            for term in self.terms.iter_mut().filter(|term| !term.pool.is_empty()) {
                let is_silent = self.leases[term.lease].is_silent;
                self.must_choose |= std::mem::replace(&mut term.is_silent, is_silent) != is_silent;
            }
            self.must_choose |= pool::align(&mut self.terms, now);
        }
    }

    fn take_in_data(&mut self, agent: &mut View) -> Result<(), Stop> {
        let wanted: Vec<_> = self.terms.iter().map(|t| (t.term, t.right, t.fallback)).collect();
        let idle = IdlePoint::find(agent.local, &wanted, self.discrete(agent.local))?;
        self.leases.iter_mut().for_each(|lease| lease.agree(&agent.config.settings));
        for term in &mut self.terms {
            term.idle = term.at(&idle.choice);
            term.floor = term.floor.min(term.wanted_floor());
            let next = self.leases[term.lease].usage.as_ref().map_or(0, |usage| usage.sent + 1);
            term.told_since = Some(next);
            term.counted_fallback = term.counted_fallback.or(Some(term.wanted_fallback()));
        }
        (self.idle, self.data, self.must_choose) = (Some(idle), Data::Known, true);
        Ok(())
    }

    /// Hands out a set-point, if what may be applied has changed.
    fn put_out(&mut self, agent: &mut View, idle: &IdlePoint, now: Duration) -> Result<(), Stop> {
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
        let Some(mut next) = fresh.transpose()?.or(self.newest.clone().filter(|_| self.must_tell))
        else {
            return Ok(());
        };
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

    /// Keeps the bids up to date, and takes in what the owners award.
    fn follow_turns(
        &mut self,
        agent: &mut View,
        idle: &IdlePoint,
        has_moved: bool,
        now: Duration,
    ) -> Result<(), Stop> {
        // An owner that counted something for an earlier session shows that there was one.
        if self.leases.iter().all(|lease| lease.is_answered)
            && std::mem::take(&mut self.may_have_run)
            && self.has_terms()
        {
            self.bidder.note_restart(now);
        }
        let (settings, point) = (&agent.config.settings, (&idle.choice, &self.terms[..]));
        self.must_choose |=
            self.bidder.follow((&self.plan, has_moved), point, agent.local, settings, now)?;
        let none = Award::default();
        let award = |at: usize| {
            let mut own = self.terms.iter().filter(|term| term.lease == at);
            let is_done_without = own.all(|term| !term.pool.is_empty() && !term.is_heard());
            (!is_done_without).then(|| self.leases[at].award().unwrap_or(&none))
        };
        let awards = Vec::from_iter((0..self.leases.len()).map(award));
        let [moves, differs] = self.bidder.hear(&awards, settings, now);
        self.must_choose |= moves;
        self.must_tell |= differs;
        Ok(())
    }

    /// The variables that must have legal values. An agent that is held has been given some.
    fn discrete(&self, local: &Local) -> &[Discrete] {
        if local.isolated.is_some() { &[] } else { &self.bidder.discrete }
    }

    /// Where the equipment may be, if it is out of control.
    fn worst(&self, local: &Local, idle: &IdlePoint) -> Option<Choice> {
        let mut x = idle.choice.x.clone();
        for (at, value) in self.runaway.as_deref()? {
            x.get_mut(*at).into_iter().for_each(|x| *x = *value);
        }
        Some(Choice::at(local, x))
    }

    /// Finds the set-point, and makes its allowances the ones in force.
    fn choose(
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
        let within_allowance = meets(&choice, Term::assured);
        let fallback_within_allowance =
            fallback.as_ref().is_none_or(|at| meets(at, Term::assured_after));
        let mut unaided = |at, most| chooser.without_exports(at, &self.terms, local, most);
        let own = unaided(&choice, |term| term.assured().max(term.floor))?;
        self.renews = own.as_ref().map(|_| self.renews.unwrap_or_default());
        let points = [choice.clone()].into_iter().chain(fallback.clone()).collect();
        let fallback = match &fallback {
            Some(at) => unaided(at, Term::unrenewed)?.or(fallback.clone()),
            None => own,
        };
        self.points = points;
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

    /// Tells each owner what is in use and what is wanted, where that has changed.
    fn report(&mut self, agent: &mut View, idle: &IdlePoint, now: Duration) {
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
                let unaided = if has_exports { term.gross(&idle.choice) } else { 0.0 };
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
            let is_lossy = lease.peer.and_then(agent.round_trip).is_some();
            let old = lease.usage.clone().filter(|old| old.pause > 0);
            if lease.report(usage, &self.outstanding, (&agent.config.settings, is_lossy), now) {
                let repeats =
                    old.zip(lease.usage.as_ref()).is_some_and(|(old, new)| old.is_repeated_by(new));
                lease.peer.inspect(|link| agent.links[*link].revise_or_renew(repeats));
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        let leases = self.leases.iter().flat_map(|lease| [lease.lapses(), lease.heartbeat]);
        let asks = self.asks_until.filter(|_| self.newest.is_none() && self.has_terms());
        let all = leases.chain([
            self.plan.poll_timeout(),
            self.bidder.poll_timeout(),
            self.outstanding.poll_timeout(),
            asks,
            self.renews,
        ]);
        all.flatten().min().filter(|_| self.data == Data::Known)
    }

    pub fn usage(&self, peer: Peer) -> Option<&Arc<Usage>> {
        self.leases.iter().find(|lease| lease.peer == peer)?.usage.as_ref()
    }

    pub fn has_terms(&self) -> bool {
        !self.terms.is_empty()
    }

    /// Its idle point if it has guarded terms, and else its newest set-point.
    pub fn safe_point(&self, variables: usize) -> Box<[f64]> {
        let idle = self.idle.as_ref().map(|idle| &*idle.choice.x);
        let newest = self.newest.as_ref().map(|newest| &*newest.x);
        let x = idle.filter(|_| self.has_terms()).or(newest).or(idle);
        let mut x = x.map_or_else(|| vec![0.0; variables], Vec::from);
        for own in &*self.bidder.discrete {
            x[own.variable] = own.levels.towards_zero(x[own.variable]);
        }
        x.into()
    }
}
