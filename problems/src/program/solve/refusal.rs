//! Solves a program that may have no minimiser. The proofs of that solve further programs, which
//! are known to have one.

use super::diagnosis::conflict;
use super::frame::Frame;
use super::ray::{has_finite_point, recedes};
use super::{Failure, Piece, Program, ProgramSolver};

impl ProgramSolver {
    /// Minimises `cost`. If no point passes the check, the answer is the best that was found, and
    /// [`error`](Self::error) tells. Infeasibility and unboundedness are reported only when proven.
    pub fn solve(&mut self, cost: &[Piece]) -> Result<(), Failure> {
        self.minimise(cost, Some(refuse))
    }
}

/// Fails if a certificate shows that there is no minimiser. A ray counts only with a feasible
/// point, so `feasible` is set if one is found.
fn refuse(
    original: &Program,
    frame: &Frame,
    cost: &[Piece],
    feasible: &mut bool,
) -> Result<(), Failure> {
    if !*feasible && let Some(rows) = conflict(original, &frame.scaled, cost) {
        return Err(Failure::Infeasible(rows));
    }
    if recedes(&frame.scaled.program, &frame.cost) {
        *feasible = *feasible || has_finite_point(&frame.scaled.program, cost);
        return Err(Failure::Unbounded);
    }
    Ok(())
}
