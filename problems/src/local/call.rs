//! Convex functions of several arguments, or of arguments that are not affine.

use serde::{Deserialize, Serialize};

/// A concave function is kept as its negative.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Call {
    Max,
    Norm2,
    Exp,
    LogSumExp,
    MinusLog,
    /// |x|ᵖ for p > 1, −xᵖ for 0 < p < 1, and xᵖ for p < 0.
    Power(f64),
    /// x·ln(x/y).
    RelativeEntropy,
    /// The sum of the squares of all but the last argument, over the last.
    SquaresOver,
    /// −√(x·y).
    MinusGeometricMean,
    /// x² up to this size of x, and straight beyond it.
    Huber(f64),
}

/// How a function follows an argument, which decides what that argument may be.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Trend {
    /// So the argument is convex.
    Rises,
    /// So it is concave.
    Falls,
    /// It rises with the argument's size. So that is affine, or convex and never negative.
    Grows,
    /// So it is affine.
    Turns,
}

impl Call {
    pub fn name(self) -> &'static str {
        match self {
            Self::Max => "max or min",
            Self::Norm2 => "norm2",
            Self::Exp => "exp",
            Self::LogSumExp => "log_sum_exp",
            Self::MinusLog => "ln",
            Self::Power(_) => "power or root",
            Self::RelativeEntropy => "entropy",
            Self::SquaresOver => "squares_over",
            Self::MinusGeometricMean => "geometric_mean",
            Self::Huber(_) => "huber",
        }
    }

    /// For the argument at `place` among `count`.
    pub fn trend(self, place: usize, count: usize) -> Trend {
        match self {
            Self::Max | Self::Exp | Self::LogSumExp => Trend::Rises,
            Self::Power(p) if p > 1.0 => Trend::Grows,
            Self::Norm2 | Self::Huber(_) => Trend::Grows,
            Self::SquaresOver if place + 1 < count => Trend::Grows,
            Self::RelativeEntropy if place == 0 => Trend::Turns,
            _ => Trend::Falls,
        }
    }

    /// Whether it is never negative, whatever its arguments are.
    pub fn is_nonnegative(self) -> bool {
        match self {
            Self::Power(p) => !(0.0..1.0).contains(&p),
            Self::Norm2 | Self::Exp | Self::SquaresOver | Self::Huber(_) => true,
            _ => false,
        }
    }

    /// NaN outside its domain.
    pub fn value(self, arguments: &[f64]) -> f64 {
        let all = || arguments.iter().copied();
        let (x, y) = (all().next().unwrap_or(f64::NAN), all().next_back().unwrap_or(f64::NAN));
        let largest = all().fold(f64::NEG_INFINITY, f64::max);
        match self {
            _ if all().any(f64::is_nan) => f64::NAN,
            Self::Max => largest,
            Self::Norm2 => all().fold(0.0, f64::hypot),
            Self::Exp => x.exp(),
            Self::LogSumExp => largest + all().map(|x| (x - largest).exp()).sum::<f64>().ln(),
            Self::MinusLog => -x.ln(),
            Self::Power(p) if p > 1.0 => x.abs().powf(p),
            Self::Power(p) if x >= 0.0 => -p.signum() * x.powf(p),
            Self::RelativeEntropy if x == 0.0 && y >= 0.0 => 0.0,
            Self::RelativeEntropy if x > 0.0 => x * (x / y).ln(),
            Self::SquaresOver if y >= 0.0 => all().rev().skip(1).map(|x| x * x).sum::<f64>() / y,
            Self::MinusGeometricMean => -x.sqrt() * y.sqrt(),
            Self::Huber(edge) => x.abs().min(edge) * (2.0 * x.abs() - x.abs().min(edge)),
            _ => f64::NAN,
        }
    }
}
