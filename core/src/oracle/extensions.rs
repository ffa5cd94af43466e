//! Traits that the oracles of this project's own problems add to [`LocalOracle`]. They are no part
//! of the API.
//!
//! [`LocalOracle`]: crate::LocalOracle

use serde::{Deserialize, Serialize};

use super::LocalOracle;

/// An oracle that has its model as data, and so can judge a point without solving anything.
#[doc(hidden)]
pub trait ModelEvaluator {
    /// Whether the domain holds `x` up to rounding, once limits of 1e20 and more are left out.
    /// With `None` the check asks `minimise`.
    fn contains(&self, x: &[f64]) -> Option<bool>;

    /// A bound on the rounding of the cost at `x`, and the summed sizes of all that the cost is made
    /// of. It also writes bounds on the rounding of the `terms`.
    fn rounding(&self, x: &[f64], terms: &mut [f64]) -> Option<[f64; 2]> {
        let _ = (x, terms);
        None
    }

    /// The variables that only move a part of one row's copy to a neighbour's. Each comes with the
    /// term that adds it, in a row of the agent's own, and the term that subtracts it.
    fn flows(&self) -> Vec<[usize; 3]> {
        Vec::new()
    }

    /// The same oracle with its terms in [facets](crate::Facets), if it has any.
    fn for_guard(&self) -> Option<Box<dyn LocalOracle>> {
        None
    }

    /// The same oracle with other bounds on these variables.
    fn with_bounds(&self, bounds: &[(usize, [f64; 2])]) -> Option<Box<dyn LocalOracle>> {
        let _ = bounds;
        None
    }

    /// Why `x` is no answer to the user's question even if it is optimal, as when a relaxation is
    /// not exact at it. Such a point is never a result.
    fn flaw(&self, x: &[f64], tolerance: f64) -> Option<String> {
        let _ = (x, tolerance);
        None
    }
}

/// An oracle that needs sums over its whole island, such as a grid's total load.
#[doc(hidden)]
pub trait UsesTotals {
    /// This agent's part of the sums.
    fn totals(&self) -> Option<Totals>;

    /// Gives the sums of the island as it now stands, if it has any, and whether this is its
    /// lowest agent.
    fn set_totals(&mut self, totals: Option<&Totals>, lowest: bool);
}

/// Numbers that the agents of one family add up over their island.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub family: u32,
    /// Whether every agent of the island is of this family, and none is missing.
    pub whole: bool,
    pub values: Box<[f64]>,
}
