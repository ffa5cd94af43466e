//! The update rules. A new one is a file here, and a line in `methods.rs`.

mod custom;
mod steering;
mod steps;

use std::sync::Arc;

use crate::{
    AgentId, Error, Horizon, Method, Problem, Settings,
    footprint::Spans,
    methods::with_methods,
    state::{Link, Local, Needs, Stop, Turn},
    wire::{Lockstep, Published, Tuning},
};
pub(crate) use custom::Factory;
pub use custom::{AgentView, Neighbour, Rule, RuleError};
pub(crate) use steering::{Follower, Standing, Steering, survey};

/// The ratio of the variables' squared movement to their prices' that a [`Tunable`] rule aims at.
pub(crate) const BALANCE: f64 = 0.5;
/// In a search for the least violation, prices are multiplied by this, so that costs do not count.
const PROBE_GAIN: f64 = 1e15;

/// How an agent moves its variables and its multipliers. Each agent has its own.
///
/// A rule never sends, waits or stops the run. The agent calls it when the gate is open, and the
/// checker judges the point, so a rule that does not converge cannot give a wrong verdict.
pub(crate) trait UpdateRule: Send {
    /// What the method requires of the rest of the agent.
    fn needs() -> Needs
    where
        Self: Sized,
    {
        Needs::default()
    }

    /// Makes room for the agent's variables and rows. It may not call the oracle.
    fn new(local: &Local) -> Self
    where
        Self: Sized;

    /// Sets the first `x` and its `terms`, before anything is sent or heard. Left alone, they are
    /// zeros.
    fn start(&mut self, local: &mut Local) -> Result<(), Stop> {
        let _ = local;
        Ok(())
    }

    /// Derives the step. It is called once every neighbour has been heard, and again after each
    /// change of data or neighbours.
    fn negotiate(
        &mut self,
        local: &mut Local,
        links: &mut [Link],
        settings: &Settings,
    ) -> Result<(), Stop>;

    /// Reads what the links have heard, moves `x` and the multipliers, and publishes them.
    fn update(&mut self, local: &mut Local, links: &mut [Link], step: Step) -> Result<Turn, Stop>;

    /// γ of the owned row `row`, for the trace and the check.
    fn step_size(&self, row: usize) -> f64;

    /// Forgets the iteration, and ignores values sent before `epoch`.
    fn reset(&mut self, local: &Local, epoch: u64) {
        let _ = (local, epoch);
    }

    /// Moves what the rule remembers along the horizon.
    fn shift(&mut self, local: &Local, horizon: &Horizon) {
        let _ = (local, horizon);
    }

    /// Adds the memory that an update reads, which is then fetched ahead of it.
    fn footprint(&self, spans: &mut Spans) {
        spans.add(self);
    }

    /// The rule as a `Tunable`, if it [needs](Needs::tuning) a tuning. Most rules do not.
    fn tunable(&mut self) -> Option<&mut dyn Tunable> {
        None
    }

    /// The rule as a `Weighted`, if the check is to have a proximal term.
    fn weighted(&mut self) -> Option<&mut dyn Weighted> {
        self.tunable().map(|rule| rule as _)
    }

    /// Takes in what a neighbour's rule has published beside its multipliers and terms.
    fn hear(&mut self, peer: AgentId, published: &Arc<Published>) {
        let _ = (peer, published);
    }

    /// The same, for a neighbour. A rule that changes it [revises](Link::revise) the link.
    fn offer(&self, peer: AgentId) -> Option<Arc<Published>> {
        let _ = peer;
        None
    }
}

/// A rule whose point is checked with a proximal term, for which the check must allow.
pub(crate) trait Weighted {
    /// Sets the weights for a check, and returns the factor by which to multiply the prices.
    fn prepare_check(&mut self, local: &mut Local) -> f64;

    /// The summed slopes of a variable's terms, in natural units.
    fn load(&self, variable: usize) -> f64;
}

/// A rule with a proximal term that the root tunes.
pub(crate) trait Tunable: Weighted {
    fn tune(&mut self, tuning: Tuning);

    /// Sets weights so large that a minimiser is close to the projection of its centre.
    fn prepare_projection(&mut self, local: &mut Local);

    /// Begins the last stage from where the agent stands, or with no `plan` leaves it.
    fn set_lockstep(&mut self, local: &mut Local, plan: Option<Lockstep>);

    /// In the last stage, the ratio by which a move failed test (T) of the proof, or 0.
    fn strain(&self) -> f64;

    /// Begins a period. Given the island's `usual` movement, it first adapts to how far its own
    /// prices and variables moved in the last one.
    fn rebalance(&mut self, local: &Local, usual: Option<f64>);

    /// Σ Δy²/γ and Σ ρ·Δx², from these earlier values.
    fn movement(&self, local: &Local, multipliers: &[f64], x: &[f64]) -> [f64; 2];
}

/// Where an update stands on the logical clock.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    /// The stamp of the update before, and of this one.
    pub before: u64,
    pub stamp: u64,
    pub epoch: u64,
    /// The agent's updates so far.
    pub updates: u64,
    /// Whether the agent is ahead of a neighbour, and has not yet waited for it. A rule may then
    /// return [`Turn::Deferred`], and need not.
    pub is_ahead: bool,
}

macro_rules! dispatch {
    ($($(#[$doc:meta])* $variant:ident = $word:literal, $file:ident::$rule:ident;)+) => {
        $(mod $file;)+

        pub(crate) fn needs(method: Method) -> Needs {
            match method {
                $(Method::$variant => $file::$rule::needs(),)+
                Method::Custom => Needs::default(),
                Method::CustomSync => Needs { lockstep: true, ..Needs::default() },
            }
        }

        pub(crate) fn rule(method: Method, local: &Local) -> Box<dyn UpdateRule> {
            match method {
                $(Method::$variant => Box::new($file::$rule::new(local)),)+
                Method::Custom | Method::CustomSync => Box::new(custom::Custom::new(local)),
            }
        }
    };
}
with_methods!(dispatch);

impl Problem {
    /// Checks what `method` needs of the oracles' constants.
    pub fn supports(&self, method: Method) -> Result<(), Error> {
        self.load(needs(method).constants.then_some(method)).map(drop)
    }
}
