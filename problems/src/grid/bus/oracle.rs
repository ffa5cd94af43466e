//! The oracle of one bus, in closed form.

use std::sync::Arc;

use uzawa_core::{
    BoundQuery, LocalOracle, Magnitude, OracleError, Proximal, Row, Shape, Totals, UsesTotals,
};

use super::{BusData, Feeder};
use crate::grid::interval::Interval;
use crate::grid::island::{Island, Sums};

#[derive(Clone)]
pub(in crate::grid) struct BusOracle {
    data: Arc<BusData>,
    conflict: Option<Box<str>>,
    island: Island,
    /// The box that the rows imply. It is empty until that is known.
    implied: Box<[[f64; 2]]>,
}

impl BusOracle {
    pub fn new(data: Arc<BusData>) -> Self {
        let conflict = data.conflict().map(Into::into);
        Self { conflict, data, island: Island::UNKNOWN, implied: Box::default() }
    }
}

impl LocalOracle for BusOracle {
    fn shape(&self) -> Shape {
        let bus = &*self.data;
        let owned = 1 + bus.feeders.len();
        Shape::new(bus.variable_count())
            .equalities(bus.owned())
            .terms((0..owned).map(|row| Row::equality(bus.id, row)))
            .terms(bus.sinks.iter().map(|&sink| Row::equality(sink, 0)))
            .terms(bus.arrivals.iter().map(|a| Row::equality(a.owner, a.row as usize)))
            .terms(bus.loop_terms.iter().map(|term| Row::equality(term.owner, term.row as usize)))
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
        terms[bus.first_loop_term()..].fill(0.0);
        for (term, index, slope) in bus.loop_slopes() {
            terms[term] += slope * (flows[index] - bus.feeders[index].line.offset);
        }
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
        let in_loop = |(term, index, slope)| Magnitude::new(term, bus.first_flow() + index, slope);
        slopes.extend(bus.loop_slopes().map(in_loop));
        Some(slopes)
    }

    fn variable_scales(&self) -> Option<Vec<f64>> {
        let mut scales = vec![1.0; self.data.variable_count()];
        scales[0] = self.data.angle_scale;
        Some(scales)
    }

    fn row_scales(&self) -> Option<Vec<f64>> {
        let feeders = self.data.feeders.iter().map(|feeder| feeder.row_scale);
        Some([1.0].into_iter().chain(feeders).chain(self.data.loops.iter().map(|_| 1.0)).collect())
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
        sizes.iter_mut().for_each(|size| *size = self.island.row_size(*size));
    }

    fn row_name(&self, row: usize) -> Option<String> {
        Some(match row.checked_sub(1) {
            None => format!("the balance of bus {}", self.data.number),
            Some(index) => match self.data.feeders.get(index) {
                Some(feeder) => format!("the flow of {}", feeder.line),
                None => format!("a loop of couplers at bus {}", self.data.number),
            },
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
            sum -= (direction[1 + index] + bus.loop_prices(index, direction).sum::<f64>())
                * line.offset;
        }
        Some(sum)
    }

    fn lower_bound(&mut self, query: BoundQuery<'_>) -> Option<f64> {
        let (x, y) = (query.point(), query.multipliers());
        let mut terms = y.to_vec();
        self.terms(x, &mut terms);
        let cost = if query.has_cost() { self.cost(x) } else { 0.0 };
        let value = cost + y.iter().zip(terms).map(|(y, term)| y * term).sum::<f64>();
        Some(value - self.data.fall(query, &self.implied))
    }

    fn narrow(&mut self, limits: &[[f64; 2]], ranges: &mut [[f64; 2]]) {
        let coupled = self.data.coupled(&self.island);
        self.implied = coupled.narrow(coupled.program.clone(), limits, ranges);
    }

    fn as_user_of_totals(&mut self) -> Option<&mut dyn UsesTotals> {
        Some(self)
    }
}

impl UsesTotals for BusOracle {
    fn totals(&self) -> Option<Totals> {
        let (bus, mut sums) = (&*self.data, Sums::default());
        let supply = bus.units.iter().map(|unit| unit.limits).sum();
        sums.add_bus(bus.demand, supply, bus.angle != Interval::ALL);
        bus.feeders.iter().for_each(|feeder| sums.add_line(&feeder.line));
        Some(sums.totals())
    }

    fn set_totals(&mut self, totals: Option<&Totals>, lowest: bool) {
        (self.island, self.implied) = (Island::new(totals, lowest), Box::default());
    }
}
