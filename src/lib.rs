//! Distributed optimisation over real networks.
//!
//! Agents on a graph each keep a private convex cost, and share constraints with their neighbours.
//! They reach the joint optimum by asynchronous dual ascent, and check the answer themselves.
//!
//! ```
//! use uzawa::{Sim, Solver, Status, grid::{Case, DcOpf}};
//!
//! let grid = DcOpf::by_bus(&Case::ieee14());
//! let solution = Solver::new(grid.problem()).solve(Sim::new(7).loss(0.2))?;
//! assert_eq!(solution.status(), Status::Solved);
//! assert!((solution.objective().unwrap() - 7642.59).abs() < 0.1);
//! # Ok::<(), uzawa::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | State a problem | [`Model`], [`grid`], [`families`], or your own [`LocalOracle`] in a [`Problem`] |
//! | Solve it | [`Solver`], with [`Settings`], which gives a [`Solution`] |
//! | Keep solving as things change | [`Solver::control`], which gives a [`Handle`] |
//! | Choose the network | [`Mailbox`], [`Sim`], `Tcp`, `Mqtt`, or your own [`Transport`] |
//! | Run nodes from folders, and enrol more | `site` |
//! | Break the network, crash nodes | `Deployment`, which gives a `Cluster` |
//! | Test your own parts | [`OracleCheck`] and [`conformance`] |

pub use uzawa_core::*;
pub use uzawa_problems::{
    AgentData, Answer, Assumption, Audit, Constraint, ConstraintId, ConstraintResult, Expr,
    FileError, Flaw, FlawKind, GuardedConstraint, Model, ModelError, OracleCheck, Parameter,
    Remote, Variable, families,
};
pub use uzawa_problems::{device, grid};
pub use uzawa_transports::*;

#[cfg(feature = "report")]
pub mod report;

#[cfg(feature = "site")]
#[doc(inline)]
pub use uzawa_site as site;
#[cfg(feature = "checkpoint")]
pub use uzawa_site::{Checkpoint, CheckpointError, CheckpointGuard};

#[cfg(feature = "cluster")]
mod cluster;
#[cfg(feature = "cluster")]
pub use {
    cluster::{Cluster, ClusterClock, ClusterSolution, Deployment},
    uzawa_site::{
        Values,
        faulty::{Conduct, Draw},
    },
};

// The command uses the library by its public name, as any application does.
#[cfg(feature = "cli")]
extern crate self as uzawa;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(all(doctest, feature = "cluster"))]
#[doc = include_str!("../docs/testing.md")]
struct Testing;
