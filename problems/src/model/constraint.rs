//! Constraints, as users write them and as a model keeps them.

use std::collections::BTreeMap;

use uzawa_core::{AgentId, Row, RowKind};

use super::{Expr, Parameter, Variable};
use crate::program::Cone;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sense {
    AtMost,
    AtLeast,
    Equals,
}

impl Sense {
    pub const ALL: [Self; 3] = [Self::AtMost, Self::AtLeast, Self::Equals];

    /// Its word in a problem file.
    pub fn key(self) -> &'static str {
        match self {
            Self::AtMost => "at_most",
            Self::AtLeast => "at_least",
            Self::Equals => "equals",
        }
    }

    pub fn kind(self) -> RowKind {
        if self == Self::Equals { RowKind::Equality } else { RowKind::Inequality }
    }

    /// The factor that turns left − right into the solver's g.
    pub fn sign(self) -> f64 {
        if self == Self::AtLeast { -1.0 } else { 1.0 }
    }
}

/// A comparison of two expressions, from [`Expr::at_most`], [`Expr::at_least`] or [`Expr::equals`],
/// or a [cone](Self::second_order).
///
/// One that involves a single agent is *local*, and that agent meets it exactly. Any other is
/// *shared*: its owner keeps its multiplier and its right side, and becomes a neighbour of each
/// agent in it.
#[derive(Clone, Debug)]
#[must_use = "a constraint takes effect through `Model::add_constraint`"]
pub struct Constraint {
    pub(crate) left: Expr,
    pub(crate) sense: Sense,
    pub(crate) right: Expr,
    pub(crate) owners: Vec<AgentId>,
    pub(crate) shared: bool,
    pub(crate) guarded: Option<bool>,
    pub(crate) margin: f64,
    /// It takes the place of the two sides.
    pub(crate) cone: Option<(Cone, Vec<Expr>)>,
}

impl Constraint {
    pub(crate) fn new(left: Expr, sense: Sense, right: Expr) -> Self {
        Self {
            left,
            sense,
            right,
            owners: Vec::new(),
            shared: false,
            guarded: None,
            margin: 0.0,
            cone: None,
        }
    }

    pub(crate) fn cone(cone: Cone, arguments: Vec<Expr>) -> Self {
        let blank = Self::new(Expr::default(), Sense::AtMost, Expr::default());
        Self { cone: Some((cone, arguments)), ..blank }
    }

    /// The second-order cone ‖`w`‖ ≤ `t`. Its arguments are affine. One agent keeps it, and
    /// learns what others add to them. Its prices come from [`Answer::cone_prices`](crate::Answer::cone_prices).
    pub fn second_order(t: impl Into<Expr>, w: impl IntoIterator<Item = impl Into<Expr>>) -> Self {
        let arguments = [t.into()].into_iter().chain(w.into_iter().map(Into::into));
        Self::cone(Cone::SecondOrder, arguments.collect())
    }

    /// The exponential cone y·exp(x/y) ≤ z, with y ≥ 0. See [`second_order`](Self::second_order).
    pub fn exponential(x: impl Into<Expr>, y: impl Into<Expr>, z: impl Into<Expr>) -> Self {
        Self::cone(Cone::Exponential, vec![x.into(), y.into(), z.into()])
    }

    /// The power cone |z| ≤ xᵃ·y¹⁻ᵃ, with x, y ≥ 0 and the `exponent` a between 0 and 1. See
    /// [`second_order`](Self::second_order).
    pub fn power(
        exponent: f64,
        x: impl Into<Expr>,
        y: impl Into<Expr>,
        z: impl Into<Expr>,
    ) -> Self {
        Self::cone(Cone::Power(exponent), vec![x.into(), y.into(), z.into()])
    }

    /// Names the agent that keeps the multiplier. It counts as involved, even with no term.
    ///
    /// Without this, the owner is the agent whose parameters make up the right side. Failing that
    /// it is the agent in the constraint that already owns most, which keeps the graph sparse.
    pub fn owner(self, agent: AgentId) -> Self {
        self.owners([agent])
    }

    /// Gives a guarded inequality several owners, so that a controller goes on when one of them
    /// dies. Each of k owners hands out 1/k of the limit.
    ///
    /// Write the right side in the parameters of one of them. Each other owner needs parameters of
    /// the same names, and must be given the same values.
    pub fn owners(mut self, agents: impl IntoIterator<Item = AgentId>) -> Self {
        self.owners = agents.into_iter().collect();
        self
    }

    /// Makes the constraint shared even if it involves one agent, so that hand-written oracles and
    /// agents that join later can have terms in it.
    pub fn shared(mut self) -> Self {
        self.shared = true;
        self
    }

    /// Makes an inequality hold at every instant in a controller, and not only at the optimum. Its
    /// owner grants each agent in it an allowance, and that agent's set-points stay within it.
    ///
    /// That is the default for a shared inequality, with one exception. If you mark some as guarded,
    /// those that share no variable with them are not, such as the later steps of a horizon.
    ///
    /// It changes nothing in a solve, or while the constraint is local. See also
    /// [`Model::set_fallback`](crate::Model::set_fallback).
    pub fn guarded(mut self) -> Self {
        self.guarded = Some(true);
        self
    }

    /// Lets a controller's set-points break a shared inequality on their way to the optimum.
    pub fn unguarded(mut self) -> Self {
        self.guarded = Some(false);
        self
    }

    /// Keeps this much of an inequality's right side free, for what meters and equipment get wrong.
    /// A solve keeps it free too. A guarded limit is at risk only once the margin is used up.
    pub fn margin(mut self, margin: f64) -> Self {
        self.margin = margin;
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

comparisons!(Expr, Variable, Parameter);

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
    /// As it was written.
    pub guarded: Option<bool>,
    /// Whether the owner is an agent of another model, which knows the constraint by its name.
    pub remote: bool,
    pub extras: Option<Box<Extras>>,
}

/// Where a helper row comes from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Origin {
    Cost,
    Constraint(ConstraintId),
}

/// What a row of a lifted model is to a guarded norm.
#[derive(Clone, Debug)]
pub(crate) enum InNorm {
    /// It helps to state the norm for the iteration.
    Statement,
    /// It is a facet of the norm of this name.
    Facet(String),
}

/// What few constraints have.
#[derive(Clone, Debug, Default)]
pub(crate) struct Extras {
    /// What the owner's parameters add to the right side.
    pub right: Option<Expr>,
    pub fallbacks: BTreeMap<AgentId, Expr>,
    /// What has been taken off the right side.
    pub margin: f64,
    pub cone: Option<(Cone, Vec<Expr>)>,
    /// The copies of its row that further owners keep.
    pub copies: Vec<Row>,
    /// Present if it is a helper row of a lifted model.
    pub origin: Option<Origin>,
    /// The constraint that it is or serves, if that is guarded by default but cannot be.
    pub unguardable: Option<String>,
    pub norm: Option<InNorm>,
}

impl Stored {
    /// A local constraint with no terms.
    pub fn new(name: String, sense: Sense, owner: AgentId) -> Self {
        Self {
            name,
            sense,
            right: 0.0,
            owner,
            row: None,
            terms: BTreeMap::new(),
            constants: 0.0,
            guarded: None,
            remote: false,
            extras: None,
        }
    }

    /// The row of each owner.
    pub fn rows(&self) -> impl Iterator<Item = Row> {
        self.row.into_iter().chain(self.extras.iter().flat_map(|extras| &extras.copies).copied())
    }

    pub fn origin(&self) -> Option<Origin> {
        self.extras.as_ref()?.origin
    }

    pub fn unguardable(&self) -> Option<&str> {
        self.extras.as_ref()?.unguardable.as_deref()
    }

    pub fn is_owned_by(&self, agent: AgentId) -> bool {
        self.owner == agent || self.rows().any(|row| row.owner() == agent)
    }

    /// The whole right side, if it has parameters.
    pub fn open_right(&self) -> Option<Expr> {
        Some(self.extras.as_ref()?.right.clone()? + self.right)
    }

    pub fn cone(&self) -> Option<&(Cone, Vec<Expr>)> {
        self.extras.as_ref()?.cone.as_ref()
    }

    pub fn margin(&self) -> f64 {
        self.extras.as_ref().map_or(0.0, |extras| extras.margin)
    }

    pub fn fallback(&self, agent: AgentId) -> Option<&Expr> {
        self.extras.as_ref()?.fallbacks.get(&agent)
    }

    /// The size of the `right` side to the nearest power of two: enough to scale a curved term, and
    /// all that an agent other than the owner learns of it.
    pub fn level(&self, right: f64) -> f64 {
        let size = (right - self.constants).abs();
        if size.is_normal() && size < uzawa_core::NO_LIMIT {
            size.log2().round().exp2()
        } else {
            0.0
        }
    }
}
