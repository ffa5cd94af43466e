//! Solves a program whose rows tie all its variables together.
//!
//! The last answer is refined first. If that fails, Clarabel starts afresh in one scaling after
//! another, until the refinement accepts an answer or a certificate shows that there is none.

use clarabel::solver::SolverStatus;
use uzawa_core::RowKind;

use super::active_set::{ActiveSet, Point, REGULARISATIONS, clear};
use super::conic::{self, Manner, Outcome, is_solved};
use super::diagnosis::conflict;
use super::optimality::{Noise, evaluate};
use super::ray::{has_finite_point, recedes};
use super::{Failure, Piece, Program, Scaled};

/// Steps of the active-set method that cost about as much as one solve by Clarabel.
const WARM_BUDGET: usize = 60;
/// Steps allowed after Clarabel, whose guess at the active set is nearly right.
const COLD_BUDGET: usize = 150;
/// The most guesses at a scaling, and the most times that each is refitted to a rough answer.
const GUESSES: usize = 6;
const REFITS: usize = 2;
/// An unrefined answer this far out, in scaled units, is an iterate that ran away.
const RUNAWAY: f64 = 1e9;
/// How near Clarabel comes to an answer of 0, in scaled units, where the cost is flat.
const ROUGHLY_ZERO: f64 = 1e-3;

pub(super) struct Block {
    /// In the original units. Its own cost guides the scaling.
    program: Program,
    cost: Vec<Piece>,
    /// The last answer, in the scaling that gave it.
    last: Option<(Frame, Point)>,
    /// How many solves in a row have ended without a refined answer.
    misses: usize,
    feasible: bool,
}

/// One scaling of the program, with what is needed to solve it in those units.
struct Frame {
    scaled: Scaled,
    method: ActiveSet,
    /// The scaled cost, and the factor that normalised it.
    cost: Vec<Piece>,
    factor: f64,
}

/// What Clarabel and the refinement made of one scaling.
enum Attempt {
    Refined(Point),
    Rough(Point),
    Failed(SolverStatus, Point),
}

impl Block {
    pub fn new(program: Program) -> Self {
        Self { cost: program.cost.clone(), program, last: None, misses: 0, feasible: false }
    }

    pub fn is_refined(&self) -> bool {
        self.misses == 0
    }

    /// Whether some point has been seen to meet every row.
    pub fn is_feasible(&self) -> bool {
        self.feasible
    }

    /// The last answer's values. There are none if every variable is fixed.
    pub fn x(&self) -> impl Iterator<Item = f64> {
        let (x, units) = self.last.as_ref().map_or((&[][..], &[][..]), |(frame, point)| {
            (&point.x[..], &frame.scaled.units[..])
        });
        x.iter().zip(units).map(|(x, unit)| x * unit)
    }

    /// The last answer's multipliers. There are none if every variable is fixed.
    pub fn y(&self) -> impl Iterator<Item = f64> {
        self.last.iter().flat_map(|(frame, point)| {
            point.y.iter().zip(&frame.scaled.factors).map(|(y, factor)| y * factor / frame.factor)
        })
    }

    pub fn noise(&self, v: usize) -> Noise {
        self.last.as_ref().map_or_else(Noise::default, |(frame, _)| {
            let (Noise { value, pull }, unit) = (frame.method.noise(), frame.scaled.units[v]);
            Noise { value: value * unit, pull: pull / (unit * frame.factor) }
        })
    }

    /// Without `diagnose`, no certificate is sought.
    pub fn solve(
        &mut self,
        cost: impl Iterator<Item = Piece>,
        diagnose: bool,
    ) -> Result<(), Failure> {
        self.cost.iter_mut().zip(cost).for_each(|(own, piece)| *own = piece);
        if self.program.lower == self.program.upper {
            return self.check_fixed();
        }
        if let Some((frame, point)) = &mut self.last {
            let before = frame.factor;
            frame.normalise(&self.cost);
            point.y.iter_mut().for_each(|y| *y *= frame.factor / before);
            if frame.refine(point, WARM_BUDGET) {
                (self.misses, self.feasible) = (0, true);
                return Ok(());
            }
        }
        self.misses += 1;
        self.search(diagnose)
    }

    fn check_fixed(&mut self) -> Result<(), Failure> {
        for (index, row) in self.program.rows.iter().enumerate() {
            let (value, size) = evaluate(row, &self.program.lower);
            if (if row.kind == RowKind::Equality { value.abs() } else { value }) > 1e-11 * size {
                return Err(Failure::Infeasible(vec![index]));
            }
        }
        self.feasible = true;
        Ok(())
    }

    fn search(&mut self, diagnose: bool) -> Result<(), Failure> {
        // A program that keeps resisting gets the whole search ever more rarely.
        let thorough = self.misses.is_power_of_two();
        let (program, cost) = (&self.program, &self.cost);
        let known = self.last.take().map(|(frame, _)| frame.scaled);
        let guesses = std::iter::once_with(|| Scaled::guesses(program, cost)).flatten();
        let (mut rough, mut seen) = (None, SolverStatus::Unsolved);
        for guess in known.into_iter().chain(guesses.take(GUESSES)) {
            let mut next = Some(guess);
            for refit in 0..=REFITS {
                let Some(mut frame) = next.take().and_then(|s| Frame::new(program, s, cost)) else { break };
                let attempt = frame.attempt().map_err(Failure::Numerical)?;
                let (point, solved) = match attempt {
                    Attempt::Refined(point) => {
                        (self.last, self.misses, self.feasible) = (Some((frame, point)), 0, true);
                        return Ok(());
                    }
                    Attempt::Rough(point) => (point, true),
                    Attempt::Failed(status, point) => {
                        seen = status;
                        (point, false)
                    }
                };
                if diagnose && refit == 0 && (thorough || !solved) {
                    if !self.feasible
                        && let Some(rows) = conflict(program, &frame.scaled, cost)
                    {
                        return Err(Failure::Infeasible(rows));
                    }
                    if recedes(&frame.scaled.program, &frame.cost) {
                        self.feasible =
                            self.feasible || has_finite_point(&frame.scaled.program, cost);
                        return Err(Failure::Unbounded);
                    }
                }
                if solved || !conic::is_certificate(seen) {
                    next = frame.scaled.fitted(program, &point.x);
                }
                if solved && rough.is_none() && point.x.iter().all(|x| x.abs() < RUNAWAY) {
                    frame.method.measure(&frame.scaled.program, &frame.cost, &point);
                    rough = Some((frame, point));
                }
            }
            if rough.is_some() && !thorough {
                break;
            }
        }
        self.last = rough;
        self.last.as_ref().map(|_| ()).ok_or_else(|| Failure::Numerical(unproven(seen)))
    }
}

fn unproven(status: SolverStatus) -> String {
    match status {
        SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible => {
            "no feasible point was found, but no proof that there is none passed its check".into()
        }
        SolverStatus::DualInfeasible | SolverStatus::AlmostDualInfeasible => {
            "the cost seems to fall without limit, but no such ray passed its check".into()
        }
        SolverStatus::Unsolved => "the iterates ran away in every scaling that was tried".into(),
        _ => format!("Clarabel ended with {status} in the last scaling that was tried"),
    }
}

impl Frame {
    fn new(original: &Program, scaled: Scaled, cost: &[Piece]) -> Option<Self> {
        let method = ActiveSet::new(&scaled.program, scaled.finest_datum(original))?;
        let mut frame = Self { scaled, method, cost: cost.to_vec(), factor: 1.0 };
        frame.normalise(cost);
        Some(frame)
    }

    /// Scales `cost` so that its typical piece is near 1.
    fn normalise(&mut self, cost: &[Piece]) {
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

    fn refine(&mut self, point: &mut Point, budget: usize) -> bool {
        self.method.refine(&self.scaled.program, &self.cost, point, budget)
    }

    /// Runs Clarabel without the far limits, with them if they matter, and cautiously if it fails.
    fn attempt(&mut self) -> Result<Attempt, String> {
        let (mut manner, mut rough) = (Manner::default(), None);
        loop {
            let Outcome { status, point, omits, strays } =
                conic::solve(&self.scaled.program, &self.cost, manner)?;
            if !conic::is_certificate(status) && !strays {
                let mut origin = point.clone();
                let near_origin = clear(&self.scaled.program, &mut origin, ROUGHLY_ZERO, &mut [false; 2]);
                let starts = REGULARISATIONS.map(|regularisation| (&point, regularisation));
                let at_origin = near_origin.then_some((&origin, REGULARISATIONS[0]));
                for (start, regularisation) in starts.into_iter().chain(at_origin) {
                    let mut refined = start.clone();
                    self.method.regularise(regularisation);
                    if self.refine(&mut refined, COLD_BUDGET) {
                        return Ok(Attempt::Refined(refined));
                    }
                }
            }
            if is_solved(status) && !strays {
                rough = Some(point.clone());
            }
            if omits && rough.is_none() && status != SolverStatus::PrimalInfeasible {
                manner.far_limits = true;
            } else if !manner.cautious
                && status != SolverStatus::Solved
                && !conic::is_certificate(status)
            {
                manner.cautious = true;
            } else {
                return Ok(rough.map_or(Attempt::Failed(status, point), Attempt::Rough));
            }
        }
    }
}
