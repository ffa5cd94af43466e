//! The functions of expressions that need more than a square, an abs or an ln of an affine sum.

use super::Expr;
use super::expr::Written;
use crate::local::{Call, Curve, Part, Step, Summand, Trend};

/// The most functions that may stand within each other.
const MAX_DEPTH: usize = 32;

fn all(items: impl IntoIterator<Item = impl Into<Expr>>) -> Vec<Expr> {
    items.into_iter().map(Into::into).collect()
}

impl Expr {
    /// The greatest of some convex expressions.
    pub fn max(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::call(Call::Max, all(items))
    }

    /// The least of some concave expressions. It is concave.
    pub fn min(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        -Self::max(items.into_iter().map(|item| -item.into()))
    }

    /// The sum of the absolute values.
    pub fn norm1(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        all(items).into_iter().map(Self::abs).sum()
    }

    /// The square root of the sum of the squares.
    pub fn norm2(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::call(Call::Norm2, all(items))
    }

    /// The size of a sum of alternating currents, each given with its phase angle in degrees. That
    /// is the current in a line that carries them all. A limit on it can be guarded.
    ///
    /// ```
    /// # use uzawa_problems::{Expr, Model};
    /// # let mut model = Model::new();
    /// # let [ab, ca] = ["ab", "ca"].map(|name| {
    /// #     let agent = model.add_agent(name);
    /// #     model.add_variable(agent, "amps", 0.0..=32.0)
    /// # });
    /// // Line A of a delta carries the current from A to B, less that from C to A.
    /// model.add_constraint("line A", Expr::phases([(30.0, 1.0 * ab), (150.0, -1.0 * ca)]).at_most(40.0));
    /// ```
    pub fn phases(currents: impl IntoIterator<Item = (f64, impl Into<Self>)>) -> Self {
        let mut sums = [Self::default(), Self::default()];
        for (degrees, current) in currents {
            let (current, (sin, cos)): (Self, _) = (current.into(), degrees.to_radians().sin_cos());
            // A right angle in radians is not exact.
            let parts = sums
                .iter_mut()
                .zip([cos, sin])
                .filter(|(_, part)| part.is_nan() || part.abs() > 1e-12);
            parts.for_each(|(sum, part)| *sum += current.clone() * part);
        }
        Self::norm2(sums)
    }

    /// The greatest absolute value.
    pub fn norm_inf(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::max(all(items).into_iter().map(Self::abs))
    }

    /// ln Σ exp(item), of convex expressions.
    pub fn log_sum_exp(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::call(Call::LogSumExp, all(items))
    }

    /// x·ln(x/y), of an affine `x` and a concave `y`. It keeps both at or above 0.
    pub fn relative_entropy(x: impl Into<Self>, y: impl Into<Self>) -> Self {
        Self::call(Call::RelativeEntropy, vec![x.into(), y.into()])
    }

    /// √(x·y), of concave expressions. It is concave, and keeps both at or above 0.
    pub fn geometric_mean(x: impl Into<Self>, y: impl Into<Self>) -> Self {
        -Self::call(Call::MinusGeometricMean, vec![x.into(), y.into()])
    }

    /// The sum of the squares over a concave `divisor`, which it keeps at or above 0.
    pub fn squares_over(
        items: impl IntoIterator<Item = impl Into<Self>>,
        divisor: impl Into<Self>,
    ) -> Self {
        Self::call(Call::SquaresOver, all(items).into_iter().chain([divisor.into()]).collect())
    }

    pub(super) fn power(self, exponent: f64) -> Self {
        match exponent {
            1.0 => self,
            2.0 => self.square(),
            _ if !exponent.is_normal() => Self::flawed("has a power of 0, infinity or NaN"),
            0.0..1.0 => -Self::call(Call::Power(exponent), vec![self]),
            _ => Self::call(Call::Power(exponent), vec![self]),
        }
    }

    pub(super) fn with_huber(self, edge: f64) -> Self {
        match edge.is_normal() && edge > 0.0 {
            true => Self::call(Call::Huber(edge), vec![self]),
            false => Self::flawed("has a huber whose threshold is not a positive number"),
        }
    }

    /// A curve of an expression that is not affine.
    pub(super) fn nested(self, curve: Curve) -> Self {
        match curve {
            Curve::Square => Self::call(Call::Power(2.0), vec![self]),
            Curve::Absolute if self.summands().all(|s| s.is_nonnegative()) => self,
            Curve::Absolute => Self::flawed(MAY_BE_NEGATIVE),
            Curve::MinusLog => Self::call(Call::MinusLog, vec![self]),
        }
    }

    pub(super) fn call(call: Call, arguments: Vec<Self>) -> Self {
        if let Some(flaw) = arguments.iter().find_map(|argument| argument.flaw) {
            return Self::flawed(flaw);
        }
        if arguments.len() <= usize::from(call == Call::SquaresOver) {
            return Self::flawed("has a function of an empty list");
        }
        if let Some(numbers) = arguments.iter().map(Self::as_number).collect::<Option<Vec<_>>>() {
            return call.value(&numbers).into();
        }
        if !arguments.iter().any(Self::has_variables) {
            return Self::computed(&arguments, Step::Call(call, arguments.len()));
        }
        let mut sums: Vec<Vec<Written>> = Vec::with_capacity(arguments.len());
        for (place, argument) in arguments.iter().enumerate() {
            let sum: Vec<Written> = argument.summands().collect();
            match call.trend(place, arguments.len()) {
                _ if !argument.is_curved() => {}
                Trend::Turns => {
                    return Self::flawed("has an entropy of something that is not affine");
                }
                Trend::Grows if !sum.iter().all(Summand::is_nonnegative) => {
                    return Self::flawed(MAY_BE_NEGATIVE);
                }
                _ => {}
            }
            match &sum[..] {
                [
                    Summand { weight: 1.0, parameters, factor, part: Part::Call(Call::Max, inner) },
                ] if call == Call::Max && parameters.is_empty() && factor.is_one() => {
                    sums.extend_from_slice(inner);
                }
                _ => sums.push(sum),
            }
        }
        let summand = Summand::plain(1.0, Part::Call(call, sums));
        if summand.depth() > MAX_DEPTH {
            return Self::flawed("has more than 32 functions within each other");
        }
        Self::of_summand(summand)
    }
}

const MAY_BE_NEGATIVE: &str =
    "has a square, abs, power or norm of something that is not affine and may be negative";
