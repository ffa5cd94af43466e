//! Replaces each call in an agent's data by a hidden variable that cones and rows keep above it.
//!
//! That changes no optimum as long as every use of the variable wants it low, which
//! [`AgentData::check_epigraphs`] makes sure of at every value of the parameters.

use crate::local::{
    AgentData, Call, ConeRule, Curve, Declared, Formula, Function, Part, Place, Role, Rule,
    Summand, Trend,
};
use crate::program::Cone;

type Sum = Vec<Summand>;

struct Expansion<'a> {
    data: &'a mut AgentData,
    formulas: Vec<(Place, Formula)>,
    /// Where the call stands, for messages.
    origin: String,
}

pub(super) fn expand(data: &mut AgentData, formulas: &mut Vec<(Place, Formula)>) {
    let mut expansion = Expansion { data, formulas: Vec::new(), origin: String::new() };
    for (place, Formula(sum)) in formulas.iter_mut() {
        if sum.iter().any(|summand| matches!(summand.part, Part::Call(..))) {
            expansion.origin = match *place {
                Place::Term(term) => expansion.data.terms[term].name.clone(),
                Place::Rule(rule) => expansion.data.rules[rule].name.clone(),
                _ => format!("the cost of {}", expansion.data.name),
            };
            *sum = expansion.without_calls(std::mem::take(sum), false);
        }
    }
    formulas.append(&mut expansion.formulas);
}

fn number(value: f64) -> Sum {
    vec![Summand::plain(value, Part::One)]
}

fn variable(v: usize) -> Sum {
    vec![Summand::plain(1.0, Part::Variable(v))]
}

fn scaled(factor: f64, mut sum: Sum) -> Sum {
    sum.iter_mut().for_each(|summand| summand.weight *= factor);
    sum
}

/// `sum` + `factor`·x.
fn plus(mut sum: Sum, factor: f64, x: usize) -> Sum {
    sum.push(Summand::plain(factor, Part::Variable(x)));
    sum
}

impl Expansion<'_> {
    /// Within a call, a logarithm becomes a cone too, which keeps its argument positive.
    fn without_calls(&mut self, sum: Sum, is_nested: bool) -> Sum {
        let replace = |summand: Summand| {
            let part = match summand.part {
                Part::Call(call, arguments) => Part::Variable(self.above(call, arguments)),
                Part::Curve(Curve::MinusLog, inner) if is_nested => {
                    Part::Variable(self.above(Call::MinusLog, vec![inner]))
                }
                part => part,
            };
            Summand { part, ..summand }
        };
        sum.into_iter().map(replace).collect()
    }

    /// A variable that can be the call's value, and no less.
    fn above(&mut self, call: Call, arguments: Vec<Sum>) -> usize {
        let count = arguments.len();
        let mut sums = Vec::with_capacity(count);
        for (place, argument) in arguments.into_iter().enumerate() {
            let sign = if call.trend(place, count) == Trend::Falls { -1.0 } else { 1.0 };
            sums.push(match argument.iter().all(Summand::is_affine) {
                true => argument,
                false if call == Call::Max => self.without_calls(argument, true),
                false => {
                    let argument = scaled(sign, self.without_calls(argument, true));
                    let bound = self.hidden(call, Role::Above, None);
                    self.at_most(call, argument, bound);
                    scaled(sign, variable(bound))
                }
            });
        }
        let t = self.hidden(call, Role::Above, call.is_nonnegative().then_some(0.0));
        let (top, one) = (variable(t), number(1.0));
        let mut next = || sums.pop().unwrap_or_default();
        let (cone, arguments) = match call {
            Call::Exp => (Cone::Exponential, vec![next(), one, top]),
            Call::MinusLog => (Cone::Exponential, vec![scaled(-1.0, top), one, next()]),
            Call::Power(p) if p > 1.0 => (Cone::Power(p.recip()), vec![top, one, next()]),
            Call::Power(p) if p > 0.0 => (Cone::Power(p), vec![next(), one, top]),
            Call::Power(p) => (Cone::Power((1.0 - p).recip()), vec![top, next(), one]),
            Call::Norm2 => (Cone::SecondOrder, [vec![top], sums].concat()),
            Call::RelativeEntropy => (Cone::Exponential, [vec![scaled(-1.0, top)], sums].concat()),
            Call::MinusGeometricMean => (Cone::Power(0.5), [sums, vec![top]].concat()),
            Call::SquaresOver => {
                let divisor = next();
                let ends = [1.0, -1.0].map(|side| plus(scaled(side, divisor.clone()), 1.0, t));
                let doubled = sums.into_iter().map(|sum| scaled(2.0, sum));
                (Cone::SecondOrder, ends.into_iter().chain(doubled).collect())
            }
            Call::Max => {
                sums.into_iter().for_each(|sum| self.at_most(call, sum, t));
                return t;
            }
            Call::LogSumExp => {
                let mut total = number(-1.0);
                for sum in sums {
                    let share = self.hidden(call, Role::Hidden, Some(0.0));
                    let arguments = vec![plus(sum, -1.0, t), one.clone(), variable(share)];
                    self.cone(call, Cone::Exponential, arguments);
                    total = plus(total, 1.0, share);
                }
                self.rule(call, total, t);
                return t;
            }
            Call::Huber(edge) => {
                let (x, near) = (next(), self.hidden(call, Role::Hidden, None));
                let square = Summand::plain(1.0, Part::Curve(Curve::Square, variable(near)));
                let beyond = Part::Curve(Curve::Absolute, plus(x, -1.0, near));
                self.at_most(call, vec![square, Summand::plain(2.0 * edge, beyond)], t);
                return t;
            }
        };
        self.cone(call, cone, arguments);
        t
    }

    fn name(&self, call: Call) -> String {
        format!("the {} in {}", call.name(), self.origin)
    }

    fn hidden(&mut self, call: Call, role: Role, min: Option<f64>) -> usize {
        self.data.variables.push(Declared { name: self.name(call), min, max: None, role });
        self.data.variables.len() - 1
    }

    fn at_most(&mut self, call: Call, sum: Sum, bound: usize) {
        self.rule(call, plus(sum, -1.0, bound), bound);
    }

    fn rule(&mut self, call: Call, sum: Sum, defines: usize) {
        self.formulas.push((Place::Rule(self.data.rules.len()), Formula(sum)));
        let (name, function) = (self.name(call), Function::default());
        self.data.rules.push(Rule { name, equality: false, function, defines: Some(defines) });
    }

    fn cone(&mut self, call: Call, cone: Cone, sums: Vec<Sum>) {
        let (at, arguments) = (self.data.cones.len(), vec![Function::default(); sums.len()]);
        let placed = |(k, sum)| (Place::Argument(at, k), Formula(sum));
        self.formulas.extend(sums.into_iter().enumerate().map(placed));
        self.data.cones.push(ConeRule { name: self.name(call), cone, arguments, is_hidden: true });
    }
}
