//! Right sides as the solver sees them: net of constants that cancel, and within range.

use super::{AgentData, Term};

/// A right side beyond this on the loose side is put here. It stands for none like any from 10²⁰
/// up, and its square is far from overflow.
const FARTHEST: f64 = 1e50;

/// What is left of a right side below this, in its last digits, is the rounding of decimals.
const ROUNDING: f64 = 1e-12;

/// An inequality's right side, in the solver's sign, brought within [`FARTHEST`].
pub(crate) fn within_range(right: f64) -> f64 {
    if right > FARTHEST { FARTHEST } else { right }
}

impl AgentData {
    /// Brings the right sides of all inequalities within [`FARTHEST`].
    pub(super) fn bring_within_range(&mut self) {
        for term in self.terms.iter_mut().filter(|term| !term.equality) {
            term.right = within_range(term.right);
            term.function.constant = -within_range(-term.function.constant);
        }
        for rule in self.rules.iter_mut().filter(|rule| !rule.equality) {
            rule.function.constant = -within_range(-rule.function.constant);
        }
    }

    /// Moves an owner's constants to its right sides where they cancel. A row is judged against its
    /// largest summand, and that of x + now ≤ leave must not be `now`.
    pub(super) fn net_right_sides(&mut self) {
        for Term { function, right, limit, .. } in &mut self.terms {
            *limit = *right;
            let net = function.constant.abs();
            if net < right.abs().max((function.constant + *right).abs()) {
                if net <= ROUNDING.min(4.0 * f64::EPSILON * right.abs()) {
                    function.constant = 0.0;
                }
                *right = 0.0 - function.constant;
            }
        }
    }
}
