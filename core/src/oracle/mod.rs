//! The trait through which a problem plugs in.

mod constants;
mod evidence;
mod extensions;
mod fixed;
mod guards;
mod watched;

pub(crate) use constants::{Lipschitz, Thetas};
pub use evidence::{BoundQuery, NO_LIMIT, ROUNDING, Recheck};
pub use extensions::{ModelEvaluator, Totals, UsesTotals};
pub(crate) use fixed::Fixed;
pub use guards::{Facets, Guards, Horizon, Reserve};
pub(crate) use guards::{Offset, shift};
pub(crate) use watched::Watched;

use crate::{AgentId, Shape};

/// One agent's private share of a problem: a convex cost, a convex domain, and its terms in
/// constraints that it or its neighbours own.
///
/// The agents together minimise Σ fᵢ(xᵢ). Each constraint *row* is the sum of the terms that
/// agents give it, and reads Σ g ≤ 0 or Σ g = 0. A right side is a constant in any one term,
/// usually the owner's. Terms of inequalities are convex, and terms of equalities are affine.
///
/// The check of a result trusts the oracles, so test yours with `uzawa::OracleCheck`.
///
/// Four methods are required. Slices indexed by *term* follow the order of [`Shape::term`].
///
/// ```
/// use uzawa_core::{AgentId, LocalOracle, OracleError, Proximal, Row, Shape};
///
/// /// Wants `wish`, at a cost of (x − wish)², from a budget of 1 each that agent 0 owns.
/// #[derive(Clone)]
/// struct Buyer { owner: bool, wish: f64 }
///
/// impl LocalOracle for Buyer {
///     fn shape(&self) -> Shape {
///         Shape::new(1)
///             .inequalities(usize::from(self.owner))
///             .term(Row::inequality(AgentId::new(0), 0))
///     }
///     fn minimise(&mut self, y: &[f64], near: Proximal<'_>, x: &mut [f64]) -> Result<(), OracleError> {
///         let (weight, centre) = (near.weights()[0], near.centre()[0]);
///         x[0] = (2.0 * self.wish - y[0] + weight * centre) / (2.0 + weight);
///         Ok(())
///     }
///     fn cost(&self, x: &[f64]) -> f64 { (x[0] - self.wish).powi(2) }
///     fn terms(&self, x: &[f64], terms: &mut [f64]) { terms[0] = x[0] - 1.0; }
/// }
/// ```
pub trait LocalOracle: Send + 'static {
    /// The number of variables, the rows owned, and the rows in which this agent has a term.
    fn shape(&self) -> Shape;

    /// Writes to `x` the minimiser, over the agent's domain, of
    ///
    /// f(x) + Σₜ `multipliers`\[t\]·gₜ(x) + Σᵥ ½·weightᵥ·(xᵥ − centreᵥ)².
    ///
    /// Multipliers of inequalities are never negative. The weights are all 0 under the methods
    /// `paper` and `sync`. Under `auto` they are positive for variables that appear in a term.
    /// On entry `x` holds a recent point, for use as a warm start.
    fn minimise(
        &mut self,
        multipliers: &[f64],
        proximal: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError>;

    /// The cost f(x), at a point that [`minimise`](Self::minimise) returned.
    fn cost(&self, x: &[f64]) -> f64;

    /// Writes each term gₜ(x). Unless [`magnitudes`](Self::magnitudes) is given, this is also
    /// called at points just outside the domain.
    fn terms(&self, x: &[f64], terms: &mut [f64]);

    /// ρ: the cost less ½ρ‖x‖² is convex. `paper` and `sync` need it to be positive.
    fn strong_convexity(&self) -> f64 {
        0.0
    }

    /// θ: a Lipschitz constant, on the domain and in the Euclidean norm, of the vector of this
    /// agent's terms in the rows of `owner`. `paper` and `sync` need it to be finite.
    fn lipschitz(&self, owner: AgentId) -> f64 {
        let _ = owner;
        f64::INFINITY
    }

    /// The typical size of every slope ∂gₜ/∂xᵥ that is not always zero. Without it, `auto`
    /// measures the slopes: a curved term gets θ, or else its slope at the cost's own minimiser.
    /// Give it for curved terms whose optimum is far from there.
    fn magnitudes(&self) -> Option<Vec<Magnitude>> {
        None
    }

    /// The natural unit of each variable, relative to the others in the problem. Give it together
    /// with [`row_scales`](Self::row_scales), or leave both to the automatic scaling.
    fn variable_scales(&self) -> Option<Vec<f64>> {
        None
    }

    /// For each row owned, inequalities first, the factor that brings it to natural units.
    fn row_scales(&self) -> Option<Vec<f64>> {
        None
    }

    /// Writes the cost's second derivative along each variable at `x`, or a lower estimate.
    fn curvature(&self, x: &[f64], curvature: &mut [f64]) {
        let _ = x;
        curvature.fill(self.strong_convexity());
    }

    /// The typical size of the cost's slope along each variable. It sets the first weighing of
    /// prices against quantities, which `auto` then adapts. Without it the slopes are sampled.
    fn cost_slopes(&self) -> Option<Vec<f64>> {
        None
    }

    /// Overwrites `sizes`, which holds |gₜ(x)|, with the size against which each term's row is
    /// judged. A row is met when its violation is within the tolerance times its largest size.
    fn term_sizes(&self, x: &[f64], sizes: &mut [f64]) {
        let _ = (x, sizes);
    }

    /// The name of an owned row, counting inequalities first, for messages.
    fn row_name(&self, row: usize) -> Option<String> {
        let _ = row;
        None
    }

    /// For each term, the name of its row as the owner's [`row_name`](Self::row_name) gives it,
    /// or an empty text. Where both agents give this, terms are matched to rows by name and not
    /// by index, and a name that the owner lacks is refused.
    fn term_names(&self) -> Option<Vec<String>> {
        None
    }

    /// The multipliers of the agent's local constraints in the last [`minimise`](Self::minimise),
    /// in an order of its choosing. They are passed on to the result.
    fn local_prices(&self) -> Vec<f64> {
        Vec::new()
    }

    /// A lower bound, as tight as possible, on Σₜ `direction`\[t\]·gₜ(x) over the domain. Where
    /// the domain does not bound xᵥ, take |xᵥ| ≤ `reach`\[v\] on that side.
    ///
    /// These bounds find a conflict, which then counts as proven if they hold at any reach. If
    /// any agent with variables gives `None`, an infeasible run ends as `diverged`.
    fn infimum(&mut self, direction: &[f64], reach: &[f64]) -> Option<f64> {
        let _ = (direction, reach);
        None
    }

    /// A lower bound over the domain on the function that `query` describes. It must be a true
    /// one, and tight at optimal multipliers. It is −∞ if the function falls for ever; a slope
    /// within 1e-12 of its summands may be taken for 0.
    ///
    /// The agents add these up to [`Solution::lower_bound`](crate::Solution::lower_bound). With
    /// `None`, a bound still follows from a positive [`strong_convexity`](Self::strong_convexity).
    fn lower_bound(&mut self, query: BoundQuery<'_>) -> Option<f64> {
        let _ = query;
        None
    }

    /// Tells the oracle that at every feasible point each term lies within its `limits`, given as
    /// \[least, greatest\]. Until the next call, [`lower_bound`](Self::lower_bound) may leave out
    /// the points that break them. That gives bounds to variables which have none of their own.
    ///
    /// `ranges` holds infinities. Overwrite them with what each term can be at the points that
    /// remain, rounding outwards, and the neighbours' limits will follow from that.
    fn narrow(&mut self, limits: &[[f64; 2]], ranges: &mut [[f64; 2]]) {
        let _ = (limits, ranges);
    }

    /// Rechecks `x`, which [`minimise`](Self::minimise) has just returned. Give it if that is
    /// found by an iterative solver, so that a poor point cannot pass as solved.
    fn recheck(&self, x: &[f64]) -> Recheck {
        let _ = x;
        Recheck::default()
    }

    /// Overwrites `sizes`, which holds zeros, with the least that [`term_sizes`](Self::term_sizes)
    /// can be, such as a right side. A row with such a size is never taken to have vanished.
    fn least_term_sizes(&self, sizes: &mut [f64]) {
        let _ = sizes;
    }

    /// The inequalities that a controller's set-points must never break.
    fn guards(&self) -> Guards {
        Guards::new()
    }

    /// How the agent's plan moves on by one step, if it is a plan over time.
    fn horizon(&self) -> Option<Horizon> {
        None
    }

    /// Moves each variable into its own bounds. A controller asks for this when the domain is
    /// empty, and holds the agent there. It then calls [`terms`](Self::terms) at that point.
    fn clamp(&self, x: &mut [f64]) {
        let _ = x;
    }

    /// Whether calls may be slow or wait on something. A blocking oracle gets a thread of its own,
    /// so that it holds up no other agent and can be abandoned if it hangs.
    fn is_blocking(&self) -> bool {
        false
    }

    /// This oracle, if it has that trait. It is no part of the API.
    #[doc(hidden)]
    fn as_evaluator(&self) -> Option<&dyn ModelEvaluator> {
        None
    }

    /// This oracle, if it has that trait. It is no part of the API.
    #[doc(hidden)]
    fn as_user_of_totals(&mut self) -> Option<&mut dyn UsesTotals> {
        None
    }
}

/// The diagonal proximal term Σᵥ ½·weightᵥ·(xᵥ − centreᵥ)².
#[derive(Clone, Copy, Debug)]
pub struct Proximal<'a> {
    weights: &'a [f64],
    centre: &'a [f64],
    dwarfs_cost: bool,
    is_checked: bool,
}

impl<'a> Proximal<'a> {
    /// A term with one weight and one centre for each variable.
    #[inline]
    pub fn new(weights: &'a [f64], centre: &'a [f64]) -> Self {
        Self { weights, centre, dwarfs_cost: false, is_checked: false }
    }

    #[inline]
    pub(crate) fn dwarfing_cost(self, dwarfs_cost: bool) -> Self {
        Self { dwarfs_cost, ..self }
    }

    pub(crate) fn checked(self) -> Self {
        Self { is_checked: true, ..self }
    }

    /// Whether the minimiser is a candidate for the result, and so worth more care than an update.
    /// It is no part of the API.
    #[doc(hidden)]
    #[inline]
    pub fn is_checked(&self) -> bool {
        self.is_checked
    }

    /// Whether the weights and the multipliers are so large on purpose that the cost counts for
    /// nothing. A solver that copes badly with such a range may then leave the cost out.
    #[inline]
    pub fn dwarfs_cost(&self) -> bool {
        self.dwarfs_cost
    }

    /// The weights, none of them negative.
    #[inline]
    pub fn weights(&self) -> &'a [f64] {
        self.weights
    }

    /// The point to stay near.
    #[inline]
    pub fn centre(&self) -> &'a [f64] {
        self.centre
    }
}

/// The typical size of one slope ∂gₜ/∂xᵥ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Magnitude {
    pub(crate) term: u32,
    pub(crate) variable: u32,
    pub(crate) size: f64,
}

impl Magnitude {
    /// The slope of `term` along `variable` is about `size`, whose sign is ignored.
    pub fn new(term: usize, variable: usize, size: f64) -> Self {
        let narrow = |index| u32::try_from(index).unwrap_or(u32::MAX);
        Self { term: narrow(term), variable: narrow(variable), size: size.abs() }
    }
}

/// Why an oracle gave no minimiser.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OracleError {
    /// A fault. The supervisor rebuilds the oracle, a bounded number of times.
    #[error("{0}")]
    Failed(String),
    /// The agent's own domain is empty. The verdict is `infeasible`, with this message.
    #[error("{0}")]
    Infeasible(String),
    /// The cost falls without bound. If the shared constraints can be met, the verdict is
    /// `unbounded`, with this message.
    #[error("{0}")]
    Unbounded(String),
    /// A local solver found neither a point nor a proof that there is none. A solve rebuilds
    /// the oracle and a controller starts afresh, and if that does not help the status is `stalled`.
    #[error("{0}")]
    Inconclusive(String),
}
