//! The oracle of an AC agent. It answers with power flows where it can, proves its bounds on the
//! relaxation, and objects to any point that is no power flow.

use std::sync::Arc;

use uzawa_core::{
    Agent, BoundQuery, LocalOracle, Magnitude, ModelEvaluator, OracleError, Proximal, Recheck,
    Shape, Totals, UsesTotals,
};

use super::currents::Currents;
use super::labels::{BranchLabel, EXACT, Labels};
use super::newton::Newton;
use crate::AgentData;
use crate::local::Function;
use crate::program::{Coupled, Piece};

/// Burning power is taken to pay once it would have gained this share of the load's worth, in this
/// many answers in a row. The agent then answers as the relaxation does, so that the run settles
/// on its optimum, and ends on saying why that is no answer.
const PAYS: (f64, usize) = (1e-4, 1000);
/// A constraint is judged against no less than this share of its variables' units, since all its
/// summands vanish where nothing flows.
const LEAST_SIZE: f64 = 1e-6;
/// Tells these agents' totals from those of other kinds.
const FAMILY: u32 = 2;

/// What every rebuild of an oracle shares.
pub(super) struct Prepared {
    pub data: AgentData,
    pub relaxed: Agent,
    pub labels: Labels,
    pub coupled: Coupled,
}

impl Prepared {
    /// The point within the bounds that is nearest to voltages of 1 p.u. and no flow.
    fn flat_start(&self) -> Vec<f64> {
        let mut x = vec![0.0_f64; self.data.variables.len()];
        let ends = self.labels.branches.iter().flat_map(|label| label.state.voltages);
        ends.chain(self.labels.buses.iter().map(|bus| bus.voltage)).for_each(|at| x[at] = 1.0);
        self.coupled.program.bounds().zip(x).map(|([min, max], x)| x.max(min).min(max)).collect()
    }

    /// How well `x` meets the bounds and the constraints, as the model has them.
    fn recheck(&self, x: &[f64]) -> Recheck {
        let AgentData { variables, rules, cones, .. } = &self.data;
        let size = |function: &Function| {
            let units =
                function.monomials.iter().map(|m| m.at(self.labels.units[m.variable]).abs());
            let least = LEAST_SIZE * units.fold(0.0, f64::max);
            function.largest_summand(x).max(function.constant.abs()).max(least)
        };
        let bounds = variables.iter().zip(x);
        let bounds = bounds.map(|(own, x)| ((own.lower() - x).max(x - own.upper()), *x));
        let rules = rules.iter().map(|rule| {
            let value = rule.function.value(x);
            (if rule.equality { value.abs() } else { value }, size(&rule.function))
        });
        let all = bounds.chain(rules).chain(cones.iter().map(|cone| cone.violation(x)));
        all.fold(Recheck::default(), |all, (by, size)| all.constraint(by, size))
    }
}

pub(super) struct Oracle {
    prepared: Arc<Prepared>,
    relaxed: Box<dyn LocalOracle>,
    /// Built on first use. Data of version 1 has none.
    newton: Option<Option<Box<Newton>>>,
    /// The cost of the last call, and whether `newton` gave its answer.
    cost: Vec<Piece>,
    is_refined: bool,
    /// The box that the shared rows imply, once that is known.
    implied: Option<Box<[[f64; 2]]>>,
    /// The rough price of power in the island, once that is known.
    price: Option<f64>,
    /// The answers in a row at which burning paid.
    paid: usize,
    /// Whether the island now draws more current than this agent's bounds allow for.
    is_outgrown: bool,
}

impl Oracle {
    pub fn new(prepared: Arc<Prepared>) -> Self {
        let (newton, cost, is_refined, implied, price, paid, is_outgrown) = Default::default();
        let relaxed = prepared.relaxed.oracle();
        Self { prepared, relaxed, newton, cost, is_refined, implied, price, paid, is_outgrown }
    }

    /// Whether the last answer meets the equations of the branches.
    pub fn is_refined(&self) -> bool {
        self.is_refined
    }

    /// Whether it meets the optimality conditions too.
    pub fn is_exact(&self) -> bool {
        self.refined().is_some_and(|newton| !newton.is_rough)
    }

    fn refined(&self) -> Option<&Newton> {
        self.newton.as_ref()?.as_deref().filter(|_| self.is_refined)
    }

    fn set_cost(&mut self, prices: &[f64], near: Proximal<'_>) {
        self.cost.clone_from(&self.prepared.coupled.program.cost);
        self.prepared.coupled.add_terms(prices, &mut self.cost);
        let pulls = near.weights().iter().zip(near.centre());
        for (piece, (weight, centre)) in self.cost.iter_mut().zip(pulls) {
            piece.quadratic += 0.5 * weight;
            piece.linear -= weight * centre;
        }
    }

    /// The branch in which burning would gain the most at the last answer, and that gain as a share
    /// of what its island's load is worth.
    fn temptation(&self) -> Option<(&BranchLabel, f64)> {
        let Prepared { labels, coupled, .. } = &*self.prepared;
        let price = self.price?;
        let gains = labels.branches.iter().zip(self.refined()?.gains());
        let shares = gains.filter(|(_, (_, gain))| *gain > 0.0).map(|(label, (current, gain))| {
            let burns_load = label.load / (label.line.impedance() * label.unit.powi(2));
            let most = burns_load.min(coupled.program.upper[current]);
            (label, gain * most / (price * label.load))
        });
        shares.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// A bound by weak duality, with the multipliers of the last answer.
    fn refined_bound(&self, newton: &Newton, query: BoundQuery<'_>) -> f64 {
        let mut sum = self.prepared.coupled.priced(query, &newton.x, self.implied.as_deref());
        let within_bounds = sum.least().value;
        newton.add_conditions(&mut sum);
        sum.least().value.max(within_bounds)
    }
}

fn not_exact(label: &BranchLabel) -> String {
    format!(
        "the relaxation is not exact: its optimum burns power in branch row {}, which no real grid \
         can do; burning pays where power has a negative price, or where nothing else keeps a \
         voltage or a flow within its limit",
        label.name
    )
}

impl LocalOracle for Oracle {
    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        self.is_refined = false;
        if near.dwarfs_cost() || self.paid >= PAYS.1 {
            return self.relaxed.minimise(y, near, x);
        }
        self.set_cost(y, near);
        let Prepared { labels, coupled, .. } = &*self.prepared;
        let build = || Newton::new(&coupled.program, &labels.units).map(Box::new);
        let Some(newton) = self.newton.get_or_insert_with(build) else {
            return self.relaxed.minimise(y, near, x);
        };
        if !newton.solve_again(&self.cost) {
            let relaxed = self.relaxed.minimise(y, near, x);
            let is_found = match relaxed {
                Ok(()) => newton.solve_from(x, &self.cost),
                Err(OracleError::Inconclusive(_)) => false,
                Err(_) => return relaxed,
            };
            if !is_found && !newton.solve_from(&self.prepared.flat_start(), &self.cost) {
                return relaxed;
            }
        }
        x.copy_from_slice(&newton.x);
        self.is_refined = true;
        let pays = self.temptation().is_some_and(|(_, share)| share > PAYS.0);
        self.paid = if pays { self.paid + 1 } else { 0 };
        Ok(())
    }

    fn infimum(&mut self, direction: &[f64], reach: &[f64]) -> Option<f64> {
        // Duality gives a close bound even from a rough solve, as that of a short branch is.
        let origin = vec![0.0; reach.len()];
        let bound = self.relaxed.lower_bound(BoundQuery::new(direction, &origin).without_cost());
        let bound = bound.filter(|bound| bound.is_finite());
        bound.or_else(|| self.relaxed.infimum(direction, reach)).filter(|_| !self.is_outgrown)
    }

    fn lower_bound(&mut self, query: BoundQuery<'_>) -> Option<f64> {
        let bound = match self.refined().filter(|_| query.has_cost()) {
            Some(newton) => Some(self.refined_bound(newton, query)),
            None => self.relaxed.lower_bound(query),
        };
        bound.filter(|_| !self.is_outgrown)
    }

    fn local_prices(&self) -> Vec<f64> {
        let rows = self.prepared.coupled.program.rows.len();
        let own = self.refined().map(|newton| newton.multipliers[..rows].to_vec());
        own.unwrap_or_else(|| self.relaxed.local_prices())
    }

    fn recheck(&self, x: &[f64]) -> Recheck {
        let Some(newton) = self.refined() else { return self.relaxed.recheck(x) };
        self.prepared.recheck(x).optimality(f64::from(newton.is_rough))
    }

    fn shape(&self) -> Shape {
        self.relaxed.shape()
    }

    fn cost(&self, x: &[f64]) -> f64 {
        self.relaxed.cost(x)
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        self.relaxed.terms(x, terms);
    }

    fn magnitudes(&self) -> Option<Vec<Magnitude>> {
        self.relaxed.magnitudes()
    }

    fn curvature(&self, x: &[f64], curvature: &mut [f64]) {
        self.relaxed.curvature(x, curvature);
    }

    fn cost_slopes(&self) -> Option<Vec<f64>> {
        self.relaxed.cost_slopes()
    }

    fn term_sizes(&self, x: &[f64], sizes: &mut [f64]) {
        self.relaxed.term_sizes(x, sizes);
    }

    fn least_term_sizes(&self, sizes: &mut [f64]) {
        self.relaxed.least_term_sizes(sizes);
    }

    fn row_name(&self, row: usize) -> Option<String> {
        self.relaxed.row_name(row)
    }

    fn term_names(&self) -> Option<Vec<String>> {
        self.relaxed.term_names()
    }

    fn narrow(&mut self, limits: &[[f64; 2]], ranges: &mut [[f64; 2]]) {
        let coupled = &self.prepared.coupled;
        self.implied = Some(coupled.narrow(coupled.program.clone(), limits, ranges));
        self.relaxed.narrow(limits, ranges);
    }

    fn clamp(&self, x: &mut [f64]) {
        self.relaxed.clamp(x);
    }

    fn as_evaluator(&self) -> Option<&dyn ModelEvaluator> {
        Some(self)
    }

    fn as_user_of_totals(&mut self) -> Option<&mut dyn UsesTotals> {
        Some(self)
    }
}

impl ModelEvaluator for Oracle {
    fn contains(&self, x: &[f64]) -> Option<bool> {
        self.relaxed.as_evaluator()?.contains(x)
    }

    fn rounding(&self, x: &[f64], terms: &mut [f64]) -> Option<[f64; 2]> {
        self.relaxed.as_evaluator()?.rounding(x, terms)
    }

    fn flaw(&self, x: &[f64], tolerance: f64) -> Option<String> {
        if self.is_outgrown {
            let cause = "the feeder's loads or generators have more than doubled since some of its \
                         agents were made; replace all of them, from the new case";
            return Some(cause.into());
        }
        let labels = &self.prepared.labels;
        let passed = labels.caps.iter().find(|cap| x[cap.excess] > tolerance.min(EXACT) * cap.load);
        let passed = passed.map(|cap| {
            format!(
                "no dispatch was found that keeps the linearised voltage of bus {} within its Vmax \
                 of {:.4}; the real voltage is lower, so the feeder may still be feasible",
                cap.number,
                cap.limit.sqrt()
            )
        });
        let loose = labels.loosest(x).filter(|(_, looseness)| *looseness > tolerance.min(EXACT));
        let tempted = self.temptation().filter(|(_, share)| *share > tolerance);
        passed.or_else(|| loose.or(tempted).map(|(label, _)| not_exact(label)))
    }
}

impl UsesTotals for Oracle {
    fn totals(&self) -> Option<Totals> {
        let Labels { currents, allowed, generators, .. } = &self.prepared.labels;
        let slopes = self.relaxed.cost_slopes().filter(|_| !generators.is_empty());
        let price = slopes.into_iter().flatten().fold(0.0, f64::max);
        let values = [currents.loads, currents.generators, price].into();
        allowed.map(|_| Totals { family: FAMILY, whole: true, values })
    }

    fn set_totals(&mut self, totals: Option<&Totals>, _: bool) {
        (self.price, self.paid, self.is_outgrown) = (None, 0, false);
        let Some(Totals { family: FAMILY, values, .. }) = totals else { return };
        let [loads, generators, price] = values[..] else { return };
        let allowed = self.prepared.labels.allowed;
        self.is_outgrown = allowed.is_some_and(|most| Currents { loads, generators }.exceeds(most));
        self.price = Some(if price > 0.0 { price } else { 1.0 });
    }
}
