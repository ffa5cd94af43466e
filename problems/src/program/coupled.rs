//! One agent's program, together with its terms in shared rows.

use uzawa_core::{BoundQuery, RowKind};

use super::implied::least;
use super::{Lagrangian, Lifted, Piece, Program, real_limits};

pub(crate) struct Coupled {
    pub program: Program,
    pub terms: Vec<Lifted>,
}

impl Coupled {
    /// Adds the terms at these `prices` to `cost`.
    pub fn add_terms(&self, prices: &[f64], cost: &mut [Piece]) {
        self.terms.iter().zip(prices).for_each(|(term, &y)| term.add_to(y, cost));
    }

    /// The function of `query` around `x`, within the `implied` box if that is known.
    pub fn priced<'a>(
        &self,
        query: BoundQuery<'_>,
        x: &'a [f64],
        implied: Option<&[[f64; 2]]>,
    ) -> Lagrangian<'a> {
        let Self { program, terms } = self;
        let mut sum = match implied {
            Some(implied) => Lagrangian::new(x, implied.iter().copied().map(real_limits)),
            None => Lagrangian::new(x, program.bounds().map(real_limits)),
        };
        let cost = program.cost.iter().copied().enumerate();
        sum.add(f64::from(query.has_cost()), program.constant, cost);
        for (term, &y) in terms.iter().zip(query.multipliers()) {
            sum.add(y, term.constant, term.pieces.iter().copied());
        }
        sum
    }

    /// A box around the points of `program`, which is this one with any further bounds, at which
    /// each term is within its `limits`. Writes what each term can be in that box to `ranges`.
    pub fn narrow(
        &self,
        mut program: Program,
        limits: &[[f64; 2]],
        ranges: &mut [[f64; 2]],
    ) -> Box<[[f64; 2]]> {
        for (term, &[low, high]) in self.terms.iter().zip(limits) {
            for (side, limit) in [(1.0, high), (-1.0, low)] {
                if limit.is_finite() && (side > 0.0 || term.is_affine()) {
                    let pieces = term.pieces.iter().map(|(v, piece)| (*v, piece.scaled(side, 1.0)));
                    let rounding = 1e-15 * (term.constant.abs() + limit.abs());
                    let constant = side * (term.constant - limit) - rounding;
                    program.row(RowKind::Inequality, pieces.collect(), constant);
                }
            }
        }
        let bounds = program.implied_bounds();
        for (term, range) in self.terms.iter().zip(ranges) {
            range[0] = least(1.0, term.constant, &term.pieces, &bounds);
            if term.is_affine() {
                range[1] = -least(-1.0, term.constant, &term.pieces, &bounds);
            }
        }
        bounds.into()
    }
}
