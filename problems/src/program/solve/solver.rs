//! Solves one program again and again, for changing costs.

use super::block::{Block, Refuse};
use super::cones::{ConeSolver, Scaling};
use super::optimality::{Answer, Noise};
use super::split::{Part, split, take_cones, without_stand_ins};
use super::{Failure, Piece, Program, ProgramRow};
use crate::program::Scalar;

/// The largest optimality error of an answer that is confirmed.
const CONFIRMED_ERROR: f64 = 1e-9;
/// The largest doubt about the cost of an answer that is confirmed, as a share of that cost.
const CONFIRMED_DOUBT: f64 = 1e-7;

pub(crate) struct ProgramSolver {
    /// The program with the last cost, without limits that stand for none, and without `cones`.
    program: Program,
    /// The parts that no row ties to each other. Each has its own scaling and its own answer.
    blocks: Vec<(Part, Block)>,
    /// The variables in no block. They have a closed form.
    loose: Vec<usize>,
    /// The block and the place in it of each variable that has one.
    places: Vec<Option<(usize, usize)>>,
    cones: Option<Box<Cones>>,
    x: Vec<f64>,
    multipliers: Vec<f64>,
}

/// The cones, and all that is tied to them.
struct Cones {
    program: Program,
    part: Part,
    scaling: Scaling,
    /// It is built at the first solve.
    solver: Option<ConeSolver>,
}

impl ProgramSolver {
    /// The program's own cost only guides the scaling.
    pub fn new(program: &Program) -> Self {
        let (multipliers, mut program) = (program.multiplier_count(), without_stand_ins(program));
        let cones = (!program.cones.is_empty()).then(|| {
            let (program, part) = take_cones(&mut program);
            Box::new(Cones { program, part, scaling: Scaling::Largest, solver: None })
        });
        let mut places = vec![None; program.cost.len()];
        let mut blocks = Vec::new();
        for (part, own) in split(&program) {
            if own.rows.iter().all(ProgramRow::is_blank) {
                continue;
            }
            let moving = part.variables.iter().enumerate();
            for (place, &v) in moving.filter(|&(_, &v)| program.lower[v] < program.upper[v]) {
                places[v] = Some((blocks.len(), place));
            }
            blocks.push((part, Block::new(own)));
        }
        let is_tied =
            |v: usize| cones.as_ref().is_some_and(|c| c.part.variables.binary_search(&v).is_ok());
        Self {
            blocks,
            loose: (0..places.len()).filter(|&v| places[v].is_none() && !is_tied(v)).collect(),
            x: vec![0.0; places.len()],
            multipliers: vec![0.0; multipliers],
            cones,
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

    /// A solver for the same `program` that starts from nothing, and scales any cones the other way.
    pub fn afresh(&self, program: &Program) -> Self {
        let mut solver = Self::repeated(program);
        if let Some((cones, last)) = solver.cones.as_mut().zip(self.cone_solver()) {
            cones.scaling = last.scaling.other();
        }
        solver
    }

    fn cone_solver(&self) -> Option<&ConeSolver> {
        self.cones.as_ref()?.solver.as_ref()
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
            && self.cone_solver().is_none_or(ConeSolver::is_refined)
    }

    /// The last answer's worst error in an optimality condition, as a share of that condition's
    /// own summands. It is found from the program as it was given.
    pub fn error(&self) -> f64 {
        let mut x = self.x.clone();
        self.cones.iter().flat_map(|cones| &cones.part.variables).for_each(|&v| x[v] = 0.0);
        let error = Answer { x: &x, ..self.answer() }.error();
        self.cone_solver().map_or(error, |cones| cones.error().max(error))
    }

    /// How far rounding and the rows' residuals could move the cost, as a share of it.
    pub fn doubt(&self) -> f64 {
        if self.cones.is_some() { 0.0 } else { self.answer().doubt() }
    }

    /// The size below which a variable's value in the last answer is rounding noise.
    pub fn noise(&self, variable: usize) -> f64 {
        if let Some(Cones { part, solver: Some(solver), .. }) = self.cones.as_deref()
            && part.variables.binary_search(&variable).is_ok()
        {
            return solver.noise(variable);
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
        let (mut unbounded, mut trouble) = (false, None);
        match self.solve_cones(refuse.is_some()) {
            Err(Failure::Infeasible(rows)) => return Err(Failure::Infeasible(rows)),
            Err(Failure::Unbounded) => unbounded = true,
            Err(Failure::Numerical(cause)) => trouble = Some(cause),
            Ok(()) => {}
        }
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

    /// Moves the cost of the variables that are tied to cones to their own program, and solves that.
    fn solve_cones(&mut self, refuse: bool) -> Result<(), Failure> {
        let Some(Cones { program, part, scaling, solver }) = self.cones.as_deref_mut() else {
            return Ok(());
        };
        for &v in &part.variables {
            program.cost[v] = std::mem::take(&mut self.program.cost[v]);
        }
        *solver = solver.take().or_else(|| ConeSolver::new(program, *scaling));
        let solver = solver.as_mut().ok_or(Failure::Numerical("it is too large".into()))?;
        solver.solve(program, refuse, &mut self.x, &mut self.multipliers)
    }

    fn answer(&self) -> Answer<'_> {
        let noise = |place: &Option<(usize, usize)>| {
            place.map_or_else(Noise::default, |(block, place)| self.blocks[block].1.noise(place))
        };
        let noise = self.places.iter().map(noise).collect();
        Answer { program: &self.program, x: &self.x, y: &self.multipliers, noise }
    }
}
