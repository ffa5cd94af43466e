//! The local problem of any modelled agent, lifted to a separable [`Program`].

use uzawa_core::{OracleError, Proximal, RowKind};

use super::data::kind;
use super::oracle::{empty_domain, unbounded};
use super::{AgentData, Curve, Function};
use crate::program::{Failure, Piece, Program, ProgramSolver};

/// A function as a constant and one piece for each of some variables of a program.
#[derive(Default)]
pub(crate) struct Lifted {
    pub constant: f64,
    pub pieces: Vec<(usize, Piece)>,
}

impl Lifted {
    fn add_to(&self, weight: f64, cost: &mut [Piece]) {
        self.pieces.iter().for_each(|(v, piece)| cost[*v].add(weight, piece));
    }
}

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
        lift(&self.cost, first, program).add_to(1.0, &mut program.cost);
        let rows = self.rules.iter().map(|rule| {
            let lifted = lift(&rule.function, first, program);
            program.row(kind(rule.equality), lifted.pieces, lifted.constant)
        });
        (first, rows.collect())
    }
}

pub(super) struct General {
    program: Program,
    solver: ProgramSolver,
    terms: Vec<Lifted>,
    /// The program's row for each local constraint, ascending.
    rows: Vec<usize>,
    cost: Vec<Piece>,
}

impl General {
    pub fn new(data: &AgentData) -> Self {
        let mut program = Program::default();
        let (_, rows) = data.add_to(&mut program);
        let terms = data.terms.iter().map(|term| lift(&term.function, 0, &mut program)).collect();
        Self {
            solver: ProgramSolver::new(&program),
            cost: program.cost.clone(),
            program,
            terms,
            rows,
        }
    }

    pub fn minimise(
        &mut self,
        data: &AgentData,
        multipliers: &[f64],
        proximal: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        self.cost.copy_from_slice(&self.program.cost);
        self.terms.iter().zip(multipliers).for_each(|(term, &y)| term.add_to(y, &mut self.cost));
        let pulls = proximal.weights().iter().zip(proximal.centre());
        for (piece, (&weight, &centre)) in self.cost.iter_mut().zip(pulls) {
            piece.quadratic += 0.5 * weight;
            piece.linear -= weight * centre;
        }
        self.solver.solve(&self.cost).map_err(|failure| match failure {
            Failure::Infeasible(rows) => {
                let rules = rows.iter().filter_map(|row| self.rows.binary_search(row).ok());
                empty_domain(data, &rules.collect::<Vec<_>>())
            }
            Failure::Unbounded => unbounded(data, None),
            Failure::Numerical(cause) => {
                OracleError::Failed(format!("the local problem was not solved: {cause}"))
            }
        })?;
        x.copy_from_slice(&self.solver.x()[..x.len()]);
        Ok(())
    }

    pub fn prices(&self) -> Vec<f64> {
        self.rows.iter().map(|&row| self.solver.multipliers()[row]).collect()
    }

    pub fn infimum(&mut self, direction: &[f64], reach: &[f64]) -> Option<f64> {
        self.cost.fill(Piece::default());
        let mut constant = 0.0;
        for (term, &weight) in self.terms.iter().zip(direction) {
            term.add_to(weight, &mut self.cost);
            constant += weight * term.constant;
        }
        Some(constant + self.program.infimum(&self.cost, reach)?)
    }
}
