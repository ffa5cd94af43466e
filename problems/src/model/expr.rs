//! Expressions, as users write them.

use uzawa_core::AgentId;

use crate::local::{Curve, Element, Part, Step, Summand};
use crate::total::Total;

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
    /// A product of sums with a constant, which may lose its digits if it is multiplied out.
    Times(Box<[Linear; 2]>),
    /// A call, or anything that came of an expression with parameters.
    Parametric(Box<Written>),
}

impl Nonlinear {
    /// The agent of its first variable, or else of its first parameter.
    pub(super) fn agent(&self) -> Option<AgentId> {
        match self {
            Self::Curve(_, inner) => inner.slopes.first().map(|(variable, _)| variable.agent),
            Self::Product(variable, _) => Some(variable.agent),
            Self::Times(pair) => pair[0].slopes.first().map(|(variable, _)| variable.agent),
            Self::Parametric(summand) => (summand.first_variable().map(Variable::agent))
                .or_else(|| summand.own_parameters().next().map(Parameter::agent)),
        }
    }

    pub(super) fn summand(&self, weight: f64) -> Written {
        match self {
            Self::Curve(curve, inner) => {
                Summand::plain(weight, Part::Curve(*curve, inner.summands().collect()))
            }
            Self::Product(u, v) => Summand::plain(weight, Part::Product(*u, *v)),
            Self::Times(pair) => {
                let sums = pair.each_ref().map(|side| side.summands().collect());
                Summand::plain(weight, Part::Times(Box::new(sums)))
            }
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
/// [`Iterator::sum`]. Only a number can be a divisor. What is made of parameters and numbers alone
/// is evaluated to one number before it meets a variable.
///
/// An expression that is not convex, or not of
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
    /// The digits that rounding took from the constant.
    pub(super) lost: f64,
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

    pub(crate) fn has_variables(&self) -> bool {
        let varies = |(_, part): &(f64, Nonlinear)| part.constant_of().is_none();
        !self.linear.slopes.is_empty() || self.nonlinear.iter().rev().any(varies)
    }

    /// The sum of its plain numbers.
    pub(super) fn number(&self) -> Total {
        Total { value: self.linear.constant, lost: self.lost }
    }

    pub(super) fn set_number(&mut self, number: Total) {
        (self.linear.constant, self.lost) = (number.value, number.lost);
    }

    pub(super) fn number_summands(&self) -> impl Iterator<Item = Written> {
        let numbers = [self.linear.constant, self.lost].into_iter().filter(|number| *number != 0.0);
        numbers.map(|number| Summand::plain(number, Part::One))
    }

    pub(crate) fn summands(&self) -> impl Iterator<Item = Written> {
        let slopes = self.linear.slopes.iter().map(|&(v, a)| Summand::plain(a, Part::Variable(v)));
        let others = self.nonlinear.iter().map(|(weight, part)| part.summand(*weight));
        self.number_summands().chain(slopes).chain(others)
    }

    /// The summands that have parameters and no variable.
    pub(super) fn open_constants(&self) -> impl Iterator<Item = Written> {
        let constants = self.nonlinear.iter().filter(|(_, part)| part.constant_of().is_some());
        constants.map(|(weight, part)| part.summand(*weight))
    }

    pub(super) fn of_summand(summand: Written) -> Self {
        if summand.is_constant() && summand.own_parameters().next().is_none() {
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

    /// Takes out the plain numbers, even those in sums with parameters: 9 from 0.9·(10 − load).
    pub(super) fn take_numbers(&mut self) -> Total {
        let mut numbers = self.number();
        self.set_number(Total::default());
        for summand in Vec::from_iter(self.open_constants()) {
            let number = summand.coefficient_at(&|_| Some(0.0)).unwrap_or_default().value;
            let parameter = summand.own_parameters().next();
            if let Some(p) = parameter.filter(|_| number != 0.0 && !summand.factor.has_functions())
            {
                numbers += number;
                // A parameter to the power of 0 keeps what is taken off in the same agent's term.
                *self -= Self::computed(&[p.into()], Step::Power(0.0)) * number;
            }
        }
        numbers
    }

    /// Whether it is a number plus parameters of one agent, such as now − 1800000000.
    pub(super) fn is_offset(&self) -> bool {
        self.linear.constant != 0.0 && !self.has_variables() && self.only_agent().is_some()
    }

    pub(crate) fn as_number(&self) -> Option<f64> {
        (self.is_affine() && self.linear.slopes.is_empty()).then_some(self.linear.constant)
    }

    pub(super) fn through(self, curve: Curve) -> Self {
        if let Some(number) = self.as_number() {
            return curve.value(number).into();
        }
        if let Some(flaw) = self.flaw {
            return Self::flawed(flaw);
        }
        if self.is_curved() {
            return self.nested(curve);
        }
        if !self.has_variables() {
            return Self::computed(&[self], Step::Curve(curve));
        }
        if self.has_parameters() {
            let inner = self.summands().collect();
            return Self::of_summand(Summand::plain(1.0, Part::Curve(curve, inner)));
        }
        Self { nonlinear: vec![(1.0, Nonlinear::Curve(curve, self.linear))], ..Self::default() }
    }

    /// The agent of each summand but the constant.
    pub(crate) fn agents(&self) -> impl Iterator<Item = AgentId> {
        let others = self.nonlinear.iter().filter_map(|(_, part)| part.agent());
        self.linear.slopes.iter().map(|(variable, _)| variable.agent).chain(others)
    }

    /// Whether all its variables and parameters are this agent's.
    pub(crate) fn is_within(&self, agent: AgentId) -> bool {
        let is_own = |linear: &Linear| linear.slopes.iter().all(|(v, _)| v.agent == agent);
        is_own(&self.linear)
            && self.nonlinear.iter().all(|(_, part)| match part {
                Nonlinear::Curve(_, inner) => is_own(inner),
                Nonlinear::Product(u, v) => u.agent == agent && v.agent == agent,
                Nonlinear::Times(pair) => pair.iter().all(is_own),
                Nonlinear::Parametric(summand) => {
                    let (mut variables, mut parameters) = (true, true);
                    summand.visit(&mut |v| variables &= v.agent == agent, &mut |p| {
                        parameters &= p.agent == agent
                    });
                    variables && parameters
                }
            })
    }

    /// The agent that has all summands but the constant.
    pub(crate) fn only_agent(&self) -> Option<AgentId> {
        let mut agents = self.agents();
        agents.next().filter(|first| agents.all(|agent| agent == *first))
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
