//! The cap on the linearised voltage, of Gan, Li, Topcu and Low (2015).
//!
//! Against an upper voltage limit the relaxation burns power in a branch, since that lowers the
//! voltages. The linearised voltage is what a bus would have if no branch had losses. It is a
//! little above the real one, and burning does not lower it, so a cap on it removes the motive.
//!
//! With L the losses in a branch and beyond it, the squared linearised voltage exceeds the real one
//! by the *lift*, which is 0 at the source:
//!
//! ```text
//! lift′ = lift + 2(r·L_mw + x·L_mvar) − (r² + x²)·ℓ        v′ + lift′ ≤ Vmax²
//! ```
//!
//! The cap gives way at a high price. So it never makes a feeder infeasible.

use super::{Formulation, POWERS};
use crate::grid::ac::labels::CapLabel;
use crate::grid::ac::line::Line;
use crate::grid::ac::sizes::Size;
use crate::grid::ac::tree::Trees;
use crate::grid::equipment::Unit;
use crate::grid::interval::Interval;
use crate::grid::network::Network;
use crate::{Expr, Variable};

/// Passing the cap by a typical change of voltage costs this many times the island's typical flow.
const PENALTY: f64 = 100.0;

/// What the cap needs of a bus, with the branch that feeds it.
#[derive(Clone, Copy, Default)]
struct Need {
    cap: bool,
    /// It has a cap, or a bus beyond it has.
    lift: bool,
    /// Some bus has a cap that is fed over the same branch out of the source.
    losses: bool,
}

/// A variable, with the largest size that it can have.
type Bounded = (Variable, f64);

impl Formulation<'_> {
    pub(super) fn add_caps(&mut self, network: &Network, trees: &Trees, sizes: &[Size]) {
        let needs = self.needs(network, trees);
        let mut beyond = vec![Vec::new(); needs.len()];
        let (mut losses, mut lifts) = (vec![None; needs.len()], vec![None; needs.len()]);
        for island in &trees.islands {
            let units = island.iter().flat_map(|&bus| &network.generators[bus]);
            let slopes = units.map(|&index| Unit::new(self.case, index).typical_slope());
            let price = slopes.reduce(f64::max).filter(|price| *price > 0.0).unwrap_or(1.0);
            for (bus, feed) in trees.fed(island).rev().filter(|(bus, _)| needs[*bus].losses) {
                let own = self.add_losses(bus, &beyond[bus], sizes);
                losses[bus] = Some(own);
                beyond[feed.parent].push((bus, own));
            }
            for (bus, feed) in trees.fed(island) {
                let Some(losses) = losses[bus].filter(|_| needs[bus].lift) else { continue };
                let lift = self.add_lift(bus, lifts[feed.parent], losses, sizes[bus]);
                lifts[bus] = Some(lift);
                if needs[bus].cap {
                    self.add_cap(bus, lift.0, sizes[bus], price);
                }
            }
        }
    }

    /// A bus gets a cap if generators can push its linearised voltage above Vmax.
    fn needs(&self, network: &Network, trees: &Trees) -> Vec<Need> {
        let (case, data, count) = (self.case, self.data, self.case.buses.len());
        let mut needs = vec![Need::default(); count];
        // The MW and MVAr that a bus and those beyond it can feed in, and whether that is a choice.
        let (mut fed, mut is_free) = (vec![[Interval::point(0.0); 2]; count], vec![false; count]);
        let (mut highest, mut rises) = (vec![0.0; count], vec![false; count]);
        for island in &trees.islands {
            for (bus, feed) in trees.fed(island).rev() {
                let (own, columns) = (&case.buses[bus], &data.buses[bus]);
                let charging = Line::new(case, data, feed).charging;
                let fixed = [-own.demand(), columns.shunt + charging - columns.load];
                let units = network.generators[bus].iter();
                let units =
                    units.map(|&at| [case.generators[at].limits, data.generators[at].limits]);
                for part in units.chain([fixed.map(Interval::point)]) {
                    is_free[bus] |= part.iter().any(|limits| !limits.is_point());
                    fed[bus] = [0, 1].map(|k| [fed[bus][k], part[k]].into_iter().sum());
                }
                fed[feed.parent] =
                    [0, 1].map(|k| [fed[feed.parent][k], fed[bus][k]].into_iter().sum());
                is_free[feed.parent] |= is_free[bus];
            }
            highest[island[0]] = self.squared_voltages(island[0]).max;
            for (bus, feed) in trees.fed(island) {
                let (line, limit) = (Line::new(case, data, feed), self.squared_voltages(bus).max);
                let parts = [line.resistance, line.reactance].into_iter().zip(fed[bus]);
                let parts = parts.filter(|(z, _)| *z != 0.0);
                let rise: f64 = parts.map(|(z, fed)| 2.0 * (z * fed.min).max(z * fed.max)).sum();
                let [near, far] = line.inside(&[highest[feed.parent], 1.0]);
                is_free[bus] |= feed.parent != island[0] && is_free[feed.parent];
                rises[bus] = rises[feed.parent] || rise > 0.0;
                needs[bus].cap = is_free[bus] && rises[bus] && (near + rise) / far > limit;
                highest[bus] = ((near + rise) / far).min(limit);
            }
            for (bus, feed) in trees.fed(island).rev() {
                needs[bus].lift |= needs[bus].cap;
                needs[feed.parent].lift |= needs[bus].lift;
            }
            for (bus, feed) in trees.fed(island) {
                needs[bus].losses = needs[bus].lift || needs[feed.parent].losses;
            }
        }
        needs
    }

    fn bounded(&mut self, bus: usize, name: String, most: f64, unit: f64) -> Bounded {
        let variable =
            self.variable(self.buses[&bus].agent, name, Interval { min: -most, max: most }, unit);
        self.model.hide(variable);
        (variable, most)
    }

    /// The MW and MVAr lost in the branch that feeds `bus`, and in the branches `beyond` it.
    fn add_losses(
        &mut self,
        bus: usize,
        beyond: &[(usize, [Bounded; 2])],
        sizes: &[Size],
    ) -> [Bounded; 2] {
        let (agent, branch) = (self.buses[&bus].agent, self.branches[&bus].clone());
        let parts = [branch.line.resistance, branch.line.reactance];
        [0, 1].map(|k| {
            let (mut sum, mut most) = (branch.current.clone() * parts[k], 0.0);
            for &(next, losses) in beyond {
                let (mut lost, bound) = losses[k];
                if lost.agent() != agent {
                    let (row, name) = self.branches[&next].names();
                    let (copy, _) = self.bounded(
                        bus,
                        format!("lost_{}_{row}", POWERS[k]),
                        bound,
                        sizes[next].flow,
                    );
                    let name = format!("{}losses from branch row {name} on", ["", "reactive "][k]);
                    self.tie(name, [copy, lost], sizes[next].tie, sizes[next].load);
                    lost = copy;
                }
                sum += lost;
                most += bound;
            }
            let (row, name) = branch.names();
            most += branch.line.impedance() * branch.most_current;
            let total =
                self.bounded(bus, format!("lost_{}_{row}", POWERS[k]), most, sizes[bus].flow);
            let name = format!("sum of {} lost from branch row {name} on", POWERS[k]);
            self.model.add_constraint(name, (sum - total.0).equals(0.0));
            total
        })
    }

    /// `before` is the lift of the bus that feeds this one.
    fn add_lift(
        &mut self,
        bus: usize,
        before: Option<Bounded>,
        [mw, mvar]: [Bounded; 2],
        size: Size,
    ) -> Bounded {
        let branch = self.branches[&bus].clone();
        let (line, (row, name)) = (branch.line, branch.names());
        let start = match before {
            Some((lift, most)) if lift.agent() != self.buses[&bus].agent => {
                let (copy, _) = self.bounded(bus, format!("start_lift_{row}"), most, size.voltage);
                let name = format!("linearised voltage at the start of branch row {name}");
                self.tie(name, [lift, copy], size.voltage, 1.0);
                copy.into()
            }
            Some((lift, _)) => lift.into(),
            None => Expr::default(),
        };
        let ([near, far], z) = (line.inside(&[1.0, 1.0]), line.impedance());
        let most = near * before.map_or(0.0, |(_, most)| most)
            + z * (2.0 * (mw.1 + mvar.1) + z * branch.most_current);
        let lift = self.bounded(
            bus,
            format!("lift_{}", self.case.buses[bus].number),
            most / far,
            size.voltage,
        );
        let gain = 2.0 * line.resistance * mw.0 + 2.0 * line.reactance * mvar.0
            - branch.current.clone() * (z * z);
        let name = format!("linearised voltage along branch row {name}");
        self.model.add_constraint(name, (start * near + gain - far * lift.0).equals(0.0));
        lift
    }

    fn add_cap(&mut self, bus: usize, lift: Variable, size: Size, price: f64) {
        let (number, limit) = (self.case.buses[bus].number, self.squared_voltages(bus).max);
        let (agent, voltage) = (self.buses[&bus].agent, self.buses[&bus].voltage);
        let bounds = Interval { min: 0.0, max: f64::INFINITY };
        let excess = self.variable(agent, format!("cap_excess_{number}"), bounds, size.flow);
        self.model.hide(excess);
        self.model.add_cost(agent, price * excess);
        let capped = voltage + lift - size.stiffness.recip() / PENALTY * excess;
        self.model.add_constraint(format!("voltage cap at bus {number}"), capped.at_most(limit));
        let [voltage, lift, excess] = [voltage, lift, excess].map(Variable::index);
        let label = CapLabel { index: bus, number, limit, voltage, lift, excess, load: size.load };
        self.shares[agent.index()].labels.caps.push(label);
    }
}
