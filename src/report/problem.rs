//! What a report shows of a model or a grid.

use uzawa_site::{
    row,
    sheet::{Bar, Cell, Section, Table, number},
    source::{Loaded, Point},
    text::{fixed, significant},
};

use super::{Network, Report};
use crate::grid::{AcResult, Case, GridResult};

/// A grid's answer, by the rows of its case.
struct Flows<'a> {
    dispatch: &'a [f64],
    prices: &'a [f64],
    flows: &'a [f64],
    congested: &'a [usize],
    ac: Option<&'a AcResult>,
}

impl Report<'_> {
    /// Adds a grid's dispatch and a map of its buses, or a model's answer and a map of its agents.
    #[doc(hidden)]
    #[must_use]
    pub fn problem(self, loaded: &Loaded) -> Self {
        let solution = self.solution;
        match loaded.source.point(solution) {
            Point::Dc(case, result) => self.grid(case, result.as_ref().map(Flows::dc)),
            Point::Ac(case, result) => self.grid(case, result.as_deref().map(Flows::ac)),
            Point::Model(model, answer) => {
                self.network(Network::of_agents(&loaded.problem, solution)).answer(model, &answer)
            }
        }
    }

    fn grid(mut self, case: &Case, flows: Option<Flows>) -> Self {
        let flows = flows.filter(|_| self.is_solved());
        self.answer.extend(flows.as_ref().map(|flows| flows.section(case)));
        self.network(buses(case, flows.as_ref()))
    }
}

impl<'a> Flows<'a> {
    fn dc(dc: &'a GridResult) -> Self {
        let (dispatch, flows, congested) = (dc.dispatch_mw(), dc.flow_mw(), dc.congested());
        Self { dispatch, prices: dc.lmp(), flows, congested, ac: None }
    }

    fn ac(ac: &'a AcResult) -> Self {
        let (dispatch, flows, congested) = (ac.dispatch_mw(), ac.flow_mw(), ac.congested());
        Self { dispatch, prices: ac.lmp(), flows, congested, ac: Some(ac) }
    }

    /// The bus that a branch's power leaves, the one that it enters, and the MW that leave.
    fn directed(&self, case: &Case, row: usize) -> (usize, usize, f64) {
        let (branch, flow) = (&case.branches()[row], self.flows[row]);
        match flow < 0.0 {
            true => {
                (branch.to(), branch.from(), self.ac.map_or(-flow, |ac| ac.reverse_flow_mw()[row]))
            }
            false => (branch.from(), branch.to(), flow),
        }
    }

    fn voltage(&self, bus: usize) -> Option<f64> {
        Some(self.ac?.voltage_pu()[bus]).filter(|&voltage| voltage > 0.0)
    }

    fn section(&self, case: &Case) -> Section {
        let bus = |row: usize| case.buses()[row].number();
        let mut units = Vec::from_iter(case.generators().iter().zip(self.dispatch).enumerate());
        units.retain(|(_, (unit, _))| unit.in_service());
        units.sort_by(|a, b| b.1.1.abs().total_cmp(&a.1.1.abs()));
        let total: f64 = units.iter().map(|(_, (_, mw))| **mw).sum();
        let dispatch = units.into_iter().map(|(row, (unit, &mw))| {
            let name = format!("{} at bus {}", row + 1, bus(unit.bus()));
            let bar = Bar { used: Some(mw), allowed: Some(unit.max_mw()), ..Bar::default() };
            let mvar = self.ac.map(|ac| ac.dispatch_mvar()[row]);
            row![name, Cell::Bar(bar), mw, mvar, unit.min_mw(), unit.max_mw()]
        });
        let congested = self.congested.iter().map(|&row| {
            let (from, to, mw) = self.directed(case, row);
            let mva = self.ac.map(|ac| {
                let reverse = ac.reverse_flow_mw()[row].hypot(ac.reverse_flow_mvar()[row]);
                reverse.max(ac.flow_mw()[row].hypot(ac.flow_mvar()[row]))
            });
            let name = format!("{} → {}, row {}", bus(from), bus(to), row + 1);
            let gap = self.prices[to] - self.prices[from];
            row![name, mw, mva, case.branches()[row].rating_mw(), gap]
        });
        let mut voltages = Vec::from_iter(
            (0..self.prices.len()).filter_map(|row| Some((row, self.voltage(row)?))),
        );
        voltages.sort_by(|a, b| a.1.total_cmp(&b.1));
        let voltages = voltages.into_iter().map(|(row, pu)| row![format!("bus {}", bus(row)), pu]);
        let gap = self.ac.and_then(AcResult::largest_gap);
        let gap =
            gap.map(|(row, mva)| format!("{} MVA, on branch row {}", number(mva, 2), row + 1));
        Section::new("Dispatch")
            .facts([
                ("Generation", Some(format!("{} MW", number(total, 6)))),
                ("Losses", self.ac.map(losses)),
                ("Lowest voltage", self.ac.and_then(lowest_voltage)),
                ("Relaxation", self.ac.map(|_| "Exact".into())),
                ("Largest gap", gap),
            ])
            .tables([
                Table::new("Output", &["Generator", "", "MW", "MVAr", "Min", "Max"], dispatch),
                Table::new(
                    "Congested branches",
                    &["From bus → to", "MW", "MVA", "Rating", "Price gap"],
                    congested,
                ),
                Table::new("Voltages, lowest first", &["Bus", "p.u."], voltages),
            ])
    }
}

/// The buses and branches in service, however they were divided among agents.
fn buses(case: &Case, flows: Option<&Flows>) -> Network {
    let mut network = Network { is_grid: true, ..Network::new("$/MWh") };
    let nodes = Vec::from_iter(case.buses().iter().enumerate().map(|(row, bus)| {
        let live = flows.filter(|flows| flows.ac.is_none() || flows.voltage(row).is_some());
        let name = bus.in_service().then(|| format!("bus {}", bus.number()))?;
        let node = network.node(name, live.map(|flows| flows.prices[row]));
        network.nodes[node.0].voltage = live.and_then(|flows| flows.voltage(row));
        Some(node)
    }));
    for (row, branch) in case.branches().iter().enumerate().filter(|(_, b)| b.in_service()) {
        let congested = flows.filter(|flows| flows.congested.binary_search(&row).is_ok());
        let flow = congested.map(|flows| flows.directed(case, row));
        let (from, to) = flow.map_or((branch.from(), branch.to()), |(from, to, _)| (from, to));
        match (nodes[from].zip(nodes[to]), flow) {
            (Some((a, b)), Some((.., mw))) => network.congested_link(a, b, number(mw, 5) + " MW"),
            (Some((a, b)), None) => network.link(a, b),
            (None, _) => {}
        }
    }
    network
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
