//! A modelled agent's functions, restated as sums of functions of single variables.

use uzawa_core::RowKind;

use super::data::kind;
use super::{AgentData, Atom, ConeRule, Curve, Function, Rule};
use crate::program::{Coupled, Lifted, Piece, Program, ProgramCone};

/// Restates `function`, whose variables begin at `first` in `program`, with a new variable for each
/// atom: equal to the argument of a square or logarithm, and at least the size of an absolute value.
pub(crate) fn lift(function: &Function, first: usize, program: &mut Program) -> Lifted {
    lift_as_it_is(&function.clone().expanded(), first, program)
}

fn lift_as_it_is(function: &Function, first: usize, program: &mut Program) -> Lifted {
    let piece = |linear, quadratic, log| Piece { quadratic, linear, log };
    let own = function.monomials.iter();
    let mut pieces: Vec<_> =
        own.map(|m| (first + m.variable, piece(m.linear, m.quadratic, 0.0))).collect();
    let mut constant = function.constant;
    for atom in &function.atoms {
        if let Some((v, slope)) = atom.as_plain_logarithm() {
            program.lower[first + v] = program.lower[first + v].max(0.0);
            pieces.push((first + v, piece(0.0, 0.0, atom.weight)));
            constant -= atom.weight * slope.ln();
            continue;
        }
        let (piece, kind, sides): (_, _, &[f64]) = match atom.curve {
            Curve::Square => (piece(0.0, atom.weight, 0.0), RowKind::Equality, &[1.0]),
            Curve::MinusLog => (piece(0.0, 0.0, atom.weight), RowKind::Equality, &[1.0]),
            Curve::Absolute => (piece(atom.weight, 0.0, 0.0), RowKind::Inequality, &[1.0, -1.0]),
        };
        let lower = if atom.curve == Curve::MinusLog { 0.0 } else { f64::NEG_INFINITY };
        let extra = program.variable(lower, f64::INFINITY);
        for side in sides {
            let slopes = atom.inner.slopes.iter().map(|&(v, slope)| (first + v, side * slope));
            program.linear_row(kind, slopes.chain([(extra, -1.0)]), side * atom.inner.constant);
        }
        pieces.push((extra, piece));
    }
    Lifted { constant, pieces }
}

/// A square is multiplied out in a local constraint while that adds no more than this many times its
/// right side, and so leaves a solver enough digits.
const LARGEST_EXPANSION: f64 = 1e3;

impl Rule {
    /// Its function with the squares of single variables multiplied out, unless that would lose it.
    /// Without a general solver there is no choice.
    pub(super) fn for_solver(&self) -> Function {
        let (expanded, constant) = (self.function.clone().expanded(), self.function.constant);
        let is_harmless = expanded.constant - constant <= LARGEST_EXPANSION * constant.abs();
        if is_harmless || !cfg!(feature = "clarabel") { expanded } else { self.function.clone() }
    }
}

impl Atom {
    /// The variable and the slope of −ln(slope·x).
    fn as_plain_logarithm(&self) -> Option<(usize, f64)> {
        let is_plain = self.curve == Curve::MinusLog && self.inner.constant == 0.0;
        match self.inner.slopes[..] {
            [(v, slope)] if is_plain && slope > 0.0 => Some((v, slope)),
            _ => None,
        }
    }

    /// Whether [`lift`] gives it a variable of its own.
    #[cfg(feature = "clarabel")]
    pub(super) fn is_lifted(&self) -> bool {
        !self.is_single_square() && self.as_plain_logarithm().is_none()
    }
}

impl AgentData {
    /// The data with its rows multiplied out as a solver wants them, if that changes anything.
    pub(super) fn for_solver(&self) -> Option<Self> {
        let rules = self.rules.iter().map(|rule| &rule.function);
        let rows = self.terms.iter().map(|term| &term.function).chain(rules);
        rows.flat_map(|row| &row.atoms).any(Atom::is_single_square).then(|| {
            let mut data = self.clone();
            data.terms.iter_mut().for_each(|term| term.function = term.function.clone().expanded());
            data.rules.iter_mut().for_each(|rule| rule.function = rule.for_solver());
            data
        })
    }

    /// Adds the agent's variables, cost and local constraints to `program`. Returns the place of
    /// its first variable and the row of each local constraint.
    pub(crate) fn add_to(&self, program: &mut Program) -> (usize, Vec<usize>) {
        let first = program.cost.len();
        for declared in &self.variables {
            program.variable(declared.lower(), declared.upper());
        }
        let cost = lift(&self.cost, first, program);
        cost.add_to(1.0, &mut program.cost);
        program.constant += cost.constant;
        let rows = self.rules.iter().map(|rule| {
            let lifted = lift_as_it_is(&rule.for_solver(), first, program);
            program.row(kind(rule.equality), lifted.pieces, lifted.constant)
        });
        let rows = rows.collect();
        for ConeRule { cone, arguments, .. } in &self.cones {
            let arguments =
                arguments.iter().map(|argument| lift(argument, first, program)).collect();
            program.cones.push(ProgramCone { cone: *cone, arguments });
        }
        (first, rows)
    }

    /// The agent's own program with its terms, and the row of each local constraint.
    pub(crate) fn coupled(&self) -> (Coupled, Vec<usize>) {
        let mut program = Program::default();
        let (_, rows) = self.add_to(&mut program);
        let terms = self.terms.iter().map(|term| lift(&term.function, 0, &mut program)).collect();
        (Coupled { program, terms }, rows)
    }
}
