//! Distributed optimisation over real networks.

pub use uzawa_core::*;
pub use uzawa_problems::grid;
pub use uzawa_problems::{
    AgentData, Answer, Assumption, Audit, Constraint, ConstraintId, Expr, FileError, Flaw,
    FlawKind, Model, ModelError, OracleCheck, Variable, families,
};
pub use uzawa_transports::*;

#[cfg(feature = "report")]
pub mod report;

#[cfg(feature = "checkpoint")]
mod checkpoint;
#[cfg(feature = "checkpoint")]
pub use checkpoint::{Checkpoint, CheckpointError, CheckpointGuard};
