//! The agent as a plain state machine, with no clock, I/O or async: messages in, messages out.

mod agreement;
mod gate;
mod link;
mod local;
mod membership;
mod receive;
mod send;

use std::sync::Arc;

pub(crate) use gate::Gate;
use gate::Heard;
pub(crate) use link::{Link, Presence};
pub(crate) use local::Local;
pub(crate) use receive::Refusal;

use crate::{
    AgentId, EventKind, Method, OracleError, Settings, Status,
    check::{Point, Round},
    method::{self, Auto, Paper, Rule},
    problem::Loaded,
    result::Start,
    wire::{RoundId, Summary},
};

/// How many stamps a patient agent gets ahead of a neighbour. Without pacing it would reach Q in
/// microseconds, and one value, read that often, can feed an oscillation.
const PATIENT_LEAD: u64 = 2;

/// What all the agents of a run share.
pub(crate) struct Config {
    pub settings: Settings,
    /// Whether the run goes on after a verdict.
    pub controller: bool,
    pub gate: Gate,
    /// Whether the problem has more than one island.
    pub islands: bool,
}

impl Config {
    pub fn new(settings: Settings, controller: bool, islands: bool) -> Self {
        let gate = match settings.method {
            Method::Sync => Gate::Lockstep,
            _ if settings.gate => Gate::Bounded(settings.q.into()),
            _ => Gate::Open,
        };
        Self { settings, controller, gate, islands }
    }
}

/// Why a step did not finish.
#[derive(Debug)]
pub(crate) enum Stop {
    /// The oracle failed, and is to be rebuilt.
    Fault(String),
    /// The oracle's solver gave up. It is rebuilt too, but that is no fault of the program's.
    Inconclusive(String),
    /// The run is over.
    End(Status, String),
}

impl From<OracleError> for Stop {
    fn from(error: OracleError) -> Self {
        match error {
            OracleError::Failed(cause) => Self::Fault(format!("its oracle failed: {cause}")),
            OracleError::Infeasible(cause) => Self::End(Status::Infeasible, cause),
            OracleError::Unbounded(cause) => Self::End(Status::Unbounded, cause),
            OracleError::Inconclusive(cause) => Self::Inconclusive(cause),
        }
    }
}

/// What a step did.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Turn {
    /// An update, from values at most this many stamps old.
    Updated { staleness: u64 },
    /// The first half of a synchronous iteration.
    Half,
    /// The gate was open, but the agent waits for a while before it runs further ahead.
    Deferred,
    /// The gate was shut.
    Held,
    /// There was nothing new to update from.
    Idle,
}

/// What the machine has to tell its process.
pub(crate) enum Notice {
    Epoch(u64),
    Candidate(RoundId, Point),
    Summary(Arc<Summary>),
    Event(EventKind),
}

/// Everything that an agent starts from.
pub(crate) struct Birth {
    pub id: AgentId,
    pub loaded: Loaded,
    pub row_scales: Box<[f64]>,
    pub neighbours: Vec<(AgentId, Presence)>,
    pub start: Option<Start>,
    pub epoch: u64,
    pub incarnation: u64,
    pub version: u64,
}

pub(crate) struct Machine {
    pub config: Arc<Config>,
    pub local: Local,
    pub links: Vec<Link>,
    pub rule: Rule,
    pub round: Round,
    pub notices: Vec<Notice>,
    pub incarnation: u64,
    sequence: u64,
    pub stamp: u64,
    pub updates: u64,
    pub version: u64,
    /// The weight that a warm start or an earlier epoch has left.
    pub weight: f64,
    /// The supervisor's ticks since the last update.
    stuck: u8,
    /// Whether the agent has been reported as held, and if so whether by a silent neighbour.
    reported: Option<bool>,
    pub flags: Flags,
}

#[derive(Default)]
pub(crate) struct Flags {
    /// Whether the first step has been taken.
    born: bool,
    /// Whether `x` has been given, so that the method need not find a start.
    pub placed: bool,
    /// Whether every neighbour has been heard, and the step derived, since the last change.
    pub ready: bool,
    /// Whether a neighbour has sent new values since the last update.
    pub fresh: bool,
    /// Whether something has happened that a round may be waiting for.
    pub news: bool,
    /// Whether this agent must begin an epoch.
    pub upheaval: bool,
    /// Whether the agent waits for its neighbours once it is a little ahead of them.
    pub patient: bool,
    /// Whether the agent only says farewell.
    pub leaving: bool,
}

impl Machine {
    /// Calls no oracle.
    pub fn new(config: Arc<Config>, birth: Birth) -> Self {
        let mut local = Local::new(birth.id, birth.loaded, &birth.row_scales);
        let mut mine = local.terms_by_owner();
        let link = |&(peer, presence)| {
            Link::new(peer, presence, mine.remove(&peer).unwrap_or_default().into())
        };
        let links = birth.neighbours.iter().map(link).collect();
        let mut flags = Flags { news: true, ..Flags::default() };
        let mut weight = 0.0;
        if let Some(start) = birth.start {
            local.x.copy_from_slice(&start.x);
            local.multipliers.copy_from_slice(&start.multipliers);
            (flags.placed, weight) = (true, start.weight);
        }
        let rule = match config.settings.method {
            Method::Auto => Rule::Auto(Auto::new(&local)),
            Method::Paper | Method::Sync => Rule::Paper(Paper::new(&local)),
        };
        Self {
            config,
            round: Round::new(&local, birth.epoch),
            local,
            links,
            rule,
            notices: Vec::new(),
            incarnation: birth.incarnation,
            sequence: 0,
            stamp: 0,
            updates: 0,
            version: birth.version,
            weight,
            stuck: 0,
            reported: None,
            flags,
        }
    }

    /// Acts on all that has been received: at most one update, and what the check needs.
    #[inline]
    pub fn step(&mut self) -> Result<Turn, Stop> {
        if self.flags.leaving {
            return Ok(Turn::Idle);
        }
        let heard = self.heard();
        if let Some(stamp) = self.config.gate.jump(self.stamp, heard) {
            // The jump breaks the bound, so the bound holds afresh from a new epoch.
            (self.stamp, self.flags.upheaval, self.flags.news) = (stamp, true, true);
        }
        if self.flags.news {
            self.catch_up()?;
        }
        let turn = self.update(heard)?;
        if self.flags.news || self.round.is_due(self.stamp) {
            self.advance_round()?;
        }
        Ok(turn)
    }

    #[inline]
    fn heard(&self) -> Heard {
        let present = self.links.iter().filter(|link| link.is_present());
        present.fold(Heard::NOTHING, |heard, link| heard.with(link.heard.header.stamp))
    }

    /// Follows the newest round, and any change of neighbours or data.
    fn catch_up(&mut self) -> Result<(), Stop> {
        if !std::mem::replace(&mut self.flags.born, true) {
            if let Rule::Paper(paper) = &self.rule {
                paper.start(&mut self.local, self.flags.placed)?;
            }
            method::publish(&self.local, &mut self.links);
            self.found_epoch(self.round.id().epoch);
        }
        self.follow_rounds();
        self.round.narrow(&mut self.local, &mut self.links);
        if !self.flags.ready && self.links.iter().all(|link| !link.is_present() || link.is_ready())
        {
            self.local.rescale();
            match &mut self.rule {
                Rule::Paper(paper) => {
                    paper.negotiate(&self.local, &self.links, &self.config.settings)
                }
                Rule::Auto(auto) => {
                    auto.negotiate(&mut self.local, &mut self.links, self.flags.placed)?
                }
            }
            (self.flags.ready, self.flags.placed, self.flags.fresh) = (true, true, true);
        }
        Ok(())
    }

    #[inline]
    fn update(&mut self, heard: Heard) -> Result<Turn, Stop> {
        if !self.flags.ready || self.round.is_over() || !(self.flags.fresh || self.is_self_driven())
        {
            return Ok(Turn::Idle);
        }
        let Some(stamp) = self.config.gate.admit(self.stamp, heard) else { return Ok(Turn::Held) };
        let (local, links, settings) = (&mut self.local, &mut self.links, &self.config.settings);
        let mut turn = Turn::Updated { staleness: stamp.saturating_sub(heard.lowest) };
        match &mut self.rule {
            Rule::Auto(auto) => {
                let Some(tuning) = auto.tuning else { return Ok(Turn::Idle) };
                if self.flags.patient && self.stamp.saturating_sub(heard.lowest) >= PATIENT_LEAD {
                    return Ok(Turn::Deferred);
                }
                auto.update(local, links, tuning, (self.stamp, stamp))?;
            }
            Rule::Paper(paper) if settings.method == Method::Paper => {
                if settings.vanishing_steps {
                    paper.vanish(self.updates + 1);
                }
                paper.update(local, links)?;
            }
            Rule::Paper(paper) if stamp % 2 == 1 => {
                paper.primal_half(local, links)?;
                turn = Turn::Half;
            }
            Rule::Paper(paper) => paper.dual_half(local, links),
        }
        (self.stamp, self.flags.fresh) = (stamp, false);
        self.updates += u64::from(turn != Turn::Half);
        if self.stuck > 0 {
            self.resume();
        }
        Ok(turn)
    }

    /// Whether the agent updates without waiting for news: it is alone, or in lockstep.
    #[inline]
    fn is_self_driven(&self) -> bool {
        matches!(self.config.gate, Gate::Lockstep) || !self.links.iter().any(Link::is_present)
    }

    /// Whether another step would do something, with no message in between.
    #[inline]
    pub fn wants_step(&self) -> bool {
        !self.flags.leaving
            && (self.flags.news
                || (self.is_self_driven()
                    && self.flags.ready
                    && !self.round.is_over()
                    && self.config.gate.admit(self.stamp, self.heard()).is_some()))
    }

    /// Whether the agent has anything left to do or to say.
    #[inline]
    pub fn is_busy(&self) -> bool {
        !(self.round.is_over() || self.flags.leaving)
            || self.links.iter().any(|link| link.is_present() && !link.is_acknowledged())
    }

    /// γᵢ, or under `auto` that of the first row.
    pub fn step_size(&self) -> f64 {
        match &self.rule {
            Rule::Paper(paper) => paper.step,
            Rule::Auto(_) if self.local.multipliers.is_empty() => 0.0,
            Rule::Auto(auto) => auto.step(0),
        }
    }
}
