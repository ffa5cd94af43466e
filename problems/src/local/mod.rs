//! One modelled agent: its data, its oracle and the solvers of its local problem.

mod constants;
mod data;
mod declared;
mod failure;
mod function;
#[cfg(feature = "clarabel")]
mod general;
mod lift;
mod oracle;
mod recheck;
mod separable;
#[cfg(all(test, feature = "clarabel"))]
mod tests;

pub(crate) use self::constants::{lipschitz, strong_convexity};
pub use self::data::AgentData;
pub(crate) use self::data::{Rule, Term};
pub(crate) use self::declared::Declared;
pub(crate) use self::function::{Affine, Atom, Curve, Function, LARGEST, NOT_A_NUMBER};
#[cfg(feature = "clarabel")]
pub(crate) use self::lift::lift;
