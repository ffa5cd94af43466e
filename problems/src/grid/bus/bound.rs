//! A bus's part of the lower bound.

use uzawa_core::{BoundQuery, ROUNDING};

use super::BusData;
use crate::grid::cost::Cost;
use crate::grid::interval::Interval;
use crate::grid::island::Island;
use crate::program::{Coupled, Lifted, Program, real_limits};

impl BusData {
    /// The bounds of the variables, in order, with what is known of the `island`.
    fn bounds(&self, island: &Island) -> impl Iterator<Item = Interval> {
        let angle = if island.anchored { Interval::point(0.0) } else { self.angle };
        let flows = self.feeders.iter().map(|feeder| island.flows(&feeder.line));
        [angle].into_iter().chain(self.units.iter().map(|unit| unit.limits)).chain(flows)
    }

    /// The bounds and the terms, without the costs.
    pub(super) fn coupled(&self, island: &Island) -> Coupled {
        let mut program = Program::default();
        self.bounds(island).for_each(|bounds| _ = program.variable(bounds.min, bounds.max));
        let mut slopes = vec![Vec::new(); self.first_arrival()];
        let mut constants = vec![self.demand];
        slopes[0].extend((1..self.first_flow()).map(|v| (v, -1.0)));
        for (index, feeder) in self.feeders.iter().enumerate() {
            let v = self.first_flow() + index;
            slopes[1 + index].push((v, 1.0));
            constants.push(-feeder.line.offset);
            if feeder.sink != 0 {
                slopes[1 + index].push((0, feeder.angle_slope()));
                slopes[0].push((v, 1.0));
                slopes[feeder.sink].push((v, -1.0));
            }
        }
        slopes.extend(self.arrivals.iter().map(|arrival| vec![(0, arrival.susceptance)]));
        slopes.resize(slopes.len() + self.loop_terms.len(), Vec::new());
        constants.resize(slopes.len(), 0.0);
        for (term, index, slope) in self.loop_slopes() {
            slopes[term].push((self.first_flow() + index, slope));
            constants[term] -= slope * self.feeders[index].line.offset;
        }
        let terms = constants.into_iter().zip(slopes).map(|(c, slopes)| Lifted::affine(c, slopes));
        Coupled { program, terms: terms.collect() }
    }

    /// How far the function of `query` can fall from its point, within the `implied` box if there
    /// is one.
    pub(super) fn fall(&self, query: BoundQuery<'_>, implied: &[[f64; 2]]) -> f64 {
        let (x, y) = (query.point(), query.multipliers());
        let own = self.feeders.iter().zip(&y[1..]).map(|(feeder, y)| feeder.angle_slope() * y);
        let far = self.arrivals.iter().zip(&y[self.first_arrival()..]);
        let angle_size = own.chain(far.map(|(a, y)| a.susceptance * y)).map(f64::abs).sum();
        let falls = self.bounds(&Island::UNKNOWN).enumerate().map(|(v, bounds)| {
            let (cost, slope, size) = match v.checked_sub(self.first_flow()) {
                Some(index) => {
                    let size = y[0].abs() + y[self.feeders[index].sink].abs() + y[1 + index].abs();
                    (&Cost::FREE, self.flow_price(index, y), size)
                }
                None if v == 0 => (&Cost::FREE, self.angle_price(y), angle_size),
                None if query.has_cost() => (&self.units[v - 1].cost, -y[0], y[0].abs()),
                None => (&Cost::FREE, -y[0], y[0].abs()),
            };
            // A slope that is only rounding counts over the variable's own size, and no further.
            let left = (cost.slope(x[v]) + slope).abs();
            if left <= ROUNDING * size {
                return left * x[v].abs();
            }
            let [min, max] =
                real_limits(implied.get(v).copied().unwrap_or([bounds.min, bounds.max]));
            let best = cost.respond(Interval { min, max }, -slope, 0.0, x[v]);
            let fall = cost.at(x[v]) - cost.at(best) + slope * (x[v] - best);
            if best.is_finite() { fall } else { f64::INFINITY }
        });
        falls.sum()
    }
}
