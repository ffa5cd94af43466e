//! The local problem of a separable cost with at most one local constraint.
//!
//! Without the constraint each variable has a closed form. With it, the same closed form gives x(λ)
//! for the constraint's multiplier λ. The constraint's value at x(λ) never rises with λ, so Newton
//! steps kept within a bracket find its root. Nothing here allocates after construction.

use uzawa_core::{BoundQuery, NO_LIMIT, OracleError, Proximal};

use super::failure::{empty_domain, unbounded};
use super::function::Monomials;
use super::{AgentData, Curve, Function, Rule};
use crate::program::{Lagrangian, Piece, Scalar, real_limits, within_reach};
use crate::rounded::Rounded;

/// The constraint counts as met within this share of the sizes of its summands.
const ACCURACY: f64 = 1e-13;
/// Enough to reach a multiplier 10³⁰ times the first guess, and then to bisect to the last bit.
const MAX_STEPS: usize = 250;

/// Each variable's cost, if the agent's local problem has the form that this module solves.
pub(super) fn scalars(data: &AgentData) -> Option<Vec<Scalar>> {
    let rules = data.rules.iter().map(|rule| &rule.function);
    let mut functions = data.terms.iter().map(|term| &term.function).chain(rules);
    if data.rules.len() > 1
        || !data.cones.is_empty()
        || functions.any(|function| !function.atoms.is_empty())
    {
        return None;
    }
    let blank =
        |v: &super::Declared| Scalar { lower: v.lower(), upper: v.upper(), ..Scalar::default() };
    let mut scalars: Vec<Scalar> = data.variables.iter().map(blank).collect();
    let cost = data.cost.clone().expanded();
    add(&mut scalars, 1.0, &cost.monomials);
    for atom in &cost.atoms {
        let &[(variable, slope)] = &atom.inner.slopes[..] else { return None };
        let (scalar, root) = (&mut scalars[variable], 0.0 - atom.inner.constant / slope);
        match atom.curve {
            Curve::Absolute if scalar.absolute == 0.0 || scalar.kink == root => {
                (scalar.absolute, scalar.kink) =
                    (scalar.absolute + atom.weight * slope.abs(), root);
            }
            Curve::MinusLog if slope > 0.0 && (scalar.log == 0.0 || scalar.pole == root) => {
                (scalar.log, scalar.pole) = (scalar.log + atom.weight, root);
                scalar.lower = scalar.lower.max(root);
            }
            _ => return None,
        }
    }
    // The search needs x(λ) to be finite for every λ. Without another solver, a bound that stands
    // for none must do for that.
    let constrained = || data.rules.iter().flat_map(|rule| &rule.function.monomials);
    let mut needs_bounds = vec![false; scalars.len()];
    constrained().for_each(|m| needs_bounds[m.variable] = !cfg!(feature = "clarabel"));
    for (scalar, _) in scalars.iter_mut().zip(needs_bounds).filter(|(_, needs)| !needs) {
        [scalar.lower, scalar.upper] = real_limits([scalar.lower, scalar.upper]);
    }
    let finite = |s: &Scalar| s.quadratic > 0.0 || (s.upper - s.lower).is_finite();
    constrained().all(|m| finite(&scalars[m.variable])).then_some(scalars)
}

#[inline]
fn add(scalars: &mut [Scalar], weight: f64, monomials: &[Monomials]) {
    for m in monomials {
        scalars[m.variable].linear += weight * m.linear;
        scalars[m.variable].quadratic += weight * m.quadratic;
    }
}

fn pieces(function: &Function) -> impl Iterator<Item = (usize, Piece)> {
    let piece = |&Monomials { variable, linear, quadratic }| {
        (variable, Piece { linear, quadratic, log: 0.0 })
    };
    function.monomials.iter().map(piece)
}

pub(super) struct Separable {
    /// The function being minimised, variable by variable.
    work: Vec<Scalar>,
    /// The local constraint's multiplier in the last solve, and the start of the next search.
    pub multiplier: f64,
    /// The box that the shared rows imply. It is empty until that is known.
    pub implied: Box<[[f64; 2]]>,
}

impl Separable {
    pub fn new(costs: &[Scalar]) -> Self {
        Self { work: costs.to_vec(), multiplier: 0.0, implied: Box::default() }
    }

    #[inline]
    pub fn minimise(
        &mut self,
        data: &AgentData,
        costs: &[Scalar],
        multipliers: &[f64],
        proximal: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        let pulls = proximal.weights().iter().zip(proximal.centre());
        for ((work, cost), (&weight, &centre)) in self.work.iter_mut().zip(costs).zip(pulls) {
            *work = *cost;
            work.quadratic += 0.5 * weight;
            work.linear -= weight * centre;
        }
        self.multiplier = self.solve(data, multipliers, self.multiplier, x)?;
        // A cost that is nothing but noise could never be proven to within a share of itself.
        for ((x, work), cost) in x.iter_mut().zip(&self.work).zip(costs) {
            let has_cancelled = work.linear.abs() < 2.0 * f64::EPSILON * cost.linear.abs();
            if has_cancelled && data.rules.is_empty() && work.is_parabola_around_zero() {
                *x = 0.0;
            }
        }
        match x.iter().position(|value| value.is_infinite()) {
            Some(variable) => Err(unbounded(data, Some(variable))),
            None => Ok(()),
        }
    }

    pub fn infimum(
        &mut self,
        data: &AgentData,
        costs: &[Scalar],
        direction: &[f64],
        reach: &[f64],
    ) -> Option<f64> {
        for ((work, cost), &reach) in self.work.iter_mut().zip(costs).zip(reach) {
            let [lower, upper] = within_reach([cost.lower, cost.upper], reach);
            *work = Scalar { lower, upper, ..Scalar::default() };
        }
        let mut x = vec![0.0; costs.len()];
        self.solve(data, direction, 0.0, &mut x).ok()?;
        let terms = data.terms.iter().zip(direction);
        Some(terms.map(|(term, weight)| weight * term.function.value(&x)).sum())
    }

    /// A bound on the function of `query`. `value` gives that at its point, with the local
    /// constraint at a multiplier.
    pub fn lower_bound(
        &mut self,
        data: &AgentData,
        costs: &[Scalar],
        query: BoundQuery<'_>,
        value: impl Fn(f64) -> Rounded,
    ) -> f64 {
        let (x, implied) = (query.point(), &self.implied);
        let bounds = |v: usize| {
            let [lower, upper] =
                implied.get(v).copied().unwrap_or([costs[v].lower, costs[v].upper]);
            real_limits([lower.max(costs[v].lower), upper])
        };
        let with_multiplier = |multiplier: f64| {
            let mut sum = Lagrangian::new(x, (0..x.len()).map(bounds));
            if query.has_cost() {
                costs.iter().enumerate().for_each(|(v, cost)| sum.add_scalar(v, cost));
            }
            for (term, &y) in data.terms.iter().zip(query.multipliers()) {
                sum.add(y, 0.0, pieces(&term.function));
            }
            if let Some(rule) = data.rules.first() {
                sum.add(multiplier, 0.0, pieces(&rule.function));
            }
            sum.restate(value(multiplier));
            sum.least().value
        };
        let Some(rule) = data.rules.first() else { return with_multiplier(0.0) };
        // Any multiplier gives a bound. The best is that of the problem without a proximal term,
        // which the search finds if the constraint's variables are bounded or curved.
        for (v, (work, cost)) in self.work.iter_mut().zip(costs).enumerate() {
            let [lower, upper] = bounds(v).map(|bound| bound.clamp(-NO_LIMIT, NO_LIMIT));
            *work =
                Scalar { lower, upper, ..if query.has_cost() { *cost } else { Scalar::default() } };
        }
        for (term, &y) in data.terms.iter().zip(query.multipliers()) {
            add(&mut self.work, y, &term.function.monomials);
        }
        let best = Search { scalars: &self.work, rule }.run(self.multiplier, &mut x.to_vec());
        let multipliers = [0.0, self.multiplier].into_iter().chain(best);
        multipliers.map(with_multiplier).fold(f64::NEG_INFINITY, f64::max)
    }

    /// Adds the weighted terms to `work`, minimises, and returns the local multiplier.
    #[inline]
    fn solve(
        &mut self,
        data: &AgentData,
        weights: &[f64],
        guess: f64,
        x: &mut [f64],
    ) -> Result<f64, OracleError> {
        for (term, &weight) in data.terms.iter().zip(weights) {
            add(&mut self.work, weight, &term.function.monomials);
        }
        x.iter_mut().zip(&self.work).for_each(|(x, scalar)| *x = scalar.minimiser());
        let Some(rule) = data.rules.first() else { return Ok(0.0) };
        let search = Search { scalars: &self.work, rule };
        search.run(guess, x).ok_or_else(|| empty_domain(data, &[0]))
    }
}

struct Search<'a> {
    scalars: &'a [Scalar],
    rule: &'a Rule,
}

/// The constraint at x(λ).
#[derive(Clone, Copy)]
struct Trial {
    multiplier: f64,
    value: f64,
    /// How fast the value falls as the multiplier rises.
    fall: f64,
    size: f64,
}

impl Search<'_> {
    /// Writes the constrained variables and returns the multiplier, or `None` if no x will do.
    fn run(&self, guess: f64, x: &mut [f64]) -> Option<f64> {
        // `over` has too small a multiplier and a positive value, `under` the opposite.
        let (mut over, mut under) = (None::<Trial>, None::<Trial>);
        let (mut multiplier, mut stride) = (guess, 0.0);
        for step in 0..MAX_STEPS {
            let trial = self.trial(multiplier, x);
            let slack = !self.rule.equality && multiplier == 0.0 && trial.value < 0.0;
            if slack || trial.value.abs() <= ACCURACY * trial.size {
                // A logarithm that is squeezed against its pole has no finite cost.
                return (step < 8 || self.is_attainable()).then_some(multiplier);
            }
            *(if trial.value > 0.0 { &mut over } else { &mut under }) = Some(trial);
            let newton = multiplier + trial.value / trial.fall;
            if let (Some(over), Some(under)) = (over, under) {
                let (low, high) = (over.multiplier, under.multiplier);
                let trusted = low < newton && newton < high && (step < 8 || step % 2 == 0);
                multiplier = if trusted { newton } else { 0.5 * (low + high) };
                if multiplier <= low || multiplier >= high {
                    break;
                }
            } else if newton.is_finite() && newton != multiplier && step < 4 {
                stride = (newton - multiplier).abs();
                multiplier = newton;
            } else {
                stride = if stride > 0.0 { 4.0 * stride } else { self.first_stride(multiplier, x) };
                multiplier += stride.copysign(trial.value);
                if step == 8 && !self.is_attainable() {
                    return None;
                }
            }
            if !self.rule.equality {
                multiplier = multiplier.max(0.0);
            }
        }
        let (Some(over), Some(under)) = (over, under) else { return Some(multiplier) };
        // The value jumps here, since some variables are indifferent. They start as near to 0 as
        // they can, so that distant bounds cost no digits, and share the difference.
        let monomials = || self.rule.function.monomials.iter();
        let at = |m: &Monomials, end: Trial| self.priced(m, end.multiplier).minimiser();
        for m in monomials() {
            let [from, to] = [at(m, over), at(m, under)];
            x[m.variable] = from.min(to).max(0.0).min(from.max(to));
        }
        let value = self.rule.function.value(x);
        let end = if value > 0.0 { under } else { over };
        let share = Some(value / (value - end.value)).filter(|share| share.is_finite());
        for m in monomials() {
            let (from, to) = (x[m.variable], at(m, end));
            let moved = from + share.unwrap_or(0.0) * (to - from);
            x[m.variable] = moved.max(from.min(to)).min(from.max(to));
        }
        Some(multiplier)
    }

    #[inline]
    fn priced(&self, m: &Monomials, multiplier: f64) -> Scalar {
        let mut scalar = self.scalars[m.variable];
        scalar.linear += multiplier * m.linear;
        scalar.quadratic += multiplier * m.quadratic;
        scalar
    }

    fn trial(&self, multiplier: f64, x: &mut [f64]) -> Trial {
        let constant = self.rule.function.constant;
        let mut trial = Trial { multiplier, value: constant, fall: 0.0, size: constant.abs() };
        for m in &self.rule.function.monomials {
            let scalar = self.priced(m, multiplier);
            let at = scalar.minimiser();
            x[m.variable] = at;
            trial.value += m.at(at);
            trial.size += m.at(at).abs();
            trial.fall += (m.linear + 2.0 * m.quadratic * at).powi(2) / scalar.stiffness(at);
        }
        trial
    }

    /// A change of multiplier that is small against what would move the least willing variable.
    fn first_stride(&self, multiplier: f64, x: &[f64]) -> f64 {
        let needed = self.rule.function.monomials.iter().map(|m| {
            let (s, at) = (&self.scalars[m.variable], x[m.variable].abs());
            (s.linear.abs() + s.absolute + 2.0 * s.quadratic * at)
                / (m.linear.abs() + m.quadratic * at)
        });
        let most = needed.filter(|need| need.is_finite()).fold(multiplier.abs(), f64::max);
        if most > 0.0 { most / 16.0 } else { 1.0 }
    }

    /// Whether some x within the bounds meets the constraint at a finite cost.
    fn is_attainable(&self) -> bool {
        let sides: &[f64] = if self.rule.equality { &[1.0, -1.0] } else { &[1.0] };
        sides.iter().all(|&side| {
            let constant = self.rule.function.constant;
            let (mut least, mut size, mut open) = (side * constant, constant.abs(), false);
            for m in &self.rule.function.monomials {
                let Scalar { lower, upper, log, pole, .. } = self.scalars[m.variable];
                let (linear, quadratic) = (side * m.linear, m.quadratic);
                let at =
                    Scalar { lower, upper, linear, quadratic, ..Scalar::default() }.minimiser();
                if at.is_infinite() {
                    return true;
                }
                least += side * m.at(at);
                size += m.at(at).abs();
                open |= log > 0.0 && at <= pole;
            }
            if open { least < 0.0 } else { least <= ACCURACY * size }
        })
    }
}
