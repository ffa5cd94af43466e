//! A solution, with the problem that gives names to its numbers.

use std::sync::Arc;

use pyo3::prelude::*;
use serde_json::{Map, json};
use uzawa::{
    AgentResult, EventKind, WarmStart,
    report::{
        Report,
        events::{Names, subject},
    },
    site::source::Branches,
};

use crate::{error, numbers::Numbers, problem::Snapshot};

type Arrays = Vec<(&'static str, Numbers)>;
type Named = Vec<(String, f64)>;
/// The seconds, the event, the agent, the five figures of a check, and the detail.
type Row = (f64, &'static str, String, [f64; 5], String);

#[pyclass(frozen, module = "uzawa._native")]
#[derive(Clone)]
pub struct Solution {
    solution: Arc<uzawa::Solution>,
    snapshot: Arc<Snapshot>,
}

#[pymethods]
impl Solution {
    /// All that is small, in JSON.
    fn summary(&self) -> String {
        let (solution, name) = (&*self.solution, |id| self.snapshot.name(id));
        let absent = solution.absent().iter().map(|(id, policy)| (name(*id), json!(policy)));
        let isolated = solution.isolated().iter().map(|(id, cause)| (name(*id), json!(cause)));
        let summary = json!({
            "status": solution.status(),
            "message": self.snapshot.loaded.source.explain(solution),
            "objective": solution.objective(),
            "max_violation": solution.max_violation(),
            "lower_bound": solution.lower_bound(),
            "gap": solution.gap(),
            "updates_per_agent": solution.updates_per_agent(),
            "messages": solution.messages(),
            "seconds": solution.elapsed().as_secs_f64(),
            "virtual_seconds": solution.virtual_time().map(|time| time.as_secs_f64()),
            "absent": Map::from_iter(absent),
            "isolated": Map::from_iter(isolated),
            "step": solution.step(),
            "current": solution.is_current(),
        });
        summary.to_string()
    }

    /// For each agent here: its name, cost, variables, multipliers and local prices.
    fn agents(&self) -> Vec<(String, f64, Numbers, Numbers, Numbers)> {
        let part = |a: &AgentResult| {
            let [x, y, local] = [a.x(), a.multipliers(), a.local_prices()].map(Numbers::from);
            (a.name().to_owned(), a.cost(), x, y, local)
        };
        self.solution.agents().map(part).collect()
    }

    /// A model's variables and prices, by name.
    fn named(&self) -> Option<(Named, Named)> {
        let model = self.snapshot.loaded.source.model()?;
        let (answer, own) = (model.answer(&self.solution), |(n, x): (&str, f64)| (n.into(), x));
        let mut variables: Named = answer.variables().map(own).collect();
        for (id, oracle) in &self.snapshot.oracles {
            let x = self.solution.agent(*id).map_or(&[][..], AgentResult::x);
            let names = oracle.variables.iter().map(|name| format!("{}.{name}", oracle.name));
            variables.extend(names.zip(x.iter().copied()));
        }
        Some((variables, answer.prices().map(own).collect()))
    }

    /// A grid's arrays by key and, under AC, what its branches here say of the whole.
    fn grid(&self) -> Option<(Arrays, Option<Branches>)> {
        let (arrays, branches) = self.snapshot.loaded.source.arrays(&self.solution)?;
        Some((arrays.into_iter().map(|(key, values)| (key, Numbers(values))).collect(), branches))
    }

    fn history(&self) -> Vec<Row> {
        let names = Names::new(&self.solution);
        let row = |event: &uzawa::Event| {
            let (word, agent) = subject(event.kind());
            let (figures, detail) = match *event.kind() {
                EventKind::Checked {
                    updates_per_agent: updates,
                    objective,
                    max_violation,
                    gap,
                    residual,
                    ..
                } => ([updates, objective, max_violation, gap, residual], String::new()),
                _ => ([f64::NAN; 5], names.describe(event.kind())),
            };
            let agent = agent.map(|id| self.snapshot.name(id)).unwrap_or_default();
            (event.time().as_secs_f64(), word, agent, figures, detail)
        };
        self.solution.events().iter().map(row).collect()
    }

    fn report(&self, py: Python<'_>, title: Option<String>) -> String {
        let (solution, loaded) = (&*self.solution, &self.snapshot.loaded);
        py.detach(|| {
            let report = Report::new(solution).message(loaded.source.explain(solution));
            let report = self.snapshot.simulated.iter().fold(report, Report::simulated);
            title.into_iter().fold(report, Report::title).problem(loaded).html()
        })
    }
}

impl Solution {
    pub fn new(solution: uzawa::Solution, snapshot: Arc<Snapshot>) -> Self {
        Self { solution: solution.into(), snapshot }
    }

    /// A start for a run of `snapshot`, whose agents must be those of this solution.
    pub fn warm_start(&self, snapshot: &Snapshot) -> PyResult<WarmStart> {
        match self.solution.agents().find(|agent| snapshot.name(agent.id()) != agent.name()) {
            None => Ok(self.solution.warm_start()),
            Some(agent) => Err(error::in_value(format!(
                "warm_start: it is of another problem, which has agent {:?} in place {}",
                agent.name(),
                agent.id()
            ))),
        }
    }
}
