//! Updates and staleness, agent by agent.

use uzawa_site::{
    row,
    sheet::{Bar, Cell, Chart, Section, Table},
};

use crate::{AgentMetrics, Metrics};

/// More agents than this get ranked curves, and the stalest come first in their table.
const FEW: usize = 30;
const COLUMNS: [&str; 8] =
    ["Agent", "Updates", "", "Mean staleness", "Greatest", "Holds", "Dropped", "Restarts"];

pub fn section(metrics: &Metrics) -> Section {
    let mut all = Vec::from_iter(metrics.agents());
    let mut section = Section::new("Agents").intro(
        "Staleness is the age, in stamps, of the oldest value that an update read. \
         An agent holds when that age would pass the bound Q.",
    );
    if all.len() > FEW {
        all.sort_by(|a, b| b.mean_staleness().total_cmp(&a.mean_staleness()));
        let list = |value: fn(&AgentMetrics) -> f64| all.iter().map(|&one| value(one)).collect();
        let greatest = ("greatest", list(|agent| agent.max_staleness() as f64));
        section = section.charts([
            Chart::ranked("Updates", [("updates", list(|agent| agent.updates() as f64))]),
            Chart::ranked("Staleness", [("mean", list(AgentMetrics::mean_staleness)), greatest]),
        ]);
    }
    let rows = all.iter().map(|agent| {
        let (updates, mean) =
            (agent.updates() as f64, (agent.mean_staleness() * 1e2).round() / 1e2);
        let bar = Cell::Bar(Bar { used: Some(updates), ..Bar::default() });
        let [greatest, holds] = [agent.max_staleness() as f64, agent.holds() as f64];
        let [dropped, restarts] = [agent.dropped() as f64, agent.restarts() as f64];
        row![agent.name(), updates, bar, mean, greatest, holds, dropped, restarts]
    });
    section.tables([Table::new("", &COLUMNS, rows)])
}
