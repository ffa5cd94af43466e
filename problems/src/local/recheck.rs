//! A modelled agent's functions at a point, as the user wrote them and with bounds on their rounding.
//! No solver has a say here.

use uzawa_core::{NO_LIMIT, ROUNDING, Recheck};

use super::function::Monomials;
use super::{Affine, AgentData, Atom, ConeRule, Curve, Function};
use crate::program::{Cone, real_limits};
use crate::rounded::Rounded;

/// A slope below this share of the steepest in its constraint may be dust, in mixed units. A cost that
/// was passed on through it would make the constraint's rounding seem worth any amount.
const FAINT: f64 = 1e-3;
/// Through how many constraints in a row a cost is followed.
const DEEPEST_NESTING: usize = 4;
/// Stands for a rounding that has no bound, as beside the pole of a logarithm.
const UNBOUNDED: f64 = 1e100;

impl Monomials {
    fn rounded(&self, x: f64) -> Rounded {
        Rounded::of(self.at(x), (self.linear.abs() + self.quadratic * x.abs()) * x)
    }
}

impl Affine {
    fn rounded(&self, x: &[f64]) -> Rounded {
        let product = |&(v, slope): &(usize, f64)| Rounded::exact(x[v]).times(slope);
        self.slopes.iter().map(product).chain([Rounded::exact(self.constant)]).sum()
    }
}

impl Atom {
    fn rounded(&self, x: &[f64]) -> Rounded {
        let Rounded { value: inner, error } = self.inner.rounded(x);
        let passed_on = match self.curve {
            Curve::Square => (2.0 * inner.abs() + error) * error,
            Curve::Absolute => error,
            Curve::MinusLog if inner > error => error / (inner - error),
            Curve::MinusLog => UNBOUNDED,
        };
        let value = self.curve.value(inner);
        Rounded { value, error: passed_on + f64::EPSILON * value.abs() }.times(self.weight)
    }
}

impl Function {
    /// Its value, with only the atoms that are `chosen`.
    pub fn rounded_with(&self, x: &[f64], chosen: impl Fn(&Atom) -> bool) -> Rounded {
        let monomials = self.monomials.iter().map(|m| m.rounded(x[m.variable]));
        let atoms = self.atoms.iter().filter(|atom| chosen(atom)).map(|atom| atom.rounded(x));
        monomials.chain(atoms).chain([Rounded::exact(self.constant)]).sum()
    }

    pub fn rounded(&self, x: &[f64]) -> Rounded {
        self.rounded_with(x, |_| true)
    }

    /// How far [`value`](Self::value), which is quicker, may be from the exact value.
    pub fn rounding(&self, x: &[f64]) -> f64 {
        let Rounded { value, error } = self.rounded(x);
        (error + (self.value(x) - value).abs()).min(UNBOUNDED)
    }

    /// The size by which it is judged as a row: that of its largest summand.
    fn size(&self, x: &[f64]) -> f64 {
        self.largest_summand(x).max(self.constant.abs())
    }
}

impl ConeRule {
    /// What evaluating a cone that binds adds to the rounding of its arguments. In a ≤ b·ln(c/b) the
    /// logarithm is known only to the last digit of 1, however near to 0 it is.
    fn rounding(&self, x: &[f64]) -> f64 {
        let (Cone::Exponential, [a, b, c]) = (self.cone, &self.arguments[..]) else { return 0.0 };
        let [a, b, c] = [a, b, c].map(|argument| argument.value(x));
        let binds = (b * (c / b).ln() - a).abs() <= ROUNDING * b;
        if binds { f64::EPSILON * b } else { 0.0 }
    }

    /// The distance from the cone at `x`, and the largest summand.
    pub fn violation(&self, x: &[f64]) -> (f64, f64) {
        let point: Vec<f64> = self.arguments.iter().map(|a| a.rounded(x).value).collect();
        (self.cone.distance(&point), self.arguments.iter().map(|a| a.size(x)).fold(0.0, f64::max))
    }
}

impl AgentData {
    /// The functions of a local constraint. Cones count on from the rules.
    pub(super) fn functions(&self, at: usize) -> &[Function] {
        match self.rules.get(at) {
            Some(rule) => std::slice::from_ref(&rule.function),
            None => &self.cones[at - self.rules.len()].arguments,
        }
    }

    /// By how much `x` breaks a local constraint beyond rounding, and its largest summand.
    pub(super) fn violation(&self, at: usize, x: &[f64]) -> (f64, f64) {
        let Some(rule) = self.rules.get(at) else {
            return self.cones[at - self.rules.len()].violation(x);
        };
        let (Rounded { value, error }, size) = (rule.function.rounded(x), rule.function.size(x));
        let value = if rule.equality { value.abs() } else { value };
        // Beside a pole rounding has no bound, and must not excuse a value that is far off.
        let excused = if error < UNBOUNDED.sqrt() { error } else { 0.0 };
        (value - excused, size)
    }

    /// How well `x` meets the agent's own bounds and constraints.
    pub(super) fn recheck(&self, x: &[f64]) -> Recheck {
        let bounds = self.variables.iter().zip(x);
        let bounds = bounds.map(|(own, x)| ((own.lower() - x).max(x - own.upper()), *x));
        let all = (0..self.rules.len() + self.cones.len()).map(|at| self.violation(at, x));
        bounds.chain(all).fold(Recheck::default(), |all, (by, size)| all.constraint(by, size))
    }

    /// The summed sizes of all that the cost at `x` is made of, beside which it may count as 0.
    pub(super) fn cost_summands(&self, x: &[f64]) -> f64 {
        // Beside its pole a logarithm has any amount of rounding, and no large summand.
        let sums = self.cost.rounded_with(x, |atom| atom.curve != Curve::MinusLog).error;
        // A square is flat at its least, yet its argument is known only to rounding.
        let squares = self.cost.atoms.iter().filter(|atom| atom.curve == Curve::Square);
        let squares = squares.map(|Atom { weight, inner, .. }| {
            weight * inner.slopes.iter().map(|(v, a)| (a * x[*v]).abs()).sum::<f64>().powi(2)
        });
        (sums + self.local_rounding(x)) / f64::EPSILON + ROUNDING * squares.sum::<f64>()
    }

    /// What the rounding of the local constraints that bind at `x` is worth in cost. A cost such as
    /// t, with t ≥ |x − 1|, is known no better than x − 1 is.
    ///
    /// The slopes of the cost are passed on from constraint to constraint. Each takes the least
    /// multiplier that would balance one of its variables, so a solver's multipliers have no say.
    fn local_rounding(&self, x: &[f64]) -> f64 {
        let mut weights = vec![0.0; x.len()];
        self.cost.monomials.iter().for_each(|m| weights[m.variable] = m.linear.abs());
        let binds = |at: &usize| {
            let (violation, size) = self.violation(*at, x);
            violation >= -ROUNDING * size
        };
        let (count, mut worth) = (self.rules.len() + self.cones.len(), 0.0);
        let mut open: Vec<usize> = (0..count).filter(binds).collect();
        for _ in 0..DEEPEST_NESTING {
            let known = weights.clone();
            open.retain(|&at| {
                let steepest = self.slopes(at, x).fold(0.0, |most, (_, a)| a.max(most));
                let is_real = |&(v, a): &(usize, f64)| {
                    a > if self.variables[v].role.is_shown() { FAINT * steepest } else { 0.0 }
                };
                let real = || self.slopes(at, x).filter(is_real);
                let balancing = real().map(|(v, a)| known[v] / a).filter(|y| *y > 0.0);
                let Some(y) = balancing.reduce(f64::min) else { return true };
                real().filter(|(v, _)| known[*v] == 0.0).for_each(|(v, a)| weights[v] = y * a);
                let cone = at.checked_sub(self.rules.len()).map(|at| &self.cones[at]);
                let errors = self.functions(at).iter().map(|f| f.rounded(x).error);
                worth += y * errors.chain(cone.map(|cone| cone.rounding(x))).sum::<f64>();
                false
            });
        }
        worth.min(UNBOUNDED)
    }

    /// The variables of a local constraint with the sizes of their slopes at `x`, those within its
    /// curves first.
    pub(super) fn slopes(&self, at: usize, x: &[f64]) -> impl Iterator<Item = (usize, f64)> {
        self.functions(at).iter().rev().flat_map(move |function| {
            let within = function.atoms.iter().flat_map(move |atom| {
                let outer = atom.weight
                    * match atom.curve {
                        Curve::Square => 2.0 * atom.inner.value(x),
                        Curve::Absolute => 1.0,
                        Curve::MinusLog => atom.inner.value(x).recip(),
                    };
                atom.inner.slopes.iter().map(move |&(v, slope)| (v, (outer * slope).abs()))
            });
            let own = move |m: &Monomials| {
                (m.variable, (m.linear + 2.0 * m.quadratic * x[m.variable]).abs())
            };
            within.chain(function.monomials.iter().map(own))
        })
    }

    /// Whether `x` meets the limits that do not stand for none, up to rounding.
    pub(super) fn contains(&self, x: &[f64]) -> bool {
        let within = self.variables.iter().zip(x).all(|(declared, x)| {
            let [lower, upper] = real_limits([declared.lower(), declared.upper()]);
            (lower..=upper).contains(x)
        });
        let is_limit = |at: &usize| {
            self.rules.get(*at).is_none_or(|r| r.equality || r.function.constant > -NO_LIMIT)
        };
        let limits = (0..self.rules.len() + self.cones.len()).filter(is_limit);
        within && limits.map(|at| self.violation(at, x)).all(|(by, size)| by <= ROUNDING * size)
    }

    /// The cost, if `with_cost`, and the terms at these `prices`, with the atoms that are `chosen`.
    pub(super) fn priced(
        &self,
        x: &[f64],
        with_cost: bool,
        prices: &[f64],
        chosen: impl Fn(&Atom) -> bool + Copy,
    ) -> Rounded {
        let terms = self.terms.iter().zip(prices).filter(|(_, y)| **y != 0.0);
        let terms = terms.map(|(term, &y)| term.function.rounded_with(x, chosen).times(y));
        terms.chain(with_cost.then(|| self.cost.rounded_with(x, chosen))).sum()
    }
}
