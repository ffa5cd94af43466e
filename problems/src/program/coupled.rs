//! One agent's program, together with its terms in shared rows.

use uzawa_core::RowKind;

use super::implied::least;
use super::{Piece, Program};

/// A function as a constant and one piece for each of some variables of a program.
#[derive(Clone, Debug, Default)]
pub(crate) struct Lifted {
    pub constant: f64,
    pub pieces: Vec<(usize, Piece)>,
}

impl Lifted {
    /// `constant` + Σ slope·x.
    pub fn affine(constant: f64, slopes: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let pieces = slopes.into_iter().map(|(v, slope)| (v, Piece::linear(slope)));
        Self { constant, pieces: pieces.collect() }
    }

    pub fn add_to(&self, weight: f64, cost: &mut [Piece]) {
        self.pieces.iter().for_each(|(v, piece)| cost[*v].add(weight, piece));
    }

    fn is_affine(&self) -> bool {
        self.pieces.iter().all(|(_, piece)| piece.quadratic == 0.0 && piece.log == 0.0)
    }
}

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
