//! Expressions, as users write them.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

use uzawa_core::AgentId;

use crate::local::{Call, Curve, Element, Part, Summand};

/// A scalar variable of one agent of a [`Model`](crate::Model).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Variable {
    pub(crate) agent: AgentId,
    pub(crate) index: usize,
    /// That of its agent, whose id may later pass to another.
    pub(crate) serial: u32,
}

impl Variable {
    /// The agent that decides the variable.
    pub fn agent(self) -> AgentId {
        self.agent
    }

    /// The variable's place in its agent's x.
    pub fn index(self) -> usize {
        self.index
    }
}

/// A named number of one agent, or one element of a named vector. It stands wherever a number does
/// in an [`Expr`]. From [`Model::add_parameter`](crate::Model::add_parameter).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Parameter {
    pub(crate) agent: AgentId,
    pub(crate) serial: u32,
    pub(crate) index: usize,
    pub(crate) element: usize,
}

impl Parameter {
    /// The agent that holds the parameter.
    pub fn agent(self) -> AgentId {
        self.agent
    }

    pub(crate) fn place(self) -> Element {
        (self.index, self.element)
    }
}

/// A summand in a model's handles.
pub(super) type Written = Summand<Variable, Parameter>;

const NOT_BOTH_AFFINE: &str = "has a product of factors that are not both affine";

/// A constant plus a weighted sum of variables.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Linear {
    pub constant: f64,
    pub slopes: Vec<(Variable, f64)>,
}

impl Linear {
    fn summands(&self) -> impl Iterator<Item = Written> {
        let constant = (self.constant != 0.0).then(|| Summand::plain(self.constant, Part::One));
        let slopes = self.slopes.iter().map(|&(v, slope)| Summand::plain(slope, Part::Variable(v)));
        constant.into_iter().chain(slopes)
    }
}

/// One summand that is not affine with fixed coefficients.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Nonlinear {
    Curve(Curve, Linear),
    Product(Variable, Variable),
    /// A call, or anything that came of an expression with parameters.
    Parametric(Box<Written>),
}

impl Nonlinear {
    /// The agent of its first variable, or else of its first parameter.
    fn agent(&self) -> Option<AgentId> {
        match self {
            Self::Curve(_, inner) => inner.slopes.first().map(|(variable, _)| variable.agent),
            Self::Product(variable, _) => Some(variable.agent),
            Self::Parametric(summand) => (summand.first_variable().map(Variable::agent))
                .or_else(|| summand.parameters.first().map(|parameter| parameter.agent)),
        }
    }

    fn summand(&self, weight: f64) -> Written {
        match self {
            Self::Curve(curve, inner) => {
                Summand::plain(weight, Part::Curve(*curve, inner.summands().collect()))
            }
            Self::Product(u, v) => Summand::plain(weight, Part::Product(*u, *v)),
            Self::Parametric(own) => Summand { weight: weight * own.weight, ..(**own).clone() },
        }
    }

    /// The agent whose parameters it consists of, if it has no variable.
    fn constant_of(&self) -> Option<AgentId> {
        matches!(self, Self::Parametric(summand) if summand.is_constant()).then(|| self.agent())?
    }
}

/// A sum of constants, variables, products of two variables, and functions such as
/// [`square`](Self::square), [`max`](Self::max), [`norm2`](Self::norm2) and [`exp`](Self::exp).
/// Functions may stand within each other where that keeps them convex.
///
/// Build it from [`Variable`]s, [`Parameter`]s and numbers with `+`, `-`, `*`, `/` and
/// [`Iterator::sum`]. Only a number can be a divisor. An expression that is not convex, or not of
/// this form, is refused when the model is turned into a problem, with the name of the agent or
/// constraint that holds it.
///
/// ```
/// # let mut model = uzawa_problems::Model::new();
/// # let agent = model.add_agent("a");
/// # let (x, y) = (model.add_variable(agent, "x", ..), model.add_variable(agent, "y", 0.0..));
/// let cost = (x - 2.0 * y).square() + 0.5 * (x - 1.0).abs() - 3.0 * y.ln();
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Expr {
    pub(crate) linear: Linear,
    pub(crate) nonlinear: Vec<(f64, Nonlinear)>,
    /// Why the expression is outside the form above.
    pub(crate) flaw: Option<&'static str>,
}

impl Expr {
    /// Σ `weights`\[k\]·`variables`\[k\]. The weights are numbers or [`Parameter`]s, one for each
    /// variable.
    pub fn dot(weights: &[impl Into<Self> + Copy], variables: &[Variable]) -> Self {
        if weights.len() != variables.len() {
            return Self::flawed("has a dot product of two different lengths");
        }
        weights.iter().zip(variables).map(|(&weight, &variable)| weight.into() * variable).sum()
    }

    /// xᵀ·`matrix`·x, with no factor ½. The matrix is square and given by rows.
    pub fn quadratic_form(matrix: &[impl AsRef<[f64]>], x: &[Variable]) -> Self {
        if matrix.len() != x.len() || matrix.iter().any(|row| row.as_ref().len() != x.len()) {
            return Self::flawed("has a quadratic form whose matrix does not match its variables");
        }
        matrix.iter().zip(x).map(|(row, &variable)| variable * Self::dot(row.as_ref(), x)).sum()
    }

    pub(crate) fn flawed(flaw: &'static str) -> Self {
        Self { flaw: Some(flaw), ..Self::default() }
    }

    fn is_affine(&self) -> bool {
        self.nonlinear.is_empty() && self.flaw.is_none()
    }

    /// Whether it has parameters or calls, so that an agent's data must keep it as a formula.
    pub(crate) fn has_parameters(&self) -> bool {
        self.nonlinear.iter().any(|(_, part)| matches!(part, Nonlinear::Parametric(_)))
    }

    /// Whether it has a product or curve of variables, whatever the parameters' values.
    pub(crate) fn is_curved(&self) -> bool {
        let affine = |part: &Nonlinear| matches!(part, Nonlinear::Parametric(s) if s.is_affine());
        !self.nonlinear.iter().all(|(_, part)| affine(part))
    }

    pub(crate) fn summands(&self) -> impl Iterator<Item = Written> {
        let others = self.nonlinear.iter().map(|(weight, part)| part.summand(*weight));
        self.linear.summands().chain(others)
    }

    pub(super) fn of_summand(summand: Written) -> Self {
        if summand.is_constant() && summand.parameters.is_empty() {
            return summand.weight.into();
        }
        Self { nonlinear: vec![(1.0, Nonlinear::Parametric(Box::new(summand)))], ..Self::default() }
    }

    /// The one agent whose parameters are in the summands that have no variable.
    pub(crate) fn agent_of_constants(&self) -> Option<AgentId> {
        let mut agents = self.nonlinear.iter().filter_map(|(_, part)| part.constant_of());
        agents.next().filter(|first| agents.all(|agent| agent == *first))
    }

    /// Takes out the summands that consist of the parameters of `agent`.
    pub(crate) fn take_constants_of(&mut self, agent: AgentId) -> Self {
        let taken = self.nonlinear.extract_if(.., |(_, part)| part.constant_of() == Some(agent));
        Self { nonlinear: taken.collect(), ..Self::default() }
    }

    pub(crate) fn as_number(&self) -> Option<f64> {
        (self.is_affine() && self.linear.slopes.is_empty()).then_some(self.linear.constant)
    }

    fn through(self, curve: Curve) -> Self {
        if let Some(number) = self.as_number() {
            return curve.value(number).into();
        }
        if let Some(flaw) = self.flaw {
            return Self::flawed(flaw);
        }
        if self.is_curved() {
            return self.nested(curve);
        }
        if self.has_parameters() {
            let inner: Vec<Written> = self.summands().collect();
            return match (inner.iter().all(Summand::is_constant), curve) {
                (false, _) => Self::of_summand(Summand::plain(1.0, Part::Curve(curve, inner))),
                (true, Curve::Square) => self.multiplied_out(&self),
                (true, _) => Self::flawed(
                    "has an abs or ln of parameters alone; make that value a parameter of its own",
                ),
            };
        }
        Self { nonlinear: vec![(1.0, Nonlinear::Curve(curve, self.linear))], ..Self::default() }
    }

    pub(crate) fn scaled(mut self, factor: f64) -> Self {
        self.linear.constant *= factor;
        self.linear.slopes.iter_mut().for_each(|(_, slope)| *slope *= factor);
        self.nonlinear.iter_mut().for_each(|(weight, _)| *weight *= factor);
        self.nonlinear.retain(|&(weight, _)| weight != 0.0);
        self
    }

    fn times(self, other: Self) -> Self {
        if let Some(flaw) = self.flaw.or(other.flaw) {
            return Self::flawed(flaw);
        }
        match (self.as_number(), other.as_number()) {
            (Some(number), _) => return other.scaled(number),
            (_, Some(number)) => return self.scaled(number),
            _ if self == other && !self.is_curved() => return self.square(),
            _ if self.has_parameters() || other.has_parameters() => {
                return self.multiplied_out(&other);
            }
            _ if !self.is_affine() || !other.is_affine() => return Self::flawed(NOT_BOTH_AFFINE),
            _ => {}
        }
        let mut product = Self::from(self.linear.constant * other.linear.constant);
        for (one, two) in [(&self.linear, &other.linear), (&other.linear, &self.linear)] {
            product.linear.slopes.extend(one.slopes.iter().map(|&(v, a)| (v, a * two.constant)));
        }
        for &(u, a) in &self.linear.slopes {
            let pairs = other.linear.slopes.iter().map(|&(v, b)| (a * b, Nonlinear::Product(u, v)));
            product.nonlinear.extend(pairs);
        }
        product
    }

    fn multiplied_out(&self, other: &Self) -> Self {
        let mut product = Self::default();
        let others: Vec<Written> = other.summands().collect();
        for one in self.summands() {
            for two in &others {
                product += one.times(two).map_or(Self::flawed(NOT_BOTH_AFFINE), Self::of_summand);
            }
        }
        product
    }

    /// The agent of each summand but the constant.
    pub(crate) fn agents(&self) -> impl Iterator<Item = AgentId> {
        let others = self.nonlinear.iter().filter_map(|(_, part)| part.agent());
        self.linear.slopes.iter().map(|(variable, _)| variable.agent).chain(others)
    }

    /// Deals each summand but the constant to its agent.
    pub(crate) fn by_agent(self) -> std::collections::BTreeMap<AgentId, Self> {
        let mut shares = std::collections::BTreeMap::<AgentId, Self>::new();
        for (variable, slope) in self.linear.slopes {
            shares.entry(variable.agent).or_default().linear.slopes.push((variable, slope));
        }
        for (weight, part) in self.nonlinear {
            if let Some(agent) = part.agent() {
                shares.entry(agent).or_default().nonlinear.push((weight, part));
            }
        }
        shares
    }
}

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
        Self::of_summand(Summand { weight: 1.0, parameters: vec![parameter], part: Part::One })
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
        let other = other.into();
        self.linear.constant += other.linear.constant;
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
