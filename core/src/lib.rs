//! The agents, methods, supervisor and traits of uzawa. Most users want the `uzawa` crate, which
//! adds transports and ways to state a problem.
//!
//! A [`Problem`] is a set of [`Agent`]s, each with a [`LocalOracle`]. A [`Solver`] runs them over
//! a [`Transport`], and returns a [`Solution`] that the agents themselves have checked.

mod agent;
mod bare;
mod check;
mod driver;
mod error;
mod footprint;
mod guard;
mod handle;
mod id;
mod inbox;
mod levels;
mod method;
mod methods;
mod node;
mod oracle;
mod postbox;
mod problem;
mod recorder;
mod result;
mod settings;
mod shape;
mod simulation;
mod solver;
mod state;
mod status;
mod transport;
mod wire;

/// The version of actix whose actors can take [`Event`]s, and whose systems can host a run.
pub use actix;
/// The attribute that an implementation of [`Transport`] needs.
pub use async_trait::async_trait;
#[doc(hidden)]
pub use bare::bare_loop;
#[doc(hidden)]
pub use driver::BootClock;
pub use error::{Error, TransportError};
pub use handle::Handle;
pub use id::{AgentId, Stamp};
pub use inbox::{Inbox, Twin};
#[doc(hidden)]
pub use levels::{Discrete, Levels};
pub use method::{AgentView, Neighbour, Rule, RuleError};
pub use methods::Method;
pub use oracle::{
    BoundQuery, Guards, Horizon, LocalOracle, Magnitude, OracleError, Proximal, Recheck, Reserve,
};
#[doc(hidden)]
pub use oracle::{Facets, ModelEvaluator, NO_LIMIT, ROUNDING, Totals, UsesTotals};
pub use postbox::Delivery;
pub use problem::{Agent, Changes, Graph, Problem, Reading};
pub use recorder::{Iterates, Recorder};
pub use result::{
    AgentMetrics, AgentResult, Allowance, Event, EventKind, Events, Holder, HolderState, Limit,
    Metrics, SetPoint, Solution, Turn, Unsolved, Update, WarmStart,
};
pub use settings::Settings;
pub use shape::{Row, RowKind, Shape};
#[doc(hidden)]
pub use simulation::Simulation;
pub use solver::Solver;
#[doc(hidden)]
pub use state::Revisions;
pub use status::{Member, SilencePolicy, Status};
pub use transport::{Fault, Timeline, Transport};
pub use wire::{DecodeError, Message};
