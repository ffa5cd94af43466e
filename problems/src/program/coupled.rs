//! One agent's program, together with its terms in shared rows.

use uzawa_core::RowKind;

use super::implied::least;
use super::{Lifted, Program};

pub(crate) struct Coupled {
    pub program: Program,
    pub terms: Vec<Lifted>,
}

impl Coupled {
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
