//! The rounds of the quasi-Newton search: what the root asks for, and the sums that it gets back.

use serde::{Deserialize, Serialize};

use super::finite;

/// A round that tries the search's multipliers, and leaves the iteration alone.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Trial {
    pub action: Action,
    /// How far to go along the direction.
    pub length: f64,
    /// W, for the proximal term.
    pub weight: f64,
    /// A row may be broken by this times its multiplier, in natural units.
    pub leak: f64,
    pub aim: Aim,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Aim {
    Optimum,
    /// The point of least violation, whatever it costs.
    Feasible,
    /// The point has run so far that it is tested as the direction of a ray.
    Ray,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Action {
    /// Start from the iteration's point and multipliers, or from 0.
    Begin { is_warm: bool },
    /// Centre the proximal term on the last answer.
    Recentre,
    /// Accept the last multipliers, and take a new direction. It has two coefficients for each
    /// remembered step. With none, the steps are forgotten and the direction is the gradient.
    Turn(Vec<[f64; 2]>),
    /// Try another length along the same direction.
    Retry,
    /// Put the last answer to the verifier.
    Check,
}

/// Inner products over the rows, with g the gradient of the dual and γ each row's natural step.
/// They are missing if some agent's oracle had no answer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Products {
    /// The slope along the direction, where the step began and where it has ended.
    pub slopes: [f64; 2],
    /// One over the length at which the first multiplier of an inequality reaches 0.
    pub blocking: f64,
    /// Σ γ·g² over the rows that may move, and over those that are held at 0 but violated.
    pub free: f64,
    pub held: f64,
    /// Σ ρ·d² over the variables, with d as large as the variable, as its prices can move it, and as
    /// its distance from the centre. These are in the same units.
    pub sizes: [f64; 3],
    /// For each remembered step s, with t the fall of g over it and u that over the newest:
    /// s·g, t·γg, s·u and t·γu.
    pub steps: Vec<[f64; 4]>,
}

impl Trial {
    pub fn is_sound(&self) -> bool {
        let coefficients = if let Action::Turn(all) = &self.action { &all[..] } else { &[] };
        [self.length, self.weight, self.leak].iter().all(|size| (0.0..=f64::MAX).contains(size))
            && finite(coefficients.as_flattened())
    }
}

impl Products {
    pub fn is_sound(&self) -> bool {
        let sums = [&self.blocking, &self.free, &self.held].into_iter();
        finite(sums.chain(&self.slopes).chain(&self.sizes).chain(self.steps.as_flattened()))
    }

    pub fn absorb(&mut self, other: &Self) {
        let add = |own: &mut [f64], other: &[f64]| {
            own.iter_mut().zip(other).for_each(|(own, other)| *own += other);
        };
        add(&mut self.slopes, &other.slopes);
        add(&mut self.sizes, &other.sizes);
        add(self.steps.as_flattened_mut(), other.steps.as_flattened());
        self.blocking = self.blocking.max(other.blocking);
        self.free += other.free;
        self.held += other.held;
    }
}
