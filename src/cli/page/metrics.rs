//! A node's counters and limits, in the Prometheus text format.

use std::fmt::Write as _;

use uzawa::{AgentMetrics, HolderState, Limit};

use super::node::{self, Node};

/// A series for each agent: its name, its type, its help and its value.
type Series = (&'static str, &'static str, &'static str, fn(&AgentMetrics) -> f64);

const PER_AGENT: [Series; 6] = [
    ("updates_total", "counter", "Updates made.", |a| a.updates() as f64),
    ("holds_total", "counter", "Turns in which the bound Q held the agent.", |a| a.holds() as f64),
    ("messages_total", "counter", "Messages sent.", |a| a.messages() as f64),
    ("restarts_total", "counter", "Restarts after a fault.", |a| a.restarts() as f64),
    ("staleness_mean", "gauge", "Mean age in stamps of the oldest value read.", |a| {
        a.mean_staleness()
    }),
    ("staleness_max", "gauge", "Greatest age in stamps of a value read.", |a| {
        a.max_staleness() as f64
    }),
];

/// A gauge for each guarded limit: its name, its help and its value, given the limit's sign.
type Gauge = (&'static str, &'static str, fn(&Limit, f64) -> Option<f64>);

const PER_LIMIT: [Gauge; 5] = [
    ("limit", "The right side of a guarded constraint.", |l, sign| Some(sign * l.limit())),
    ("limit_counted", "What its owner counts against it.", |l, sign| Some(sign * l.counted())),
    ("limit_used", "What its holders last said they use.", |l, sign| Some(sign * node::used(l)?)),
    ("limit_at_risk", "1 while it cannot be promised.", |l, _| Some(l.risk().is_some().into())),
    ("limit_over", "1 while more is counted than it allows.", |l, _| Some(l.is_over().into())),
];

const STATES: [HolderState; 6] = [
    HolderState::Present,
    HolderState::Late,
    HolderState::Silent,
    HolderState::Lapsed,
    HolderState::Unheard,
    HolderState::Recalled,
];

pub fn text(source: &Node) -> String {
    let (node, metrics, limits) =
        (label(&source.name), source.handle.metrics(), source.handle.limits());
    let mut page = String::new();
    let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
        let _ = writeln!(page, "# HELP uzawa_{name} {help}\n# TYPE uzawa_{name} {kind}");
        for (labels, value) in samples {
            let value = (value + 0.0).to_string().replace("inf", "Inf");
            let _ = writeln!(page, "uzawa_{name}{{node=\"{node}\"{labels}}} {value}");
        }
    };
    for (name, kind, help, value) in PER_AGENT {
        let sample = |agent: &AgentMetrics| {
            (format!(",id=\"{}\",agent=\"{}\"", agent.id(), label(agent.name())), value(agent))
        };
        family(name, kind, help, metrics.agents().iter().map(sample).collect());
    }
    let whole = |value: Option<f64>| Vec::from_iter(value.map(|value| (String::new(), value)));
    let (drops, reconnects) = (metrics.dropped() as f64, metrics.reconnects() as f64);
    family(
        "residual",
        "gauge",
        "Of the newest check; 1 or less passes.",
        whole(metrics.residual()),
    );
    family("drops_total", "counter", "Messages and connections refused.", whole(Some(drops)));
    family("reconnects_total", "counter", "Connections made again.", whole(Some(reconnects)));
    if let Some(step) = source.handle.step() {
        family("step", "gauge", "The step of the node's data.", whole(Some(step as f64)));
    }
    if !limits.is_empty() {
        let named = |limit: &Limit| format!(",constraint=\"{}\"", label(limit.name()));
        for (name, help, value) in PER_LIMIT {
            let sample = |limit| Some((named(limit), value(limit, source.sign(limit))?));
            family(name, "gauge", help, limits.iter().filter_map(sample).collect());
        }
        let holders = limits.iter().flat_map(|limit| {
            STATES.map(|state| {
                let count = limit.holders().iter().filter(|holder| holder.state() == state).count();
                (format!("{},state=\"{state}\"", named(limit)), count as f64)
            })
        });
        family("limit_holders", "gauge", "Its holders in each state.", holders.collect());
    }
    page
}

/// A label's value. The format has three escapes, and none for the other control characters.
fn label(text: &str) -> String {
    let escaped = text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    escaped.replace(char::is_control, "\u{fffd}")
}
