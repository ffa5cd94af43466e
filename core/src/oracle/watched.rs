//! Tells an oracle's panics from ours.

use std::cell::Cell;

use super::{BoundQuery, Horizon, LocalOracle, OracleError, Proximal, Recheck, Totals};
use crate::footprint::Spans;

/// An oracle, and whether a call to it has begun and not returned.
pub(crate) struct Watched {
    oracle: Box<dyn LocalOracle>,
    in_call: Cell<bool>,
}

/// A panic in `call` leaves the flag set.
#[inline(always)]
fn watch<T>(in_call: &Cell<bool>, call: impl FnOnce() -> T) -> T {
    in_call.set(true);
    let result = call();
    in_call.set(false);
    result
}

macro_rules! forward {
    ($receiver:ty: $($name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)?;)+) => {$(
        #[inline]
        pub fn $name(self: $receiver, $($argument: $kind),*) $(-> $result)? {
            watch(&self.in_call, || self.oracle.$name($($argument),*))
        }
    )+};
}

impl Watched {
    pub fn new(oracle: Box<dyn LocalOracle>) -> Self {
        Self { oracle, in_call: false.into() }
    }

    /// Goes on with another oracle. Dropping the old one runs the user's code too.
    pub fn replace(&mut self, oracle: Box<dyn LocalOracle>) {
        watch(&self.in_call, || self.oracle = oracle);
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
        horizon() -> Option<Horizon>;
        clamp(x: &mut [f64]);
    }

    forward! { &mut Self:
        minimise(y: &[f64], near: Proximal<'_>, x: &mut [f64]) -> Result<(), OracleError>;
        infimum(direction: &[f64], reach: &[f64]) -> Option<f64>;
        lower_bound(query: BoundQuery<'_>) -> Option<f64>;
        narrow(limits: &[[f64; 2]], ranges: &mut [[f64; 2]]);
    }

    pub fn contains(&self, x: &[f64]) -> Option<bool> {
        watch(&self.in_call, || self.oracle.as_evaluator()?.contains(x))
    }

    pub fn rounding(&self, x: &[f64], terms: &mut [f64]) -> Option<[f64; 2]> {
        watch(&self.in_call, || self.oracle.as_evaluator()?.rounding(x, terms))
    }

    pub fn flaw(&self, x: &[f64], tolerance: f64) -> Option<String> {
        watch(&self.in_call, || self.oracle.as_evaluator()?.flaw(x, tolerance))
    }

    /// Gives these variables other bounds, if the oracle can have that.
    pub fn set_bounds(&mut self, bounds: &[(usize, [f64; 2])]) {
        let new = watch(&self.in_call, || self.oracle.as_evaluator()?.with_bounds(bounds));
        new.into_iter().for_each(|oracle| self.replace(oracle));
    }

    pub fn flows(&self) -> Vec<[usize; 3]> {
        watch(&self.in_call, || self.oracle.as_evaluator().map(|own| own.flows()))
            .unwrap_or_default()
    }

    pub fn totals(&mut self) -> Option<Totals> {
        watch(&self.in_call, || self.oracle.as_user_of_totals()?.totals())
    }

    pub fn set_totals(&mut self, totals: Option<&Totals>, lowest: bool) {
        watch(&self.in_call, || {
            self.oracle.as_user_of_totals().map(|own| own.set_totals(totals, lowest))
        });
    }
}
