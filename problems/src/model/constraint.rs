//! Constraints, as users write them and as a model keeps them.

use std::collections::BTreeMap;

use uzawa_core::{AgentId, Row, RowKind};

use super::{Expr, Variable};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sense {
    AtMost,
    AtLeast,
    Equals,
}

impl Sense {
    pub fn kind(self) -> RowKind {
        if self == Self::Equals { RowKind::Equality } else { RowKind::Inequality }
    }

    /// The factor that turns left − right into the solver's g.
    pub fn sign(self) -> f64 {
        if self == Self::AtLeast { -1.0 } else { 1.0 }
    }
}

/// A comparison of two expressions, from [`Expr::at_most`], [`Expr::at_least`] or [`Expr::equals`].
///
/// One that involves a single agent is *local*, and that agent meets it exactly. Any other is
/// *shared*: its owner keeps its multiplier and its right side, and becomes a neighbour of each
/// agent in it.
#[derive(Clone, Debug)]
#[must_use = "a constraint takes effect through `Model::add_constraint`"]
pub struct Constraint {
    pub(crate) left: Expr,
    pub(crate) sense: Sense,
    pub(crate) right: f64,
    pub(crate) owner: Option<AgentId>,
    pub(crate) shared: bool,
}

impl Constraint {
    pub(crate) fn new(left: Expr, sense: Sense, mut right: Expr) -> Self {
        let constant = std::mem::take(&mut right.linear.constant);
        Self { left: left - right, sense, right: constant, owner: None, shared: false }
    }

    /// Names the agent that keeps the multiplier. It counts as involved, even with no term.
    ///
    /// Without this, the owner is the agent in the constraint that already owns most, which keeps
    /// the graph sparse.
    pub fn owner(mut self, agent: AgentId) -> Self {
        self.owner = Some(agent);
        self
    }

    /// Makes the constraint shared even if it involves one agent, so that hand-written oracles and
    /// agents that join later can have terms in it.
    pub fn shared(mut self) -> Self {
        self.shared = true;
        self
    }
}

macro_rules! comparisons {
    ($($operand:ty),+) => {$(
        impl $operand {
            /// The constraint `self` ≤ `right`.
            pub fn at_most(self, right: impl Into<Expr>) -> Constraint {
                Constraint::new(self.into(), Sense::AtMost, right.into())
            }

            /// The constraint `self` ≥ `right`.
            pub fn at_least(self, right: impl Into<Expr>) -> Constraint {
                Constraint::new(self.into(), Sense::AtLeast, right.into())
            }

            /// The constraint `self` = `right`, both of them affine.
            pub fn equals(self, right: impl Into<Expr>) -> Constraint {
                Constraint::new(self.into(), Sense::Equals, right.into())
            }
        }
    )+};
}

comparisons!(Expr, Variable);

/// A constraint of a [`Model`](crate::Model).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConstraintId(pub(crate) usize);

/// A constraint dealt out to its agents: Σ terms + constant compared with the right side.
#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub name: String,
    pub sense: Sense,
    pub right: f64,
    pub owner: AgentId,
    /// `None` while the constraint is local.
    pub row: Option<Row>,
    pub terms: BTreeMap<AgentId, Expr>,
    /// The size of all constants together, kept so that compiling a term need not visit the others.
    pub constants: f64,
}

impl Stored {
    /// The size of the right side to the nearest power of two: enough to scale a curved term, and
    /// all that an agent other than the owner learns of it.
    pub fn level(&self) -> f64 {
        let size = (self.right - self.constants).abs();
        if size.is_normal() && size < uzawa_core::NO_LIMIT {
            size.log2().round().exp2()
        } else {
            0.0
        }
    }
}
