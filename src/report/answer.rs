//! A model's answer: what binds, and loads, prices and schedules over time.

use std::collections::{BTreeSet, HashMap, HashSet};

use maud::{Markup, html};

use super::{
    binding::{self, Binding},
    chart::{self, Chart},
    plot::{extent, number},
    series::{self, Group},
};
use crate::{Answer, ConstraintResult, Model, Status};
use uzawa_core::NO_LIMIT;

const MOST_LOADS: usize = 5;
const MOST_SCHEDULES: usize = 24;
/// A table shows this many rows at once, and has up to `MOST_LISTED` behind a click.
const SHOWN: usize = 10;
const MOST_LISTED: usize = 2000;
/// A series whose values are all below this share of the largest of any is drawn as none.
const NOISE: f64 = 1e-9;

/// A named series, by rising index.
type Line = (String, Vec<(u32, f64)>);

pub fn sections(model: &Model, answer: &Answer, agents: &HashSet<&str>) -> Markup {
    let results = model.constraint_results(answer);
    html! {
        @if answer.status() == Status::Solved {
            (binding_section(&results))
            (shared_section(&results))
            (variables_section(answer, agents))
        }
    }
}

fn binding_section(results: &[ConstraintResult]) -> Markup {
    let list = |title: &str, shared: bool| {
        let rows = binding::list(results, shared);
        let series = rows.iter().any(|row| !row.places.is_empty());
        let header: &[&str] = if series {
            &["Constraint", "At k", "Highest price"]
        } else {
            &["Constraint", "Price"]
        };
        let cells = |row: Binding| {
            html! { td { (row.name) } @if series { td { (row.places) } } td { (number(row.price, 4)) } }
        };
        table(title, header, rows.into_iter().map(cells).collect())
    };
    let inequalities = results.iter().filter(|result| !result.is_equality()).count();
    let count = |count: usize| number(count as f64, 12);
    html! {
        @if inequalities > 0 {
            h2 { "Binding constraints" }
            p {
                "Inequalities that bind: " (count(results.iter().filter(|r| r.is_binding()).count()))
                " of " (count(inequalities)) ". A price is the cost saved by relaxing one by a unit."
            }
            div.charts.wide { (list("Shared", true)) (list("Local to one agent", false)) }
        }
    }
}

fn shared_section(results: &[ConstraintResult]) -> Markup {
    let shared = results.iter().filter(|result| result.is_shared());
    let (mut groups, single) =
        over_time(series::group(shared.map(|result| (result.name(), result))));
    let line = |group: &Group<&ConstraintResult>,
                name: &str,
                value: fn(&ConstraintResult) -> f64| {
        (name.to_owned(), Vec::from_iter(group.items.iter().map(|&(k, result)| (k, value(result)))))
    };
    let prices = groups.iter().map(|group| line(group, &group.stem, ConstraintResult::price));
    let mut charts =
        Vec::from_iter((!groups.is_empty()).then(|| drawn("Prices", prices.collect())));

    groups.retain(|group| group.items.iter().all(|(_, r)| !r.is_equality() && r.left().is_some()));
    let dearest =
        |group: &Group<&ConstraintResult>| extent(group.items.iter().map(|i| i.1.price())).1;
    groups.sort_by(|a, b| dearest(b).total_cmp(&dearest(a)));
    for group in groups.iter().take(MOST_LOADS) {
        let load = line(group, "sum of terms", |result| result.left().unwrap_or(f64::NAN));
        let rights = group.items.iter().map(|(_, result)| limit(result).unwrap_or(f64::NAN));
        let (chart, is_whole) = (drawn(&group.name, vec![load]), !rights.clone().any(f64::is_nan));
        charts.push(match extent(rights.clone()) {
            (low, high) if low == high && is_whole => chart.limit("limit", low),
            _ => chart.limit_series("limit", rights),
        });
    }
    let cells = |(_, result): (u32, &ConstraintResult)| {
        html! {
            td { (result.name()) }
            td { @if let Some(left) = result.left() { (number(left, 5)) } }
            td { (limit(result).map_or("none".into(), |right| number(right, 5))) }
            td { (number(result.price(), 4)) }
        }
    };
    let header = ["Constraint", "Sum of terms", "Right side", "Price"];
    html! {
        @if !charts.is_empty() || !single.is_empty() { h2 { "Shared constraints" } }
        @if groups.len() > MOST_LOADS {
            p { "Of " (groups.len()) " series of limits, the " (MOST_LOADS) " dearest are drawn." }
        }
        (chart::wide(&charts))
        div.charts.wide { (table("", &header, single.into_iter().map(cells).collect())) }
    }
}

/// The right side, unless it stands for none.
fn limit(result: &ConstraintResult) -> Option<f64> {
    Some(result.right()).filter(|right| result.is_equality() || right.abs() < NO_LIMIT)
}

fn variables_section(answer: &Answer, agents: &HashSet<&str>) -> Markup {
    let named = answer.variables().map(|(name, value)| (name, (name, value)));
    let (groups, single) = over_time(series::group(named));
    let noise = NOISE * extent(answer.variables().map(|(_, value)| value.abs())).1;

    // Variables of one name share a chart, with a line for each agent.
    let (mut kinds, mut places) = (Vec::<(&str, Vec<Line>)>::new(), HashMap::new());
    for group in &groups {
        let dots = group.name.match_indices('.').map(|(at, _)| at);
        let mut cuts = dots.map(|at| (&group.name[..at], &group.name[at + 1..]));
        let (agent, own) =
            cuts.rfind(|(agent, _)| agents.contains(agent)).unwrap_or((&group.stem, &group.name));
        let place = *places.entry(own).or_insert_with(|| {
            kinds.push((own, Vec::new()));
            kinds.len() - 1
        });
        let clean = |value: f64| if value.abs() <= noise { 0.0 } else { value };
        let values = group.items.iter().map(|&(k, (_, value))| (k, clean(value)));
        kinds[place].1.push((agent.to_owned(), values.collect()));
    }
    let count = kinds.len();
    // Among few agents, each keeps its colour from chart to chart.
    let mut colours = HashMap::new();
    for (agent, _) in kinds.iter().flat_map(|kind| &kind.1) {
        let next = colours.len();
        colours.entry(agent.clone()).or_insert(next);
    }
    let charts = kinds.into_iter().take(MOST_SCHEDULES).map(|(name, lines)| {
        let own = lines.iter().map(|line| colours[&line.0]).collect();
        let mut chart = drawn(name, lines);
        if colours.len() <= chart::COLOURS {
            chart.colours = own;
        }
        chart
    });
    let charts: Vec<_> = charts.collect();
    let cells = |(_, (name, value))| html! { td { (name) } td { (number(value, 5)) } };
    html! {
        @if count > 0 {
            h2 { "Schedules" }
            @if count > MOST_SCHEDULES { p { "These are the first " (MOST_SCHEDULES) " of " (count) "." } }
            @if count > 2 { (chart::narrow(&charts)) } @else { (chart::wide(&charts)) }
        } @else if !single.is_empty() {
            h2 { "Variables" }
        }
        @let title = if count > 0 { "Other variables" } else { "" };
        div.charts.wide { (table(title, &["Variable", "Value"], single.into_iter().map(cells).collect())) }
    }
}

/// The groups that can be drawn over time, and the things that stand alone.
fn over_time<T>(groups: Vec<Group<T>>) -> (Vec<Group<T>>, Vec<(u32, T)>) {
    let (series, single): (Vec<_>, Vec<_>) = groups.into_iter().partition(|g| g.items.len() > 1);
    (series, single.into_iter().flat_map(|group| group.items).collect())
}

fn drawn(title: &str, lines: Vec<Line>) -> Chart {
    let indices: BTreeSet<u32> = lines.iter().flat_map(|line| &line.1).map(|item| item.0).collect();
    let mut chart = Chart::new(title).time_label("k");
    if indices.last().is_some_and(|&last| last as usize >= indices.len()) {
        chart = chart.times(indices.iter().map(|&k| f64::from(k)));
    }
    lines.into_iter().fold(chart, |chart, (name, items)| {
        let at =
            |k| items.binary_search_by_key(k, |item| item.0).map_or(f64::NAN, |at| items[at].1);
        chart.series(name, indices.iter().map(at))
    })
}

fn table(title: &str, header: &[&str], rows: Vec<Markup>) -> Markup {
    let part = |rows: &[Markup]| {
        html! { table { tr { @for name in header { th { (name) } } } @for row in rows { tr { (row) } } } }
    };
    let (shown, rest) = rows.split_at(rows.len().min(SHOWN));
    let listed = &rest[..rest.len().min(MOST_LISTED)];
    html! {
        @if !rows.is_empty() {
            div {
                @if !title.is_empty() { h3 { (title) } }
                (part(shown))
                @if !rest.is_empty() {
                    details {
                        summary {
                            (listed.len()) " more"
                            @if listed.len() < rest.len() { ", of " (rest.len()) }
                        }
                        (part(listed))
                    }
                }
            }
        }
    }
}
