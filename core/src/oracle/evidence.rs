//! What a check asks of an oracle, and what it is told.

/// A bound or a right side of this size or more means that there is no limit.
#[doc(hidden)]
pub const NO_LIMIT: f64 = 1e20;

/// A sum within this share of its summands has cancelled, and what is left of it is rounding.
#[doc(hidden)]
pub const ROUNDING: f64 = 1e-12;

/// The function of which [`LocalOracle::lower_bound`](crate::LocalOracle::lower_bound) gives a
/// bound: f(x) + Σₜ multipliers\[t\]·gₜ(x), or that sum without f.
#[derive(Clone, Copy, Debug)]
pub struct BoundQuery<'a> {
    multipliers: &'a [f64],
    point: &'a [f64],
    with_cost: bool,
}

impl<'a> BoundQuery<'a> {
    /// The cost plus the terms at these multipliers. `point` is what `minimise` last returned.
    pub fn new(multipliers: &'a [f64], point: &'a [f64]) -> Self {
        Self { multipliers, point, with_cost: true }
    }

    /// The same without the cost, as a proof of infeasibility needs it.
    #[must_use]
    pub fn without_cost(self) -> Self {
        Self { with_cost: false, ..self }
    }

    /// One for each term. Those of inequalities are never negative.
    pub fn multipliers(&self) -> &'a [f64] {
        self.multipliers
    }

    /// The point that [`minimise`](crate::LocalOracle::minimise) last returned.
    pub fn point(&self) -> &'a [f64] {
        self.point
    }

    /// Whether the cost counts.
    pub fn has_cost(&self) -> bool {
        self.with_cost
    }
}

/// How well a minimiser meets its agent's own constraints and optimality conditions. The default
/// is an exact one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[must_use]
pub struct Recheck {
    pub(crate) violation: f64,
    /// The largest violation as a share of its size.
    pub(crate) relative: f64,
    pub(crate) error: f64,
    pub(crate) gap: f64,
}

impl Recheck {
    /// Notes a local constraint or bound that is broken by `violation`, which is judged against
    /// `size`, its largest summand. A violation of 0 or less changes nothing.
    pub fn constraint(mut self, violation: f64, size: f64) -> Self {
        let violation = if violation.is_nan() { f64::MAX } else { violation.min(f64::MAX) };
        if violation > 0.0 {
            self.violation = self.violation.max(violation);
            self.relative = self.relative.max((violation / size.abs()).min(1.0));
        }
        self
    }

    /// Notes the relative error of an iterative solver in the optimality conditions.
    pub fn optimality(mut self, error: f64) -> Self {
        self.error = self.error.max(error.abs().min(1.0));
        self
    }

    /// Notes how much lower the minimised function may be elsewhere. It is no part of the API.
    #[doc(hidden)]
    pub fn gap(mut self, gap: f64) -> Self {
        self.gap += gap.abs().min(1e100);
        self
    }
}
