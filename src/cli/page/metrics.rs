//! A node's counters, in the Prometheus text format.

use std::fmt::Write as _;

use uzawa::{AgentMetrics, Metrics};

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

/// A node's name needs no escaping.
pub fn text(node: &str, metrics: &Metrics) -> String {
    let mut page = String::new();
    let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
        let _ = writeln!(page, "# HELP uzawa_{name} {help}\n# TYPE uzawa_{name} {kind}");
        for (labels, value) in samples {
            let value = value.to_string().replace("inf", "Inf");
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
    page
}

/// A label's value. The format has three escapes, and none for the other control characters.
fn label(text: &str) -> String {
    let escaped = text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    escaped.replace(char::is_control, "\u{fffd}")
}
