//! An agent's own constraints that are nearly parallel. However small the violation that a solver
//! leaves between two of them, the optimum can be far away.

use std::collections::BTreeMap;

use uzawa_core::ROUNDING;

use super::AgentData;

/// The angle below which two constraints are nearly parallel.
const NEAR: f64 = 1e-3;
/// A constraint is compared with this many others, in the order of their keys.
const COMPARED: usize = 32;

/// A linear constraint that binds.
struct Binding<'a> {
    name: &'a str,
    /// As a share of its size.
    violation: f64,
    /// Its summands at the point, scaled to a length of 1 and to a positive `key`.
    direction: BTreeMap<usize, f64>,
    /// Their product with a fixed vector, which is nearly the same for parallel constraints.
    key: f64,
}

impl AgentData {
    /// Names two that bind at `x`, if meeting both could move it by more than `tolerance` of its size.
    pub(super) fn wedge(&self, x: &[f64], tolerance: f64) -> Option<[&str; 2]> {
        let share = |at: usize| {
            let (violation, size) = self.violation(at, x);
            violation / size
        };
        (0..self.rules.len()).find(|at| share(*at) > ROUNDING)?;
        let binding = (0..self.rules.len()).filter_map(|at| self.binding(at, x, share(at)));
        let mut all: Vec<Binding> = binding.collect();
        all.sort_by(|a, b| a.key.total_cmp(&b.key));
        all.iter().enumerate().find_map(|(at, one)| {
            let mut later = all[at + 1..].iter().take(COMPARED);
            let other = later.find(|other| one.displacement(other) > tolerance);
            Some([one.name, other?.name])
        })
    }

    fn binding(&self, at: usize, x: &[f64], violation: f64) -> Option<Binding<'_>> {
        let (name, function) = (&self.rules[at].name, &self.rules[at].function);
        let summands = || function.monomials.iter().map(|m| (m.variable, m.linear * x[m.variable]));
        let key: f64 = summands().map(|(v, summand)| summand * (1.0 + v as f64).sin()).sum();
        let length = summands().fold(0.0, |length, (_, a)| a.hypot(length)).copysign(key);
        (function.is_affine() && violation > -NEAR * NEAR && length.is_normal()).then(|| Binding {
            name,
            violation,
            direction: summands().map(|(v, summand)| (v, summand / length)).collect(),
            key: key / length,
        })
    }
}

impl Binding<'_> {
    /// The violation over the angle, if the two are nearly parallel and one is broken. Otherwise 0.
    fn displacement(&self, other: &Self) -> f64 {
        let entry = |of: &Self, v: &usize| of.direction.get(v).copied().unwrap_or(0.0);
        let variables = self.direction.keys().chain(other.direction.keys());
        let apart =
            variables.fold(0.0, |most, v| (entry(self, v) - entry(other, v)).abs().max(most));
        let violation = self.violation.max(other.violation);
        if violation > ROUNDING && (ROUNDING..NEAR).contains(&apart) {
            violation / apart
        } else {
            0.0
        }
    }
}
