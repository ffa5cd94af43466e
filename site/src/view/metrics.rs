//! A node's counters and limits, in the Prometheus text format.

use prometheus::{
    TextEncoder,
    proto::{self, LabelPair, Metric, MetricFamily, MetricType},
};
use uzawa_core::{AgentMetrics, HolderState, Limit};

use super::{Snapshot, snapshot::used};

/// A series for each agent: its name, its help and its value.
type Series = (&'static str, &'static str, fn(&AgentMetrics) -> f64);

const PER_AGENT: [Series; 6] = [
    ("updates_total", "Updates made.", |a| a.updates() as f64),
    ("holds_total", "Turns in which the bound Q held the agent.", |a| a.holds() as f64),
    ("messages_total", "Messages sent.", |a| a.messages() as f64),
    ("restarts_total", "Restarts after a fault.", |a| a.restarts() as f64),
    ("staleness_mean", "Mean age in stamps of the oldest value read.", |a| a.mean_staleness()),
    ("staleness_max", "Greatest age in stamps of a value read.", |a| a.max_staleness() as f64),
];

/// A gauge for each guarded limit: its name, its help and its value, given the limit's sign.
type Gauge = (&'static str, &'static str, fn(&Limit, f64) -> Option<f64>);

const PER_LIMIT: [Gauge; 5] = [
    ("limit", "The right side of a guarded constraint.", |l, sign| Some(sign * l.limit())),
    ("limit_counted", "What its owner counts against it.", |l, sign| Some(sign * l.counted())),
    ("limit_used", "What its holders last said they use.", |l, sign| Some(sign * used(l)?)),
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

/// A value, with its labels other than `node`.
type Sample = (Vec<(&'static str, String)>, f64);

pub fn text(now: &Snapshot) -> prometheus::Result<String> {
    let (metrics, limits, mut families) = (now.solution.metrics(), &now.limits, Vec::new());
    let mut add =
        |name, help, samples| families.extend(family(now.names.node(), name, help, samples));
    for (name, help, value) in PER_AGENT {
        let sample = |a: &AgentMetrics| {
            (vec![("id", a.id().to_string()), ("agent", a.name().into())], value(a))
        };
        add(name, help, metrics.agents().iter().map(sample).collect());
    }
    for (name, help, value) in [
        ("residual", "Of the newest check; 1 or less passes.", metrics.residual()),
        ("drops_total", "Messages and connections refused.", Some(metrics.dropped() as f64)),
        ("reconnects_total", "Connections made again.", Some(metrics.reconnects() as f64)),
        ("step", "The step of the node's data.", now.step.map(|step| step as f64)),
    ] {
        add(name, help, Vec::from_iter(value.map(|value| (Vec::new(), value))));
    }
    let named = |limit: &Limit| ("constraint", limit.name().to_owned());
    for (name, help, value) in PER_LIMIT {
        let sample = |limit| Some((vec![named(limit)], value(limit, now.names.sign(limit))?));
        add(name, help, limits.iter().filter_map(sample).collect());
    }
    let holders = limits.iter().flat_map(|limit| {
        STATES.map(|state| {
            let count = limit.holders().iter().filter(|holder| holder.state() == state).count();
            (vec![named(limit), ("state", state.to_string())], count as f64)
        })
    });
    add("limit_holders", "Its holders in each state.", holders.collect());
    TextEncoder::new().encode_to_string(&families)
}

/// A counter if its name ends in `_total`, and else a gauge. It is left out if it has no samples.
fn family(node: &str, name: &str, help: &str, samples: Vec<Sample>) -> Option<MetricFamily> {
    let label = |(name, value): (&str, String)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.into());
        // The format has no escape for any other control character.
        pair.set_value(value.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}"));
        pair
    };
    let metric = |(labels, value): Sample| {
        let mut metric = Metric::from_label(
            [("node", node.into())].into_iter().chain(labels).map(label).collect(),
        );
        let (mut counter, mut gauge) = (proto::Counter::default(), proto::Gauge::default());
        counter.set_value(value);
        gauge.set_value(value + 0.0);
        metric.set_counter(counter);
        metric.set_gauge(gauge);
        metric
    };
    let mut family = MetricFamily::default();
    family.set_name(format!("uzawa_{name}"));
    family.set_help(help.into());
    family.set_field_type(if name.ends_with("_total") {
        MetricType::COUNTER
    } else {
        MetricType::GAUGE
    });
    family.set_metric(samples.into_iter().map(metric).collect());
    (!family.get_metric().is_empty()).then_some(family)
}
