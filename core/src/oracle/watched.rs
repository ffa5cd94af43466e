//! Tells an oracle's panics from ours.

use std::cell::Cell;

use super::{BoundQuery, Horizon, LocalOracle, OracleError, Proximal, Recheck, Totals};
use crate::footprint::Spans;

/// An oracle, and whether a call to it has begun and not returned.
pub(crate) struct Watched {
    oracle: Box<dyn LocalOracle>,
    in_call: Cell<bool>,
}

macro_rules! forward {
    ($receiver:ty: $($name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)?;)+) => {$(
        #[inline]
        pub fn $name(self: $receiver, $($argument: $kind),*) $(-> $result)? {
            self.in_call.set(true);
            let result = self.oracle.$name($($argument),*);
            self.in_call.set(false);
            result
        }
    )+};
}

impl Watched {
    pub fn new(oracle: Box<dyn LocalOracle>) -> Self {
        Self { oracle, in_call: false.into() }
    }

    /// Goes on with another oracle. Dropping the old one runs the user's code too.
    pub fn replace(&mut self, oracle: Box<dyn LocalOracle>) {
        self.in_call.set(true);
        self.oracle = oracle;
        self.in_call.set(false);
    }

    pub fn footprint(&self, spans: &mut Spans) {
        spans.add(&*self.oracle);
    }

    /// After a panic: whether it came from the oracle.
    pub fn has_panicked(&self) -> bool {
        self.in_call.get()
    }

    forward! { &Self:
        cost(x: &[f64]) -> f64;
        terms(x: &[f64], terms: &mut [f64]);
        strong_convexity() -> f64;
        curvature(x: &[f64], curvature: &mut [f64]);
        cost_slopes() -> Option<Vec<f64>>;
        term_sizes(x: &[f64], sizes: &mut [f64]);
        least_term_sizes(sizes: &mut [f64]);
        row_name(row: usize) -> Option<String>;
        local_prices() -> Vec<f64>;
        recheck(x: &[f64]) -> Recheck;
        contains(x: &[f64]) -> Option<bool>;
        rounding(x: &[f64], terms: &mut [f64]) -> Option<[f64; 2]>;
        flaw(x: &[f64], tolerance: f64) -> Option<String>;
        totals() -> Option<Totals>;
        horizon() -> Option<Horizon>;
        clamp(x: &mut [f64]);
    }

    forward! { &mut Self:
        minimise(y: &[f64], near: Proximal<'_>, x: &mut [f64]) -> Result<(), OracleError>;
        infimum(direction: &[f64], reach: &[f64]) -> Option<f64>;
        lower_bound(query: BoundQuery<'_>) -> Option<f64>;
        narrow(limits: &[[f64; 2]], ranges: &mut [[f64; 2]]);
        set_totals(totals: Option<&Totals>, lowest: bool);
    }
}
