//! The branch-flow model of a radial grid, as a [`Model`].
//!
//! A bus goes with its generators and the branch that feeds it. Where that branch comes from
//! another agent, both keep a copy of its MW, its MVAr and the squared voltage at which it starts,
//! and the agent nearer to the source owns three equalities that make the copies agree. Everything
//! else is a local constraint.

mod cap;
mod limits;

use std::collections::HashMap;

use uzawa_core::AgentId;

pub(super) use self::limits::Slack;
use super::currents::{self, Bound};
use super::labels::{BranchLabel, BusLabel, GeneratorLabel, Labels};
use super::line::{Line, State};
use super::sizes::{self, Size};
use super::tree::{Feed, Trees};
use crate::grid::cost::Cost;
use crate::grid::electrical::Electrical;
use crate::grid::interval::Interval;
use crate::grid::network::Network;
use crate::grid::{Case, CaseError};
use crate::{Constraint, Expr, Model, Variable};

const POWERS: [&str; 2] = ["mw", "mvar"];
const BALANCES: [&str; 2] = ["power balance", "reactive balance"];
/// Widens a bound well beyond its rounding.
const PADDING: f64 = 1.001;

/// What the model needs besides, for one agent.
#[derive(Default)]
pub(super) struct Share {
    pub labels: Labels,
    pub variables: Vec<Variable>,
    /// For each row that it owns.
    pub row_scales: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// The least cost within the limits.
    Dispatch,
    /// The least breach of the limits, whatever it costs.
    Conflict,
}

pub(super) struct Formulation<'a> {
    pub model: Model,
    pub shares: Vec<Share>,
    pub slacks: Vec<Slack>,
    case: &'a Case,
    data: &'a Electrical,
    purpose: Purpose,
    buses: HashMap<usize, Node>,
    /// By the bus that each feeds.
    branches: HashMap<usize, Link>,
}

/// A branch that has been added.
#[derive(Clone)]
struct Link {
    row: usize,
    name: String,
    line: Line,
    /// Its squared current, and the bound on that.
    current: Expr,
    most_current: f64,
}

impl Link {
    fn names(&self) -> (usize, String) {
        (self.row, self.name.clone())
    }
}

/// A bus, while its branches are added.
struct Node {
    agent: AgentId,
    voltage: Variable,
    /// The MW and MVAr that are left for its load.
    supply: [Expr; 2],
}

impl<'a> Formulation<'a> {
    /// The model with one agent for each of the `groups` of buses, under that name.
    pub fn build(
        (case, data): (&'a Case, &'a Electrical),
        network: &Network,
        trees: &Trees,
        groups: &[(String, Vec<usize>)],
        purpose: Purpose,
    ) -> Result<Self, CaseError> {
        let (model, shares, slacks, buses, branches) = Default::default();
        let mut this = Self { model, shares, slacks, case, data, purpose, buses, branches };
        let counts = [case.buses.len(), case.generators.len(), case.branches.len()];
        let sizes = sizes::guess(case, data, network, trees);
        let bounds = currents::bounds(case, data, network, trees, groups);
        for (name, buses) in groups {
            let agent = this.model.add_agent(name);
            let mut labels = Labels { counts, ..Labels::default() };
            buses.iter().for_each(|&bus| labels.currents.add(bounds[bus].own));
            labels.allowed = buses.first().map(|&bus| bounds[bus].allowed);
            this.shares.push(Share { labels, ..Share::default() });
            for &bus in buses {
                this.add_bus(agent, bus, &network.generators[bus], sizes[bus]);
            }
        }
        for (bus, feed) in trees.islands.iter().flat_map(|island| trees.fed(island)) {
            this.add_branch(bus, feed, sizes[bus], bounds[bus])?;
        }
        if purpose == Purpose::Dispatch {
            this.add_caps(network, trees, &sizes);
        }
        groups.iter().flat_map(|(_, buses)| buses).for_each(|&bus| this.add_balances(bus));
        Ok(this)
    }

    fn variable(&mut self, agent: AgentId, name: String, bounds: Interval, unit: f64) -> Variable {
        let variable = self.model.add_variable(agent, name, bounds.min..=bounds.max);
        let share = &mut self.shares[agent.index()];
        share.variables.push(variable);
        share.labels.units.push(unit);
        variable
    }

    fn squared_voltages(&self, bus: usize) -> Interval {
        let Interval { min, max } = self.data.buses[bus].voltage;
        Interval { min: min * min, max: max * max }
    }

    fn add_bus(&mut self, agent: AgentId, bus: usize, generators: &[usize], size: Size) {
        let own = &self.case.buses[bus];
        let name = format!("voltage_squared_{}", own.number);
        let limits = self.data.buses[bus].voltage;
        let describe = |side: &str, _| {
            let limit = if side == "min" { limits.min } else { limits.max };
            format!("bus {} and its V{side} of {limit}", own.number)
        };
        let squares = (self.squared_voltages(bus), size.voltage);
        let voltage = self.limited(agent, name, squares, describe);
        let mut supply = [-own.shunt * voltage, self.data.buses[bus].shunt * voltage];
        for &index in generators {
            let outputs = self.add_generator(agent, index, size);
            supply.iter_mut().zip(outputs).for_each(|(supply, output)| *supply += output);
        }
        self.buses.insert(bus, Node { agent, voltage, supply });
    }

    fn add_generator(&mut self, agent: AgentId, index: usize, size: Size) -> [Variable; 2] {
        let (unit, columns) = (&self.case.generators[index], &self.data.generators[index]);
        let row = index + 1;
        let parts = [(unit.limits, &unit.cost), (columns.limits, &columns.cost)];
        let outputs @ [mw, mvar] = [0, 1].map(|k| {
            let ((limits, cost), name) = (parts[k], format!("dispatch_{}_{row}", POWERS[k]));
            let describe = |side: &str, limit| {
                let (letter, unit) = [("P", "MW"), ("Q", "MVAr")][k];
                format!("generator {row} and its {letter}{side} of {limit} {unit}")
            };
            let output = self.limited(agent, name.clone(), (limits, size.flow), describe);
            if self.purpose == Purpose::Dispatch {
                self.add_cost(output, &name, cost, limits, size.flow);
            }
            output
        });
        if let Some(ratio) = columns.ratio {
            let name = format!("power factor of generator row {row}");
            self.model.add_constraint(name, (mvar - ratio * mw).equals(0.0));
        }
        let label = GeneratorLabel { index, outputs: outputs.map(Variable::index) };
        self.shares[agent.index()].labels.generators.push(label);
        outputs
    }

    fn add_cost(&mut self, output: Variable, name: &str, cost: &Cost, limits: Interval, unit: f64) {
        let agent = output.agent();
        if let Cost::Polynomial { quadratic, linear, constant } = *cost {
            let curve = if quadratic > 0.0 { quadratic * output.square() } else { Expr::default() };
            return self.model.add_cost(agent, curve + linear * output + constant);
        }
        let blocks = cost.in_blocks(limits);
        let (first, _, slope) = blocks[0];
        self.model.add_cost(agent, cost.at(first.nearest(0.0)) - slope * first.nearest(0.0));
        let mut sum = Expr::default();
        for (number, (bounds, _, slope)) in (1..).zip(blocks) {
            let block = self.variable(agent, format!("{name}_segment_{number}"), bounds, unit);
            self.model.add_cost(agent, slope * block);
            sum += block;
        }
        self.model.add_constraint(format!("segments of {name}"), (sum - output).equals(0.0));
    }

    fn add_branch(
        &mut self,
        bus: usize,
        feed: Feed,
        size: Size,
        bound: Bound,
    ) -> Result<(), CaseError> {
        let (line, row) = (Line::new(self.case, self.data, feed), feed.branch + 1);
        let name = self.case.branch_label(feed.branch);
        let [(owner, near), (agent, far)] =
            [feed.parent, bus].map(|bus| (self.buses[&bus].agent, self.buses[&bus].voltage));

        let (flows, most) =
            self.bounds(&line, [feed.parent, bus], bound.current().max(2.0 * size.flow));
        // The cone keeps it from being negative. A bound of 0 would say so twice, at no load.
        let currents = Interval { min: -1.0, max: (most / size.flow).powi(2) };

        let mut powers = |agent| {
            POWERS.map(|k| self.variable(agent, format!("flow_{k}_{row}"), flows, size.flow))
        };
        let [mw, mvar] = powers(agent);
        let sent = if owner == agent { [mw, mvar] } else { powers(owner) };
        let current = self.variable(agent, format!("current_squared_{row}"), currents, 1.0);
        // It is in units of the flow that is expected, which mean nothing to a reader.
        self.model.hide(current);
        let mut start = near;
        if owner != agent {
            let copy = format!("start_voltage_squared_{row}");
            start = self.variable(agent, copy, self.squared_voltages(feed.parent), size.voltage);
            let ties = [
                ("power into", [sent[0], mw], size.tie, size.load),
                ("reactive power into", [sent[1], mvar], size.tie, size.load),
                ("voltage at the start of", [near, start], size.voltage, 0.0),
            ];
            for (what, copies, unit, offset) in ties {
                self.tie(format!("{what} branch row {name}"), copies, unit, offset);
            }
        }

        let variables = State { mw, mvar, current, voltages: [start, far] };
        let mut state = variables.map(Expr::from);
        state.current = size.flow.powi(2) * current;
        self.add_physics(&name, &line, &state, size.flow);
        self.add_rating(agent, &name, &line, &state);
        self.add_angle_limits((agent, feed.branch), &name, &line, &state)?;
        self.supply(feed.parent, sent.map(|power| -power));
        self.supply(bus, line.delivered(&state));

        let (current, most_current) = (state.current, most * most);
        self.branches.insert(bus, Link { row, name: name.clone(), line, current, most_current });
        let (index, state) = (feed.branch, variables.map(Variable::index));
        let label = BranchLabel { index, name, line, state, unit: size.flow, load: size.load };
        self.shares[agent.index()].labels.branches.push(label);
        Ok(())
    }

    /// The MW and MVAr that can enter a line between these buses, and its largest current. That is
    /// at most `current`, and the cone and Ohm's law leave none above (V + V′)/|z|.
    fn bounds(&self, line: &Line, buses: [usize; 2], current: f64) -> (Interval, f64) {
        let [near, far] = line.inside(&buses.map(|bus| self.squared_voltages(bus).max));
        let current = current.min(PADDING * (near.sqrt() + far.sqrt()) / line.impedance());
        let most = near.sqrt() * (current + line.charging.abs() * near.sqrt());
        let rating =
            line.rating.filter(|_| self.purpose == Purpose::Dispatch && !line.rates_current);
        let most = most.min(PADDING * rating.unwrap_or(f64::INFINITY));
        (Interval { min: -most, max: most }, current)
    }

    /// Makes two copies agree. Both terms carry `offset`, so the row is judged against no less.
    fn tie(&mut self, name: String, [own, copy]: [Variable; 2], unit: f64, offset: f64) {
        let row = self.model.add_constraint(name, (own + offset).equals(0.0).shared());
        self.model.set_term(row, copy.agent(), -copy - offset);
        self.shares[own.agent().index()].row_scales.push(unit.recip());
    }

    /// Ohm's law, and P² + Q² ≤ V²·I² in the impedance.
    fn add_physics(&mut self, name: &str, line: &Line, state: &State<Expr>, unit: f64) {
        let law = line.voltage_residual(state).equals(0.0);
        self.model.add_constraint(format!("voltage drop along branch row {name}"), law);

        let [p, q] = line.series(state).map(|power| power * (2.0 / unit));
        let ([near, _], current) =
            (line.inside(&state.voltages), state.current.clone() / unit.powi(2));
        let cone = Constraint::second_order(near.clone() + current.clone(), [p, q, near - current]);
        self.model.add_constraint(format!("current in branch row {name}"), cone);
    }

    fn supply(&mut self, bus: usize, powers: [Expr; 2]) {
        let supplies = self.buses.get_mut(&bus).into_iter().flat_map(|node| &mut node.supply);
        supplies.zip(powers).for_each(|(supply, power)| *supply += power);
    }

    fn add_balances(&mut self, index: usize) {
        let Some(Node { agent, voltage, supply }) = self.buses.remove(&index) else { return };
        let number = self.case.buses[index].number;
        let balances = BALANCES.map(|kind| format!("{kind} at bus {number}"));
        let loads = [self.case.buses[index].load, self.data.buses[index].load];
        for ((name, supply), load) in balances.iter().zip(supply).zip(loads) {
            self.model.add_constraint(name, supply.equals(load));
        }
        let label = BusLabel { index, number, voltage: voltage.index(), balances };
        self.shares[agent.index()].labels.buses.push(label);
    }
}
