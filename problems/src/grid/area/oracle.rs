//! The oracle of one area: its own optimal power flow, with prices on its ties.

use std::sync::Arc;

use uzawa_core::{
    BoundQuery, LocalOracle, Magnitude, ModelEvaluator, OracleError, Proximal, ROUNDING, Recheck,
    Row, RowKind, Shape, Totals, UsesTotals,
};

use super::AreaData;
use crate::grid::explain::list;
use crate::grid::interval::Interval;
use crate::grid::island::{Island, ROW_SIZE_MW, Sums};
use crate::program::{Coupled, Failure, Lifted, LocalSolver, Piece, Program, real_limits};

pub(in crate::grid) struct AreaOracle {
    area: Arc<AreaData>,
    /// Its rows are the balance of each bus, then the equation of each line and of each tie. It is
    /// missing, with the reason, if one of the area's branches allows no flow.
    solver: Result<LocalSolver, String>,
    /// The slope of each term along its variable.
    slopes: Vec<f64>,
    island: Island,
}

impl AreaOracle {
    pub fn new(area: Arc<AreaData>) -> Self {
        let slopes = area.ties.iter().flat_map(|tie| {
            let side = if tie.owner == area.id { 1.0 } else { -1.0 };
            [side, side * tie.line.susceptance]
        });
        let slopes: Vec<f64> = slopes.collect();
        let terms = slopes.iter().enumerate().map(|(v, &slope)| Lifted::affine(0.0, [(v, slope)]));
        let build =
            || LocalSolver::new(Coupled { program: program(&area), terms: terms.collect() });
        let conflict = area.flows().find_map(|(_, line)| line.conflict());
        let solver = conflict.map_or_else(|| Ok(build()), Err);
        Self { slopes, solver, area, island: Island::UNKNOWN }
    }

    /// One value for each variable: those `of_ties`, and `rest` for the others.
    fn by_variable(&self, of_ties: impl Iterator<Item = f64>, rest: f64) -> Vec<f64> {
        of_ties.chain(std::iter::repeat(rest)).take(self.area.variable_count()).collect()
    }

    /// The violation of each of the area's own rows at `x`, with its largest summand.
    fn violations<'a>(&'a self, x: &'a [f64]) -> impl Iterator<Item = (f64, f64)> {
        self.solver.iter().flat_map(|solver| &solver.program().rows).map(|row| {
            let summands = row.pieces.iter().map(|(v, piece)| piece.value(x[*v]));
            let sum = row.constant + summands.clone().sum::<f64>();
            (sum.abs(), summands.fold(row.constant.abs(), |size, summand| summand.abs().max(size)))
        })
    }
}

fn program(area: &AreaData) -> Program {
    let mut program = Program::default();
    let mut variable = |limits: Interval| program.variable(limits.min, limits.max);
    for tie in &area.ties {
        variable(tie.line.limits);
        variable(Interval::ALL);
    }
    for node in &area.buses {
        variable(node.pinned.map_or(Interval::ALL, Interval::point));
    }
    for (_, line) in &area.lines {
        variable(line.limits);
    }
    let angle = |bus: usize| area.first_angle() + bus;
    let mut balances = vec![Vec::new(); area.buses.len()];
    for (bus, unit) in &area.units {
        // Blocks leave out a constant, which shows at any one output.
        let mut rest = unit.limits.nearest(0.0);
        program.constant += unit.cost.at(rest);
        for (limits, quadratic, linear) in unit.cost.in_blocks(unit.limits) {
            let block = program.variable(limits.min, limits.max);
            program.cost[block] = Piece { quadratic, linear, log: 0.0 };
            program.constant -= program.cost[block].value(limits.nearest(rest));
            rest -= limits.nearest(rest);
            balances[*bus].push((block, -1.0));
        }
    }
    let mut equations = Vec::new();
    for (flow, &([from, to], ref line)) in (area.first_flow()..).zip(&area.lines) {
        let mut terms = vec![(flow, 1.0)];
        if from != to {
            terms.extend([(angle(from), -line.susceptance), (angle(to), line.susceptance)]);
            balances[from].push((flow, 1.0));
            balances[to].push((flow, -1.0));
        }
        equations.push((terms, -line.offset));
    }
    // Half a line has twice the susceptance. The first half takes the whole phase shift.
    for (flow, tie) in (0..).step_by(2).zip(&area.ties) {
        let (side, offset) =
            if tie.owner == area.id { (1.0, tie.line.offset) } else { (-1.0, 0.0) };
        let slope = 2.0 * side * tie.line.susceptance;
        equations
            .push((vec![(flow, 1.0), (angle(tie.bus), -slope), (flow + 1, slope)], -2.0 * offset));
        balances[tie.bus].push((flow, side));
    }
    let demands = area.buses.iter().map(|node| node.demand);
    for (terms, constant) in balances.into_iter().zip(demands).chain(equations) {
        program.linear_row(RowKind::Equality, terms, constant);
    }
    program
}

fn failure(area: &AreaData, failure: Failure) -> OracleError {
    let name = format!("area {}", area.number);
    match failure {
        Failure::Infeasible(mut rows) => {
            rows.retain(|&row| row < area.buses.len());
            let buses = list("bus", "buses", &rows, |bus| area.buses[bus].number.to_string());
            let place = if rows.is_empty() { String::new() } else { format!(" at {buses}") };
            OracleError::Infeasible(format!(
                "{name} cannot meet its limits{place}, whatever its ties carry"
            ))
        }
        Failure::Unbounded => {
            OracleError::Unbounded(format!("the cost of {name} has no least value"))
        }
        Failure::Numerical(cause) => {
            OracleError::Inconclusive(format!("{name} was not solved: {cause}"))
        }
    }
}

impl LocalOracle for AreaOracle {
    fn shape(&self) -> Shape {
        let rows =
            |tie: &super::Tie| [0, 1].map(|k| Row::equality(tie.owner, 2 * tie.place as usize + k));
        Shape::new(self.area.variable_count())
            .equalities(2 * self.area.owned_ties().count())
            .terms(self.area.ties.iter().flat_map(rows))
    }

    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        let solver =
            self.solver.as_mut().map_err(|cause| OracleError::Infeasible(cause.clone()))?;
        solver.minimise(y, near, x).map_err(|cause| failure(&self.area, cause))
    }

    fn cost(&self, x: &[f64]) -> f64 {
        self.area.outputs(x).fold(0.0, |sum, (unit, mw)| sum + unit.cost.at(mw))
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        for ((term, x), slope) in terms.iter_mut().zip(x).zip(&self.slopes) {
            *term = slope * x;
        }
    }

    fn magnitudes(&self) -> Option<Vec<Magnitude>> {
        Some(
            self.slopes.iter().enumerate().map(|(t, &slope)| Magnitude::new(t, t, slope)).collect(),
        )
    }

    fn variable_scales(&self) -> Option<Vec<f64>> {
        Some(self.by_variable(self.area.ties.iter().flat_map(|tie| tie.scales), 1.0))
    }

    fn row_scales(&self) -> Option<Vec<f64>> {
        let scales = |(v, tie): (usize, &super::Tie)| {
            [0, 1].map(|k| (self.slopes[v + k].abs() * tie.scales[k]).recip())
        };
        Some(self.area.owned_ties().flat_map(scales).collect())
    }

    /// A tie's flow has no cost of its own, but it is worth what the area's generators ask.
    fn cost_slopes(&self) -> Option<Vec<f64>> {
        let slopes = self.area.units.iter().map(|(_, unit)| unit.typical_slope());
        let mut slopes: Vec<_> = slopes.filter(|&slope| slope > 0.0).collect();
        slopes.sort_by(f64::total_cmp);
        let price = slopes.get(slopes.len() / 2).copied().unwrap_or(0.0);
        Some(self.by_variable(self.area.ties.iter().flat_map(|_| [price, 0.0]), 0.0))
    }

    fn term_sizes(&self, _: &[f64], sizes: &mut [f64]) {
        for (size, wanted) in sizes.iter_mut().zip(self.area.ties.iter().flat_map(|tie| tie.sizes))
        {
            *size = wanted * self.island.row_size(*size) / ROW_SIZE_MW;
        }
    }

    fn row_name(&self, row: usize) -> Option<String> {
        let (_, tie) = self.area.owned_ties().nth(row / 2)?;
        Some(format!("the {} of tie {}", ["flow", "angle"][row % 2], tie.line))
    }

    /// The price at each bus.
    fn local_prices(&self) -> Vec<f64> {
        let prices =
            |solver: &LocalSolver| solver.inner().multipliers()[..self.area.buses.len()].to_vec();
        self.solver.as_ref().map(prices).unwrap_or_default()
    }

    fn infimum(&mut self, direction: &[f64], reach: &[f64]) -> Option<f64> {
        self.solver.as_mut().ok()?.infimum(direction, &reach[..self.slopes.len()])
    }

    fn lower_bound(&mut self, query: BoundQuery<'_>) -> Option<f64> {
        Some(self.solver.as_mut().ok()?.lower_bound(query, None))
    }

    fn narrow(&mut self, limits: &[[f64; 2]], ranges: &mut [[f64; 2]]) {
        let Ok(solver) = &mut self.solver else { return };
        let mut program = solver.program().clone();
        let flows = self.area.flows().map(|(v, line)| (v, self.island.flows(line)));
        let anchor = self.island.anchored.then(|| (self.area.first_angle(), Interval::point(0.0)));
        for (v, Interval { min, max }) in flows.chain(anchor) {
            (program.lower[v], program.upper[v]) = (min, max);
        }
        solver.narrow(program, limits, ranges);
    }

    fn recheck(&self, x: &[f64]) -> Recheck {
        let recheck = self.violations(x).fold(Recheck::default(), |recheck, (violation, size)| {
            recheck.constraint(violation, self.island.row_size(size))
        });
        self.solver.as_ref().map_or(recheck, |solver| solver.with_doubt(recheck, x))
    }

    fn as_evaluator(&self) -> Option<&dyn ModelEvaluator> {
        Some(self)
    }

    fn as_user_of_totals(&mut self) -> Option<&mut dyn UsesTotals> {
        Some(self)
    }
}

impl ModelEvaluator for AreaOracle {
    fn contains(&self, x: &[f64]) -> Option<bool> {
        let mut bounds = self.solver.as_ref().ok()?.program().bounds().map(real_limits).zip(x);
        let within = bounds.all(|([lower, upper], x)| (lower..=upper).contains(x));
        Some(within && self.violations(x).all(|(violation, size)| violation <= ROUNDING * size))
    }
}

impl UsesTotals for AreaOracle {
    fn totals(&self) -> Option<Totals> {
        let (area, mut sums) = (&*self.area, Sums::default());
        let mut supplies = vec![Interval::point(0.0); area.buses.len()];
        for (bus, unit) in &area.units {
            supplies[*bus] = [supplies[*bus], unit.limits].into_iter().sum();
        }
        for (node, supply) in area.buses.iter().zip(supplies) {
            sums.add_bus(node.demand, supply, node.pinned.is_some());
        }
        area.lines.iter().for_each(|(_, line)| sums.add_line(line));
        area.owned_ties().for_each(|(_, tie)| sums.add_line(&tie.line));
        Some(sums.totals())
    }

    fn set_totals(&mut self, totals: Option<&Totals>, lowest: bool) {
        self.island = Island::new(totals, lowest);
        // The box of an earlier epoch may rest on totals that no longer hold.
        self.narrow(&[], &mut []);
    }
}
