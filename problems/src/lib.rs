//! Ways to state a problem: a model builder, problem files, power grids and other families.

mod checker;
mod dense;
pub mod device;
mod error;
pub mod families;
mod file;
pub mod grid;
mod local;
mod model;
mod program;
mod rounded;
#[doc(hidden)]
pub mod series;
#[cfg(feature = "source")]
#[doc(hidden)]
pub mod source;
mod total;
mod wording;

pub use checker::{Flaw, FlawKind, OracleCheck};
pub use error::ModelError;
pub use file::FileError;
pub use local::{AgentData, OwnedRow};
pub use model::{
    Answer, Assumption, Audit, Constraint, ConstraintId, ConstraintResult, Expr, GuardedConstraint,
    Model, Parameter, Remote, Variable,
};
