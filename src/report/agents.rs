//! Updates and staleness, agent by agent.

use maud::{Markup, html};

use super::plot::{Axis, Plot, Series, extent, number};
use crate::{AgentMetrics, Metrics};

/// Up to this many agents fit in one table. More get ranked curves and a table of the worst.
const FEW: usize = 30;
const WORST: usize = 10;
const MOST_LISTED: usize = 10_000;

pub fn section(metrics: &Metrics) -> Markup {
    let all: Vec<&AgentMetrics> = metrics.agents().iter().collect();
    let scale = (
        extent(all.iter().map(|agent| agent.updates() as f64)).1,
        extent(all.iter().map(|agent| agent.mean_staleness())).1,
    );
    let mut stalest = all.clone();
    stalest.sort_by(|a, b| b.mean_staleness().total_cmp(&a.mean_staleness()));
    html! {
        h2 { "Agents" }
        p {
            "Staleness is the age, in stamps, of the oldest value that an update read. "
            "An agent holds when that age would pass the bound Q."
        }
        @if all.len() <= FEW {
            (table(&all, scale))
        } @else {
            div.row {
                figure {
                    figcaption { "Updates" }
                    (ranked(&[curve("first", &all, |agent| agent.updates() as f64)]))
                }
                figure {
                    figcaption { "Staleness" span.first { "mean" } span.second { "greatest" } }
                    (ranked(&[
                        curve("second", &all, |agent| agent.max_staleness() as f64),
                        curve("first", &all, AgentMetrics::mean_staleness),
                    ]))
                }
            }
            h3 { "The " (WORST) " agents with the stalest values" }
            (table(&stalest[..WORST], scale))
            @if all.len() <= MOST_LISTED {
                details { summary { "All " (all.len()) " agents" } (table(&all, scale)) }
            }
        }
    }
}

/// The agents' values from the greatest to the least.
fn curve(
    class: &'static str,
    agents: &[&AgentMetrics],
    value: impl Fn(&AgentMetrics) -> f64,
) -> Series {
    let mut values: Vec<f64> = agents.iter().map(|agent| value(agent)).collect();
    values.sort_by(|a, b| b.total_cmp(a));
    Series { class, points: (1..).map(f64::from).zip(values).collect() }
}

fn ranked(series: &[Series]) -> Markup {
    let points = || series.iter().flat_map(|series| &series.points);
    let x = Axis::linear(points().map(|point| point.0).chain([0.0]));
    let y = Axis::linear(points().map(|point| point.1).chain([0.0])).rounded();
    Plot { size: (528.0, 230.0), x, y, x_label: "agents, ranked", series, goal: None }.svg()
}

/// A table whose bars are full at `scale`, which gives updates and staleness.
fn table(agents: &[&AgentMetrics], scale: (f64, f64)) -> Markup {
    let count = |value: f64| number(value, 12);
    let bar = |value: f64, full: f64, text: String| {
        let share = if full > 0.0 { 100.0 * value / full } else { 0.0 };
        html! { td { (text) } td.bar style=(format!("--share:{share:.0}%")) {} }
    };
    html! {
        table {
            tr {
                th { "Agent" } th { "Updates" } th {} th { "Mean staleness" } th {}
                th { "Greatest" }
                th { "Holds" } th { "Dropped" } th { "Restarts" }
            }
            @for agent in agents {
                @let (updates, staleness) = (agent.updates() as f64, agent.mean_staleness());
                tr {
                    td { (agent.name()) }
                    (bar(updates, scale.0, count(updates)))
                    (bar(staleness, scale.1, format!("{staleness:.2}")))
                    td { (agent.max_staleness()) }
                    td { (count(agent.holds() as f64)) }
                    td { (count(agent.dropped() as f64)) }
                    td { (agent.restarts()) }
                }
            }
        }
    }
}
