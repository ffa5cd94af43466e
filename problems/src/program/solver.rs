//! Solves one program again and again, for changing costs.

use clarabel::solver::SolverStatus;
use uzawa_core::RowKind;

use super::active_set::{ActiveSet, Point};
use super::conic::{self, Outcome, is_solved};
use super::diagnosis::{check_feasible, recedes};
use super::{Failure, Piece, Program, Scaled};
use crate::local::Scalar;

/// Steps of the active-set method that cost about as much as one solve by Clarabel.
const WARM_BUDGET: usize = 60;
/// Steps allowed after Clarabel, whose guess at the active set is nearly right.
const COLD_BUDGET: usize = 100;
/// An unrefined answer this far out, in scaled units, is an iterate that ran away.
const RUNAWAY: f64 = 1e9;

pub(crate) struct ProgramSolver {
    /// The program with its loose variables fixed at 0.
    scaled: Scaled,
    /// The variables in no row, with their bounds. They have a closed form.
    loose: Vec<(usize, f64, f64)>,
    active_set: Option<ActiveSet>,
    /// The last answer, in scaled units.
    point: Option<Point>,
    refined: bool,
    /// The scaled cost, and the factor that normalised it.
    cost: Vec<Piece>,
    factor: f64,
    x: Vec<f64>,
    multipliers: Vec<f64>,
}

impl ProgramSolver {
    /// The program's own cost only guides the scaling.
    pub fn new(program: &Program) -> Self {
        let count = program.cost.len();
        let mut tied = vec![false; count];
        program.rows.iter().flat_map(|row| &row.pieces).for_each(|&(v, _)| tied[v] = true);
        let loose =
            (0..count).filter(|&v| !tied[v]).map(|v| (v, program.lower[v], program.upper[v]));
        let loose: Vec<_> = loose.collect();
        let mut scaled = Scaled::new(program);
        for &(v, ..) in &loose {
            (scaled.program.lower[v], scaled.program.upper[v]) = (0.0, 0.0);
        }
        Self {
            active_set: (loose.len() < count).then(|| ActiveSet::new(&scaled.program)).flatten(),
            scaled,
            loose,
            point: None,
            refined: true,
            cost: program.cost.clone(),
            factor: 1.0,
            x: vec![0.0; count],
            multipliers: vec![0.0; program.rows.len()],
        }
    }

    /// The minimiser of the last cost.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// Each row's multiplier y in the Lagrangian f + y·g.
    pub fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    /// Whether the answer meets the optimality conditions to 1e-11, not just Clarabel's tolerances.
    pub fn is_refined(&self) -> bool {
        self.refined
    }

    pub fn solve(&mut self, cost: &[Piece]) -> Result<(), Failure> {
        if cost.iter().any(|piece| !(piece.quadratic + piece.linear + piece.log).is_finite()) {
            return Err(Failure::Numerical("its cost is not finite".into()));
        }
        let factor = self.normalise(cost);
        let mut warm = self.point.take();
        let was_feasible = warm.is_some();
        if let Some(point) = &mut warm {
            point.y.iter_mut().for_each(|y| *y *= factor / self.factor);
        }
        self.factor = factor;
        self.refined = warm.as_mut().is_some_and(|point| self.refine(point, WARM_BUDGET));
        let point = match warm {
            Some(point) if self.refined => point,
            _ => self.solve_cold(was_feasible)?,
        };
        let Scaled { units, factors, .. } = &self.scaled;
        (0..units.len()).for_each(|v| self.x[v] = point.x[v] * units[v]);
        (0..factors.len()).for_each(|r| self.multipliers[r] = point.y[r] * factors[r] / factor);
        self.point = Some(point);
        for &(v, lower, upper) in &self.loose {
            let Piece { quadratic, linear, log } = cost[v];
            self.x[v] =
                Scalar { lower, upper, quadratic, linear, log, ..Scalar::default() }.minimiser();
        }
        self.x.iter().all(|x| x.is_finite()).then_some(()).ok_or(Failure::Unbounded)
    }

    /// Scales `cost` so that its typical piece is near 1, and returns the factor.
    fn normalise(&mut self, cost: &[Piece]) -> f64 {
        let Scaled { program, units, .. } = &self.scaled;
        let (mut logs, mut count, mut largest) = (0.0, 0.0, 0.0_f64);
        for (v, piece) in self.cost.iter_mut().enumerate() {
            let fixed = program.lower[v] == program.upper[v];
            *piece = if fixed { Piece::default() } else { cost[v].scaled(1.0, units[v]) };
            if piece.size().is_normal() {
                // The exponent's bits are logarithm enough.
                (logs, count) =
                    (logs + (piece.size().to_bits() >> 52) as f64 - 1023.0, count + 1.0);
                largest = largest.max(piece.size());
            }
        }
        let typical = if count > 0.0 { (logs / count).max(largest.log2() - 20.0) } else { 0.0 };
        let factor = (-typical.round()).exp2();
        self.cost.iter_mut().for_each(|piece| *piece = piece.scaled(factor, 1.0));
        factor
    }

    fn refine(&mut self, point: &mut Point, budget: usize) -> bool {
        match &mut self.active_set {
            Some(method) => method.refine(&self.scaled.program, &self.cost, point, budget),
            None => self.loose.len() == self.cost.len(),
        }
    }

    fn solve_cold(&mut self, was_feasible: bool) -> Result<Point, Failure> {
        let program = &self.scaled.program;
        let broken = |row: &super::ProgramRow| {
            row.pieces.is_empty()
                && (row.constant > 0.0 || (row.kind == RowKind::Equality && row.constant < 0.0))
        };
        if let Some(row) = program.rows.iter().position(broken) {
            return Err(Failure::Infeasible(vec![row]));
        }
        if self.loose.len() == self.cost.len() {
            self.refined = true;
            return Ok(Point::new(program));
        }
        let (mut rough, mut last) = (None, SolverStatus::Unsolved);
        for cautious in [false, true] {
            let outcome = conic::solve(&self.scaled.program, &self.cost, cautious);
            let Outcome { status, point } = outcome.map_err(Failure::Numerical)?;
            let squeezed =
                self.cost.iter().zip(&point.x).any(|(piece, &x)| piece.log > 0.0 && x < 1e-6);
            if (status == SolverStatus::PrimalInfeasible || squeezed) && !was_feasible {
                // A steep cost can mislead, so the rows alone decide.
                check_feasible(&self.scaled.program, &self.cost)?;
            }
            for _ in 0..2 {
                let mut refined = point.clone();
                self.refined = self.refine(&mut refined, COLD_BUDGET);
                if self.refined {
                    return Ok(refined);
                }
                self.active_set.iter_mut().for_each(ActiveSet::switch);
            }
            last = status;
            if is_solved(status) && point.x.iter().all(|x| x.abs() < RUNAWAY) {
                rough = Some(point);
                if status == SolverStatus::Solved {
                    break;
                }
            }
        }
        if rough.is_none() && !was_feasible {
            check_feasible(&self.scaled.program, &self.cost)?;
        }
        if recedes(&self.scaled.program, &self.cost) {
            return Err(Failure::Unbounded);
        }
        rough.ok_or_else(|| Failure::Numerical(format!("Clarabel ended with {last}")))
    }
}
