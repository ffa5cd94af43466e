//! The agent as a plain state machine, with no clock, I/O or async: messages in, messages out.

mod membership;
mod receive;
mod send;

use std::sync::Arc;

pub(crate) use receive::Refusal;

pub(crate) use crate::state::{Config, Gate, Notice, Presence, Stop, Turn};
use crate::{
    AgentId,
    check::{Checker, View},
    method::{self, Step, UpdateRule},
    problem::Loaded,
    result::Start,
    state::{Heard, Link, Local, Pending, publish},
};

/// How many stamps a patient agent gets ahead of a neighbour. Without pacing it would reach Q in
/// microseconds, and one value, read that often, can feed an oscillation.
const PATIENT_LEAD: u64 = 2;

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
    rule: Box<dyn UpdateRule>,
    pub checker: Checker,
    pending: Pending,
    pub staleness: u64,
    pub notices: Vec<Notice>,
    pub incarnation: u64,
    sequence: u64,
    pub stamp: u64,
    pub updates: u64,
    pub version: u64,
    /// The supervisor's ticks since the last update.
    stuck: u8,
    /// Whether the agent has been reported as held, and if so whether by a silent neighbour.
    reported: Option<bool>,
    pub flags: Flags,
}

#[derive(Default)]
pub(crate) struct Flags {
    born: bool,
    pub patient: bool,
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
        let flags = Flags::default();
        let mut weight = 0.0;
        if let Some(start) = birth.start {
            local.x.copy_from_slice(&start.x);
            local.multipliers.copy_from_slice(&start.multipliers);
            (local.placed, weight) = (true, start.weight);
        }
        let rule = method::rule(config.settings.method, &local);
        Self {
            config,
            checker: Checker::new(&local, birth.epoch, weight),
            staleness: 0,
            pending: Pending { round: true, negotiation: true, ..Pending::default() },
            local,
            links,
            rule,
            notices: Vec::new(),
            incarnation: birth.incarnation,
            sequence: 0,
            stamp: 0,
            updates: 0,
            version: birth.version,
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
            (self.stamp, self.pending.epoch, self.pending.round) = (stamp, true, true);
        }
        if self.pending.round {
            self.catch_up()?;
        }
        let turn = self.update(heard)?;
        if self.pending.round || self.checker.is_due(self.stamp) {
            let (checker, mut view) = self.split();
            checker.advance(&mut view)?;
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
        let born = std::mem::replace(&mut self.flags.born, true);
        let (checker, mut view) = self.split();
        if !born {
            view.rule.start(view.local)?;
            publish(view.local, view.links);
            checker.found(checker.round().epoch, &mut view);
        }
        checker.follow(&mut view);
        if self.pending.negotiation
            && self.links.iter().all(|link| !link.is_present() || link.is_ready())
        {
            self.local.rescale();
            self.rule.negotiate(&mut self.local, &mut self.links, &self.config.settings)?;
            (self.pending.negotiation, self.local.placed, self.pending.update) =
                (false, true, true);
        }
        Ok(())
    }

    fn split(&mut self) -> (&mut Checker, View<'_>) {
        let Self { config, local, links, rule, pending, notices, checker, .. } = self;
        let (stamp, updates, version, rule) = (self.stamp, self.updates, self.version, &mut **rule);
        (checker, View { config, local, links, rule, pending, notices, stamp, updates, version })
    }

    #[inline]
    fn update(&mut self, heard: Heard) -> Result<Turn, Stop> {
        if self.pending.negotiation
            || self.checker.is_over()
            || !(self.pending.update || self.is_self_driven())
        {
            return Ok(Turn::Idle);
        }
        let Some(stamp) = self.config.gate.admit(self.stamp, heard) else { return Ok(Turn::Held) };
        let is_ahead =
            self.flags.patient && self.stamp.saturating_sub(heard.lowest) >= PATIENT_LEAD;
        let step = Step { before: self.stamp, stamp, updates: self.updates, is_ahead };
        let turn = self.rule.update(&mut self.local, &mut self.links, step)?;
        if !matches!(turn, Turn::Updated | Turn::Half) {
            return Ok(turn);
        }
        self.staleness = stamp.saturating_sub(heard.lowest);
        self.local.started |= turn == Turn::Updated;
        (self.stamp, self.pending.update) = (stamp, false);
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
            && (self.pending.round
                || (self.is_self_driven()
                    && !self.pending.negotiation
                    && !self.checker.is_over()
                    && self.config.gate.admit(self.stamp, self.heard()).is_some()))
    }

    /// Whether the agent has anything left to do or to say.
    #[inline]
    pub fn is_busy(&self) -> bool {
        !(self.checker.is_over() || self.flags.leaving)
            || self.links.iter().any(|link| link.is_present() && !link.is_acknowledged())
    }

    /// γᵢ, or under `auto` that of the first row.
    pub fn step_size(&self) -> f64 {
        self.rule.step_size(0)
    }
}
