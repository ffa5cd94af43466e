//! An agent's problem without a proximal term, whose multipliers give the best lower bound.
//!
//! Those of a proximal step leave a slope on each variable that moved. That costs the whole bound
//! if the variable has no limit and is curved only through other variables or a cone.

use super::{Coupled, ProgramSolver, real_limits};

/// The box is widened by this share, so that it repeats none of the rows that imply it.
const WIDER: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Unheld {
    solver: Option<Box<ProgramSolver>>,
    /// The calls since the last one that found a minimiser. They are tried ever more rarely.
    misses: usize,
}

impl Unheld {
    /// Minimises the cost with the terms at these `multipliers`, near the box that is `implied`.
    /// Says whether that worked. `held` has solved it with the proximal term.
    pub fn solve(
        &mut self,
        coupled: &Coupled,
        held: &ProgramSolver,
        implied: Option<&[[f64; 2]]>,
        multipliers: &[f64],
    ) -> bool {
        self.misses += 1;
        if self.misses > 4 && !self.misses.is_multiple_of(self.misses.isqrt().next_power_of_two()) {
            return false;
        }
        let mut cost = coupled.program.cost.clone();
        coupled.add_terms(multipliers, &mut cost);
        let solver = self.solver.get_or_insert_with(|| {
            let mut program = coupled.program.clone();
            for (v, &bounds) in implied.into_iter().flatten().enumerate() {
                let ends @ [lower, upper] = real_limits(bounds);
                let sizes = ends.into_iter().map(f64::abs).filter(|end| end.is_finite());
                let room = WIDER * sizes.sum::<f64>();
                if room > 0.0 {
                    program.lower[v] = program.lower[v].max(lower - room);
                    program.upper[v] = program.upper[v].min(upper + room);
                }
            }
            Box::new(held.variant(&program))
        });
        let is_solved = solver.minimise(&cost, None).is_ok();
        if is_solved && solver.is_refined() {
            self.misses = 0;
        }
        is_solved
    }

    /// Starts afresh, unless the last minimiser is within the new box.
    pub fn follow(&mut self, implied: &[[f64; 2]]) {
        let is_within = |(x, [lower, upper]): (&f64, &[f64; 2])| (lower..=upper).contains(&x);
        let keeps = |solver: &ProgramSolver| solver.x().iter().zip(implied).all(is_within);
        if self.misses > 0 || !self.solver().is_some_and(keeps) {
            *self = Self::default();
        }
    }

    pub fn solver(&self) -> Option<&ProgramSolver> {
        self.solver.as_deref()
    }
}
