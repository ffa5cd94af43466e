//! A separable oracle with a closed-form minimiser, written against the public trait alone.

use std::{collections::BTreeMap, sync::Arc};

use uzawa::{
    Agent, AgentId, BoundQuery, LocalOracle, OracleError, Problem, Proximal, Row, RowKind, Shape,
};

use super::id;

/// Costs `quadratic`·x² + `linear`·x + `absolute`·|x| between `min` and `max`.
#[derive(Clone, Copy, Debug)]
pub struct Variable {
    pub quadratic: f64,
    pub linear: f64,
    pub absolute: f64,
    pub min: f64,
    pub max: f64,
}

impl Variable {
    /// Costs `quadratic`·x² + `linear`·x between −100 and 100.
    pub fn smooth(quadratic: f64, linear: f64) -> Self {
        Self { quadratic, linear, absolute: 0.0, min: -100.0, max: 100.0 }
    }

    /// The minimiser of a·x² + b·x + `absolute`·|x| within the bounds.
    fn least(&self, a: f64, b: f64, absolute: f64) -> f64 {
        let slope = b.signum() * (b.abs() - absolute).max(0.0);
        let free = if slope == 0.0 { 0.0 } else { -slope / (2.0 * a) };
        free.clamp(self.min, self.max)
    }
}

/// `constant` + Σᵥ `linear`ᵥ·xᵥ + `quadratic`ᵥ·xᵥ².
#[derive(Clone, Debug)]
pub struct Term {
    pub row: Row,
    pub linear: Vec<f64>,
    pub quadratic: Vec<f64>,
    pub constant: f64,
}

impl Term {
    pub fn affine(row: Row, linear: &[f64], constant: f64) -> Self {
        Self { row, linear: linear.to_vec(), quadratic: vec![0.0; linear.len()], constant }
    }

    pub fn at(&self, x: &[f64]) -> f64 {
        let parts = x.iter().zip(&self.linear).zip(&self.quadratic);
        self.constant + parts.map(|((x, l), q)| l * x + q * x * x).sum::<f64>()
    }
}

/// Runs after each minimisation, and may change its result, fail, panic or wait.
pub type Meddler = Arc<dyn Fn(&mut [f64]) -> Result<(), OracleError> + Send + Sync>;

#[derive(Clone, Default)]
pub struct Part {
    pub variables: Vec<Variable>,
    pub inequalities: usize,
    pub equalities: usize,
    pub terms: Vec<Term>,
    pub meddler: Option<Meddler>,
    pub blocking: bool,
    pub no_infimum: bool,
    /// Whether it leaves out `lower_bound` and `narrow`, as an oracle of the first release does.
    pub no_bound: bool,
    /// The variables as the rows have narrowed them.
    pub narrowed: Vec<Variable>,
}

impl std::fmt::Debug for Part {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a part of {} variables", self.variables.len())
    }
}

pub type Parts = BTreeMap<AgentId, Part>;

impl Part {
    /// Wants `wish` from the budget of agent 0, at a cost of x² − 2·wish·x.
    pub fn buyer(wish: f64) -> Self {
        Self {
            variables: vec![Variable { min: 0.0, ..Variable::smooth(1.0, -2.0 * wish) }],
            terms: vec![Term::affine(Row::inequality(id(0), 0), &[1.0], 0.0)],
            ..Self::default()
        }
    }

    /// Agent 0, which owns a budget and no variable.
    pub fn budget(limit: f64) -> Self {
        let terms = vec![Term::affine(Row::inequality(id(0), 0), &[], -limit)];
        Self { inequalities: 1, terms, ..Self::default() }
    }

    pub fn agent(&self, id: AgentId) -> Agent {
        Agent::new(format!("part {id}"), self.clone())
    }

    /// Where one of this part's rows stands among its multipliers.
    pub fn slot(&self, row: Row) -> usize {
        row.index() + if row.kind() == RowKind::Equality { self.inequalities } else { 0 }
    }

    /// The minimiser of the Lagrangian, with one multiplier for each term.
    pub fn argmin(&self, multipliers: &[f64]) -> Vec<f64> {
        let least = |(v, variable): (usize, &Variable)| {
            let (a, b) = self.weigh(multipliers, v);
            variable.least(variable.quadratic + a, variable.linear + b, variable.absolute)
        };
        self.variables.iter().enumerate().map(least).collect()
    }

    /// The coefficients of xᵥ² and xᵥ in the weighted sum of the terms.
    fn weigh(&self, weights: &[f64], v: usize) -> (f64, f64) {
        let weighted = self.terms.iter().zip(weights);
        weighted.fold((0.0, 0.0), |(a, b), (t, y)| (a + y * t.quadratic[v], b + y * t.linear[v]))
    }
}

impl LocalOracle for Part {
    fn shape(&self) -> Shape {
        Shape::new(self.variables.len())
            .inequalities(self.inequalities)
            .equalities(self.equalities)
            .terms(self.terms.iter().map(|term| term.row))
    }

    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        for (v, variable) in self.variables.iter().enumerate() {
            let ((a, b), weight) = (self.weigh(y, v), near.weights()[v]);
            let (a, b) = (a + weight / 2.0, b - weight * near.centre()[v]);
            x[v] = variable.least(variable.quadratic + a, variable.linear + b, variable.absolute);
        }
        self.meddler.as_ref().map_or(Ok(()), |meddle| meddle(x))
    }

    fn cost(&self, x: &[f64]) -> f64 {
        let cost =
            |(v, x): (&Variable, &f64)| (v.quadratic * x + v.linear) * x + v.absolute * x.abs();
        self.variables.iter().zip(x).map(cost).sum()
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        terms.iter_mut().zip(&self.terms).for_each(|(value, term)| *value = term.at(x));
    }

    fn strong_convexity(&self) -> f64 {
        self.variables.iter().map(|v| 2.0 * v.quadratic).reduce(f64::min).unwrap_or(0.0)
    }

    /// The Frobenius norm of the largest slopes.
    fn lipschitz(&self, owner: AgentId) -> f64 {
        let mut squares = 0.0;
        for term in self.terms.iter().filter(|term| term.row.owner() == owner) {
            for ((v, l), q) in self.variables.iter().zip(&term.linear).zip(&term.quadratic) {
                let slope = |x: f64| if *q == 0.0 { l.abs() } else { (l + 2.0 * q * x).abs() };
                squares += slope(v.min).max(slope(v.max)).powi(2);
            }
        }
        squares.sqrt()
    }

    fn infimum(&mut self, direction: &[f64], reach: &[f64]) -> Option<f64> {
        let least = |(v, variable): (usize, &Variable)| {
            let (a, b) = self.weigh(direction, v);
            let x = variable.least(a.abs(), b, 0.0);
            if x.is_finite() { x } else { reach[v].copysign(x) }
        };
        let x: Vec<f64> = self.variables.iter().enumerate().map(least).collect();
        (!self.no_infimum)
            .then(|| self.terms.iter().zip(direction).map(|(t, d)| d * t.at(&x)).sum())
    }

    fn lower_bound(&mut self, query: BoundQuery<'_>) -> Option<f64> {
        let (y, counts) = (query.multipliers(), f64::from(query.has_cost()));
        let variables = if self.narrowed.is_empty() { &self.variables } else { &self.narrowed };
        let least = |(v, variable): (usize, &Variable)| {
            let Variable { quadratic, linear, absolute, .. } = *variable;
            let (a, b) = self.weigh(y, v);
            variable.least(counts * quadratic + a.abs(), counts * linear + b, counts * absolute)
        };
        let x: Vec<f64> = variables.iter().enumerate().map(least).collect();
        let payments: f64 = self.terms.iter().zip(y).map(|(term, y)| y * term.at(&x)).sum();
        let finite = x.iter().all(|x| x.is_finite());
        let bound = if finite { counts * self.cost(&x) + payments } else { f64::NEG_INFINITY };
        (!self.no_bound).then_some(bound)
    }

    /// Only a term that is linear in a single variable narrows it, and only then is there a range.
    fn narrow(&mut self, limits: &[[f64; 2]], ranges: &mut [[f64; 2]]) {
        self.narrowed = self.variables.clone();
        for ((term, limits), range) in self.terms.iter().zip(limits).zip(ranges) {
            let ([own], [slope], [0.0]) =
                (&mut self.narrowed[..], &term.linear[..], &term.quadratic[..])
            else {
                continue;
            };
            let [a, b] = limits.map(|limit| (limit - term.constant) / slope);
            let (min, max) = (own.min.max(a.min(b) - 1e-12), own.max.min(a.max(b) + 1e-12));
            if min <= max && *slope != 0.0 {
                (own.min, own.max) = (min, max);
                let [a, b] = [min, max].map(|x| term.constant + slope * x);
                *range = [a.min(b) - 1e-12, a.max(b) + 1e-12];
            }
        }
    }

    fn is_blocking(&self) -> bool {
        self.blocking
    }
}

pub fn number(parts: impl IntoIterator<Item = Part>) -> Parts {
    parts.into_iter().enumerate().map(|(at, part)| (id(at), part)).collect()
}

pub fn problem(parts: &Parts) -> Problem {
    let mut problem = Problem::new();
    parts.iter().for_each(|(id, part)| problem.insert(*id, part.agent(*id)));
    problem
}

/// Agent 0 with a budget of `limit`, and a buyer for each wish.
pub fn market(limit: f64, wishes: &[f64]) -> Parts {
    number([Part::budget(limit)].into_iter().chain(wishes.iter().map(|wish| Part::buyer(*wish))))
}

/// Agent i wants the value i, and owns the row xᵢ = xᵢ₊₁.
pub fn chain(length: usize) -> Parts {
    number((0..length).map(|i| {
        let own = (i + 1 < length).then(|| Term::affine(Row::equality(id(i), 0), &[1.0], 0.0));
        let before = i.checked_sub(1).map(|j| Term::affine(Row::equality(id(j), 0), &[-1.0], 0.0));
        Part {
            variables: vec![Variable::smooth(1.0, -2.0 * i as f64)],
            equalities: usize::from(own.is_some()),
            terms: own.into_iter().chain(before).collect(),
            ..Part::default()
        }
    }))
}

/// Changes the part of one agent.
pub fn edit(parts: &mut Parts, agent: usize, change: impl FnOnce(&mut Part)) -> Agent {
    let part = parts.get_mut(&id(agent)).unwrap();
    change(part);
    part.agent(id(agent))
}
