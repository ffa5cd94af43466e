//! Units for a program's variables and rows, in which its coefficients and its answer are near 1.
//!
//! A coefficient c of xᵈ in a row with factor r becomes c·r·sᵈ when x is counted in units of s. A
//! first guess minimises the sum of squares of the logarithms of all these, so the scaled program
//! is the same whatever units it came in. One level of the data sets the overall size. Bounds and
//! the cost have a small say, since a bound may be loose and a cost may be a mere tie-break. Once
//! there is a rough answer, units can be taken from that instead.

use super::levels::{self, Datum, Subject};
use super::{Piece, Program, ROUNDING};

const SMALL_SAY: f64 = 0.05;
/// A slope below this share of the largest in its row may be what rounding has left of a 0, such as
/// sin π. It would pull the units far off, so it has next to no say.
pub(super) const DUST: f64 = 1e-13;
const DUST_SAY: f64 = 1e-5;
/// A row whose summands are below this share of the largest value says nothing in a rough answer.
const SIGNIFICANT: f64 = 1e-7;

/// A program in its natural units. Scales are powers of two, so they round nothing.
pub(crate) struct Scaled {
    pub program: Program,
    /// The original x is `units` times the scaled.
    pub units: Vec<f64>,
    /// A scaled row is `factors` times the original.
    pub factors: Vec<f64>,
}

/// The wish that `log + Σ degree·unknown` be 0. The unknowns are the logarithms of the variables'
/// units, the rows' factors and the cost's factor.
#[derive(Clone, Copy)]
struct Wish {
    unknowns: [(usize, f64); 2],
    log: f64,
    weight: f64,
}

impl Scaled {
    /// The program in the units that are likeliest to suit it.
    pub fn new(original: &Program) -> Self {
        let first = Self::guesses(original, &original.cost).next();
        first.expect("there is always a guess that heeds no data")
    }

    /// Scalings for minimising `cost`, likeliest first: one for each level of the data, and last
    /// one that heeds no data.
    pub(super) fn guesses<'a>(
        original: &'a Program,
        cost: &[Piece],
    ) -> impl Iterator<Item = Self> + use<'a> {
        let count = original.cost.len();
        let unknowns = count + original.rows.len() + 1;
        let mut wishes = Vec::new();
        for (index, row) in original.rows.iter().enumerate() {
            let largest = row.pieces.iter().fold(0.0, |most, (_, p)| p.linear.abs().max(most));
            let say =
                |p: Piece| if p.is_affine() && p.size() < DUST * largest { DUST_SAY } else { 1.0 };
            wishes
                .extend(row.pieces.iter().flat_map(|&(v, p)| balance(count + index, v, p, say(p))));
        }
        let balanced = least_squares(&wishes, unknowns);
        let own = original.cost.iter().enumerate();
        wishes.extend(own.flat_map(|(v, &piece)| balance(unknowns - 1, v, piece, SMALL_SAY)));

        let heed = move |datum: &Datum| {
            let (unknown, weight) = match datum.subject {
                Subject::Row(index) => ((count + index, 1.0), 0.5),
                Subject::Variable(v) => ((v, -1.0), SMALL_SAY),
            };
            Wish { unknowns: [unknown, (0, 0.0)], log: datum.size.log2(), weight }
        };
        let in_balance = |datum: Datum| {
            let Wish { unknowns: [(k, degree), _], log, .. } = heed(&datum);
            (log + degree * balanced[k], datum)
        };
        let data = levels::data(original, cost).into_iter().map(in_balance).collect();
        levels::levels(data).into_iter().chain([Vec::new()]).map(move |level| {
            let all: Vec<_> = wishes.iter().copied().chain(level.iter().map(heed)).collect();
            let logs = least_squares(&all, unknowns);
            Self::in_units(original, logs[..count].iter().map(|log| log.round().exp2()).collect())
        })
    }

    /// The program in units taken from `x`, a rough answer in the present units. A variable's unit
    /// is the size at which it would first outweigh the rest of one of its rows.
    pub(super) fn fitted(&self, original: &Program, x: &[f64]) -> Option<Self> {
        let largest = x.iter().fold(0.0, |largest, x| x.abs().max(largest));
        if !(1e-60..1e60).contains(&largest) {
            return None;
        }
        let significant = SIGNIFICANT * largest.min(1.0);
        let mut sizes = vec![f64::INFINITY; x.len()];
        for row in &self.program.rows {
            let size: f64 = row.pieces.iter().map(|&(v, p)| p.slope_size(x[v]) * x[v].abs()).sum();
            // Where the answer is too rough to tell, the right side is the best guide.
            let size = if size > significant { size } else { row.constant.abs() };
            if size > 0.0 {
                for &(v, piece) in &row.pieces {
                    sizes[v] = sizes[v].min(size / piece.slope_size(x[v]));
                }
            }
        }
        let unit = |v: usize| {
            let width = (self.program.upper[v] - self.program.lower[v]).max(x[v].abs());
            let size = if sizes[v].is_normal() { sizes[v].min(largest) } else { largest.min(1.0) };
            self.units[v] * size.min(width).max(1e-20 * largest.min(1.0)).log2().round().exp2()
        };
        let units: Vec<f64> = (0..x.len()).map(unit).collect();
        (units != self.units).then(|| Self::in_units(original, units))
    }

    /// The scaled size of the smallest right side or bound, or 1 if that is less. Those that could
    /// be the rounding of numbers near 1 are passed over.
    pub(super) fn finest_datum(&self, original: &Program) -> f64 {
        let scaled = |datum: &Datum| match datum.subject {
            Subject::Row(index) => datum.size * self.factors[index],
            Subject::Variable(v) => datum.size / self.units[v],
        };
        let data = levels::data(original, &original.cost);
        data.iter().filter(|datum| datum.size > ROUNDING).map(scaled).fold(1.0, f64::min)
    }

    pub(super) fn in_units(original: &Program, units: Vec<f64>) -> Self {
        let mut program = original.clone();
        for (v, &unit) in units.iter().enumerate() {
            program.lower[v] /= unit;
            program.upper[v] /= unit;
            program.cost[v] = program.cost[v].scaled(1.0, unit);
        }
        let factors = program.rows.iter_mut().map(|row| {
            let sizes = row.pieces.iter().map(|(v, piece)| piece.scaled(1.0, units[*v]).size());
            let largest = sizes.reduce(f64::max).unwrap_or(row.constant.abs());
            let factor = if largest.is_normal() { (-largest.log2().round()).exp2() } else { 1.0 };
            row.constant *= factor;
            for (v, piece) in &mut row.pieces {
                *piece = piece.scaled(factor, units[*v]);
                row.constant -= piece.log * units[*v].ln();
            }
            factor
        });
        let factors = factors.collect();
        Self { program, units, factors }
    }
}

/// The wishes that a piece's coefficients be near 1, under the factor that is unknown `factor`.
fn balance(factor: usize, v: usize, piece: Piece, weight: f64) -> impl Iterator<Item = Wish> {
    let by_degree = [(0.0, piece.log), (1.0, piece.linear), (2.0, piece.quadratic)];
    by_degree.into_iter().filter(|(_, c)| c.is_normal()).map(move |(degree, c)| Wish {
        unknowns: [(factor, 1.0), (v, degree)],
        log: c.abs().log2(),
        weight,
    })
}

/// Conjugate gradients on the normal equations, with a slight pull to 0 that makes them definite.
fn least_squares(wishes: &[Wish], count: usize) -> Vec<f64> {
    const PULL: f64 = 1e-6;
    let (mut residual, mut diagonal) = (vec![0.0; count], vec![PULL; count]);
    for Wish { unknowns, log, weight } in wishes {
        for &(k, degree) in unknowns {
            residual[k] -= weight * degree * log;
            diagonal[k] += weight * degree * degree;
        }
    }
    let (mut logs, mut direction, mut image) =
        (vec![0.0; count], vec![0.0; count], vec![0.0; count]);
    let mut last = f64::INFINITY;
    for _ in 0..200 {
        let error: f64 = residual.iter().zip(&diagonal).map(|(r, d)| r * r / d).sum();
        if error < 1e-6 {
            break;
        }
        for k in 0..count {
            direction[k] = residual[k] / diagonal[k] + error / last * direction[k];
            image[k] = PULL * direction[k];
        }
        for Wish { unknowns, weight, .. } in wishes {
            let along: f64 = unknowns.iter().map(|&(k, degree)| degree * direction[k]).sum();
            unknowns.iter().for_each(|&(k, degree)| image[k] += weight * degree * along);
        }
        let step = error / direction.iter().zip(&image).map(|(d, i)| d * i).sum::<f64>();
        for k in 0..count {
            logs[k] += step * direction[k];
            residual[k] -= step * image[k];
        }
        last = error;
    }
    logs.iter().map(|log| log.clamp(-300.0, 300.0)).collect()
}
