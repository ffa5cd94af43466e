//! The holder's side: set-points within the allowances, and the truth about what they may use.

mod report;
mod set_points;

use std::{sync::Arc, time::Duration};

use super::{
    Peer, View, bidder::Bidder, idle::IdlePoint, lease::Lease, loan::loan,
    outstanding::OutstandingSetPoints, plan::Plan, pool, search::Choice, term::Term,
};
use crate::{
    Discrete, EventKind, SetPoint, Settings,
    problem::Guarded,
    state::{Link, Local, Notice, Stop},
    wire::{Award, Grant, Usage},
};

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
            self.take_in_data(agent, now)?;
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

    fn take_in_data(&mut self, agent: &mut View, now: Duration) -> Result<(), Stop> {
        let wanted: Vec<_> = self.terms.iter().map(|t| (t.term, t.right, t.fallback)).collect();
        let idle = IdlePoint::find(agent.local, &wanted, self.discrete(agent.local))?;
        self.leases.iter_mut().for_each(|lease| lease.agree(&agent.config.settings));
        for term in &mut self.terms {
            term.idle = term.at(&idle.choice);
            // An owner that does not answer may have lent what an earlier session exported.
            if self.may_have_run && self.idle.is_none() && term.idle < 0.0 {
                term.lingers = Some((term.idle, now + FORGOTTEN * loan(agent.config)));
            }
            term.floor = term.floor.min(term.wanted_floor());
            let next = self.leases[term.lease].usage.as_ref().map_or(0, |usage| usage.sent + 1);
            term.told_since = Some(next);
            term.counted_fallback = term.counted_fallback.or(Some(term.wanted_fallback()));
        }
        (self.idle, self.data, self.must_choose) = (Some(idle), Data::Known, true);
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
