//! One modelled agent: its data, its oracle and the solvers of its local problem.

mod boxes;
mod call;
mod cones;
mod constants;
mod convex;
mod data;
mod declared;
mod equipment;
mod evaluate;
mod factor;
mod failure;
mod formula;
mod function;
#[cfg(feature = "clarabel")]
mod general;
mod guards;
mod horizon;
mod layout;
mod legal;
mod lift;
mod oracle;
mod parameters;
mod readings;
mod recheck;
mod repair;
mod right_sides;
mod separable;
#[cfg(all(test, feature = "clarabel"))]
mod tests;
mod wedge;

pub(crate) use self::call::{Call, Trend};
pub(crate) use self::cones::NOT_AFFINE;
pub(crate) use self::constants::{lipschitz, strong_convexity};
pub(crate) use self::convex::Curved;
pub use self::data::AgentData;
pub(crate) use self::data::{ConeRule, Extension, FIRST_REMOTE_INDEX, Guard, Place, Rule, Term};
pub(crate) use self::declared::{Declared, LARGEST, NOT_A_NUMBER, Role};
pub(crate) use self::factor::{Factor, Step};
pub(crate) use self::formula::{Formula, Part, Summand};
pub(crate) use self::function::{Affine, Atom, Curve, Function};
pub use self::layout::OwnedRow;
pub(crate) use self::legal::{Equipment, Legal};
#[cfg(feature = "clarabel")]
pub(crate) use self::lift::lift;
pub(crate) use self::parameters::{Element, Parameters, split_index};
pub(crate) use self::right_sides::within_range;
