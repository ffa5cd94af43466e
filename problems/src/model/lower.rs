//! Restates expressions in one agent's own indices.

use uzawa_core::AgentId;

use super::expr::{Linear, Nonlinear};
use super::{Draft, Expr, Parameter, Variable};
use crate::local::{Affine, Curved, Element, Formula, Function, Summand};

/// The agent whose variables and parameters an expression may use.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub agent: AgentId,
    pub draft: &'a Draft,
}

impl Scope<'_> {
    /// `sign`·`expr` as a sum of convex parts, or why it is none. `expr` has no parameters.
    pub fn function(self, expr: &Expr, sign: f64) -> Result<Function, &'static str> {
        expr.flaw.map_or(Ok(()), Err)?;
        let linear = self.affine(&expr.linear)?;
        let mut parts = Vec::with_capacity(expr.nonlinear.len());
        for (weight, part) in &expr.nonlinear {
            let part = match part {
                Nonlinear::Product(u, v) => Curved::product(self.variable(*u)?, self.variable(*v)?),
                Nonlinear::Times(pair) => {
                    Curved::Times(Box::new([self.affine(&pair[0])?, self.affine(&pair[1])?]))
                }
                Nonlinear::Curve(curve, inner) => Curved::Curve(*curve, self.affine(inner)?),
                Nonlinear::Parametric(_) => return Err("has a parameter where none may be"),
            };
            parts.push((*weight, part));
        }
        Function::of_parts(sign, &linear, parts)
    }

    /// `sign`·`expr`, with its parameters left open.
    pub fn formula(self, expr: &Expr, sign: f64) -> Result<Formula, &'static str> {
        expr.flaw.map_or(Ok(()), Err)?;
        let mut summands = Vec::with_capacity(expr.summands().size_hint().0);
        for summand in expr.summands() {
            let own = summand.indexed(&|v| self.variable(v), &|p| self.parameter(p))?;
            summands.push(Summand { weight: sign * own.weight, ..own });
        }
        Ok(Formula(summands))
    }

    /// As [`formula`](Self::formula), where no variable may be.
    pub fn constant(self, expr: &Expr, sign: f64) -> Result<Formula, &'static str> {
        if !expr.summands().all(|summand| summand.is_constant()) {
            return Err("has a variable, and may have only numbers and parameters");
        }
        self.formula(expr, sign)
    }

    fn affine(self, linear: &Linear) -> Result<Affine, &'static str> {
        let slopes = linear.slopes.iter().map(|&(v, slope)| Ok((self.variable(v)?, slope)));
        Affine::gather(linear.constant, slopes)
    }

    pub fn variable(self, variable: Variable) -> Result<usize, &'static str> {
        if variable.agent != self.agent {
            return Err("has a variable of another agent, where only its own can be");
        }
        (variable.serial == self.draft.serial)
            .then_some(variable.index)
            .ok_or("has a variable that was removed, or belongs to another model")
    }

    pub fn parameter(self, parameter: Parameter) -> Result<Element, &'static str> {
        if parameter.agent != self.agent {
            return Err("mixes in a parameter of another agent; give this agent one of its own");
        }
        let tunable = self.draft.tunable.as_ref().filter(|_| parameter.serial == self.draft.serial);
        tunable
            .and_then(|tunable| tunable.values.get(parameter.place()))
            .map(|_| parameter.place())
            .ok_or("has a parameter that was removed, or belongs to another model")
    }
}
