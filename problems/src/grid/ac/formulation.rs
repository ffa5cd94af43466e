//! The branch-flow model of a radial grid, as a [`Model`].
//!
//! A bus goes with its generators and the branch that feeds it. Where that branch comes from
//! another agent, both keep a copy of its MW, its MVAr and the squared voltage at which it starts,
//! and the agent nearer to the source owns three equalities that make the copies agree. Everything
//! else is a local constraint.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use uzawa_core::AgentId;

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

pub(super) struct Formulation<'a> {
    case: &'a Case,
    data: &'a Electrical,
    model: Model,
    shares: Vec<Share>,
    buses: HashMap<usize, Node>,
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
    ) -> Result<(Model, Vec<Share>), CaseError> {
        let (model, shares, buses) = Default::default();
        let mut this = Self { case, data, model, shares, buses };
        let counts = [case.buses.len(), case.generators.len(), case.branches.len()];
        for (name, buses) in groups {
            let agent = this.model.add_agent(name);
            this.shares.push(Share::default());
            this.shares[agent.index()].labels.counts = counts;
            for &bus in buses {
                this.add_bus(agent, bus, &network.generators[bus]);
            }
        }
        let sizes = sizes::guess(case, data, network, trees);
        for (bus, feed) in trees.islands.iter().flat_map(|island| trees.fed(island)) {
            this.add_branch(bus, feed, sizes[bus])?;
        }
        groups.iter().flat_map(|(_, buses)| buses).for_each(|&bus| this.add_balances(bus));
        Ok((this.model, this.shares))
    }

    fn variable(&mut self, agent: AgentId, name: String, bounds: Interval) -> Variable {
        let variable = self.model.add_variable(agent, name, range(bounds));
        self.shares[agent.index()].variables.push(variable);
        variable
    }

    fn squared_voltages(&self, bus: usize) -> Interval {
        let Interval { min, max } = self.data.buses[bus].voltage;
        Interval { min: min * min, max: max * max }
    }

    fn add_bus(&mut self, agent: AgentId, bus: usize, generators: &[usize]) {
        let own = &self.case.buses[bus];
        let name = format!("voltage_squared_{}", own.number);
        let voltage = self.variable(agent, name, self.squared_voltages(bus));
        let mut supply = [-own.shunt * voltage, self.data.buses[bus].shunt * voltage];
        for &index in generators {
            let outputs = self.add_generator(agent, index);
            supply.iter_mut().zip(outputs).for_each(|(supply, output)| *supply += output);
        }
        self.buses.insert(bus, Node { agent, voltage, supply });
    }

    fn add_generator(&mut self, agent: AgentId, index: usize) -> [Variable; 2] {
        let (unit, columns) = (&self.case.generators[index], &self.data.generators[index]);
        let row = index + 1;
        let parts = [(unit.limits, &unit.cost), (columns.limits, &columns.cost)];
        let outputs @ [mw, mvar] = [0, 1].map(|k| {
            let ((limits, cost), name) = (parts[k], format!("dispatch_{}_{row}", POWERS[k]));
            let output = self.variable(agent, name.clone(), limits);
            self.add_cost(output, &name, cost, limits);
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

    fn add_cost(&mut self, output: Variable, name: &str, cost: &Cost, limits: Interval) {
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
            let block = self.variable(agent, format!("{name}_segment_{number}"), bounds);
            self.model.add_cost(agent, slope * block);
            sum += block;
        }
        self.model.add_constraint(format!("segments of {name}"), (sum - output).equals(0.0));
    }

    fn add_branch(&mut self, bus: usize, feed: Feed, size: Size) -> Result<(), CaseError> {
        let (line, row) = (Line::new(self.case, self.data, feed), feed.branch + 1);
        let name = self.case.branch_label(feed.branch);
        let [(owner, near), (agent, far)] =
            [feed.parent, bus].map(|bus| (self.buses[&bus].agent, self.buses[&bus].voltage));

        let (flows, current) = self.bounds(&line, [feed.parent, bus]);
        let currents = Interval { min: 0.0, max: (current / size.flow).powi(2) };

        let mut powers =
            |agent| POWERS.map(|k| self.variable(agent, format!("flow_{k}_{row}"), flows));
        let [mw, mvar] = powers(agent);
        let sent = if owner == agent { [mw, mvar] } else { powers(owner) };
        let current = self.variable(agent, format!("current_squared_{row}"), currents);
        // It is in units of the flow that is expected, which mean nothing to a reader.
        self.model.hide(current);
        let mut start = near;
        if owner != agent {
            let copy = format!("start_voltage_squared_{row}");
            start = self.variable(agent, copy, self.squared_voltages(feed.parent));
            let ties = [
                ("power into", [sent[0], mw], size.flow, size.load),
                ("reactive power into", [sent[1], mvar], size.flow, size.load),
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
        self.add_angle_limits(feed.branch, &name, &line, &state)?;
        self.supply(feed.parent, sent.map(|power| -power));
        self.supply(bus, line.delivered(&state));

        let (index, state) = (feed.branch, variables.map(Variable::index));
        let label = BranchLabel { index, name, line, state, unit: size.flow, load: size.load };
        self.shares[agent.index()].labels.branches.push(label);
        Ok(())
    }

    /// The MW and MVAr that can enter a line between these buses, and its largest current. The cone
    /// and Ohm's law leave no current above (V + V′)/|z|, whatever the loads are.
    fn bounds(&self, line: &Line, buses: [usize; 2]) -> (Interval, f64) {
        let [near, far] = line.inside(&buses.map(|bus| self.squared_voltages(bus).max));
        let current = PADDING * (near.sqrt() + far.sqrt()) / line.impedance();
        let most = near.sqrt() * (current + line.charging.abs() * near.sqrt());
        let most = most.min(line.rating.unwrap_or(f64::INFINITY));
        (Interval { min: -most, max: most }, current)
    }

    /// Makes two copies agree. Both terms carry `offset`, so the row is judged against no less.
    fn tie(&mut self, name: String, [own, copy]: [Variable; 2], unit: f64, offset: f64) {
        let row = self.model.add_constraint(name, (own + offset).equals(0.0).shared());
        self.model.set_term(row, copy.agent(), -copy - offset);
        self.shares[own.agent().index()].row_scales.push(unit.recip());
    }

    /// Ohm's law, P² + Q² ≤ V²·I² in the impedance, and the rating at both ends.
    fn add_physics(&mut self, name: &str, line: &Line, state: &State<Expr>, unit: f64) {
        let law = line.voltage_residual(state).equals(0.0);
        self.model.add_constraint(format!("voltage drop along branch row {name}"), law);

        let [p, q] = line.series(state).map(|power| power * (2.0 / unit));
        let ([near, _], current) =
            (line.inside(&state.voltages), state.current.clone() / unit.powi(2));
        let cone = Constraint::second_order(near.clone() + current.clone(), [p, q, near - current]);
        self.model.add_constraint(format!("current in branch row {name}"), cone);

        let Some(rating) = line.rating else { return };
        let mut ends = [[state.mw.clone(), state.mvar.clone()], line.delivered(state)];
        ends.rotate_left(line.reversed.into());
        for (end, [p, q]) in ["first", "second"].into_iter().zip(ends) {
            let name = format!("rating of branch row {name} at its {end} bus");
            self.model.add_constraint(name, Constraint::second_order(rating, [p, q]));
        }
    }

    /// Each limit within a right angle is a half-plane for the line's [`turn`](Line::turn).
    fn add_angle_limits(
        &mut self,
        index: usize,
        name: &str,
        line: &Line,
        state: &State<Expr>,
    ) -> Result<(), CaseError> {
        let branch = &self.case.branches[index];
        let [real, imaginary] = line.turn(state);
        let imaginary = imaginary * if line.reversed { -1.0 } else { 1.0 };
        let Interval { min, max } = branch.angle_limits;
        for (side, word, limit) in [(-1.0, "angmin", min), (1.0, "angmax", max)] {
            let angle = side * (limit - branch.shift);
            if angle <= -90.0 {
                return Err(CaseError::new(format!(
                    "branch row {name} has {word} {limit}, which asks for 90° or more across its \
                     impedance; the AC model takes that angle to be less"
                )));
            }
            if angle < 90.0 {
                let (sin, cos) = angle.to_radians().sin_cos();
                let beyond = imaginary.clone() * (side * cos) - real.clone() * sin;
                self.model
                    .add_constraint(format!("{word} of branch row {name}"), beyond.at_most(0.0));
            }
        }
        Ok(())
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

fn range(bounds: Interval) -> RangeInclusive<f64> {
    bounds.min..=bounds.max
}
