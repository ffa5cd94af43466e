//! A solution in the feeder's terms.

use std::collections::HashMap;

use uzawa_core::{Solution, Status};

use super::agent::AcAgent;
use super::labels::{BranchLabel, EXACT, Labels};
use crate::grid::explain::list;

/// A flow within this share of its rating counts as being at it.
const AT_RATING: f64 = 1e-4;

/// Dispatch, voltages, flows and prices, by the indices of the [`Case`](crate::grid::Case).
/// Equipment that is out of service, or not energised, has 0.
///
/// Unless the run is solved, these are not the figures of any real grid.
#[derive(Clone, Debug, PartialEq)]
pub struct AcResult {
    cost: f64,
    solved: bool,
    numbers: Vec<u64>,
    voltages: Vec<f64>,
    pub(super) angles: Vec<f64>,
    /// Each pair is of MW and of MVAr.
    prices: [Vec<f64>; 2],
    dispatch: [Vec<f64>; 2],
    from_flows: [Vec<f64>; 2],
    to_flows: [Vec<f64>; 2],
    /// For each branch, how far the angle falls across its impedance, away from the source.
    pub(super) turns: Vec<f64>,
    gaps: Vec<f64>,
    losses: f64,
    congested: Vec<usize>,
    capped: Vec<usize>,
    lowest: Option<usize>,
    /// The branch with the largest gap, and its name.
    loosest: Option<(usize, String)>,
    inexact: usize,
}

impl AcResult {
    /// What the `agents` of one process hold of `solution`. The rows of other agents are NaN, and so
    /// are all angles. Totals, extremes and exactness are those of these agents, but the cost is
    /// that of the whole grid.
    ///
    /// There is none before a check has finished, or if the solution is not of these agents.
    pub fn of_agents<'a>(
        agents: impl IntoIterator<Item = &'a AcAgent>,
        solution: &Solution,
    ) -> Option<Self> {
        Self::gather(agents, solution, f64::NAN)
    }

    /// The same, with `blank` in the other rows.
    pub(super) fn gather<'a>(
        agents: impl IntoIterator<Item = &'a AcAgent>,
        solution: &Solution,
        blank: f64,
    ) -> Option<Self> {
        let mut agents = agents.into_iter().peekable();
        let (counts, solved) =
            (agents.peek()?.labels().counts, solution.status() == Status::Solved);
        let mut result = Self::blank(counts, blank, solution.objective()?, solved);
        for agent in agents {
            let own = solution.agent(agent.id()).filter(|own| own.name() == agent.name())?;
            if agent.labels().counts != counts || !agent.labels().fit(own.x().len()) {
                return None;
            }
            let prices: HashMap<_, _> = agent.data().prices(own).into_iter().collect();
            result.add(agent.labels(), own.x(), |name| prices.get(name).copied())?;
        }
        Some(result)
    }

    pub(super) fn blank(counts: [usize; 3], blank: f64, cost: f64, solved: bool) -> Self {
        let [buses, generators, branches] = counts.map(|count| vec![blank; count]);
        let pair = |rows: &Vec<f64>| [rows.clone(), rows.clone()];
        Self {
            cost,
            solved,
            numbers: vec![0; buses.len()],
            prices: pair(&buses),
            voltages: buses.clone(),
            angles: buses,
            dispatch: pair(&generators),
            from_flows: pair(&branches),
            to_flows: pair(&branches),
            turns: branches.clone(),
            gaps: branches,
            losses: 0.0,
            congested: Vec::new(),
            capped: Vec::new(),
            lowest: None,
            loosest: None,
            inexact: 0,
        }
    }

    /// Takes in one agent's point, and the `price` of its constraints by name.
    pub(super) fn add(
        &mut self,
        labels: &Labels,
        x: &[f64],
        price: impl Fn(&str) -> Option<f64>,
    ) -> Option<()> {
        for bus in &labels.buses {
            let voltage = x[bus.voltage].max(0.0).sqrt();
            (self.numbers[bus.index], self.voltages[bus.index]) = (bus.number, voltage);
            if self.lowest.is_none_or(|lowest| voltage < self.voltages[lowest]) {
                self.lowest = Some(bus.index);
            }
            for (prices, balance) in self.prices.iter_mut().zip(&bus.balances) {
                prices[bus.index] = 0.0 - price(balance)?;
            }
        }
        for unit in &labels.generators {
            for (dispatch, output) in self.dispatch.iter_mut().zip(unit.outputs) {
                dispatch[unit.index] = x[output];
            }
        }
        for cap in labels.caps.iter().filter(|cap| cap.binds(x)) {
            self.capped.insert(self.capped.partition_point(|&at| at < cap.index), cap.index);
        }
        labels.branches.iter().for_each(|branch| self.add_branch(branch, x));
        Some(())
    }

    fn add_branch(&mut self, label: &BranchLabel, x: &[f64]) {
        let BranchLabel { index, line, .. } = *label;
        let state = label.state_at(x);
        let mut ends = [[state.mw, state.mvar], line.delivered(&state).map(|power| 0.0 - power)];
        ends.rotate_left(line.reversed.into());
        let flows = self.from_flows.iter_mut().chain(&mut self.to_flows);
        flows.zip(ends.as_flattened()).for_each(|(flows, power)| flows[index] = *power);
        let [real, imaginary] = line.turn(&state);
        self.turns[index] = imaginary.atan2(real).to_degrees();
        self.losses += line.resistance * state.current;

        let [near, far] = match line.rates_current {
            true => line.end_currents(&state).map(f64::sqrt),
            false => ends.map(|[p, q]| p.hypot(q)),
        };
        let flow = near.max(far);
        if line.rating.is_some_and(|rating| flow >= (1.0 - AT_RATING) * rating) {
            self.congested.insert(self.congested.partition_point(|&at| at < index), index);
        }
        let gap = line.gap(&state);
        self.gaps[index] = gap;
        self.inexact += usize::from(label.looseness(x) > EXACT);
        if self.largest_gap().is_none_or(|(_, largest)| gap > largest) {
            self.loosest = Some((index, label.name.clone()));
        }
    }

    /// Whether the relaxation was solved, and its answer meets the AC equations of every branch.
    /// That holds whenever the agents end `solved`, but not for every central solve.
    pub fn is_exact(&self) -> bool {
        self.solved && self.inexact == 0
    }

    /// A sentence for the user: whether the relaxation is exact, with its largest gap and where
    /// that is, and what follows if it is not.
    pub fn exactness(&self) -> String {
        let gap = self.loosest.as_ref().map_or("there is no branch".into(), |(index, name)| {
            format!("the largest gap is {:.1e} MVA, on branch row {name}", self.gaps[*index])
        });
        match (self.solved, self.inexact) {
            (false, _) => "the relaxation is not solved, so the flows are not physical".into(),
            (true, 0) => format!("the relaxation is exact: {gap}"),
            (true, _) => format!(
                "the relaxation is not exact, so the cost is only a lower bound and the flows are \
                 not physical: {gap}"
            ),
        }
    }

    /// The indices of the buses whose linearised voltage is at its cap, rising. If there is none,
    /// an exact answer is the global optimum of the AC problem. Otherwise it is the optimum under
    /// those caps, and so is the lower bound.
    pub fn capped(&self) -> &[usize] {
        &self.capped
    }

    /// A sentence for the user, if some bus is [`capped`](Self::capped).
    pub fn cap_note(&self) -> Option<String> {
        let buses = list("bus", "buses", &self.capped, |bus| self.numbers[bus].to_string());
        (!self.capped.is_empty()).then(|| {
            format!(
                "the cap on the linearised voltage binds at {buses}, so the cost and its bound \
                 are those under that cap, and a dispatch nearer to Vmax may cost less"
            )
        })
    }

    /// For each branch, the MVA that it consumes beyond what its flow and voltage explain.
    pub fn gap_mva(&self) -> &[f64] {
        &self.gaps
    }

    /// The index of the branch with the largest [gap](Self::gap_mva), and that gap.
    pub fn largest_gap(&self) -> Option<(usize, f64)> {
        self.loosest.as_ref().map(|&(index, _)| (index, self.gaps[index]))
    }

    /// The cost of the dispatch, in $/h.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// What all branches lose. Shunts count as load.
    pub fn losses_mw(&self) -> f64 {
        self.losses
    }

    /// The output of each generator.
    pub fn dispatch_mw(&self) -> &[f64] {
        &self.dispatch[0]
    }

    /// The reactive output of each generator.
    pub fn dispatch_mvar(&self) -> &[f64] {
        &self.dispatch[1]
    }

    /// The number of each bus that has a voltage here, and else 0.
    pub fn bus_numbers(&self) -> &[u64] {
        &self.numbers
    }

    /// The magnitude of the voltage at each bus.
    pub fn voltage_pu(&self) -> &[f64] {
        &self.voltages
    }

    /// The index of the energised bus with the lowest voltage, and that voltage.
    pub fn lowest_voltage(&self) -> Option<(usize, f64)> {
        self.lowest.map(|index| (index, self.voltages[index]))
    }

    /// The angle of the voltage at each bus. An island's source has its Va if it is of type 3, and
    /// else 0.
    pub fn angles_deg(&self) -> &[f64] {
        &self.angles
    }

    /// The cost of one more MW of load at each bus, in $/MWh.
    pub fn lmp(&self) -> &[f64] {
        &self.prices[0]
    }

    /// The cost of one more MVAr of load at each bus, in $/MVArh.
    pub fn reactive_lmp(&self) -> &[f64] {
        &self.prices[1]
    }

    /// The power that enters each branch at its first bus.
    pub fn flow_mw(&self) -> &[f64] {
        &self.from_flows[0]
    }

    /// The reactive power that enters each branch at its first bus.
    pub fn flow_mvar(&self) -> &[f64] {
        &self.from_flows[1]
    }

    /// The power that enters each branch at its second bus. With [`flow_mw`](Self::flow_mw) it
    /// adds up to the branch's loss.
    pub fn reverse_flow_mw(&self) -> &[f64] {
        &self.to_flows[0]
    }

    /// The reactive power that enters each branch at its second bus.
    pub fn reverse_flow_mvar(&self) -> &[f64] {
        &self.to_flows[1]
    }

    /// The indices of the branches that are at their rating at either end, rising.
    pub fn congested(&self) -> &[usize] {
        &self.congested
    }
}
