//! A test for hand-written oracles, by sampling.

use std::collections::BTreeMap;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use uzawa_core::{AgentId, BoundQuery, LocalOracle, Proximal, RowKind, Shape};

/// Tests an oracle against the contract of [`LocalOracle`], for use in your own tests.
///
/// It calls the oracle at random multipliers and proximal terms, and compares the points that come
/// back with one another. A flaw that it reports has a counterexample. A pass proves nothing about
/// points that were never reached, so set the scales to those of your problem.
///
/// ```
/// # use uzawa_core::*;
/// # use uzawa_problems::{FlawKind, OracleCheck};
/// /// Costs x², but forgets the factor 2 of its slope.
/// struct Hasty;
///
/// impl LocalOracle for Hasty {
///     fn shape(&self) -> Shape { Shape::new(1).term(Row::equality(AgentId::new(0), 0)) }
///     fn minimise(&mut self, y: &[f64], near: Proximal<'_>, x: &mut [f64]) -> Result<(), OracleError> {
///         x[0] = (near.weights()[0] * near.centre()[0] - y[0]) / (1.0 + near.weights()[0]);
///         Ok(())
///     }
///     fn cost(&self, x: &[f64]) -> f64 { x[0] * x[0] }
///     fn terms(&self, x: &[f64], terms: &mut [f64]) { terms[0] = x[0]; }
/// }
///
/// let flaw = OracleCheck::new().run(&mut Hasty).unwrap_err();
/// assert_eq!(flaw.kind(), FlawKind::NotMinimiser);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct OracleCheck {
    samples: usize,
    seed: u64,
    multiplier_scale: f64,
    variable_scale: f64,
    tolerance: f64,
}

/// The part of the contract that an oracle broke, most basic first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum FlawKind {
    /// A call failed, or gave a number that is not finite.
    Failed,
    /// A term of an equality is not affine.
    NotAffine,
    /// A term of an inequality is not convex.
    NotConvex,
    /// `minimise` gave a point that another point of the domain beats.
    NotMinimiser,
    /// `strong_convexity`, the paper's ρ, claims more than the cost has.
    StrongConvexityTooLarge,
    /// `lipschitz`, the paper's θ, is less than the terms change by.
    LipschitzTooSmall,
    /// `infimum` is above a value that the terms reach.
    InfimumTooLarge,
    /// `lower_bound` is above a value that its function reaches.
    LowerBoundTooLarge,
    /// `narrow` gives a range that leaves out a point within the limits.
    RangeTooNarrow,
}

/// A broken part of an oracle's contract. Its text gives the counterexample.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{detail}")]
pub struct Flaw {
    kind: FlawKind,
    detail: String,
}

impl Flaw {
    /// The part that is broken.
    pub fn kind(&self) -> FlawKind {
        self.kind
    }
}

/// The arguments of one call of `minimise`.
#[derive(Clone, Debug)]
struct Query {
    multipliers: Vec<f64>,
    weights: Vec<f64>,
    centre: Vec<f64>,
}

/// A call and what came of it.
struct Sample {
    query: Query,
    x: Vec<f64>,
    cost: f64,
    terms: Vec<f64>,
}

impl Query {
    /// The summands of the function that this call minimises, at another call's point.
    fn summands<'a>(&'a self, at: &'a Sample) -> impl Iterator<Item = f64> + 'a {
        let terms = self.multipliers.iter().zip(&at.terms).map(|(y, g)| y * g);
        let pulls = self.weights.iter().zip(&self.centre).zip(&at.x);
        terms.chain(pulls.map(|((w, c), x)| 0.5 * w * (x - c).powi(2))).chain([at.cost])
    }
}

impl Default for OracleCheck {
    fn default() -> Self {
        Self { samples: 200, seed: 0, multiplier_scale: 1.0, variable_scale: 1.0, tolerance: 1e-8 }
    }
}

impl OracleCheck {
    /// A check with the defaults given below.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many random calls to make, at least 2, each with six more close by. The default is 200.
    pub fn samples(self, samples: usize) -> Self {
        Self { samples: samples.max(2), ..self }
    }

    /// The seed of the random calls. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The typical sizes of multipliers and of variables. Samples range from a hundredth of these
    /// to a hundred times. Both are 1 by default.
    pub fn scales(self, multipliers: f64, variables: f64) -> Self {
        Self { multiplier_scale: multipliers.abs(), variable_scale: variables.abs(), ..self }
    }

    /// The relative error put down to rounding or to an iterative solver. The default is 1e-8.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Runs the check.
    ///
    /// # Errors
    /// The most basic flaw found, since one flaw often looks like several.
    pub fn run(&self, oracle: &mut dyn LocalOracle) -> Result<(), Flaw> {
        let (shape, random) = (oracle.shape(), Pcg64::seed_from_u64(self.seed));
        let mut run = Run { check: self, shape, oracle, random, worst: None };
        let mut previous: Option<Sample> = None;
        for _ in 0..self.samples {
            let query = run.random_query();
            let sample = run.call(query)?;
            // A point that is a little off is beaten only by points close to it, on one side.
            for distance in [1e-1, 1e-2, 1e-3] {
                for query in run.nearby(&sample.query, distance) {
                    let near = run.call(query)?;
                    run.compare(&sample, &near);
                }
            }
            if let Some(previous) = previous {
                run.check_lower_bound(&sample.query, &previous)?;
                run.compare(&sample, &previous);
                run.check_infimum(&previous.query.multipliers, &sample);
            }
            previous = Some(sample);
        }
        run.worst.map_or(Ok(()), Err)
    }
}

struct Run<'a> {
    check: &'a OracleCheck,
    shape: Shape,
    oracle: &'a mut dyn LocalOracle,
    random: Pcg64,
    worst: Option<Flaw>,
}

impl Run<'_> {
    fn report(&mut self, kind: FlawKind, detail: impl FnOnce() -> String) {
        if self.worst.as_ref().is_none_or(|worst| kind < worst.kind) {
            self.worst = Some(Flaw { kind, detail: detail() });
        }
    }

    fn random_query(&mut self) -> Query {
        let random = &mut self.random;
        let [price, size] = [self.check.multiplier_scale, self.check.variable_scale]
            .map(|scale| scale * 10f64.powf(random.random_range(-2.0..2.0)));
        let mut draw = |low: f64| random.random_range(low..1.0);
        let lowest = |kind| if kind == RowKind::Equality { -1.0 } else { 0.0 };
        let multipliers =
            self.shape.term_rows().iter().map(|row| price * draw(lowest(row.kind()))).collect();
        // Only a strongly convex cost is ever minimised with no proximal term.
        let bare = self.oracle.strong_convexity() > 0.0 && draw(0.0) < 0.5;
        let count = self.shape.variable_count();
        let weights =
            (0..count).map(|_| if bare { 0.0 } else { price / size * draw(0.1) }).collect();
        Query { multipliers, weights, centre: (0..count).map(|_| size * draw(-1.0)).collect() }
    }

    /// Two calls on either side of `query`.
    fn nearby(&mut self, query: &Query, distance: f64) -> [Query; 2] {
        let [mut up, mut down] = [query.clone(), query.clone()];
        for (up, down) in
            [(&mut up.multipliers, &mut down.multipliers), (&mut up.centre, &mut down.centre)]
        {
            for (up, down) in up.iter_mut().zip(down) {
                let change = *up * distance * self.random.random_range(-1.0..1.0);
                (*up, *down) = (*up + change, *down - change);
            }
        }
        [up, down]
    }

    fn call(&mut self, query: Query) -> Result<Sample, Flaw> {
        let failed =
            |cause| Flaw { kind: FlawKind::Failed, detail: format!("{cause}, for {query:?}") };
        let mut x = query.centre.clone();
        let proximal = Proximal::new(&query.weights, &query.centre);
        let result = self.oracle.minimise(&query.multipliers, proximal, &mut x);
        result.map_err(|error| failed(format!("`minimise` failed: {error}")))?;
        let (cost, terms) = (self.oracle.cost(&x), self.terms(&x));
        if !x.iter().chain(&terms).chain([&cost]).all(|number| number.is_finite()) {
            return Err(failed(format!(
                "x = {x:?}, cost {cost} and terms {terms:?} are not all finite"
            )));
        }
        Ok(Sample { query, x, cost, terms })
    }

    /// A term that the oracle does not write stays NaN, and so shows.
    fn terms(&self, x: &[f64]) -> Vec<f64> {
        let mut terms = vec![f64::NAN; self.shape.term_rows().len()];
        self.oracle.terms(x, &mut terms);
        terms
    }

    fn compare(&mut self, a: &Sample, b: &Sample) {
        let distance = a.x.iter().zip(&b.x).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
        self.check_minimiser(a, b, distance);
        self.check_minimiser(b, a, distance);
        self.check_terms(a, b, distance);
    }

    /// From its minimiser, a strongly convex function rises by at least ½(ρ + weight)·distance².
    fn check_minimiser(&mut self, best: &Sample, other: &Sample, distance: f64) {
        let query = &best.query;
        let rise = query.summands(other).sum::<f64>() - query.summands(best).sum::<f64>();
        let size: f64 = query.summands(other).chain(query.summands(best)).map(f64::abs).sum();
        let moves = query.weights.iter().zip(&best.x).zip(&other.x);
        let spare = rise - moves.map(|((w, a), b)| 0.5 * w * (a - b).powi(2)).sum::<f64>();
        let (allowed, rho) =
            (self.check.tolerance * (size + self.floor()), self.oracle.strong_convexity());
        if spare < -allowed {
            self.report(FlawKind::NotMinimiser, || {
                format!(
                    "`minimise` gave {:?}, but a point towards {:?} does better (or the cost is not convex), for {query:?}",
                    best.x, other.x
                )
            });
        } else if 0.5 * rho * distance * distance > spare + allowed {
            self.report(FlawKind::StrongConvexityTooLarge, || {
                let most = 2.0 * spare.max(0.0) / (distance * distance);
                format!(
                    "ρ is given as {rho}, but from {:?} to {:?} it is at most {most}",
                    best.x, other.x
                )
            });
        }
    }

    /// The size below which a value counts as 0.
    fn floor(&self) -> f64 {
        1e-6 * self.check.multiplier_scale * self.check.variable_scale
    }

    fn check_terms(&mut self, a: &Sample, b: &Sample, distance: f64) {
        let share = self.random.random_range(0.25..0.75);
        let mix = |a: f64, b: f64| a + share * (b - a);
        let between: Vec<f64> = a.x.iter().zip(&b.x).map(|(&a, &b)| mix(a, b)).collect();
        // For each owner, the squares of the change in its terms and of their sizes.
        let mut changes = BTreeMap::<AgentId, (f64, f64)>::new();
        let length = a.x.iter().chain(&b.x).fold(0.0, |most, x| x.abs().max(most));
        for (term, value) in self.terms(&between).into_iter().enumerate() {
            let (row, from, to) = (self.shape.term_rows()[term], a.terms[term], b.terms[term]);
            let (excess, size) = (value - mix(from, to), from.abs() + to.abs() + length);
            let (kind, error, word) = match row.kind() {
                RowKind::Equality => (FlawKind::NotAffine, excess.abs(), "affine"),
                RowKind::Inequality => (FlawKind::NotConvex, excess, "convex"),
            };
            if error.is_nan() || error > self.check.tolerance * size {
                self.report(kind, || {
                    format!(
                        "term {term} is not {word}: it is {from} at {:?} and {to} at {:?}, but {value} at {between:?}",
                        a.x, b.x
                    )
                });
            }
            let (change, sizes) = changes.entry(row.owner()).or_default();
            (*change, *sizes) = (*change + (to - from).powi(2), *sizes + size * size);
        }
        for (owner, (change, size)) in changes {
            let theta = self.oracle.lipschitz(owner);
            if change.sqrt() > theta * distance + self.check.tolerance * size.sqrt() {
                self.report(FlawKind::LipschitzTooSmall, || {
                    let least = change.sqrt() / distance;
                    format!("θ for agent {owner} is given as {theta}, but from {:?} to {:?} it is {least}", a.x, b.x)
                });
            }
        }
    }

    fn check_infimum(&mut self, direction: &[f64], at: &Sample) {
        let reach: Vec<f64> =
            at.x.iter().map(|x| 2.0 * x.abs() + self.check.variable_scale).collect();
        let summands = || direction.iter().zip(&at.terms).map(|(d, g)| d * g);
        let value: f64 = summands().sum();
        let allowed = self.check.tolerance * (summands().map(f64::abs).sum::<f64>() + self.floor());
        if let Some(bound) = self.oracle.infimum(direction, &reach).filter(|&b| b > value + allowed)
        {
            self.report(FlawKind::InfimumTooLarge, || {
                format!("`infimum` along {direction:?} is {bound}, but {:?} reaches {value}", at.x)
            });
        }
    }

    /// Asks for bounds just after a call, as a check does: over the whole domain, and within limits
    /// that hold both that call's point and `other`.
    fn check_lower_bound(&mut self, query: &Query, other: &Sample) -> Result<(), Flaw> {
        let last = self.call(query.clone())?;
        let around = |(a, b): (&f64, &f64)| {
            let margin = self.check.tolerance * (a.abs() + b.abs() + self.check.variable_scale);
            [a.min(*b) - margin, a.max(*b) + margin]
        };
        let limits: Vec<[f64; 2]> = last.terms.iter().zip(&other.terms).map(around).collect();
        let open = vec![[f64::NEG_INFINITY, f64::INFINITY]; limits.len()];
        for limits in [&limits, &open] {
            let mut ranges = open.clone();
            self.oracle.narrow(limits, &mut ranges);
            let priced = BoundQuery::new(&query.multipliers, &last.x);
            for at in [&last, other] {
                self.check_ranges(&ranges, at);
                self.check_bound(priced, at);
                self.check_bound(priced.without_cost(), at);
            }
        }
        Ok(())
    }

    fn check_ranges(&mut self, ranges: &[[f64; 2]], at: &Sample) {
        for (term, (&[least, most], value)) in ranges.iter().zip(&at.terms).enumerate() {
            let margin = self.check.tolerance * (value.abs() + self.check.variable_scale);
            if !(least - margin..=most + margin).contains(value) {
                self.report(FlawKind::RangeTooNarrow, || {
                    format!("`narrow` keeps term {term} from {least} to {most}, but it is {value} at {:?}", at.x)
                });
            }
        }
    }

    fn check_bound(&mut self, query: BoundQuery<'_>, at: &Sample) {
        let payments = query.multipliers().iter().zip(&at.terms).map(|(y, g)| y * g);
        let summands = payments.chain(query.has_cost().then_some(at.cost));
        let value: f64 = summands.clone().sum();
        let allowed = self.check.tolerance * (summands.map(f64::abs).sum::<f64>() + self.floor());
        let bound = self.oracle.lower_bound(query);
        if let Some(bound) = bound.filter(|bound| bound.is_nan() || *bound > value + allowed) {
            self.report(FlawKind::LowerBoundTooLarge, || {
                format!("`lower_bound` is {bound} for {query:?}, but {:?} reaches {value}", at.x)
            });
        }
    }
}
