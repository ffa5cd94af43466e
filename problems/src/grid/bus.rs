//! The oracle of one bus, in closed form.
//!
//! A bus holds its angle, the output of its generators, and the flow of each branch that starts
//! at it. It owns these equalities, all in MW:
//!
//! ```text
//! balance:          demand + flows out − flows in − generation = 0      (multiplier: the LMP)
//! each own branch:  flow − (own angle − far angle − shift)/x   = 0
//! ```
//!
//! Ratings and angle limits are bounds on the flows, so each variable is minimised on its own.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uzawa_core::{AgentId, AgentResult, LocalOracle, Magnitude, OracleError, Proximal, Row, Shape};

use super::equipment::{Line, Unit};
use super::interval::Interval;
use super::network::Network;
use super::scaling::{ROW_SIZE_MW, Scaling};
use super::{Case, GridPart};

/// All that a bus knows.
///
/// Variables: the angle, then `units`, then `feeders`.
/// Terms: the balance, then the rows of `feeders`, the balances of `sinks`, the rows of `arrivals`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BusData {
    pub id: AgentId,
    index: usize,
    pub number: u64,
    pub demand: f64,
    angle: Interval,
    angle_scale: f64,
    units: Box<[Unit]>,
    feeders: Box<[Feeder]>,
    /// The other buses at which `feeders` end, each once.
    sinks: Box<[AgentId]>,
    arrivals: Box<[Arrival]>,
}

/// A branch that starts here.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Feeder {
    line: Line,
    /// The term of the balance that the flow enters: 0 for a self-loop.
    sink: usize,
    row_scale: f64,
}

impl Feeder {
    /// The slope of the branch's row along this bus's angle.
    #[inline]
    fn angle_slope(&self) -> f64 {
        if self.sink == 0 { 0.0 } else { -self.line.susceptance }
    }
}

/// A branch that ends here.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Arrival {
    owner: AgentId,
    row: u32,
    susceptance: f64,
}

/// One agent for each bus in service, in order.
pub(super) fn split(case: &Case, network: &Network) -> Vec<BusData> {
    let scaling = Scaling::new(case);
    let live: Vec<_> = (0..case.buses.len()).filter(|&bus| case.buses[bus].in_service).collect();
    let mut ids = vec![AgentId::default(); case.buses.len()];
    let mut rows = vec![0; case.branches.len()];
    let starting = |bus: usize| {
        network.branches[bus].iter().copied().filter(move |&b| case.branches[b].from == bus)
    };
    for (id, &bus) in (0..).zip(&live) {
        ids[bus] = AgentId::new(id);
        starting(bus).zip(1..).for_each(|(branch, row)| rows[branch] = row);
    }
    let build = |&bus: &usize| {
        let first_sink = 1 + starting(bus).count();
        let mut sinks = Vec::new();
        let mut terms = HashMap::from([(bus, 0)]);
        let feeder = |index: usize| {
            let branch = &case.branches[index];
            let sink = *terms.entry(branch.to).or_insert_with(|| {
                sinks.push(ids[branch.to]);
                first_sink + sinks.len() - 1
            });
            let row_scale = scaling.line_row(branch.reactance);
            Feeder { line: Line::new(case, index), sink, row_scale }
        };
        let feeders = starting(bus).map(feeder).collect();
        let arrival = |&index: &usize| {
            let branch = &case.branches[index];
            let (owner, susceptance) = (ids[branch.from], branch.reactance.recip());
            (branch.from != bus).then_some(Arrival { owner, row: rows[index], susceptance })
        };
        BusData {
            id: ids[bus],
            index: bus,
            number: case.buses[bus].number,
            demand: case.buses[bus].demand(),
            angle: network.pinned[bus].map_or(Interval::ALL, Interval::point),
            angle_scale: scaling.angle,
            units: network.generators[bus].iter().map(|&index| Unit::new(case, index)).collect(),
            feeders,
            sinks: sinks.into(),
            arrivals: network.branches[bus].iter().filter_map(arrival).collect(),
        }
    };
    live.iter().map(build).collect()
}

impl BusData {
    fn variable_count(&self) -> usize {
        self.first_flow() + self.feeders.len()
    }

    fn first_flow(&self) -> usize {
        1 + self.units.len()
    }

    fn first_arrival(&self) -> usize {
        1 + self.feeders.len() + self.sinks.len()
    }

    /// Whether stored data hold what the oracle relies on.
    pub fn is_consistent(&self) -> bool {
        let sinks = 1 + self.feeders.len()..self.first_arrival();
        self.units.iter().all(Unit::is_consistent)
            && self.feeders.iter().all(|feeder| feeder.sink == 0 || sinks.contains(&feeder.sink))
    }

    /// The slope of Σ y·g along the angle.
    #[inline]
    fn angle_price(&self, y: &[f64]) -> f64 {
        let own = self.feeders.iter().zip(&y[1..]).map(|(feeder, y)| feeder.angle_slope() * y);
        let far = self.arrivals.iter().zip(&y[self.first_arrival()..]);
        own.chain(far.map(|(arrival, y)| arrival.susceptance * y)).sum()
    }

    /// The slope of Σ y·g along the flow of feeder `index`.
    #[inline]
    fn flow_price(&self, index: usize, y: &[f64]) -> f64 {
        y[0] - y[self.feeders[index].sink] + y[1 + index]
    }

    pub fn label(&self, result: &AgentResult) -> Option<GridPart> {
        let (x, lmp) = (result.x(), *result.multipliers().first()?);
        (x.len() == self.variable_count()).then(|| {
            let mut part = GridPart::default();
            part.add_bus(self.index, self.number, lmp, x[0]);
            part.dispatch.extend(self.units.iter().zip(&x[1..]).map(|(u, &mw)| (u.index, mw)));
            let flows = self.feeders.iter().zip(&x[self.first_flow()..]);
            part.flows.extend(flows.map(|(feeder, &mw)| (feeder.line.index, mw)));
            part
        })
    }

    /// Spreads a certificate of infeasibility over the case's buses and branches.
    pub fn spread_ray(&self, ray: &[f64], buses: &mut [f64], branches: &mut [f64]) {
        if let [balance, rows @ ..] = ray {
            buses[self.index] = *balance;
            self.feeders.iter().zip(rows).for_each(|(f, &value)| branches[f.line.index] = value);
        }
    }

    /// Why the bus cannot be satisfied whatever its neighbours do.
    fn conflict(&self) -> Option<String> {
        let alone = self.sinks.is_empty() && self.arrivals.is_empty();
        let supply = self.units.iter().map(|unit| unit.limits).sum();
        let island = || format!("the island of bus {}", self.number);
        let imbalance =
            || super::explain::imbalance(&island(), self.demand, supply, self.units.len());
        let line = self.feeders.iter().find_map(|feeder| feeder.line.conflict());
        line.or_else(|| alone.then(imbalance).flatten())
    }
}

#[derive(Clone)]
pub(super) struct BusOracle {
    data: Arc<BusData>,
    conflict: Option<Box<str>>,
}

impl BusOracle {
    pub fn new(data: Arc<BusData>) -> Self {
        Self { conflict: data.conflict().map(Into::into), data }
    }
}

impl LocalOracle for BusOracle {
    fn shape(&self) -> Shape {
        let bus = &*self.data;
        let owned = 1 + bus.feeders.len();
        Shape::new(bus.variable_count())
            .equalities(owned)
            .terms((0..owned).map(|row| Row::equality(bus.id, row)))
            .terms(bus.sinks.iter().map(|&sink| Row::equality(sink, 0)))
            .terms(bus.arrivals.iter().map(|a| Row::equality(a.owner, a.row as usize)))
    }

    fn minimise(
        &mut self,
        y: &[f64],
        near: Proximal<'_>,
        x: &mut [f64],
    ) -> Result<(), OracleError> {
        if let Some(conflict) = &self.conflict {
            return Err(OracleError::Infeasible(conflict.to_string()));
        }
        let bus = &*self.data;
        let (weights, centre) = (near.weights(), near.centre());
        let settle = |limits: Interval, price: f64, v: usize| {
            limits.minimise(price - weights[v] * centre[v], weights[v], centre[v])
        };
        x[0] = settle(bus.angle, bus.angle_price(y), 0);
        for (v, unit) in (1..).zip(&bus.units) {
            x[v] = unit.cost.respond(unit.limits, y[0], weights[v], centre[v]);
        }
        for (index, feeder) in bus.feeders.iter().enumerate() {
            let v = bus.first_flow() + index;
            x[v] = settle(feeder.line.limits, bus.flow_price(index, y), v);
        }
        Ok(())
    }

    fn cost(&self, x: &[f64]) -> f64 {
        self.data.units.iter().zip(&x[1..]).fold(0.0, |sum, (unit, &mw)| sum + unit.cost.at(mw))
    }

    fn terms(&self, x: &[f64], terms: &mut [f64]) {
        let bus = &*self.data;
        let (outputs, flows) = x[1..].split_at(bus.units.len());
        let (terms, arrivals) = terms.split_at_mut(bus.first_arrival());
        terms[0] = bus.demand - outputs.iter().sum::<f64>();
        terms[1 + flows.len()..].fill(0.0);
        for (index, (feeder, flow)) in bus.feeders.iter().zip(flows).enumerate() {
            terms[0] += flow;
            terms[feeder.sink] -= flow;
            terms[1 + index] = flow + feeder.angle_slope() * x[0] - feeder.line.offset;
        }
        for (term, arrival) in arrivals.iter_mut().zip(&bus.arrivals) {
            *term = arrival.susceptance * x[0];
        }
    }

    /// A variable that cannot move is left out, since it would only shorten the steps.
    fn magnitudes(&self) -> Option<Vec<Magnitude>> {
        let bus = &*self.data;
        let mut slopes = Vec::new();
        if !bus.angle.is_point() {
            let own = (1..).zip(bus.feeders.iter().map(Feeder::angle_slope));
            let far = (bus.first_arrival()..).zip(bus.arrivals.iter().map(|a| a.susceptance));
            let all = own.chain(far).filter(|&(_, slope)| slope != 0.0);
            slopes.extend(all.map(|(term, slope)| Magnitude::new(term, 0, slope)));
        }
        let movable = (1..).zip(&bus.units).filter(|(_, unit)| !unit.limits.is_point());
        slopes.extend(movable.map(|(v, _)| Magnitude::new(0, v, 1.0)));
        for (index, feeder) in bus.feeders.iter().enumerate() {
            let terms = [1 + index, 0, feeder.sink];
            let terms = &terms[..if feeder.sink == 0 { 1 } else { 3 }];
            slopes.extend(terms.iter().map(|&t| Magnitude::new(t, bus.first_flow() + index, 1.0)));
        }
        Some(slopes)
    }

    fn variable_scales(&self) -> Option<Vec<f64>> {
        let mut scales = vec![1.0; self.data.variable_count()];
        scales[0] = self.data.angle_scale;
        Some(scales)
    }

    fn row_scales(&self) -> Option<Vec<f64>> {
        Some([1.0].into_iter().chain(self.data.feeders.iter().map(|f| f.row_scale)).collect())
    }

    fn curvature(&self, _: &[f64], curvature: &mut [f64]) {
        curvature.fill(0.0);
        for (slot, unit) in curvature[1..].iter_mut().zip(&self.data.units) {
            *slot = unit.cost.curvature();
        }
    }

    fn cost_slopes(&self) -> Option<Vec<f64>> {
        let mut slopes = vec![0.0; self.data.variable_count()];
        for (slot, unit) in slopes[1..].iter_mut().zip(&self.data.units) {
            *slot = unit.typical_slope();
        }
        Some(slopes)
    }

    fn term_sizes(&self, _: &[f64], sizes: &mut [f64]) {
        sizes.fill(ROW_SIZE_MW);
    }

    fn row_name(&self, row: usize) -> Option<String> {
        Some(match row.checked_sub(1) {
            None => format!("the balance of bus {}", self.data.number),
            Some(index) => format!("the flow of {}", self.data.feeders.get(index)?.line),
        })
    }

    fn infimum(&mut self, direction: &[f64], reach: &[f64]) -> Option<f64> {
        let bus = &*self.data;
        let mut sum = direction[0] * bus.demand;
        sum += bus.angle.infimum(bus.angle_price(direction), reach[0]);
        for (unit, &reach) in bus.units.iter().zip(&reach[1..]) {
            sum += unit.limits.infimum(-direction[0], reach);
        }
        for (index, Feeder { line, .. }) in bus.feeders.iter().enumerate() {
            let price = bus.flow_price(index, direction);
            sum += line.limits.infimum(price, reach[bus.first_flow() + index]);
            sum -= direction[1 + index] * line.offset;
        }
        Some(sum)
    }
}
