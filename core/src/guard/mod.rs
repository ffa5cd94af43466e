//! Allowances: a rule of escrow that keeps guarded rows beside the iteration, and does not rely on
//! it. `docs/limits.md` gives the invariant and its proof.
//!
//! A [`Holder`] puts out set-points within its allowances, and says what it may still be using. An
//! [`Owner`] counts that against the limit, and grants what is left. An owner with variables holds
//! allowances in its own rows too.

mod account;
mod allot;
mod awards;
mod bidder;
mod chooser;
mod holder;
mod idle;
mod lease;
mod legal;
mod loan;
mod outstanding;
mod owner;
mod plan;
mod pool;
mod reserves;
mod search;
mod shares;
mod survey;
mod term;
mod turns;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use self::{holder::Holder, owner::Owner};
use crate::{
    Horizon, Settings,
    problem::Guarded,
    state::{Config, Link, Local, Notice, Pending, Stop},
    wire::{Control, Grant, RoundId, Usage},
};

/// A term that is over by no more than this share of its size is within its allowance.
const ROUNDING: f64 = 1e-9;

/// A holder or an owner is silent once it has missed this many heartbeats.
const MISSED: u32 = 3;

/// The most usages that an agent's holder gives its own owner in one step.
const EXCHANGES: u32 = 8;

/// A link, or `None` for the agent itself.
type Peer = Option<usize>;

/// What a [`Guard`] borrows of its agent.
pub(crate) struct View<'a> {
    pub config: &'a Config,
    pub local: &'a mut Local,
    pub links: &'a mut [Link],
    pub pending: &'a mut Pending,
    pub notices: &'a mut Vec<Notice>,
    /// The mean round trip of a link, if it can lose messages.
    pub round_trip: &'a dyn Fn(usize) -> Option<Duration>,
    pub iteration: Iteration,
    pub version: u64,
    pub step: Option<u64>,
}

impl View<'_> {
    /// Whether a peer is in another process, or is simulated as if it were.
    fn is_remote(&self, peer: Peer) -> bool {
        peer.and_then(self.round_trip).is_some()
    }
}

/// What the iteration has to offer as a plan.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Iteration {
    /// It has not started, or looks for something other than the optimum.
    Elsewhere,
    /// The agent's point comes from this update.
    Running(u64),
    Solved(RoundId),
    /// Its verdict is no answer.
    Failed(RoundId),
}

pub(crate) struct Guard {
    holder: Holder,
    owner: Option<Owner>,
    /// The controls that have come since the last step, with their links.
    heard: Vec<(usize, Arc<Control>)>,
    now: Duration,
    /// When its holder is to take the grant that its own owner has for it.
    goes_on: Option<Duration>,
}

impl Guard {
    /// With `first_start`, no earlier session of the agent has had a grant.
    pub fn new(
        guarded: &Guarded,
        local: &Local,
        links: &[Link],
        session: u64,
        first_start: bool,
    ) -> Self {
        Self {
            holder: Holder::new(guarded, local, links, session, first_start),
            owner: (!guarded.rows.is_empty())
                .then(|| Owner::new(guarded, local, session, first_start)),
            heard: Vec::new(),
            now: Duration::ZERO,
            goes_on: None,
        }
    }

    pub fn hear(&mut self, at: usize, control: &Arc<Control>) {
        if control.usage.is_some() || control.grant.is_some() || control.constants.is_some() {
            self.heard.push((at, control.clone()));
        }
    }

    /// `now` must have been read after all that has been heard arrived.
    pub fn handle_time(&mut self, now: Duration) {
        self.now = now;
    }

    /// Follows new data, which the agent has taken in after this many updates.
    pub fn on_data(&mut self, guarded: Option<&Guarded>, local: &Local, updates: u64) {
        self.holder.on_data(guarded, local, updates);
        self.owner.iter_mut().for_each(|owner| owner.on_data(guarded, local));
    }

    /// The first of the agent's readings goes stale at this time.
    pub fn on_readings(&mut self, fresh_until: Option<Duration>) {
        self.holder.on_readings(fresh_until);
        self.owner.iter_mut().for_each(|owner| owner.on_readings(fresh_until));
    }

    /// The step of the agent's data has changed.
    pub fn on_step(&mut self) {
        self.holder.on_step();
        self.on_presence();
    }

    /// Has the next step look at the links again.
    pub fn on_presence(&mut self) {
        self.owner.iter_mut().for_each(Owner::on_links);
    }

    pub fn on_candidate(&mut self, round: RoundId, x: &[f64]) {
        self.holder.plan.on_candidate(round, x);
    }

    /// The iteration has made no update for a while.
    pub fn on_stall(&mut self) {
        self.holder.plan.on_stall();
    }

    pub fn shift(&mut self, horizon: &Horizon) {
        self.holder.plan.shift(horizon);
    }

    /// The application has put out the set-point of this session and number.
    pub fn confirm(&mut self, number: (u64, u64)) {
        self.holder.confirm(number);
    }

    pub fn recall(&mut self, at: usize, is_recalled: bool) {
        self.owner.iter_mut().for_each(|owner| owner.recall(at, is_recalled));
    }

    pub fn step(&mut self, agent: &mut View) -> Result<(), Stop> {
        let now = self.now;
        // Of a link's controls only the newest counts, and any that introduces its peer.
        let newest = BTreeMap::from_iter(self.heard.iter().map(|own| own.0).zip(0..));
        for ((at, control), place) in self.heard.drain(..).zip(0..) {
            if newest[&at] != place && control.constants.is_none() {
                continue;
            }
            if let Some(grant) = &control.grant {
                self.holder.take_grant(Some(at), grant, &agent.config.settings);
            }
            if let Some(owner) = &mut self.owner {
                owner.hear(at, &control, agent, now);
            }
        }
        // The agent's two sides answer each other within the step. If they have not come to rest by
        // its end, the last grant waits, as it could on any link.
        self.goes_on = None;
        for exchange in 1..=EXCHANGES {
            self.holder.step(agent, now)?;
            let Some(owner) = &mut self.owner else { break };
            owner.step(self.holder.usage(None), agent, now);
            let Some(grant) = owner.grant(None) else { break };
            if exchange == EXCHANGES {
                self.goes_on = Some(now + pace(agent.config));
            } else if !self.holder.take_grant(None, &grant, &agent.config.settings) {
                break;
            }
        }
        Ok(())
    }

    /// When the next step is due, if nothing is heard.
    pub fn poll_timeout(&self) -> Option<Duration> {
        let owner = self.owner.as_ref().and_then(Owner::poll_timeout);
        self.holder.poll_timeout().into_iter().chain(owner).chain(self.goes_on).min()
    }

    pub fn usage(&self, at: usize) -> Option<Arc<Usage>> {
        self.holder.usage(Some(at)).cloned()
    }

    pub fn grant(&self, at: usize) -> Option<Arc<Grant>> {
        self.owner.as_ref()?.grant(Some(at))
    }

    /// Whether the agent has a term in any guarded row.
    pub fn holds_allowances(&self) -> bool {
        self.holder.has_terms()
    }

    /// Whether the peer of link `at` holds allowances here.
    pub fn counts(&self, at: usize) -> bool {
        self.owner.as_ref().is_some_and(|owner| owner.counts(at))
    }

    /// Whether that peer is known to own no row and to be at its fallbacks, though never heard.
    pub fn has_reserved_for(&self, at: usize) -> bool {
        self.owner.as_ref().is_some_and(|owner| owner.has_reserved_for(at))
    }

    /// Where to hold an agent with this many variables if its data is infeasible.
    pub fn safe_point(&self, variables: usize) -> Box<[f64]> {
        self.holder.safe_point(variables)
    }

    pub fn set_runaway(&mut self, worst: Option<Arc<[(usize, f64)]>>) {
        self.holder.set_runaway(worst);
    }

    /// Puts out no set-point until the data changes.
    pub fn pause(&mut self) {
        self.holder.pause();
    }
}

/// The least time between two set-points that only follow the iteration.
fn pace(config: &Config) -> Duration {
    let settings = &config.settings;
    settings.settle_time.min(settings.max_interval).max(Duration::from_millis(10))
}

/// The time between a holder's usages, unless it pauses or its owner has a shorter lease.
pub(crate) fn heartbeat(settings: &Settings) -> Duration {
    let renewal = settings.any_lease().map(|lease| lease / lease::RENEWALS);
    renewal.into_iter().fold(settings.max_interval, Duration::min)
}

fn micros(time: Duration) -> u64 {
    u64::try_from(time.as_micros()).unwrap_or(u64::MAX)
}
