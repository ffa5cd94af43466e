//! One modelled agent: its data, its oracle and the solvers of its local problem.

mod constants;
mod data;
mod function;
#[cfg(feature = "clarabel")]
mod general;
mod lift;
mod oracle;
mod recheck;
mod scalar;
mod separable;
#[cfg(all(test, feature = "clarabel"))]
mod tests;

pub(crate) use self::constants::{lipschitz, strong_convexity};
pub use self::data::AgentData;
pub(crate) use self::data::{Declared, Rule, Term};
pub(crate) use self::function::{Affine, Atom, Curve, Function, LARGEST, NOT_A_NUMBER};
pub(crate) use self::scalar::Scalar;
#[cfg(feature = "clarabel")]
pub(crate) use self::{lift::lift, oracle::within_reach};
