//! Solves a program whose rows tie all its variables together.
//!
//! The last answer is refined first. If that fails, Clarabel starts afresh in one scaling after
//! another, until the refinement accepts an answer or a certificate shows that there is none.

use clarabel::solver::SolverStatus;
use uzawa_core::RowKind;

use super::active_set::{Point, largest};
use super::frame::{Attempt, Frame};
use super::optimality::{Noise, evaluate};
use super::standard::{FAR, is_certificate};
use super::{Failure, Piece, Program, Scaled};

/// Steps of the active-set method that cost about as much as one solve by Clarabel.
const WARM_BUDGET: usize = 60;
/// The most guesses at a scaling, and the most times that each is refitted to a rough answer.
const GUESSES: usize = 6;
const REFITS: usize = 2;
/// Multipliers are found anew once the cost has shrunk by this factor.
const STALE: f64 = 100.0;
/// An unrefined answer this far out, in scaled units, is an iterate that ran away.
const RUNAWAY: f64 = 1e9;

/// Fails if it can prove that a program has no minimiser for a cost. It is given the program's
/// present scaling, and whether a feasible point is known, which it may set.
pub(super) type Refuse = fn(&Program, &Frame, &[Piece], &mut bool) -> Result<(), Failure>;

pub(super) struct Block {
    /// In the original units. Its own cost guides the scaling.
    program: Program,
    cost: Vec<Piece>,
    /// The last answer, in the scaling that gave it.
    last: Option<(Frame, Point)>,
    /// How many solves in a row have ended without a refined answer.
    misses: usize,
    /// The least factor of the cost since the multipliers were last found from nothing.
    least_factor: f64,
    feasible: bool,
    /// Whether more solves will follow, so that even the first is worth a basis to pivot from.
    pub is_repeated: bool,
    /// Whether a plain ray ends a solve, with no proof.
    trusts_rays: bool,
}

impl Block {
    pub fn new(program: Program) -> Self {
        Self {
            cost: program.cost.clone(),
            program,
            last: None,
            misses: 0,
            least_factor: f64::INFINITY,
            feasible: false,
            is_repeated: false,
            trusts_rays: false,
        }
    }

    /// Starts from the answer of a block with the same rows, in its scaling.
    pub fn start_from(&mut self, other: &Self) {
        let Some((frame, point)) = other.last.as_ref().filter(|(frame, _)| frame.is_pivoted())
        else {
            return;
        };
        let scaled = Scaled::in_units(&self.program, frame.scaled.units.clone());
        let mut start = Point { active: point.active.clone(), ..Point::new(&scaled.program) };
        for (v, bounds) in scaled.program.bounds().enumerate() {
            start.place(v, point.x[v], bounds);
        }
        self.last = Some((Frame::new(&self.program, scaled, &self.cost), start));
        self.trusts_rays = true;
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
        let (x, units) = self
            .last
            .as_ref()
            .map_or((&[][..], &[][..]), |(frame, point)| (&point.x[..], &frame.scaled.units[..]));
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

    /// Without `refuse`, no certificate is sought.
    pub fn solve(
        &mut self,
        cost: impl Iterator<Item = Piece>,
        refuse: Option<Refuse>,
    ) -> Result<(), Failure> {
        self.cost.iter_mut().zip(cost).for_each(|(own, piece)| *own = piece);
        if self.program.lower == self.program.upper {
            return self.check_fixed();
        }
        if let Some((frame, point)) = &mut self.last {
            let before = frame.factor;
            frame.normalise(&self.cost);
            // Dependent rows keep any multipliers that cancel. Those of a far larger cost would
            // swamp the summands against which this one's slopes are judged.
            self.least_factor = self.least_factor.min(before);
            let stale = frame.factor > STALE * self.least_factor;
            point.y.iter_mut().for_each(|y| *y *= if stale { 0.0 } else { frame.factor / before });
            if stale {
                self.least_factor = frame.factor;
            }
            // Far out, a logarithm that falls for ever is flat enough to pass for a minimum.
            let flat = |(piece, &x): (&Piece, &f64)| piece.log > 0.0 && x > RUNAWAY;
            let pivoted = frame.pivot(point);
            if self.trusts_rays && frame.met_ray() {
                return Err(Failure::Unbounded);
            }
            let found = pivoted || frame.refine(point, WARM_BUDGET);
            if found && !self.cost.iter().zip(&point.x).any(flat) {
                (self.misses, self.feasible) = (0, true);
                return Ok(());
            }
        }
        (self.misses, self.least_factor) = (self.misses + 1, f64::INFINITY);
        self.search(refuse)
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

    fn search(&mut self, refuse: Option<Refuse>) -> Result<(), Failure> {
        // A program that keeps resisting gets the whole search ever more rarely.
        let thorough = self.misses.is_power_of_two();
        let Self { program, cost, last, feasible, .. } = self;
        let known = last.take().map(|(frame, _)| frame.scaled);
        let guesses = std::iter::once_with(|| Scaled::guesses(program, cost)).flatten();
        let mut seen = SolverStatus::Unsolved;
        for guess in known.into_iter().chain(guesses.take(GUESSES)) {
            let (mut next, mut cautious) = (Some(guess), false);
            for refit in 0..=REFITS {
                let frame = next.take().map(|scaled| Frame::new(program, scaled, cost));
                let Some(mut frame) = frame else { break };
                let attempt =
                    frame.attempt(cautious, self.is_repeated).map_err(Failure::Numerical)?;
                let suspect = match &attempt {
                    // Far out, rounding can hide that rows conflict or that the cost still falls.
                    Attempt::Refined(point) => largest(&point.x) > FAR,
                    Attempt::Rough(_) => thorough,
                    Attempt::Failed(..) => true,
                };
                if let Some(refuse) = refuse
                    && suspect
                    && refit == 0
                {
                    refuse(program, &frame, cost, feasible)?;
                }
                match attempt {
                    Attempt::Refined(point) => {
                        (*last, *feasible, self.misses) = (Some((frame, point)), true, 0);
                        return Ok(());
                    }
                    Attempt::Rough(point) => {
                        next = frame.scaled.fitted(program, &point.x);
                        if last.is_none() && largest(&point.x) < RUNAWAY {
                            frame.method.measure(&frame.scaled.program, &frame.cost, &point);
                            *last = Some((frame, point));
                        }
                    }
                    Attempt::Failed(status, _) if is_certificate(status) => {
                        next = (!cautious).then_some(frame.scaled);
                        (seen, cautious) = (status, true);
                    }
                    Attempt::Failed(status, point) => {
                        (seen, next) = (status, frame.scaled.fitted(program, &point.x));
                    }
                }
                if last.is_some() && !thorough {
                    return Ok(());
                }
            }
        }
        last.as_ref().map(|_| ()).ok_or_else(|| Failure::Numerical(unproven(seen)))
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
