//! A point against a modelled agent's own bounds and constraints, as the user wrote them.

use uzawa_core::{NO_LIMIT, ROUNDING, Recheck};

use super::{AgentData, Rule};
use crate::program::real_limits;

impl Rule {
    /// The violation at `x`, and the largest summand.
    fn violation(&self, x: &[f64]) -> (f64, f64) {
        let value = self.function.value(x);
        let size = self.function.largest_summand(x).max(self.function.constant.abs());
        (if self.equality { value.abs() } else { value }, size)
    }
}

impl AgentData {
    /// `noise` gives the size below which a variable's value is only a solver's rounding.
    pub(super) fn recheck(&self, x: &[f64], noise: impl Fn(usize) -> f64) -> Recheck {
        let mut recheck = Recheck::default();
        for (declared, x) in self.variables.iter().zip(x) {
            recheck = recheck.constraint((declared.lower() - x).max(x - declared.upper()), *x);
        }
        for cone in &self.cones {
            let (violation, size) = cone.violation(x);
            let is_noise = violation <= cone.noise(&noise);
            recheck = recheck.constraint(violation, if is_noise { f64::INFINITY } else { size });
        }
        self.rules.iter().fold(recheck, |recheck, rule| {
            let (violation, size) = rule.violation(x);
            let noises = rule.function.monomials.iter().map(|m| m.at(noise(m.variable)).abs());
            let is_noise = violation > 0.0 && violation <= noises.sum();
            recheck.constraint(violation, if is_noise { f64::INFINITY } else { size })
        })
    }

    /// Whether `x` meets the limits that do not stand for none, up to rounding.
    pub(super) fn contains(&self, x: &[f64]) -> bool {
        let within = self.variables.iter().zip(x).all(|(declared, x)| {
            let [lower, upper] = real_limits([declared.lower(), declared.upper()]);
            (lower..=upper).contains(x)
        });
        let limiting = |rule: &&Rule| rule.equality || rule.function.constant > -NO_LIMIT;
        let met = |(violation, size): (f64, f64)| violation <= ROUNDING * size;
        within
            && self.cones.iter().all(|cone| met(cone.violation(x)))
            && self.rules.iter().filter(limiting).all(|rule| met(rule.violation(x)))
    }
}
