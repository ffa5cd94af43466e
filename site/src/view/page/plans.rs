//! The variables of a node's own agents: over the horizon where they are a series.

use std::collections::HashMap;

use serde_json::{Value, json};
use uzawa_core::AgentId;
use uzawa_problems::series;

use super::figures::{Chart, Figures, Line};
use crate::{
    folder::Data,
    view::{Names, Snapshot},
};

const MOST_CHARTS: usize = 24;

/// An agent by its place among the planners, and where in its x each time of a series stands.
type Places = (usize, Vec<(u32, usize)>);

#[derive(Default)]
pub struct Plans {
    /// The modelled agents that have variables.
    planners: Vec<(AgentId, String)>,
    /// Variables of one name share a chart.
    series: Vec<(String, Vec<Places>)>,
    /// The other variables: the name, the planner and the place in x.
    single: Vec<(String, usize, usize)>,
}

impl Plans {
    pub fn new(names: &Names) -> Self {
        let (mut plans, mut charts) = (Self::default(), HashMap::new());
        for data in names
            .agents()
            .filter_map(Data::named)
            .filter(|data| data.variable_names().next().is_some())
        {
            let planner = plans.planners.len();
            let names: HashMap<_, _> = data.variable_names().map(|(name, at)| (at, name)).collect();
            plans.planners.push((data.id(), data.name().to_owned()));
            for group in series::group(data.variable_names()) {
                if let [(_, at)] = group.items[..] {
                    plans.single.push((format!("{}.{}", data.name(), names[&at]), planner, at));
                    continue;
                }
                let chart = *charts.entry(group.name.clone()).or_insert_with(|| {
                    plans.series.push((group.name, Vec::new()));
                    plans.series.len() - 1
                });
                plans.series[chart].1.push((planner, group.items));
            }
        }
        plans
    }

    pub fn planners(&self) -> Vec<Value> {
        self.planners.iter().map(|(id, name)| json!({ "id": id, "name": name })).collect()
    }

    pub fn figures(&self, now: &Snapshot, focus: Option<AgentId>) -> Figures {
        let chosen = |id: AgentId| focus.is_none_or(|focus| focus == id);
        let points = self.planners.iter().map(|&(id, _)| now.plan(id).filter(|_| chosen(id)));
        let points: Vec<_> = points.collect();
        let line = |(planner, places): &Places| -> Option<Line> {
            let x = points[*planner]?;
            let values = places.iter().filter_map(|&(k, at)| Some((k, *x.get(at)?)));
            Some((&self.planners[*planner].1, *planner, values.collect()))
        };
        let mut figures = Figures::default();
        for (title, agents) in &self.series {
            let lines: Vec<_> = agents.iter().filter_map(line).collect();
            if figures.charts.len() == MOST_CHARTS {
                figures.more_charts += usize::from(!lines.is_empty());
            } else if !lines.is_empty() {
                figures.charts.push(Chart::new(title, &lines));
            }
        }
        let single = self.single.iter();
        let values =
            single.filter_map(|(name, planner, at)| Some((name, [*points[*planner]?.get(*at)?])));
        figures.table("Variable", ["Value"], values);
        let outputs = now.names.agents().filter_map(|a| Some(a.dispatch_mw(now.plan(a.id())?)));
        let outputs = outputs.flatten().map(|(row, mw)| (format!("generator {}", row + 1), [mw]));
        figures.table("Dispatch", ["MW"], outputs);
        figures
    }
}
