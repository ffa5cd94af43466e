//! Rust's operators and conversions for expressions, variables and parameters.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

use super::expr::{Expr, Linear, Parameter, Variable};
use crate::local::{Call, Curve, Part, Summand};

impl From<f64> for Expr {
    fn from(constant: f64) -> Self {
        Self { linear: Linear { constant, slopes: Vec::new() }, ..Self::default() }
    }
}

impl From<Variable> for Expr {
    fn from(variable: Variable) -> Self {
        Self { linear: Linear { constant: 0.0, slopes: vec![(variable, 1.0)] }, ..Self::default() }
    }
}

impl From<&Variable> for Expr {
    fn from(variable: &Variable) -> Self {
        (*variable).into()
    }
}

impl From<Parameter> for Expr {
    fn from(parameter: Parameter) -> Self {
        Self::of_summand(Summand { parameters: vec![parameter], ..Summand::plain(1.0, Part::One) })
    }
}

impl From<&Parameter> for Expr {
    fn from(parameter: &Parameter) -> Self {
        (*parameter).into()
    }
}

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Self {
        expr.clone()
    }
}

impl<T: Into<Expr>> AddAssign<T> for Expr {
    fn add_assign(&mut self, other: T) {
        let mut other = other.into();
        // In a shared constraint a plain number goes to the owner, away from what it cancels.
        if other.has_variables() && self.is_offset() {
            *self = std::mem::take(self).collected();
        } else if other.is_offset() && self.has_variables() {
            other = other.collected();
        }
        self.set_number(self.number() + other.number());
        self.linear.slopes.extend(other.linear.slopes);
        self.nonlinear.extend(other.nonlinear);
        self.flaw = self.flaw.or(other.flaw);
    }
}

impl<T: Into<Expr>> SubAssign<T> for Expr {
    fn sub_assign(&mut self, other: T) {
        self.add_assign(other.into().scaled(-1.0));
    }
}

impl<T: Into<Expr>> Sum<T> for Expr {
    fn sum<I: Iterator<Item = T>>(summands: I) -> Self {
        summands.fold(Self::default(), Add::add)
    }
}

fn expr(operand: impl Into<Expr>) -> Expr {
    operand.into()
}

macro_rules! operators {
    ($($operand:ty),+) => {$(
        impl $operand {
            /// The square of an expression that is affine, or convex and never negative.
            pub fn square(self) -> Expr {
                expr(self).through(Curve::Square)
            }

            /// The absolute value of an expression that is affine, or never negative.
            pub fn abs(self) -> Expr {
                expr(self).through(Curve::Absolute)
            }

            /// The natural logarithm of a concave expression. It is concave, so a cost subtracts it.
            pub fn ln(self) -> Expr {
                expr(self).through(Curve::MinusLog).scaled(-1.0)
            }

            /// The exponential of a convex expression.
            pub fn exp(self) -> Expr {
                Expr::call(Call::Exp, vec![expr(self)])
            }

            /// The square root of a concave expression, which it keeps at or above 0. It is concave.
            pub fn sqrt(self) -> Expr {
                expr(self).power(0.5)
            }

            /// 1 over a concave expression, which it keeps above 0.
            pub fn recip(self) -> Expr {
                expr(self).power(-1.0)
            }

            /// A power. Above 1 it is that of the absolute value, and like [`square`](Self::square).
            /// Between 0 and 1 it is like [`sqrt`](Self::sqrt), and below 0 like [`recip`](Self::recip).
            pub fn powf(self, exponent: f64) -> Expr {
                expr(self).power(exponent)
            }

            /// The greater of a convex expression and 0.
            pub fn positive_part(self) -> Expr {
                Expr::max([expr(self), Expr::default()])
            }

            /// x² while |x| is within `threshold`, and beyond that its tangent.
            pub fn huber(self, threshold: f64) -> Expr {
                expr(self).with_huber(threshold)
            }

            /// −x·ln x of an affine expression, which it keeps at or above 0. It is concave.
            pub fn entropy(self) -> Expr {
                -Expr::relative_entropy(self, 1.0)
            }
        }

        impl<T: Into<Expr>> Add<T> for $operand {
            type Output = Expr;
            fn add(self, other: T) -> Expr {
                let mut sum = expr(self);
                sum.add_assign(other);
                sum
            }
        }

        impl<T: Into<Expr>> Sub<T> for $operand {
            type Output = Expr;
            fn sub(self, other: T) -> Expr {
                self.add(other.into().scaled(-1.0))
            }
        }

        impl<T: Into<Expr>> Mul<T> for $operand {
            type Output = Expr;
            fn mul(self, other: T) -> Expr {
                expr(self).times(other.into())
            }
        }

        impl Div<f64> for $operand {
            type Output = Expr;
            fn div(self, divisor: f64) -> Expr {
                expr(self).scaled(divisor.recip())
            }
        }

        impl Neg for $operand {
            type Output = Expr;
            fn neg(self) -> Expr {
                expr(self).scaled(-1.0)
            }
        }

        impl Add<$operand> for f64 {
            type Output = Expr;
            fn add(self, other: $operand) -> Expr {
                other + self
            }
        }

        impl Sub<$operand> for f64 {
            type Output = Expr;
            fn sub(self, other: $operand) -> Expr {
                expr(self) - other
            }
        }

        impl Mul<$operand> for f64 {
            type Output = Expr;
            fn mul(self, other: $operand) -> Expr {
                expr(other).scaled(self)
            }
        }
    )+};
}

operators!(Expr, Variable, Parameter);
