//! Solves a program in one scaling, by Clarabel and then by refinement.

use clarabel::solver::SolverStatus;
use uzawa_core::RowKind;

use super::active_set::{ActiveSet, Point, REGULARISATIONS, largest};
use super::conic::{self, Outcome};
use super::optimality::evaluate;
use super::pivoting::Pivoting;
use super::standard::{Manner, is_certificate, is_solved};
use super::{Piece, Program, ProgramRow, Scaled};

/// Steps allowed after Clarabel, whose guess at the active set is nearly right.
const COLD_BUDGET: usize = 150;
/// How near Clarabel comes to the least scaled cost, and to multipliers of 0 where it is flat.
const ROUGH_COST: f64 = 1e-7;
const ROUGH_ZERO: f64 = 1e-3;

/// One scaling of the program, with what is needed to solve it in those units.
pub(super) struct Frame {
    pub scaled: Scaled,
    pub method: ActiveSet,
    pivoting: Option<Box<Pivoting>>,
    /// The scaled cost, and the factor that normalised it.
    pub cost: Vec<Piece>,
    pub factor: f64,
}

/// What Clarabel and the refinement made of one scaling.
pub(super) enum Attempt {
    Refined(Point),
    Rough(Point),
    Failed(SolverStatus, Point),
}

impl Frame {
    pub fn new(original: &Program, scaled: Scaled, cost: &[Piece]) -> Self {
        let method = ActiveSet::new(&scaled.program, scaled.finest_datum(original));
        let mut frame = Self { scaled, method, pivoting: None, cost: cost.to_vec(), factor: 1.0 };
        frame.normalise(cost);
        frame
    }

    /// Scales `cost` so that its typical piece is near 1.
    pub fn normalise(&mut self, cost: &[Piece]) {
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
        self.factor = (-typical.round()).exp2();
        self.cost.iter_mut().for_each(|piece| *piece = piece.scaled(self.factor, 1.0));
    }

    pub fn refine(&mut self, point: &mut Point, budget: usize) -> bool {
        self.method.refine(&self.scaled.program, &self.cost, point, budget)
    }

    /// Moves `point` to the minimiser by pivoting, and says if it got there.
    pub fn pivot(&mut self, point: &mut Point) -> bool {
        let Self { scaled: Scaled { program, .. }, method, pivoting, cost, .. } = self;
        if pivoting.is_none() {
            *pivoting = Pivoting::new(program).map(Box::new);
        }
        pivoting.as_mut().is_some_and(|pivoting| pivoting.solve(program, cost, method, point))
    }

    /// Whether pivoting found the last answer.
    pub fn is_pivoted(&self) -> bool {
        self.pivoting.as_ref().is_some_and(|pivoting| pivoting.is_warm())
    }

    pub fn met_ray(&self) -> bool {
        self.pivoting.as_ref().is_some_and(|pivoting| pivoting.met_ray())
    }

    /// Runs Clarabel without the far limits, with them if they matter, and cautiously if it fails.
    pub fn attempt(&mut self, cautious: bool, pivots: bool) -> Result<Attempt, String> {
        let (mut manner, mut rough) = (Manner { cautious, far_limits: false }, None);
        loop {
            let Outcome { status, point, omits, strays } =
                conic::solve(&self.scaled.program, &self.cost, manner)?;
            if !is_certificate(status)
                && !strays
                && let Some(refined) = self.refined(&point, pivots)
            {
                return Ok(Attempt::Refined(refined));
            }
            if is_solved(status) && !strays {
                rough = Some(point.clone());
            }
            if omits && rough.is_none() && status != SolverStatus::PrimalInfeasible {
                manner.far_limits = true;
            } else if !manner.cautious && status != SolverStatus::Solved && !is_certificate(status)
            {
                manner.cautious = true;
            } else {
                return Ok(rough.map_or(Attempt::Failed(status, point), Attempt::Rough));
            }
        }
    }

    fn refined(&mut self, rough: &Point, pivots: bool) -> Option<Point> {
        if let Some(mut origin) = self.origin(rough) {
            self.method.regularise(REGULARISATIONS[0]);
            if self.refine(&mut origin, COLD_BUDGET) {
                return Some(origin);
            }
        }
        let mut point = rough.clone();
        if pivots && self.pivot(&mut point) {
            return Some(point);
        }
        REGULARISATIONS.into_iter().find_map(|regularisation| {
            self.method.regularise(regularisation);
            point.clone_from(rough);
            self.refine(&mut point, COLD_BUDGET).then(|| point.clone())
        })
    }

    /// The point nearest to 0, if it is feasible and as cheap as `rough`. Clarabel only approaches
    /// it, or stops midway to limits that may stand for none.
    fn origin(&self, rough: &Point) -> Option<Point> {
        let program = &self.scaled.program;
        let nearest = |(lower, upper): (&f64, &f64)| lower.max(0.0).min(*upper);
        let x: Vec<f64> = program.lower.iter().zip(&program.upper).map(nearest).collect();
        let cost = |x: &[f64]| self.cost.iter().zip(x).map(|(p, &x)| p.value(x)).sum::<f64>();
        let holds = |row: &ProgramRow| {
            let (value, _) = evaluate(row, &x);
            value == 0.0 || (value < 0.0 && row.kind == RowKind::Inequality)
        };
        (cost(&x) <= cost(&rough.x) + ROUGH_COST && program.rows.iter().all(holds)).then(|| {
            let mut origin = Point { x, ..rough.clone() };
            if largest(&origin.y) < ROUGH_ZERO {
                origin.y.fill(0.0);
            }
            origin
        })
    }
}
