//! What an agent knows. Its update rule and its checker both work on this.

mod agreement;
mod couplings;
mod differences;
mod gate;
mod link;
mod local;
mod revisions;
mod round_trip;

pub use revisions::Revisions;

use std::{sync::Arc, time::Duration};

pub(crate) use agreement::{disagreement, match_rows, rematch};
pub(crate) use couplings::Couplings;
pub(crate) use gate::{Gate, Heard};
pub(crate) use link::{Link, Places, Presence, Role};
pub(crate) use local::{Local, Scratch, has_run_away};
pub(crate) use round_trip::{RoundTrip, SHORTEST_WAIT};

use crate::{
    AgentId, EventKind, Limit, Method, OracleError, SetPoint, Settings, Status,
    result::Point,
    wire::{RoundId, Summary},
};

/// What all the agents of a run share.
pub(crate) struct Config {
    pub settings: Settings,
    pub needs: Needs,
    /// Whether the run goes on after a verdict.
    pub controller: bool,
    /// Whether every agent of a controller has set-points, and not only those with guards.
    pub set_points: bool,
    /// Whether the run is a solve with agents in other nodes, each of which exits by itself.
    pub ends_apart: bool,
    pub gate: Gate,
    /// Whether the problem has more than one island.
    pub islands: bool,
    /// The time between the supervisor's ticks.
    pub tick: Duration,
    pub revisions: Option<std::sync::Arc<Revisions>>,
}

/// What a method asks of the rest of the agent.
#[derive(Clone, Copy, Default)]
pub(crate) struct Needs {
    /// Each step waits until every neighbour has taken the one before.
    pub lockstep: bool,
    /// Oracles must claim strong convexity and Lipschitz constants, which neighbours exchange.
    pub constants: bool,
    /// The root chooses a tuning for the island.
    pub tuning: bool,
    /// The step shrinks with Q, so the root waits Q times longer for progress.
    pub patience_with_q: bool,
}

impl Config {
    /// The supervisor ticks this often in each `max_interval`.
    pub const TICKS: u32 = 4;
    /// No wait for a neighbour ends before this many round trips.
    pub const ROUND_TRIPS: u32 = 8;

    pub fn new(settings: Settings, needs: Needs, controller: bool, islands: bool) -> Self {
        let gate = match (needs.lockstep, settings.gate) {
            (true, _) => Gate::Lockstep,
            (false, true) => Gate::Bounded(settings.q.into()),
            (false, false) => Gate::Open,
        };
        let tick = settings.max_interval / Self::TICKS;
        let set_points = settings.isolate_infeasible;
        Self {
            settings,
            needs,
            controller,
            set_points,
            ends_apart: false,
            gate,
            islands,
            tick,
            revisions: None,
        }
    }

    /// The method, if it needs the constants of Theorem 1.
    pub fn constants_for(&self) -> Option<Method> {
        self.needs.constants.then_some(self.settings.method)
    }
}

/// What an agent has to do at its next step.
#[derive(Default)]
pub(crate) struct Pending {
    /// Derive the step again, once every neighbour has been heard.
    pub negotiation: bool,
    /// Update, since a neighbour has sent new values.
    pub update: bool,
    /// Look at the round, since something has happened that it may be waiting for.
    pub round: bool,
    /// Begin an epoch.
    pub epoch: bool,
    /// The same for new data, which can wait for the first survey.
    pub epoch_for_data: bool,
}

impl Pending {
    pub fn begin_epoch(&mut self) {
        (self.epoch, self.round, self.negotiation) = (true, true, true);
    }
}

/// Why a step did not finish.
#[derive(Debug)]
pub(crate) enum Stop {
    /// The oracle failed, and is to be rebuilt.
    Fault(String),
    /// The oracle's solver gave up.
    Inconclusive(String),
    /// The agent cannot go on, and this is the verdict.
    End(Status, String),
}

impl Stop {
    pub fn diverged() -> Self {
        Self::End(Status::Diverged, "its values grew without bound; try a smaller step".into())
    }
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
    /// An update, or the second half of a synchronous one.
    Updated,
    /// The first half of a synchronous iteration.
    Half,
    /// The gate was open, but the agent waits for a while before it runs further ahead.
    Deferred,
    /// The gate was shut.
    Held,
    /// There was nothing new to update from.
    Idle,
}

/// What the machine has to tell its node.
pub(crate) enum Notice {
    /// Another copy of the agent runs, and this one must stop.
    Duplicate,
    Epoch(u64),
    Candidate(RoundId, Point),
    /// With the version of the agent's data.
    Summary(Arc<Summary>, u64),
    Event(EventKind),
    SetPoint(Box<SetPoint>),
    Limit(Box<Limit>),
    /// A neighbour has given its name.
    Name(AgentId, Arc<str>),
    /// It has been told to begin an epoch, and does.
    Reopened,
    /// The neighbours have acknowledged its farewell.
    Gone,
}

/// An incarnation above one that a neighbour remembers, as after a clock was set back. It keeps the
/// low digits of its `own`, so that two restarts which hear the same do not take the same.
pub(crate) fn outrank(own: u64, remembered: u64) -> u64 {
    remembered + 1 + own % 1_000_003
}

/// Offers each neighbour the multipliers and terms as they stand.
pub(crate) fn publish(local: &Local, links: &mut [Link]) {
    for link in links {
        link.publish(|row, _| [local.multipliers[row], 0.0], |term| [local.terms[term], 0.0, 0.0]);
    }
}

/// Sets `local.prices` to the multipliers that the rows' owners have [published](publish).
pub(crate) fn read_prices(local: &mut Local, links: &[Link]) {
    local.prices.fill(0.0);
    for &(term, row) in &local.own {
        local.prices[term as usize] = local.multipliers[row as usize];
    }
    for link in links.iter().filter(|link| link.is_present()) {
        for (term, [multiplier, _]) in link.rows_heard() {
            local.prices[term] = *multiplier;
        }
    }
}

/// Sums the agent's own terms and the [published](publish) ones, by owned row.
pub(crate) fn sum_terms(local: &Local, links: &[Link], sums: &mut [f64]) {
    sums.fill(0.0);
    for (term, row) in local.own_terms() {
        sums[row] += local.terms[term];
    }
    for link in links.iter().filter(|link| link.contributes()) {
        for (row, [term, ..]) in link.terms_heard() {
            sums[row] += term;
        }
    }
}
