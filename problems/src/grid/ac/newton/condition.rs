//! One constraint of an AC agent, as a smooth function.

use uzawa_core::RowKind;

use crate::program::{Lifted, Piece, Program};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Equality,
    Inequality,
    /// A branch's cone, which is held as an equality. The variable is its squared current.
    Branch(usize),
}

/// A constant, and a slope for each of the condition's variables.
#[derive(Clone)]
struct Affine(f64, Vec<f64>);

/// The convex function Σ `squares`²/`divisor` + `rest`, which is 0 or at most 0.
pub(super) struct Condition {
    pub kind: Kind,
    /// Rising.
    pub variables: Vec<usize>,
    squares: Vec<Affine>,
    divisor: Affine,
    rest: Affine,
    /// At the point of the last [`evaluate`](Self::evaluate): its value, the summed sizes of its
    /// summands, its slopes, the divisor, and each square's root over that.
    pub value: f64,
    pub size: f64,
    pub slopes: Vec<f64>,
    level: f64,
    ratios: [f64; 2],
}

impl Affine {
    /// A weighted sum of `parts`.
    fn new(variables: &[usize], parts: &[(f64, &Lifted)]) -> Self {
        let mut sum = Self(0.0, vec![0.0; variables.len()]);
        for (weight, part) in parts {
            sum.0 += weight * part.constant;
            for (v, piece) in &part.pieces {
                sum.1[variables.partition_point(|other| other < v)] += weight * piece.linear;
            }
        }
        sum
    }

    /// Its value, and the summed sizes of its summands.
    fn at(&self, variables: &[usize], x: &[f64]) -> (f64, f64) {
        let summands = self.1.iter().zip(variables).map(|(slope, v)| slope * x[*v]);
        summands.fold((self.0, self.0.abs()), |(sum, size), own| (sum + own, size + own.abs()))
    }
}

impl Condition {
    /// Those of the rows and then those of the cones, unless the program is not of an AC agent.
    pub fn all(program: &Program) -> Option<Vec<Self>> {
        let rows = program.rows.iter().map(|row| {
            let kind =
                if row.kind == RowKind::Equality { Kind::Equality } else { Kind::Inequality };
            let rest = Lifted { constant: row.constant, pieces: row.pieces.clone() };
            Self::new(kind, &[], &[], &[(1.0, &rest)])
        });
        let cones = program.cones.iter().map(|cone| match &cone.arguments[..] {
            _ if cone.cone != crate::program::Cone::SecondOrder => None,
            // A branch's cone is ‖(2P, 2Q, v − ℓ)‖ ≤ v + ℓ.
            [sum, p, q, difference] => {
                let [voltage, current] = [0.5, -0.5].map(|side| [(-0.5, sum), (-side, difference)]);
                let voltage = voltage.map(|(weight, part)| (-weight, part));
                let mut branch =
                    Self::new(Kind::Equality, &[(0.5, p), (0.5, q)], &voltage, &current)?;
                let at = branch.rest.1.iter().position(|slope| *slope != 0.0)?;
                branch.kind = Kind::Branch(branch.variables[at]);
                Some(branch)
            }
            [most, p, q] => {
                Self::new(Kind::Inequality, &[(1.0, p), (1.0, q)], &[(1.0, most)], &[(-1.0, most)])
            }
            _ => None,
        });
        rows.chain(cones).collect()
    }

    fn new(
        kind: Kind,
        squares: &[(f64, &Lifted)],
        divisor: &[(f64, &Lifted)],
        rest: &[(f64, &Lifted)],
    ) -> Option<Self> {
        let pieces = || [squares, divisor, rest].into_iter().flatten().flat_map(|(_, f)| &f.pieces);
        if pieces().any(|(_, piece)| *piece != Piece::linear(piece.linear)) {
            return None;
        }
        let mut variables: Vec<_> = pieces().map(|(v, _)| *v).collect();
        variables.sort_unstable();
        variables.dedup();
        let [divisor, rest] = [divisor, rest].map(|parts| Affine::new(&variables, parts));
        let squares = squares.iter().map(|part| Affine::new(&variables, &[*part])).collect();
        let (slopes, value, size, level, ratios) = (rest.1.clone(), 0.0, 0.0, 1.0, [0.0; 2]);
        Some(Self { kind, variables, squares, divisor, rest, value, size, slopes, level, ratios })
    }

    pub fn is_curved(&self) -> bool {
        !self.squares.is_empty()
    }

    /// The value is NaN where the divisor is not positive.
    pub fn evaluate(&mut self, x: &[f64]) {
        (self.value, self.size) = self.rest.at(&self.variables, x);
        if !self.is_curved() {
            return;
        }
        let (level, _) = self.divisor.at(&self.variables, x);
        self.level = if level > 0.0 { level } else { f64::NAN };
        self.slopes.copy_from_slice(&self.rest.1);
        for (square, ratio) in self.squares.iter().zip(&mut self.ratios) {
            let (root, _) = square.at(&self.variables, x);
            *ratio = root / self.level;
            (self.value, self.size) = (self.value + root * *ratio, self.size + root * *ratio);
            for ((slope, above), below) in
                self.slopes.iter_mut().zip(&square.1).zip(&self.divisor.1)
            {
                *slope += *ratio * (2.0 * above - *ratio * below);
            }
        }
    }

    /// The second derivative along two of its variables, by their places.
    pub fn curvature(&self, a: usize, b: usize) -> f64 {
        let parts = self.squares.iter().zip(self.ratios).map(|(square, ratio)| {
            (square.1[a] - ratio * self.divisor.1[a]) * (square.1[b] - ratio * self.divisor.1[b])
        });
        2.0 * parts.sum::<f64>() / self.level
    }

    /// The constant and the slopes of its tangent, which is nowhere above it.
    pub fn tangent(&self) -> (f64, impl Iterator<Item = (usize, Piece)>) {
        let parts = self.squares.iter().zip(self.ratios);
        let constant =
            parts.map(|(square, ratio)| ratio * (2.0 * square.0 - ratio * self.divisor.0));
        let slopes = self.slopes.iter().map(|slope| Piece::linear(*slope));
        (self.rest.0 + constant.sum::<f64>(), self.variables.iter().copied().zip(slopes))
    }
}
