//! A modelled agent's functions, restated as sums of functions of single variables.

use uzawa_core::RowKind;

use super::data::kind;
use super::{AgentData, ConeRule, Curve, Function};
use crate::program::{Coupled, Lifted, Piece, Program, ProgramCone};

/// Restates `function`, whose variables begin at `first` in `program`, with a new variable for each
/// atom: equal to the argument of a square or logarithm, and at least the size of an absolute value.
pub(crate) fn lift(function: &Function, first: usize, program: &mut Program) -> Lifted {
    let function = function.clone().expanded();
    let piece = |linear, quadratic, log| Piece { quadratic, linear, log };
    let own = function.monomials.iter();
    let mut pieces: Vec<_> =
        own.map(|m| (first + m.variable, piece(m.linear, m.quadratic, 0.0))).collect();
    let mut constant = function.constant;
    for atom in &function.atoms {
        if let (Curve::MinusLog, 0.0, &[(v, slope)]) =
            (atom.curve, atom.inner.constant, &atom.inner.slopes[..])
            && slope > 0.0
        {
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

impl AgentData {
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
            let lifted = lift(&rule.function, first, program);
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
