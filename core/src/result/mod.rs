//! What a run gives back.

mod event;
mod limit;
mod metrics;
mod point;
mod set_point;
mod solution;
mod trace;
mod warm;

pub use event::{Event, EventKind, Events};
pub use limit::{Holder, HolderState, Limit};
pub use metrics::{AgentMetrics, Metrics};
pub use point::AgentResult;
pub(crate) use point::Point;
pub use set_point::{Allowance, SetPoint, Turn};
pub(crate) use solution::{Answer, Outcome, Sums};
pub use solution::{Solution, Unsolved};
pub use trace::Update;
pub(crate) use warm::Start;
pub use warm::WarmStart;
