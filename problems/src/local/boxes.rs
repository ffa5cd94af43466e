//! The bounds that local constraints on a single variable amount to, such as |x| ≤ 2.

use std::borrow::Cow;

use uzawa_core::NO_LIMIT;

use super::{AgentData, Curve, Declared, Rule};

impl AgentData {
    /// The variables, with their bounds narrowed by such constraints.
    pub(super) fn boxed_variables(&self) -> Cow<'_, [Declared]> {
        let mut variables = Cow::Borrowed(&self.variables[..]);
        for (v, [low, high]) in self.rules.iter().filter_map(Rule::interval) {
            let (low, high) = (low.max(variables[v].lower()), high.min(variables[v].upper()));
            // A conflict is left for the local solver to report.
            let declared = &mut variables.to_mut()[v];
            (declared.min, declared.max) = (Some(low.min(high)), Some(high));
        }
        variables
    }
}

impl Rule {
    /// The variable that it confines, and the ends of its interval.
    fn interval(&self) -> Option<(usize, [f64; 2])> {
        let function = self.for_solver();
        let room = Some(-function.constant).filter(|room| *room < NO_LIMIT)?;
        let around = |middle: f64, radius: f64| [middle - radius, middle + radius];
        match (&function.monomials[..], &function.atoms[..]) {
            ([m], []) if m.quadratic > 0.0 => {
                let middle = -0.5 * m.linear / m.quadratic;
                let radius = (room / m.quadratic + middle * middle).max(0.0).sqrt();
                Some((m.variable, around(middle, radius)))
            }
            ([m], []) => {
                let end = room / m.linear;
                let other = if self.equality { end } else { f64::INFINITY.copysign(-m.linear) };
                Some((m.variable, [end.min(other), end.max(other)]))
            }
            ([], [atom]) => {
                let &[(v, slope)] = &atom.inner.slopes[..] else { return None };
                let reach = match atom.curve {
                    Curve::Absolute => (room / atom.weight).max(0.0),
                    Curve::Square => (room / atom.weight).max(0.0).sqrt(),
                    Curve::MinusLog => return None,
                };
                Some((v, around(-atom.inner.constant / slope, reach / slope.abs())))
            }
            _ => None,
        }
    }
}
