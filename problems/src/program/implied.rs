//! The bounds that a program's rows imply, by interval propagation.
//!
//! Every result is rounded outwards, so no feasible point is ever cut off.

use std::collections::VecDeque;

use uzawa_core::{NO_LIMIT, RowKind};

use super::{Piece, Program, ProgramCone, Scalar, real_limits};

/// Each summand is widened by this share, which covers the rounding of long sums.
const PADDING: f64 = 1e-13;
/// A bound is passed on only if it takes at least this share off its variable's range.
const WORTHWHILE: f64 = 0.05;
/// How often each row may be visited, on average. Two rows can narrow each other for ever.
const VISITS: usize = 20;

impl Piece {
    /// A number below every value between these bounds.
    fn least(&self, [lower, upper]: [f64; 2]) -> f64 {
        let Self { quadratic, linear, log } = *self;
        let x = Scalar { lower, upper, quadratic, linear, log, ..Scalar::default() }.minimiser();
        let value = self.value(x) - PADDING * (self.slope_size(x) * x.abs() + log);
        if value.is_finite() { value } else { f64::NEG_INFINITY }
    }

    /// Bounds on the points at which the piece is at most `most`.
    fn below(&self, most: f64) -> [f64; 2] {
        let Self { quadratic, linear, log } = *self;
        let [lower, upper] = if log > 0.0 || !most.is_finite() {
            [f64::NEG_INFINITY, f64::INFINITY]
        } else if quadratic > 0.0 {
            let centre = -linear / (2.0 * quadratic);
            let square = (1.0 + PADDING) * centre * centre + most / quadratic;
            let radius = square.max(0.0).sqrt() + PADDING * centre.abs();
            [centre - radius, centre + radius]
        } else if linear > 0.0 {
            [f64::NEG_INFINITY, most / linear]
        } else {
            [most / linear, f64::INFINITY]
        };
        [lower - PADDING * lower.abs(), upper + PADDING * upper.abs()]
    }
}

/// A number below every value of `side`·(`constant` + Σ `pieces`) within `bounds`. Only an affine
/// function may be negated.
pub(crate) fn least(
    side: f64,
    constant: f64,
    pieces: &[(usize, Piece)],
    bounds: &[[f64; 2]],
) -> f64 {
    let summands = pieces.iter().map(|(v, piece)| piece.scaled(side, 1.0).least(bounds[*v]));
    summands.fold(side * constant - PADDING * constant.abs(), |sum, summand| sum + summand)
}

impl Program {
    /// The variables' own bounds.
    pub fn bounds(&self) -> impl Iterator<Item = [f64; 2]> {
        self.lower.iter().zip(&self.upper).map(|(&lower, &upper)| [lower, upper])
    }

    /// The program with a few linear rows around each cone, in its place.
    fn with_tangents(&self) -> Self {
        let mut program = self.clone();
        for ProgramCone { cone, arguments } in std::mem::take(&mut program.cones) {
            for weights in cone.tangents(arguments.len()) {
                let (mut pieces, mut constant) = (Vec::new(), 0.0);
                for (argument, weight) in weights.into_iter().map(|(k, w)| (&arguments[k], -w)) {
                    pieces.extend(argument.pieces.iter().map(|(v, p)| (*v, p.scaled(weight, 1.0))));
                    constant += weight * argument.constant - 1e-15 * argument.constant.abs();
                }
                program.row(RowKind::Inequality, pieces, constant);
            }
        }
        program
    }

    /// A box around every feasible point. It is never empty, even if there is no such point. What
    /// stands for no limit implies none.
    pub fn implied_bounds(&self) -> Vec<[f64; 2]> {
        if !self.cones.is_empty() {
            return self.with_tangents().implied_bounds();
        }
        let mut bounds: Vec<_> = self.bounds().map(real_limits).collect();
        let mut rows_of = vec![Vec::new(); bounds.len()];
        for (index, row) in self.rows.iter().enumerate() {
            row.pieces.iter().for_each(|&(v, _)| rows_of[v].push(index));
        }
        let mut queue: VecDeque<usize> = (0..self.rows.len()).collect();
        let (mut queued, mut after) = (vec![true; self.rows.len()], Vec::new());
        for _ in 0..VISITS * self.rows.len() {
            let Some(index) = queue.pop_front() else { break };
            let row = &self.rows[index];
            let sides: &[f64] = if row.kind == RowKind::Equality { &[1.0, -1.0] } else { &[1.0] };
            for &side in sides.iter().filter(|_| sides.len() > 1 || row.constant > -NO_LIMIT) {
                // Sums before and after a piece, since taking it from the total would lose digits.
                after.clear();
                after.push(least(side, row.constant, &[], &bounds));
                for piece in row.pieces.iter().rev() {
                    after.push(after[after.len() - 1] + least(side, 0.0, &[*piece], &bounds));
                }
                let mut before = 0.0;
                for (&(v, piece), after) in row.pieces.iter().zip(after.iter().rev().skip(1)) {
                    let piece = piece.scaled(side, 1.0);
                    let found = piece.below(-(before + after));
                    before += piece.least(bounds[v]);
                    if narrow(&mut bounds[v], found) {
                        let fresh = |row: &&usize| !std::mem::replace(&mut queued[**row], true);
                        queue.extend(rows_of[v].iter().filter(fresh));
                    }
                }
            }
            queued[index] = false;
        }
        bounds
    }
}

/// Narrows `old` to `found`, unless that leaves nothing. Says whether it is worth passing on.
fn narrow(old: &mut [f64; 2], found: [f64; 2]) -> bool {
    let new = [old[0].max(found[0]), old[1].min(found[1])];
    if new[0] > new[1] {
        return false;
    }
    let [lower, upper] = std::mem::replace(old, new);
    let finite = |a: f64, b: f64| if a.is_finite() { a.abs() } else { 0.0 }.max(b.abs());
    [(lower, new[0]), (upper, new[1])].into_iter().any(|(was, is)| {
        was != is && (was - is).abs() > WORTHWHILE * (upper - lower).min(finite(was, is))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bounds_pass_along_a_chain_and_through_a_square() {
        let mut program = Program::default();
        let [a, b, c] = [(); 3].map(|()| program.variable(-1e20, f64::INFINITY));
        program.linear_row(RowKind::Equality, [(c, 1.0), (b, -3.0)], 0.0);
        program.linear_row(RowKind::Equality, [(b, 1.0), (a, -1.0)], -1.0);
        let square = Piece { quadratic: 1.0, ..Piece::default() };
        program.row(RowKind::Inequality, vec![(a, square)], -4.0);
        for (found, exact) in program.implied_bounds().iter().zip([[-2., 2.], [-1., 3.], [-3., 9.]])
        {
            assert!((0.0..1e-9).contains(&(exact[0] - found[0])), "{found:?}");
            assert!((0.0..1e-9).contains(&(found[1] - exact[1])), "{found:?}");
        }
    }

    #[test]
    fn rows_that_narrow_each_other_for_ever_still_end() {
        let mut program = Program::default();
        let [a, b] = [(); 2].map(|()| program.variable(0.0, 1.0));
        program.linear_row(RowKind::Inequality, [(a, 2.0), (b, -1.0)], 0.0);
        program.linear_row(RowKind::Inequality, [(b, 2.0), (a, -1.0)], 0.0);
        assert!(program.implied_bounds().iter().all(|[low, high]| *low == 0.0 && *high < 1e-3));
    }
}
