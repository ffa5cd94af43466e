//! What an oracle needs of a program: minimisers at changing prices, and bounds that prove them.

use uzawa_core::{BoundQuery, Proximal, Recheck};

use super::unheld::Unheld;
use super::{Coupled, Failure, Lagrangian, Piece, Program, ProgramSolver, real_limits};
use crate::program::within_reach;
use crate::rounded::Rounded;

/// In a proof of infeasibility, a multiplier that adds less than this share to a slope is
/// noise.
const NOISE: f64 = 1e-10;
/// A bound is worth a solve of its own once the proximal term's slopes are worth less than this
/// share of the cost. With cones it is loose if it is further below the value than this share of
/// the cost, and this multiple of what those slopes are worth.
const SETTLED: f64 = 1e-3;
const LOOSE: (f64, f64) = (1e-8, 10.0);
/// A candidate is solved for again if it may be this share of the cost's summands from the minimum.
const DOUBTFUL: f64 = 1e-7;
/// The least value of a variable under a logarithm.
const BESIDE_POLE: f64 = 1e-100;

/// The value of the cost and the priced terms as they were written, but for their parts that the
/// program has further variables for. Multiplied out, a square of large numbers loses its digits.
pub(crate) type Written<'a> = Option<&'a dyn Fn(&[f64]) -> Rounded>;

pub(crate) struct LocalSolver {
    coupled: Coupled,
    solver: ProgramSolver,
    /// The cost and the multipliers of the last call.
    cost: Vec<Piece>,
    prices: Vec<f64>,
    /// The weight and the centre of its proximal term, for each variable.
    pulls: Vec<(f64, f64)>,
    /// Whether the last call's weights dwarfed the cost.
    dwarfed: bool,
    /// What the slopes of its proximal term are worth over the variables' own sizes.
    unsettled: f64,
    has_logarithm: bool,
    /// The box that the shared rows imply, once that is known.
    implied: Option<Box<[[f64; 2]]>>,
    /// The last direction along which the terms alone were minimised, and the outcome. A check asks
    /// three times about one direction.
    along: Option<(Vec<f64>, Option<Box<ProgramSolver>>)>,
    unheld: Unheld,
    /// How many candidates in a row have been in doubt.
    doubted: usize,
}

impl LocalSolver {
    pub fn new(coupled: Coupled) -> Self {
        let rows = coupled.program.rows.iter().flat_map(|row| &row.pieces);
        let others = rows.chain(coupled.terms.iter().flat_map(|term| &term.pieces));
        let has_logarithm = others
            .map(|(_, piece)| piece)
            .chain(&coupled.program.cost)
            .any(|piece| piece.log > 0.0);
        Self {
            solver: ProgramSolver::repeated(&coupled.program),
            cost: coupled.program.cost.clone(),
            prices: vec![0.0; coupled.terms.len()],
            pulls: Vec::new(),
            dwarfed: false,
            unsettled: 0.0,
            has_logarithm,
            implied: None,
            along: None,
            unheld: Unheld::default(),
            doubted: 0,
            coupled,
        }
    }

    pub fn inner(&self) -> &ProgramSolver {
        &self.solver
    }

    /// Adds to `recheck` how far `x` is from minimising the last cost. The solver only proposes the
    /// multipliers: the conditions are evaluated from the program as it was given.
    pub fn with_doubt(&self, recheck: Recheck, x: &[f64]) -> Recheck {
        let point = [x, &self.solver.x()[x.len()..]].concat();
        let (gain, share) = self.doubt(&point, self.solver.multipliers());
        recheck.optimality(share).gap(gain)
    }

    /// As [`Lagrangian::doubt`], for the last cost. The proximal term counts by its slope alone, since
    /// its curvature would make a slope that the solver has overlooked seem harmless.
    fn doubt(&self, x: &[f64], multipliers: &[f64]) -> (f64, f64) {
        let mut sum = Lagrangian::new(x, self.program().bounds().map(real_limits));
        self.program().add_constraints(multipliers, &mut sum);
        let unused = sum.at_point().value.abs();
        sum.add(1.0, 0.0, self.program().cost.iter().copied().enumerate());
        for (term, &y) in self.coupled.terms.iter().zip(&self.prices) {
            sum.add(y, 0.0, term.pieces.iter().copied());
        }
        let pull =
            |(&(weight, centre), x): (&(f64, f64), &f64)| Piece::linear(weight * (x - centre));
        sum.add(1.0, 0.0, self.pulls.iter().zip(x).map(pull).enumerate());
        let (gain, share) = sum.doubt(&self.program().cost);
        (gain + unused, share)
    }

    /// A solver in units that do not suit it can take a poor point for exact, and stay there. So an
    /// answer that is in doubt is sought afresh, and ever more rarely if that does not help.
    fn reconsider(&mut self) -> Result<(), Failure> {
        let doubt = |solver: &ProgramSolver| {
            let (gain, share) = self.doubt(solver.x(), solver.multipliers());
            let own = self.program().cost.iter().zip(solver.x());
            let sizes = own.map(|(piece, &x)| piece.value_size(x));
            share.max(gain / sizes.sum::<f64>())
        };
        let first = doubt(&self.solver);
        let doubted = if first > DOUBTFUL { self.doubted + 1 } else { 0 };
        if doubted.is_power_of_two() {
            let mut other = self.solver.afresh(self.program());
            match other.solve(&self.cost) {
                Ok(()) if doubt(&other) < first => self.solver = other,
                Err(Failure::Unbounded) => return Err(Failure::Unbounded),
                _ => {}
            }
        }
        self.doubted = doubted;
        Ok(())
    }

    pub fn program(&self) -> &Program {
        &self.coupled.program
    }

    pub fn minimise(
        &mut self,
        multipliers: &[f64],
        proximal: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), Failure> {
        // The scaling and the multipliers that suit such weights suit no others.
        if std::mem::replace(&mut self.dwarfed, proximal.dwarfs_cost()) && !self.dwarfed {
            self.solver = ProgramSolver::repeated(&self.coupled.program);
        }
        self.cost.copy_from_slice(&self.coupled.program.cost);
        // A logarithm must stay, since it keeps its variable from 0.
        if proximal.dwarfs_cost() && self.cost.iter().all(|piece| piece.log == 0.0) {
            self.cost.fill(Piece::default());
        }
        self.prices.copy_from_slice(multipliers);
        self.coupled.add_terms(multipliers, &mut self.cost);
        self.pulls.clear();
        self.pulls
            .extend(proximal.weights().iter().copied().zip(proximal.centre().iter().copied()));
        for (piece, &(weight, centre)) in self.cost.iter_mut().zip(&self.pulls) {
            piece.quadratic += 0.5 * weight;
            piece.linear -= weight * centre;
        }
        self.solver.solve(&self.cost)?;
        if proximal.is_checked() && !proximal.dwarfs_cost() {
            self.reconsider()?;
        }
        x.copy_from_slice(&self.solver.x()[..x.len()]);
        let pulls = self.pulls.iter().zip(&*x);
        self.unsettled = pulls.map(|((weight, centre), x)| (weight * (x - centre) * x).abs()).sum();
        // A value so small that its square is 0 cannot be judged against a cone.
        let bounds = x.iter_mut().zip(self.coupled.program.bounds());
        for (x, _) in bounds
            .filter(|(x, [low, high])| **x * **x < f64::MIN_POSITIVE && *low <= 0.0 && *high >= 0.0)
        {
            *x = 0.0;
        }
        // Prices that dwarf a logarithm can round its variable onto the pole.
        for (x, _) in x.iter_mut().zip(&self.cost).filter(|(_, piece)| piece.log > 0.0) {
            *x = x.max(BESIDE_POLE);
        }
        // A cost that is nothing but noise could never be proven to within a share of itself.
        let Program { lower, upper, cones, .. } = &self.coupled.program;
        let has_cones = !cones.is_empty();
        for (v, x) in x.iter_mut().enumerate().filter(|_| !self.has_logarithm) {
            // Without cones, a value that rests on a bound is exact already.
            let may_vanish = (lower[v] < 0.0 && upper[v] > 0.0) || (lower[v] == 0.0 && has_cones);
            if may_vanish && x.abs() <= self.solver.noise(v) {
                *x = 0.0;
            }
        }
        Ok(())
    }

    /// As [`Coupled::narrow`], and keeps the box for [`lower_bound`](Self::lower_bound).
    pub fn narrow(&mut self, program: Program, limits: &[[f64; 2]], ranges: &mut [[f64; 2]]) {
        self.implied = Some(self.coupled.narrow(program, limits, ranges));
        self.implied.iter().for_each(|implied| self.unheld.follow(implied));
    }

    /// A bound on the function of `query`. The local rows enter with multipliers, so it holds however
    /// poor those are.
    pub fn lower_bound(&mut self, query: BoundQuery<'_>, written: Written<'_>) -> f64 {
        if !query.has_cost() {
            self.turn_to(query.multipliers());
        }
        let (x, local) = (self.solver.x(), self.solver.multipliers());
        let here = self.lagrangian(query, written, x, &[]).at_point();
        let (value, costs) = (here.value, here.size);
        // Rounding is least around the point without its noise, which may be exactly 0.
        let clean = (!x.starts_with(query.point()))
            .then(|| [query.point(), &x[query.point().len()..]].concat());
        let at_last = |local: &[f64]| {
            let least = |x: &[f64]| self.lagrangian(query, written, x, local).least().value;
            clean.as_deref().map(least).into_iter().fold(least(x), f64::max)
        };
        let direction = query.multipliers();
        let is_settled = direction == self.prices && self.unsettled <= SETTLED * costs;
        let bounds = if query.has_cost() {
            // At its own minimiser, the bound that ignores the local rows helps only if it is close.
            let unpriced = direction.iter().all(|y| *y == 0.0).then(|| at_last(&[]));
            let helps = |bound: &f64| !is_settled || value - bound <= SETTLED * costs;
            [Some(at_last(local)), unpriced.filter(helps)]
        } else {
            // Far along a ray, the last multipliers are a multiple of those that are wanted.
            let along: f64 = direction.iter().zip(&self.prices).map(|(d, y)| d * y).sum();
            let share = along / self.prices.iter().map(|y| y * y).sum::<f64>();
            let scaled = local.iter().map(|local| share * local);
            let fitted = at_last(&self.without_noise(direction, scaled));
            let afresh = self.solved_along().map(|solver| {
                let local = self.without_noise(direction, solver.multipliers().iter().copied());
                self.lagrangian(query, written, solver.x(), &local).least().value
            });
            [Some(fitted), afresh]
        };
        let bound = bounds.into_iter().flatten().fold(f64::NEG_INFINITY, f64::max);
        let has_cones = !self.coupled.program.cones.is_empty();
        let is_loose = has_cones && value - bound > (LOOSE.0 * costs).max(LOOSE.1 * self.unsettled);
        if !(query.has_cost() && is_settled && (is_loose || bound == f64::NEG_INFINITY)) {
            return bound;
        }
        if !self.unheld.solve(&self.coupled, &self.solver, self.implied.as_deref(), direction) {
            return bound;
        }
        let Some(solver) = self.unheld.solver() else { return bound };
        bound.max(self.lagrangian(query, written, solver.x(), solver.multipliers()).least().value)
    }

    fn lagrangian<'a>(
        &self,
        query: BoundQuery<'_>,
        written: Written<'_>,
        x: &'a [f64],
        local: &[f64],
    ) -> Lagrangian<'a> {
        let Coupled { program, terms } = &self.coupled;
        let mut sum = self.coupled.priced(query, x, self.implied.as_deref());
        if let Some(written) = written {
            let (cost, cost_weight) =
                (program.cost.iter().copied().enumerate(), f64::from(query.has_cost()));
            let weighted = terms.iter().zip(query.multipliers());
            let pieces = weighted.flat_map(|(term, &y)| term.pieces.iter().map(move |p| (y, *p)));
            let further = (pieces.chain(cost.map(|piece| (cost_weight, piece))))
                .filter(|&(y, (v, _))| y != 0.0 && v >= query.point().len())
                .map(|(y, (v, piece))| y * piece.value(x[v]))
                .map(|value| Rounded::of(value, value));
            sum.restate(further.chain([written(x)]).sum());
        }
        program.add_constraints(local, &mut sum);
        sum
    }

    /// Keeps the multipliers that pass on the weight of `direction`, from variable to variable.
    fn without_noise(&self, direction: &[f64], local: impl Iterator<Item = f64>) -> Vec<f64> {
        let Coupled { program, terms } = &self.coupled;
        if !program.cones.is_empty() {
            return local.collect();
        }
        let slope =
            |y: f64, &(v, piece): &(usize, Piece)| (y * piece.slope_size(self.solver.x()[v])).abs();
        let mut weights = vec![0.0; program.cost.len()];
        for (term, &d) in terms.iter().zip(direction) {
            term.pieces.iter().for_each(|piece| weights[piece.0] += slope(d, piece));
        }
        let mut kept = vec![0.0; program.rows.len()];
        let mut open: Vec<(usize, f64)> =
            local.enumerate().filter(|(_, y)| y.is_normal()).collect();
        loop {
            let count = open.len();
            open.retain(|&(row, y)| {
                let pieces = &program.rows[row].pieces;
                let counts = |piece: &(usize, Piece)| {
                    weights[piece.0] > 0.0 && slope(y, piece) >= NOISE * weights[piece.0]
                };
                let reached = pieces.iter().any(counts);
                if reached {
                    pieces.iter().for_each(|piece| weights[piece.0] += slope(y, piece));
                    kept[row] = y;
                }
                !reached
            });
            if open.len() == count {
                return kept;
            }
            open.reverse();
        }
    }

    /// Minimises the terms alone, weighted by `direction`, with missing bounds put at `reach`.
    fn solve_along(&self, direction: &[f64], reach: &[f64]) -> Result<ProgramSolver, Failure> {
        let mut program = self.coupled.program.clone();
        program.cost.fill(Piece::default());
        self.coupled.add_terms(direction, &mut program.cost);
        for (v, &reach) in reach.iter().enumerate() {
            [program.lower[v], program.upper[v]] =
                within_reach([program.lower[v], program.upper[v]], reach);
        }
        let mut solver = self.solver.variant(&program);
        solver.solve(&program.cost).map(|()| solver)
    }

    fn turn_to(&mut self, direction: &[f64]) {
        if self.along.as_ref().is_none_or(|(last, _)| last != direction) {
            self.along =
                Some((direction.to_vec(), self.solve_along(direction, &[]).ok().map(Box::new)));
        }
    }

    fn solved_along(&self) -> Option<&ProgramSolver> {
        self.along.as_ref()?.1.as_deref()
    }

    /// A little under the least value of the terms weighted by `direction`, within `reach`.
    pub fn infimum(&mut self, direction: &[f64], reach: &[f64]) -> Option<f64> {
        // Distant bounds cost accuracy, so they are added only where the answer needs them.
        self.turn_to(direction);
        let boxed = self.solved_along().is_none().then(|| self.solve_along(direction, reach).ok());
        let solver = self.solved_along().or(boxed.as_ref().and_then(Option::as_ref))?;
        let query = BoundQuery::new(direction, &[]).without_cost();
        let found = self.lagrangian(query, None, solver.x(), &[]).at_point();
        Some(found.value - solver.error().max(1e-10) * found.size)
    }
}
