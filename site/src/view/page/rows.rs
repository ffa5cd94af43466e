//! The loads and prices of the shared constraints that a node owns or pays for.

use std::collections::{HashMap, HashSet};

use uzawa_core::AgentId;
use uzawa_problems::{
    OwnedRow,
    grid::GridPart,
    series::{self, Group},
};

use super::figures::{Chart, Figures, Line};
use crate::{
    folder::Data,
    view::{Names, Snapshot},
};

const MOST_LOADS: usize = 5;

#[derive(Clone)]
enum Row {
    /// By its owner, which is here, and its place there.
    Owned(AgentId, usize, OwnedRow),
    /// By an agent here that has a term in it, and that term.
    Paid(AgentId, usize, String),
}

impl Row {
    fn name(&self) -> &str {
        match self {
            Self::Owned(.., row) => &row.name,
            Self::Paid(.., name) => name,
        }
    }

    fn price(&self, now: &Snapshot) -> Option<f64> {
        match *self {
            Self::Owned(owner, at, _) => now.solution.agent(owner)?.multipliers().get(at).copied(),
            Self::Paid(agent, term, _) => now.set_points.get(&agent)?.prices().get(term).copied(),
        }
    }
}

/// An inequality at the checked point, in the sign that the user wrote.
struct Load {
    /// The sum of its terms, less the limit.
    excess: f64,
    limit: Option<f64>,
}

pub struct Rows {
    series: Vec<Group<Row>>,
    single: Vec<Row>,
}

impl Rows {
    pub fn new(names: &Names) -> Self {
        let mut rows = Vec::new();
        for data in names.agents().filter_map(Data::named) {
            let owned = data.owned_rows().into_iter().enumerate();
            rows.extend(owned.map(|(at, row)| Row::Owned(data.id(), at, row)));
        }
        let mut seen: HashSet<String> = rows.iter().map(|row| row.name().to_owned()).collect();
        for data in names.agents().filter_map(Data::named) {
            let new = data.named_terms().filter(|(_, name)| seen.insert((*name).to_owned()));
            rows.extend(new.map(|(term, name)| Row::Paid(data.id(), term, name.to_owned())));
        }
        let groups = series::group(rows.iter().map(|row| (row.name(), row.clone())));
        let (series, single): (Vec<_>, Vec<_>) =
            groups.into_iter().partition(|g| g.items.len() > 1);
        Self {
            series,
            single: single.into_iter().flat_map(|g| g.items).map(|item| item.1).collect(),
        }
    }

    pub fn figures(&self, now: &Snapshot) -> Figures {
        let mut figures = Figures::default();
        if !now.has_plan() {
            return figures;
        }
        let limits = self.current_limits(now);
        let load = |row: &Row| {
            let Row::Owned(owner, at, row) = row else { return None };
            let residual =
                now.solution.agent(*owner)?.residuals().get(*at).filter(|_| !row.equality)?;
            let right = row.right.or_else(|| limits.get(&(*owner, row.same_right)).copied());
            Some(Load { excess: row.sign * residual, limit: right.map(|right| row.sign * right) })
        };

        let prices = |group: &Group<Row>| -> Vec<(u32, f64)> {
            group.items.iter().filter_map(|(k, row)| Some((*k, row.price(now)?))).collect()
        };
        let mut loads = Vec::new();
        for (place, group) in self.series.iter().enumerate() {
            let known = group.items.iter().map(|(k, row)| Some((*k, load(row)?)));
            let dearest = prices(group).iter().map(|item| item.1).fold(0.0, f64::max);
            loads.extend(known.collect::<Option<Vec<_>>>().map(|known| (place, dearest, known)));
        }
        // The dearest are drawn, but in the model's order, so that charts do not change places.
        loads.sort_by(|a, b| b.1.total_cmp(&a.1));
        figures.more_charts = loads.len().saturating_sub(MOST_LOADS);
        loads.truncate(MOST_LOADS);
        loads.sort_by_key(|(place, ..)| *place);
        let charts =
            loads.iter().map(|(place, _, loads)| load_chart(&self.series[*place].name, loads));
        figures.charts.extend(charts);
        let lines =
            self.series.iter().zip(0..).map(|(group, at)| (&*group.stem, at, prices(group)));
        let lines: Vec<Line> = lines.filter(|line| !line.2.is_empty()).collect();
        if !lines.is_empty() {
            figures.charts.insert(0, Chart::new("Prices", &lines));
        }

        let guarded: HashSet<&str> = now.limits.iter().map(|limit| limit.name()).collect();
        let (mut owned, mut others) = (Vec::new(), Vec::new());
        for row in self.single.iter().filter(|row| !guarded.contains(row.name())) {
            match (row.price(now), load(row)) {
                (Some(price), Some(Load { excess, limit: Some(limit) })) => {
                    owned.push((row.name(), [excess + limit, limit, price]));
                }
                (Some(price), _) => others.push((row.name(), [price])),
                (None, _) => {}
            }
        }
        figures.table("Inequality", ["Load", "Limit", "Price"], owned);
        figures.table("Constraint", ["Price"], others);
        add_grid(&mut figures, now);
        figures
    }

    /// The right sides that guarded rows give away, if the checked point was found with them.
    fn current_limits(&self, now: &Snapshot) -> HashMap<(AgentId, usize), f64> {
        let checked = |owner| now.solution.agent(owner).map(|result| result.version());
        let current = |owner| now.set_points.get(&owner).map(|p| p.version()) == checked(owner);
        let limits = now.limits.iter().filter(|limit| current(limit.owner()));
        let limits: HashMap<_, _> = limits.map(|l| ((l.owner(), l.row()), l.limit())).collect();
        let rows = self.series.iter().flat_map(|group| &group.items).map(|item| &item.1);
        let shared = rows.chain(&self.single).filter_map(|row| {
            let Row::Owned(owner, at, row) = row else { return None };
            Some(((*owner, row.same_right), *limits.get(&(*owner, *at))?))
        });
        shared.collect()
    }
}

/// Where a limit is not known, the chart shows how far the load is from it.
fn load_chart(name: &str, loads: &[(u32, Load)]) -> Chart {
    let limits: Option<Vec<f64>> = loads.iter().map(|(_, load)| load.limit).collect();
    let label = if limits.is_some() { "planned load" } else { "planned load minus limit" };
    let limits = limits.unwrap_or_else(|| vec![0.0; loads.len()]);
    let values = loads.iter().zip(&limits).map(|((k, load), limit)| (*k, load.excess + limit));
    let mut chart = Chart::new(name, &[(label, 0, values.collect())]);
    chart.limit = Some(limits.iter().map(|&limit| limit as f32).collect());
    chart
}

fn add_grid(figures: &mut Figures, now: &Snapshot) {
    let parts: Vec<_> = now.names.agents().filter_map(|a| a.grid_part(&now.solution)).collect();
    let prices = parts.iter().flat_map(|part| part.bus_numbers().iter().zip(part.lmp()));
    figures.table(
        "Price",
        ["$/MWh"],
        prices.map(|(bus, &(_, price))| (format!("bus {bus}"), [price])),
    );
    let flows = parts.iter().flat_map(GridPart::flow_mw);
    figures.table("Flow", ["MW"], flows.map(|&(row, mw)| (format!("branch {}", row + 1), [mw])));
}
