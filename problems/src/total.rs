//! Sums that keep the digits of small summands while large ones cancel.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub};

/// An addition's error below this share of its smaller operand is dropped, so that decimals which
/// cancel in plain arithmetic, such as 0.7 + 0.3 − 1, still give 0.
const NEGLIGIBLE: f64 = 1e-12;

/// A number, with the digits that rounding took from it. So 1.8e9 + 0.1 − 1.8e9 is 0.1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Total {
    pub value: f64,
    pub lost: f64,
}

impl Total {
    /// The rounded sum and its exact error, by Knuth's two-sum.
    fn of(a: f64, b: f64) -> Self {
        let value = a + b;
        let of_b = value - a;
        Self::new(value, (a - (value - of_b)) + (b - of_b))
    }

    fn new(value: f64, lost: f64) -> Self {
        Self { value, lost: if value.is_finite() && lost.is_finite() { lost } else { 0.0 } }
    }
}

impl From<f64> for Total {
    fn from(value: f64) -> Self {
        Self { value, lost: 0.0 }
    }
}

impl<T: Into<Total>> Add<T> for Total {
    type Output = Self;
    fn add(self, other: T) -> Self {
        let other = other.into();
        let Self { value, lost } = Self::of(self.value, other.value);
        let matters = lost.abs() > NEGLIGIBLE * self.value.abs().min(other.value.abs());
        Self::of(value, self.lost + other.lost + if matters { lost } else { 0.0 })
    }
}

impl<T: Into<Total>> AddAssign<T> for Total {
    fn add_assign(&mut self, other: T) {
        *self = *self + other;
    }
}

impl<T: Into<Total>> Sub<T> for Total {
    type Output = Self;
    fn sub(self, other: T) -> Self {
        let Self { value, lost } = other.into();
        self.add(Self { value: -value, lost: -lost })
    }
}

impl<T: Into<Total>> Mul<T> for Total {
    type Output = Self;
    fn mul(self, other: T) -> Self {
        let other = other.into();
        Self::new(self.value * other.value, self.value * other.lost + self.lost * other.value)
    }
}

impl<T: Into<Total>> Sum<T> for Total {
    fn sum<I: Iterator<Item = T>>(summands: I) -> Self {
        summands.fold(Self::default(), Add::add)
    }
}
