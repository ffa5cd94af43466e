//! Solves one program again and again, for changing costs.

use super::block::{Block, Refuse};
use super::cones::ConeSolver;
use super::optimality::{Answer, Noise};
use super::split::{Part, split, without_stand_ins};
use super::{Failure, Piece, Program};
use crate::program::Scalar;

/// The largest optimality error of an answer that is confirmed.
const CONFIRMED_ERROR: f64 = 1e-9;
/// The largest doubt about the cost of an answer that is confirmed, as a share of that cost.
const CONFIRMED_DOUBT: f64 = 1e-7;

pub(crate) struct ProgramSolver {
    /// The program as it was given, with the last cost and without limits that stand for none.
    program: Program,
    /// The parts that no row ties to each other. Each has its own scaling and its own answer.
    blocks: Vec<(Part, Block)>,
    /// The variables in no block. They have a closed form.
    loose: Vec<usize>,
    /// The block and the place in it of each variable that has one.
    places: Vec<Option<(usize, usize)>>,
    /// It takes the whole of a program with cones.
    cones: Option<Box<ConeSolver>>,
    x: Vec<f64>,
    multipliers: Vec<f64>,
}

impl ProgramSolver {
    /// The program's own cost only guides the scaling.
    pub fn new(program: &Program) -> Self {
        let program = without_stand_ins(program);
        let mut places = vec![None; program.cost.len()];
        let mut blocks = Vec::new();
        for (part, own) in if program.cones.is_empty() { split(&program) } else { Vec::new() } {
            let moving = part.variables.iter().enumerate();
            for (place, &v) in moving.filter(|&(_, &v)| program.lower[v] < program.upper[v]) {
                places[v] = Some((blocks.len(), place));
            }
            blocks.push((part, Block::new(own)));
        }
        Self {
            blocks,
            loose: (0..places.len()).filter(|&v| places[v].is_none()).collect(),
            x: vec![0.0; places.len()],
            multipliers: vec![0.0; program.multiplier_count()],
            cones: None,
            places,
            program,
        }
    }

    /// A solver that will be given many costs.
    pub fn repeated(program: &Program) -> Self {
        let mut solver = Self::new(program);
        solver.blocks.iter_mut().for_each(|(_, block)| block.is_repeated = true);
        solver
    }

    /// A solver for the same rows within other bounds, which starts from this one's answer. It may
    /// fail as unbounded without a proof.
    pub fn variant(&self, program: &Program) -> Self {
        let mut solver = Self::repeated(program);
        for ((part, block), (own_part, own)) in solver.blocks.iter_mut().zip(&self.blocks) {
            if part == own_part {
                block.start_from(own);
            }
        }
        solver
    }

    /// The minimiser of the last cost.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// Each row's multiplier y in the Lagrangian f + y·g − z·arguments, and then each cone's z.
    pub fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    /// Whether the answer meets the optimality conditions to 1e-11, not just Clarabel's tolerances.
    pub fn is_refined(&self) -> bool {
        self.blocks.iter().all(|(_, block)| block.is_refined())
            && self.cones.iter().all(|cones| cones.is_refined())
    }

    /// The last answer's worst error in an optimality condition, as a share of that condition's
    /// own summands. It is found from the program as it was given.
    pub fn error(&self) -> f64 {
        self.cones.as_ref().map_or_else(|| self.answer().error(), |cones| cones.error())
    }

    /// How far rounding and the rows' residuals could move the cost, as a share of it.
    pub fn doubt(&self) -> f64 {
        if self.cones.is_some() { 0.0 } else { self.answer().doubt() }
    }

    /// The size below which a variable's value in the last answer is rounding noise.
    pub fn noise(&self, variable: usize) -> f64 {
        if let Some(cones) = &self.cones {
            return cones.noise(variable);
        }
        self.places[variable].map_or(0.0, |(block, place)| self.blocks[block].1.noise(place).value)
    }

    /// Fails, saying why, unless the last answer is accurate enough to be called the optimum.
    pub fn confirm(&self) -> Result<(), String> {
        let (error, doubt) = (self.error(), self.doubt());
        if error > CONFIRMED_ERROR {
            Err(format!("the best point found misses the optimality conditions by {error:.1e}"))
        } else if doubt > CONFIRMED_DOUBT {
            Err(format!("rounding could move the cost of the best point by {doubt:.1e} of itself"))
        } else {
            Ok(())
        }
    }

    /// The solver of a program that is known to have a minimiser, if that was found and refined.
    pub(super) fn solved(program: &Program) -> Option<Self> {
        let mut solver = Self::new(program);
        (solver.minimise(&program.cost, None).is_ok() && solver.is_refined()).then_some(solver)
    }

    pub(super) fn minimise(
        &mut self,
        cost: &[Piece],
        refuse: Option<Refuse>,
    ) -> Result<(), Failure> {
        if cost.iter().any(|piece| !(piece.quadratic + piece.linear + piece.log).is_finite()) {
            return Err(Failure::Numerical("its cost is not finite".into()));
        }
        self.program.cost.copy_from_slice(cost);
        if !self.program.cones.is_empty() {
            self.cones = self.cones.take().or_else(|| ConeSolver::new(&self.program).map(Box::new));
            let cones = self.cones.as_mut().ok_or(Failure::Numerical("it is too large".into()))?;
            return cones.solve(
                &self.program,
                refuse.is_some(),
                &mut self.x,
                &mut self.multipliers,
            );
        }
        let (mut unbounded, mut trouble) = (false, None);
        for (part, block) in &mut self.blocks {
            match block.solve(part.variables.iter().map(|&v| cost[v]), refuse) {
                Ok(()) => {
                    part.variables.iter().zip(block.x()).for_each(|(&v, x)| self.x[v] = x);
                    part.rows.iter().zip(block.y()).for_each(|(&r, y)| self.multipliers[r] = y);
                }
                Err(Failure::Infeasible(rows)) => {
                    return Err(Failure::Infeasible(rows.iter().map(|&r| part.rows[r]).collect()));
                }
                Err(Failure::Unbounded) => unbounded = true,
                Err(Failure::Numerical(cause)) => trouble = Some(cause),
            }
        }
        for &v in &self.loose {
            let (lower, upper) = (self.program.lower[v], self.program.upper[v]);
            let Piece { quadratic, linear, log } = cost[v];
            if lower > upper || (log > 0.0 && upper <= 0.0) {
                return Err(Failure::Infeasible(Vec::new()));
            }
            self.x[v] =
                Scalar { lower, upper, quadratic, linear, log, ..Scalar::default() }.minimiser();
            unbounded |= self.x[v].is_infinite();
        }
        match trouble {
            Some(cause) => Err(Failure::Numerical(cause)),
            None if !unbounded => Ok(()),
            None if self.blocks.iter().all(|(_, block)| block.is_feasible()) => {
                Err(Failure::Unbounded)
            }
            None => Err(Failure::Numerical(
                "the cost falls without limit along a ray, but no feasible point was found".into(),
            )),
        }
    }

    fn answer(&self) -> Answer<'_> {
        let noise = |place: &Option<(usize, usize)>| {
            place.map_or_else(Noise::default, |(block, place)| self.blocks[block].1.noise(place))
        };
        let noise = self.places.iter().map(noise).collect();
        Answer { program: &self.program, x: &self.x, y: &self.multipliers, noise }
    }
}
