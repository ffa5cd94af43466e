//! What a run gives back.

mod event;
mod metrics;
mod solution;
mod trace;
mod warm;

pub use event::{Event, EventKind, Events};
pub use metrics::{AgentMetrics, Metrics};
pub use solution::{AgentResult, Solution};
pub(crate) use solution::{Outcome, Point, Sums};
pub use trace::Update;
pub(crate) use warm::Start;
pub use warm::WarmStart;
