//! Charts and tables of a model's constraints and variables. Names that differ only in an index,
//! such as `load[0]` and `load[1]`, are drawn over that index.

use std::collections::{HashMap, HashSet};

use serde::Serialize;
use uzawa_problems::series::{self, Group};

use super::{
    chart::{COLOURS, Chart, Style},
    number::extent,
    section::Section,
    table::{Cell, Table},
};
use crate::row;

const MOST_LOADS: usize = 5;
const MOST_SCHEDULES: usize = 24;
/// A value of a series that is below this share of the largest variable is a solver's noise.
const NOISE: f64 = 1e-9;

#[derive(Default, Serialize)]
pub struct Figures {
    pub charts: Vec<Chart>,
    /// How many charts were left out.
    pub more_charts: usize,
    pub tables: Vec<Table>,
}

impl Figures {
    pub fn add_to(self, section: Section) -> Section {
        let more = self.more_charts;
        let note = if more > 0 { format!("Charts left out: {more}.") } else { String::new() };
        section.charts(self.charts).tables(self.tables).text(note)
    }

    /// Of a size that does not grow with the problem. A long table keeps its largest numbers.
    pub fn condensed(mut self, most_rows: usize) -> Self {
        self.charts.iter_mut().for_each(|chart| chart.series = chart.drawn());
        let size = |row: &[Cell]| if let [.., Cell::Number(last)] = row { last.abs() } else { 0.0 };
        for table in self.tables.iter_mut().filter(|table| table.rows.len() > most_rows) {
            table.rows.sort_by(|a, b| size(b).total_cmp(&size(a)));
        }
        let tables = self.tables.into_iter().filter(|table| !table.rows.is_empty());
        Self { tables: tables.map(|table| table.cut(most_rows)).collect(), ..self }
    }
}

/// A shared constraint, in the sign that it was written in.
#[derive(Default)]
pub struct Constraint {
    pub name: String,
    pub price: f64,
    pub is_equality: bool,
    /// The sum of its terms.
    pub load: Option<f64>,
    pub limit: Option<f64>,
    /// The load minus the limit, for a reader that knows neither.
    pub excess: Option<f64>,
}

/// The prices over time, the loads of the dearest series, and a table of what is in no series.
pub fn constraints(all: &[Constraint]) -> Figures {
    let (groups, single) = over_time(all.iter().map(|row| (row.name.as_str(), row)));
    let points = |group: &Group<&Constraint>, value: fn(&Constraint) -> Option<f64>| {
        let points = group.items.iter().map(|&(k, row)| Some((f64::from(k), value(row)?)));
        points.collect::<Option<Vec<_>>>()
    };
    let prices = groups.iter().filter_map(|g| Some((&*g.stem, points(g, |row| Some(row.price))?)));
    let prices = (!groups.is_empty()).then(|| indexed("Prices", prices.collect()));

    let load = |group: &Group<&Constraint>| {
        let line = |name, points| indexed(&group.name, vec![(name, points)]);
        let limits = group.items.iter().map(|(_, row)| row.limit.unwrap_or(f64::NAN));
        Some(match points(group, |row| row.load) {
            Some(loads) => line("load", loads).limit_series("limit", limits),
            None => line("load minus limit", points(group, |row| row.excess)?).limit("limit", 0.0),
        })
    };
    let dearest = |group: &Group<&Constraint>| extent(group.items.iter().map(|i| i.1.price)).1;
    let limited = groups.iter().filter(|group| group.items.iter().all(|item| !item.1.is_equality));
    let loads = limited.zip(0..).filter_map(|(group, at)| Some((at, dearest(group), load(group)?)));
    let mut loads = Vec::from_iter(loads);
    // The dearest are drawn, but in the model's order, so that a live page's charts stay in place.
    loads.sort_by(|a, b| b.1.total_cmp(&a.1));
    let more_charts = loads.drain(MOST_LOADS.min(loads.len())..).count();
    loads.sort_by_key(|load| load.0);

    let rows = single.iter().map(|one| row![&*one.name, one.load, one.limit, one.price]);
    Figures {
        charts: prices.into_iter().chain(loads.into_iter().map(|load| load.2)).collect(),
        more_charts,
        tables: vec![Table::new("", &["Constraint", "Load", "Limit", "Price"], rows)],
    }
}

/// A chart for each name of a series, with a line for each agent, and a table of the other
/// variables. Each is named `agent.variable`, after one of `agents`.
pub fn variables(all: &[(&str, f64)], agents: &HashSet<&str>) -> Figures {
    let (groups, single) = over_time(all.iter().map(|variable| (variable.0, variable)));
    let noise = NOISE * extent(all.iter().map(|(_, value)| value.abs())).1;
    let clean = |value: f64| if value.abs() <= noise { 0.0 } else { value };

    let (mut kinds, mut places, mut colours) = (Vec::new(), HashMap::new(), HashMap::new());
    for Group { name, stem, items, .. } in &groups {
        let mut cuts = name.match_indices('.').map(|(at, _)| (&name[..at], &name[at + 1..]));
        let (agent, own) = cuts.rfind(|(agent, _)| agents.contains(agent)).unwrap_or((stem, name));
        let place = *places.entry(own).or_insert_with(|| {
            kinds.push((own, Vec::new()));
            kinds.len() - 1
        });
        let points = items.iter().map(|&(k, &(_, value))| (f64::from(k), clean(value)));
        kinds[place].1.push((agent, points.collect()));
        let next = colours.len();
        colours.entry(agent).or_insert(next);
    }
    let more_charts = kinds.len().saturating_sub(MOST_SCHEDULES);
    let charts = kinds.into_iter().take(MOST_SCHEDULES).map(|(name, lines)| {
        let mut chart = indexed(name, lines);
        // Among few agents, each keeps its colour from chart to chart.
        if colours.len() <= COLOURS {
            chart.series.iter_mut().for_each(|series| series.colour = colours[&*series.name]);
        }
        chart
    });
    let rows = single.into_iter().map(|&(name, value)| row![name, value]);
    let tables = vec![Table::new("", &["Variable", "Value"], rows)];
    Figures { charts: charts.collect(), more_charts, tables }
}

/// The groups that can be drawn over time, and the things that stand alone.
fn over_time<'a, T>(named: impl Iterator<Item = (&'a str, T)>) -> (Vec<Group<T>>, Vec<T>) {
    let groups = series::group(named).into_iter();
    let (series, single): (Vec<_>, Vec<_>) = groups.partition(|group| group.items.len() > 1);
    (series, single.into_iter().flat_map(|group| group.items).map(|item| item.1).collect())
}

fn indexed(title: &str, lines: Vec<(&str, Vec<(f64, f64)>)>) -> Chart {
    Chart::of_points(title, Style::Steps, lines).time_label("k")
}
