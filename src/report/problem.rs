//! What a report shows of a model or a grid.

use uzawa_site::{
    source::{Loaded, Point},
    text::{fixed, significant},
};

use super::{Network, Report};
use crate::{
    Status,
    grid::{AcResult, Case, GridResult},
};

impl Report<'_> {
    /// Adds a map of buses for a grid, and otherwise a map of agents and the answer by name.
    #[doc(hidden)]
    #[must_use]
    pub fn problem(self, loaded: &Loaded) -> Self {
        let solution = self.solution;
        match loaded.source.point(solution) {
            Point::Dc(case, result) => self.network(dc_network(case, result)),
            Point::Ac(case, result) => {
                add_ac(self, case, result.filter(|_| solution.status() == Status::Solved))
            }
            Point::Model(model, answer) => {
                self.network(Network::of_agents(&loaded.problem, solution)).answer(model, &answer)
            }
        }
    }
}

/// The buses and branches in service, however they were divided among agents.
fn dc_network(case: &Case, result: Option<GridResult>) -> Network {
    let mut network = Network::new("$/MWh");
    let nodes: Vec<_> = (case.buses().iter().enumerate())
        .map(|(row, bus)| {
            let price = result.as_ref().map(|result| result.lmp()[row]);
            bus.in_service().then(|| network.node(format!("bus {}", bus.number()), price))
        })
        .collect();
    for (row, branch) in case.branches().iter().enumerate().filter(|(_, b)| b.in_service()) {
        let Some((a, b)) = nodes[branch.from()].zip(nodes[branch.to()]) else { continue };
        match result.as_ref().filter(|result| result.congested().binary_search(&row).is_ok()) {
            Some(result) => {
                network.congested_link(a, b, fixed(result.flow_mw()[row].abs(), 1) + " MW");
            }
            None => network.link(a, b),
        }
    }
    network
}

/// Adds the main figures, and a map of the buses with their voltages and prices.
fn add_ac<'a>(mut report: Report<'a>, case: &Case, result: Option<Box<AcResult>>) -> Report<'a> {
    if let Some(result) = &result {
        report = report.figure("Relaxation", "Exact").figure("Losses", losses(result));
        if let Some((index, mva)) = result.largest_gap() {
            let gap = format!("{} MVA, on branch row {}", significant(mva, 2), index + 1);
            report = report.figure("Largest gap", gap);
        }
        report = report.figure("Lowest voltage", lowest_voltage(result).unwrap_or_default());
    }
    let mut network = Network::new("$/MWh");
    let mut node = |row: usize| {
        let name = format!("bus {}", case.buses()[row].number());
        match result.as_ref().filter(|result| result.voltage_pu()[row] > 0.0) {
            Some(result) => {
                let voltage = fixed(result.voltage_pu()[row], 3);
                network.node(format!("{name}, {voltage} p.u."), Some(result.lmp()[row]))
            }
            None => network.node(name, None),
        }
    };
    let buses = case.buses().iter().enumerate();
    let nodes: Vec<_> = buses.map(|(row, bus)| bus.in_service().then(|| node(row))).collect();
    for (row, branch) in case.branches().iter().enumerate().filter(|(_, b)| b.in_service()) {
        let Some((a, b)) = nodes[branch.from()].zip(nodes[branch.to()]) else { continue };
        if result.as_ref().is_some_and(|result| result.congested().binary_search(&row).is_ok()) {
            network.congested_link(a, b, rating(case, row) + " MVA");
        } else {
            network.link(a, b);
        }
    }
    report.network(network)
}

pub fn rating(case: &Case, row: usize) -> String {
    significant(case.branches()[row].rating_mw().unwrap_or(f64::INFINITY), 4)
}

pub fn losses(result: &AcResult) -> String {
    format!("{} kW", significant(1e3 * result.losses_mw(), 5))
}

pub fn lowest_voltage(result: &AcResult) -> Option<String> {
    let (index, voltage) = result.lowest_voltage()?;
    Some(format!("{} p.u., at bus {}", fixed(voltage, 4), result.bus_numbers()[index]))
}
