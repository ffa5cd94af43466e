//! An agent's dimensions, and whom it is coupled to.

use std::fmt;

use crate::AgentId;

/// Whether a row reads Σ g ≤ 0 or Σ g = 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RowKind {
    /// Σ g ≤ 0, with convex terms: the paper's c.
    Inequality,
    /// Σ g = 0, with affine terms: the paper's a.
    Equality,
}

impl fmt::Display for RowKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Inequality => "inequality",
            Self::Equality => "equality",
        })
    }
}

/// One scalar constraint, known by the agent that keeps its multiplier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Row {
    owner: AgentId,
    kind: RowKind,
    index: u32,
}

impl Row {
    /// Inequality `index` of `owner`, counting from 0.
    pub fn inequality(owner: AgentId, index: usize) -> Self {
        Self::new(owner, RowKind::Inequality, index)
    }

    /// Equality `index` of `owner`, counting from 0.
    pub fn equality(owner: AgentId, index: usize) -> Self {
        Self::new(owner, RowKind::Equality, index)
    }

    /// Row `index` among the rows of this kind that `owner` has.
    pub fn new(owner: AgentId, kind: RowKind, index: usize) -> Self {
        Self { owner, kind, index: u32::try_from(index).unwrap_or(u32::MAX) }
    }

    /// The agent that keeps the row's multiplier.
    pub fn owner(self) -> AgentId {
        self.owner
    }

    /// Inequality or equality.
    pub fn kind(self) -> RowKind {
        self.kind
    }

    /// The row's place among its owner's rows of the same kind.
    pub fn index(self) -> usize {
        self.index as usize
    }
}

/// What an agent has: variables, rows that it owns, and terms in rows. Any of them may be none.
///
/// An agent is a neighbour of the owner of each row in which it has a term.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Shape {
    variables: usize,
    inequalities: usize,
    equalities: usize,
    terms: Vec<Row>,
}

impl Shape {
    /// An agent with this many variables. The paper's nᵢ.
    pub fn new(variables: usize) -> Self {
        Self { variables, ..Self::default() }
    }

    /// Owns this many inequalities. The paper's pᵢ.
    #[must_use]
    pub fn inequalities(mut self, count: usize) -> Self {
        self.inequalities = count;
        self
    }

    /// Owns this many equalities. The paper's rᵢ.
    #[must_use]
    pub fn equalities(mut self, count: usize) -> Self {
        self.equalities = count;
        self
    }

    /// Adds a term in `row`, which may be the agent's own. A row takes one term from an agent.
    #[must_use]
    pub fn term(mut self, row: Row) -> Self {
        self.terms.push(row);
        self
    }

    /// Adds a term in each of `rows`.
    #[must_use]
    pub fn terms(mut self, rows: impl IntoIterator<Item = Row>) -> Self {
        self.terms.extend(rows);
        self
    }

    /// The number of variables.
    pub fn variable_count(&self) -> usize {
        self.variables
    }

    /// The number of rows of this kind that the agent owns.
    pub fn row_count(&self, kind: RowKind) -> usize {
        match kind {
            RowKind::Inequality => self.inequalities,
            RowKind::Equality => self.equalities,
        }
    }

    /// The row of each term, in order.
    pub fn term_rows(&self) -> &[Row] {
        &self.terms
    }

    pub(crate) fn owned(&self) -> usize {
        self.inequalities.saturating_add(self.equalities)
    }

    /// Where an owned row stands in the multipliers, inequalities first, if it exists.
    pub(crate) fn slot(&self, kind: RowKind, index: usize) -> Option<usize> {
        let first = if kind == RowKind::Equality { self.inequalities } else { 0 };
        (index < self.row_count(kind)).then(|| first + index)
    }

    /// The inverse of [`Self::slot`].
    pub(crate) fn row_at(&self, owner: AgentId, slot: usize) -> Row {
        match slot.checked_sub(self.inequalities) {
            Some(index) => Row::equality(owner, index),
            None => Row::inequality(owner, slot),
        }
    }
}
