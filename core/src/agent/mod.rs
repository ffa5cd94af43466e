//! The agent as a plain state machine, with no clock, I/O or async.
//!
//! A *turn* is [`receive`](Machine::receive) on each link with a message, then
//! [`handle_time`](Machine::handle_time) and [`step`](Machine::step). After it come the outputs:
//! [`poll_notices`](Machine::poll_notices) first, then [`write`](Machine::write) on each link
//! that [`is_due`](Machine::is_due), and [`poll_timeout`](Machine::poll_timeout).

mod changes;
mod guarding;
mod pace;
mod receive;
mod recovery;
mod send;
mod silence;

use std::{sync::Arc, time::Duration};

pub(crate) use self::changes::NewData;
use self::pace::Pace;
use crate::{
    AgentId, Horizon, Recorder, Stamp, Status, Update,
    check::{Checker, View},
    footprint::Spans,
    guard::Guard,
    method::{self, Step, UpdateRule},
    problem::{Loaded, guarded},
    result::Start,
    state::{Config, Heard, Link, Local, Notice, Pending, Presence, Stop, Turn, publish},
};

/// How many stamps an agent gets ahead of a neighbour before it waits. It could reach Q in
/// microseconds, and one value, read that often, can feed an oscillation.
const LEAD: u64 = 2;

/// Everything that an agent starts from, but its neighbours.
pub(crate) struct Setup {
    pub id: AgentId,
    pub loaded: Loaded,
    pub row_scales: Box<[f64]>,
    pub start: Option<Start>,
    pub epoch: u64,
    pub incarnation: u64,
    pub version: u64,
    pub step: Option<u64>,
    /// Whether the agent has never had a grant.
    pub first_start: bool,
    /// Whether it waits to hear of its first round, since another agent of its island begins one.
    pub follows: bool,
    /// When the first of its readings goes stale.
    pub fresh_until: Option<Duration>,
}

#[derive(Clone, Copy)]
pub(crate) struct Neighbour {
    pub id: AgentId,
    pub presence: Presence,
    /// Whether messages pass through a transport, which may lose them.
    pub lossy: bool,
}

/// Why an agent must be built anew. Too many faults end the run with this status.
#[derive(Debug)]
pub(crate) struct AgentFault {
    pub status: Status,
    pub cause: String,
}

impl AgentFault {
    pub fn new(cause: impl Into<String>) -> Self {
        Self { status: Status::Failed, cause: cause.into() }
    }
}

enum Phase {
    /// It has taken no step.
    New { follows: bool },
    /// It updates, and takes part in checks.
    Running,
    /// Its own data has no minimiser, for this cause. It answers every epoch with that verdict.
    Blocked(Status, Box<str>),
    /// It only says farewell.
    Leaving,
}

pub(crate) struct Machine {
    config: Arc<Config>,
    phase: Phase,
    local: Local,
    links: Vec<Link>,
    rule: Box<dyn UpdateRule>,
    checker: Checker,
    guard: Option<Box<Guard>>,
    pace: Pace,
    pending: Pending,
    notices: Vec<Notice>,
    /// What the next step takes in.
    new_data: Option<Box<NewData>>,
    /// The epoch that the last shift ended, and that shift, for messages which were under way.
    shifted: Option<Box<(u64, Horizon)>>,
    incarnation: u64,
    sequence: u64,
    stamp: u64,
    updates: u64,
    version: u64,
    step: Option<u64>,
    /// The age in stamps of the oldest value that the last update read.
    staleness: u64,
    /// In a solve, the last epoch that had a verdict.
    concluded: Option<u64>,
    /// The supervisor's ticks since the last update.
    idle_ticks: u32,
    /// Whether the agent has been reported as held, and if so whether by a silent neighbour.
    reported: Option<bool>,
    /// How often the agent has had its island start afresh since the last verdict.
    fresh_starts: u32,
    /// Whether a point at which it is held could stand beside the others' optimum.
    may_isolate: bool,
}

impl Machine {
    /// Calls no oracle.
    pub fn new(config: Arc<Config>, setup: Setup, neighbours: &[Neighbour]) -> Self {
        let guarded = setup.loaded.profile.guarded.clone();
        let discrete = guarded.as_ref().map(|guarded| guarded.discrete.clone());
        let discrete = discrete.filter(|discrete| !discrete.is_empty() && !config.controller);
        let guarded =
            guarded.or(config.set_points.then(Arc::default)).filter(|_| config.controller);
        let may_isolate = !setup.loaded.profile.waits_for_solved;
        let mut local = Local::new(setup.id, setup.loaded, &setup.row_scales);
        let (mut mine, mut pace) = (local.terms_by_owner(), Pace::default());
        let link = |(at, peer): (usize, &Neighbour)| {
            pace.set_link(at, peer.lossy);
            Link::new(peer.id, peer.presence, mine.remove(&peer.id).unwrap_or_default())
        };
        let links: Vec<_> = neighbours.iter().enumerate().map(link).collect();
        let mut weight = 0.0;
        if let Some(start) = setup.start {
            local.x.copy_from_slice(&start.x);
            local.multipliers.copy_from_slice(&start.multipliers);
            (local.placed, weight) = (true, start.weight);
        }
        let (session, is_first) = (setup.incarnation, setup.first_start);
        let mut guard =
            guarded.map(|g| Box::new(Guard::new(&g, &local, &links, session, is_first)));
        guard.iter_mut().for_each(|guard| guard.on_readings(setup.fresh_until));
        Self {
            phase: Phase::New { follows: setup.follows },
            guard,
            step: setup.step,
            rule: method::rule(config.settings.method, &local),
            checker: Checker::new(&local, setup.epoch, weight, discrete),
            config,
            local,
            links,
            pace,
            pending: Pending { negotiation: true, round: true, ..Pending::default() },
            notices: Vec::new(),
            new_data: None,
            shifted: None,
            incarnation: setup.incarnation,
            sequence: 0,
            stamp: 0,
            updates: 0,
            version: setup.version,
            staleness: 0,
            concluded: None,
            idle_ticks: 0,
            reported: None,
            fresh_starts: 0,
            may_isolate,
        }
    }

    /// Adds the memory that an update reads.
    pub fn footprint(&self, spans: &mut Spans) {
        spans.add(self);
        spans.add(&*self.links);
        self.local.footprint(spans);
        self.rule.footprint(spans);
    }

    /// Whether the calls of a turn need the time. Otherwise any will do, which spares the clock.
    #[inline]
    pub fn keeps_time(&self) -> bool {
        self.pace.has_lossy_links() || self.has_guard()
    }

    /// Whether the time for [`handle_time`](Self::handle_time) must be read after the messages.
    #[inline]
    pub fn has_guard(&self) -> bool {
        self.guard.is_some()
    }

    /// Notes what has fallen due by `now`.
    #[inline]
    pub fn handle_time(&mut self, now: Duration) {
        let stamp = self.needed_stamp();
        self.pace.on_time(&mut self.links, stamp, &self.config, now);
        self.guard.iter_mut().for_each(|guard| guard.handle_time(now));
    }

    /// Acts on all that has been received: at most one update, and what the check needs. This is
    /// the only call that reaches the oracle.
    #[inline]
    pub fn step(&mut self) -> Result<Turn, AgentFault> {
        let stepped = guarded(|| {
            let first = self.notices.len();
            let turn = self.try_step().or_else(|stop| self.recover(stop))?;
            if self.has_guard() { self.step_guard(first).map(|()| turn) } else { Ok(turn) }
        });
        self.pace.after_step(&mut self.links);
        stepped.unwrap_or_else(|panic| Err(self.blame(&panic)))
    }

    #[inline]
    fn try_step(&mut self) -> Result<Turn, Stop> {
        if matches!(self.phase, Phase::Leaving) {
            return Ok(Turn::Idle);
        }
        let heard = self.heard();
        if let Some(stamp) = self.config.gate.jump(self.stamp, heard) {
            // The jump breaks the bound, so the bound holds afresh from a new epoch.
            (self.stamp, self.pending.epoch, self.pending.round) = (stamp, true, true);
        }
        if self.pending.round {
            self.catch_up()?;
        }
        let turn = self.update(heard)?;
        if self.pending.round || self.checker.is_due(self.stamp) {
            let (checker, mut view) = self.split();
            checker.advance(&mut view)?;
            if self.checker.is_over() {
                self.fresh_starts = 0;
                self.concluded =
                    Some(self.checker.round().epoch).filter(|_| !self.config.controller);
            }
        }
        Ok(turn)
    }

    /// Follows the newest round, and any change of neighbours or data.
    #[inline(never)]
    fn catch_up(&mut self) -> Result<(), Stop> {
        if let Phase::New { follows } = self.phase {
            self.phase = Phase::Running;
            self.start()?;
            if !follows {
                let (checker, mut view) = self.split();
                checker.found(checker.round().epoch, &mut view);
            }
        }
        self.take_in_data()?;
        self.check_values()?;
        let (checker, mut view) = self.split();
        checker.follow(&mut view);
        if matches!(self.phase, Phase::Blocked(..)) {
            self.insist();
        } else if self.pending.negotiation
            && self.links.iter().all(|link| !link.is_present() || link.is_ready())
            && !self.checker.is_declared()
        {
            self.local.rescale();
            self.rule.negotiate(&mut self.local, &mut self.links, &self.config.settings)?;
            (self.pending.negotiation, self.pending.update) = (false, true);
            self.local.placed = true;
        }
        Ok(())
    }

    fn start(&mut self) -> Result<(), Stop> {
        self.rule.start(&mut self.local)?;
        publish(&self.local, &mut self.links);
        Ok(())
    }

    #[inline]
    fn update(&mut self, heard: Heard) -> Result<Turn, Stop> {
        if !(self.may_update() && (self.pending.update || self.is_self_driven())) {
            return Ok(Turn::Idle);
        }
        let Some(stamp) = self.admit(heard) else { return Ok(Turn::Held) };
        let is_ahead = self.stamp.saturating_sub(heard.lowest) >= LEAD && !self.pace.has_waited();
        let epoch = self.checker.round().epoch;
        let step = Step { before: self.stamp, stamp, epoch, updates: self.updates, is_ahead };
        let turn = self.rule.update(&mut self.local, &mut self.links, step)?;
        if matches!(turn, Turn::Updated | Turn::Half) {
            (self.stamp, self.staleness) = (stamp, stamp.saturating_sub(heard.lowest));
            self.updates += u64::from(turn == Turn::Updated);
            (self.pending.update, self.local.started) = (false, true);
            self.pace.on_update();
            if self.idle_ticks > 0 {
                self.resume();
            }
        }
        Ok(turn)
    }

    fn split(&mut self) -> (&mut Checker, View<'_>) {
        let Self { config, local, links, rule, pending, notices, checker, .. } = self;
        let (stamp, updates, version, rule) = (self.stamp, self.updates, self.version, &mut **rule);
        let step = self.step;
        (
            checker,
            View { config, local, links, rule, pending, notices, stamp, updates, version, step },
        )
    }

    #[inline]
    fn heard(&self) -> Heard {
        self.present().fold(Heard::NOTHING, |heard, link| heard.with(link.heard.header.stamp))
    }

    /// The stamp of the next update, or `None` to hold.
    #[inline]
    fn admit(&self, heard: Heard) -> Option<u64> {
        if self.local.in_step {
            // A neighbour is further ahead only before the stage's first turn.
            return (heard.lowest >= self.stamp).then_some(heard.highest.max(self.stamp + 1));
        }
        self.config.gate.admit(self.stamp, heard)
    }

    #[inline]
    fn present(&self) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(|link| link.is_present())
    }

    #[inline]
    fn may_update(&self) -> bool {
        !self.pending.negotiation && !self.checker.is_over()
    }

    /// Whether the agent updates without waiting for news: it is alone, or in lockstep.
    #[inline]
    fn is_self_driven(&self) -> bool {
        self.config.needs.lockstep || self.local.in_step || self.present().next().is_none()
    }

    /// Whether the agent still works towards a verdict.
    #[inline]
    fn is_active(&self) -> bool {
        !(self.checker.is_over() || self.is_leaving())
    }

    /// The stamp of the values that neighbours need, which is 0 once they need none.
    #[inline]
    fn needed_stamp(&self) -> u64 {
        if self.is_active() { self.stamp } else { 0 }
    }

    /// What the agent has to tell its node. The node must have it before anything is sent.
    #[inline]
    pub fn poll_notices(&mut self) -> Option<Vec<Notice>> {
        (!self.notices.is_empty()).then(|| std::mem::take(&mut self.notices))
    }

    /// When the agent needs a turn if no message comes, after a step that did `turn`.
    #[inline]
    pub fn poll_timeout(&mut self, turn: Turn, now: Duration) -> Option<Duration> {
        let stamp = self.needed_stamp();
        let paced =
            self.pace.timeout(&self.links, stamp, turn == Turn::Deferred, &self.config, now);
        let guard = self.guard.as_ref().filter(|_| !self.is_leaving());
        paced.into_iter().chain(guard.and_then(|guard| guard.poll_timeout())).min()
    }

    /// Whether another step would do something, with no message in between.
    #[inline]
    pub fn wants_step(&self) -> bool {
        let is_open = || self.admit(self.heard()).is_some();
        !self.is_leaving()
            && (self.pending.round || (self.is_self_driven() && self.may_update() && is_open()))
    }

    /// Whether the agent has anything left to do or to say.
    #[inline]
    pub fn is_busy(&self) -> bool {
        !(self.checker.is_final() || self.is_leaving())
            || self.present().any(|link| !link.is_acknowledged())
    }

    #[inline]
    pub fn is_leaving(&self) -> bool {
        matches!(self.phase, Phase::Leaving)
    }

    /// Whether the epoch has its verdict, and every neighbour is known to have it too.
    #[inline]
    pub fn shares_verdict(&self) -> bool {
        let has_it =
            |link: &Link| link.is_acknowledged() || link.in_round(self.checker.round()).is_some();
        self.checker.is_over() && self.present().all(has_it)
    }

    /// How often the agent has got further with a round.
    #[inline]
    pub fn check_steps(&self) -> u64 {
        self.checker.steps()
    }

    /// The age in stamps of the oldest value that the last update read.
    #[inline]
    pub fn staleness(&self) -> u64 {
        self.staleness
    }

    pub fn presence(&self, at: usize) -> Presence {
        self.links[at].presence
    }

    pub fn record(&self, recorder: &Recorder, time: Duration, messages: u64) {
        recorder.add(&self.local, &self.links, time, messages);
    }

    /// Shows the last update, which was made at `time`.
    pub fn trace(&self, time: Duration, show: impl FnOnce(&Update<'_>)) {
        let read = |link: &Link| (link.peer, Stamp(link.heard.header.stamp));
        show(&Update {
            agent: self.local.id,
            stamp: Stamp(self.stamp),
            epoch: self.checker.round().epoch,
            time,
            step: self.rule.step_size(0),
            reads: &self.present().map(read).collect::<Vec<_>>(),
            x: &self.local.x,
            multipliers: &self.local.multipliers,
        });
    }
}
