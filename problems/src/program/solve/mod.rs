//! Solves programs, and checks every outcome.
//!
//! [`ProgramSolver`] scales a program, solves it with Clarabel, and refines the answer on the
//! active set: by [`pivoting`], or else by regularised Newton steps. When only the cost changes, the
//! same refinement re-solves it from the last answer. A program with cones goes to [`cones`], which
//! does the same by a method of its own.

mod active_set;
mod block;
mod cones;
mod conic;
#[cfg(test)]
mod corpus_tests;
mod diagnosis;
mod frame;
mod kkt;
mod ldl;
mod levels;
mod local;
mod optimality;
mod pivoting;
mod ray;
mod refusal;
mod scaling;
mod solver;
#[cfg(test)]
mod solver_tests;
mod split;
mod standard;
mod unheld;

pub(crate) use self::{ldl::Ldl, local::LocalSolver, scaling::Scaled, solver::ProgramSolver};
use super::{Coupled, Failure, Lagrangian, Piece, Program, ProgramRow, ROUNDING, real_limits};
