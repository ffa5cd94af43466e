//! What an oracle declares for a controller: its guarded rows and terms, and its horizon.

use serde::{Deserialize, Serialize};

use crate::{AgentId, Discrete};

/// The inequalities of an agent that its [set-points](crate::SetPoint) must never break.
///
/// The owner of a row lists the row, and every other agent with a term in it lists that term.
///
/// ```
/// # use uzawa_core::Guards;
/// // Its inequality 0 is a fuse of 32, and its own term there is −32.
/// let site = Guards::new().row(0, 32.0);
/// // Its term 0 is in that fuse, and falls to 6 when a lease runs out.
/// let car = Guards::new().term_with_fallback(0, 6.0);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Guards {
    pub(crate) rows: Vec<(usize, f64)>,
    pub(crate) terms: Vec<(usize, Option<f64>)>,
    pub(crate) margins: Vec<(usize, f64)>,
    pub(crate) rises: Vec<(usize, f64)>,
    pub(crate) uncontrolled: Vec<usize>,
    pub(crate) impossible: Option<String>,
    pub(crate) offsets: Vec<(usize, Offset)>,
    pub(crate) owners: Vec<(usize, usize)>,
    pub(crate) pools: Vec<Vec<usize>>,
    pub(crate) discrete: Vec<Discrete>,
    pub(crate) facets: Facets,
}

/// How an agent takes part in guarded norms. It is no part of the API.
///
/// A norm is guarded through the *facets* of a polygon inside its circle. Those are rows for the
/// guard alone, which has [an oracle of its own](crate::ModelEvaluator::for_guard) with their
/// terms. The iteration solves the norm itself, so its verdict is on the problem as written.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Facets {
    /// The terms in facets, ascending, each with the name of its norm.
    pub terms: Vec<(usize, String)>,
    /// The terms through which the iteration puts a price on those norms.
    pub priced: Vec<usize>,
    /// Whether the agent has only the variables that state a norm, and so no equipment.
    pub is_only_host: bool,
}

impl Guards {
    #[doc(hidden)]
    pub fn discrete(self, discrete: Vec<Discrete>) -> Self {
        Self { discrete, ..self }
    }

    #[doc(hidden)]
    pub fn facets(self, facets: Facets) -> Self {
        Self { facets, ..self }
    }

    /// Nothing is guarded.
    pub fn new() -> Self {
        Self::default()
    }

    /// Guards the owned inequality `index`. `limit` is the right side that the agent's own term in
    /// that row has had subtracted. Allowances and fallbacks leave it out.
    pub fn row(mut self, index: usize, limit: f64) -> Self {
        self.rows.push((index, limit));
        self
    }

    /// Says that `term` is in a guarded row. Its fallback is its value at the agent's idle point.
    pub fn term(mut self, term: usize) -> Self {
        self.terms.push((term, None));
        self
    }

    /// Like [`term`](Self::term), with the allowance that is left once a lease has run out.
    pub fn term_with_fallback(mut self, term: usize, fallback: f64) -> Self {
        self.terms.push((term, Some(fallback)));
        self
    }

    /// Says that the real limit of the owned inequality `index` is this much above the one given
    /// to [`row`](Self::row). The difference is never granted, and use of it is no risk.
    pub fn margin(mut self, index: usize, margin: f64) -> Self {
        self.margins.push((index, margin));
        self
    }

    /// Says that `term` has the summand `slope`·x + `bend`·x² in this `variable`, which can offset its
    /// others but may end by itself, as when a home's battery feeds its car. A set-point that needs this
    /// to keep its allowance then expires unless the agent renews it, and no fallback needs it.
    pub fn offset(mut self, term: usize, variable: usize, slope: f64, bend: f64) -> Self {
        self.offsets.push((term, Offset { variable, slope, bend }));
        self
    }

    /// Has a controller refuse the agent, since it is in this constraint, which should be guarded
    /// and cannot be.
    #[doc(hidden)]
    pub fn impossible(self, constraint: &str) -> Self {
        Self { impossible: Some(constraint.to_owned()), ..self }
    }

    /// Says that `count` agents own a copy of the inequality `index`, this one included. Each
    /// holder has the [same term](Self::same_terms) in all of them.
    pub fn owners(mut self, index: usize, count: usize) -> Self {
        self.owners.push((index, count));
        self
    }

    /// Says that these guarded terms are one function, in the copies of an inequality that has
    /// several [owners](Self::owners). It may be as high as the mean of their allowances.
    pub fn same_terms(mut self, terms: impl IntoIterator<Item = usize>) -> Self {
        self.pools.push(terms.into_iter().collect());
        self
    }

    /// Says that `term` obeys no set-point, as a house's load does. While the agent is silent the
    /// term is counted at its fallback, however little it last was.
    pub fn uncontrolled(mut self, term: usize) -> Self {
        self.uncontrolled.push(term);
        self
    }

    /// Says that `term` is higher by `rise` once the agent's [`Reading`](crate::Reading)s are stale.
    /// Room that this would take is only lent.
    pub fn when_stale(mut self, term: usize, rise: f64) -> Self {
        self.rises.push((term, rise));
        self
    }
}

/// What an owner that has restarted may assume of a holder that it does not hear, once a lease has
/// run out. See [`Problem::reserves`](crate::Problem::reserves).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reserve {
    pub(crate) holder: AgentId,
    pub(crate) row: usize,
    pub(crate) fallback: f64,
    pub(crate) owns_rows: bool,
}

impl Reserve {
    /// The agent with a term in the row.
    pub fn holder(&self) -> AgentId {
        self.holder
    }
}

/// Which of an agent's variables, rows and terms follow each other in time, so that a plan can be
/// [shifted](crate::Changes::shift).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Horizon {
    pub(crate) variables: Vec<usize>,
    pub(crate) rows: Vec<usize>,
    pub(crate) terms: Vec<usize>,
}

impl Horizon {
    /// For each variable, owned row (inequalities first) and term: the index of the one that is a
    /// step later, or its own if there is none.
    pub fn new(variables: Vec<usize>, rows: Vec<usize>, terms: Vec<usize>) -> Self {
        Self { variables, rows, terms }
    }

    /// The same for this many steps at once.
    pub(crate) fn times(&self, steps: usize) -> Self {
        let follow = |next: &[usize]| {
            let last = |at| (0..steps.min(next.len())).fold(at, |at, _| next[at]);
            (0..next.len()).map(last).collect()
        };
        Self::new(follow(&self.variables), follow(&self.rows), follow(&self.terms))
    }
}

/// Gives each value that of its successor.
pub(crate) fn shift<T: Copy>(values: &mut [T], next: &[usize]) {
    let old = values.to_vec();
    values.iter_mut().zip(next).for_each(|(value, next)| *value = *old.get(*next).unwrap_or(value));
}

/// A summand of a guarded term that can be below 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Offset {
    pub variable: usize,
    pub slope: f64,
    pub bend: f64,
}

impl Offset {
    /// By how much the term would rise from the point `x` if this ended.
    pub fn at(&self, x: &[f64]) -> f64 {
        let x = x[self.variable];
        (-(self.slope + self.bend * x) * x).max(0.0)
    }
}
