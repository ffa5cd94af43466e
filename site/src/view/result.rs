//! A run's result as JSON keys. docs/cli.md and docs/deployment.md describe them.

use serde::Serialize;
use serde_json::json;
use uzawa_core::{SilencePolicy, Solution, Status};
use uzawa_problems::grid::{AcResult, GridPart};

use super::{Object, Run, advice, labels::object};
use crate::folder::{Data, Folder, GridSize, Share};

/// A JSON object in the making.
#[derive(Default)]
pub struct Keys(pub Object);

impl Keys {
    /// What every run has. `message` is the solution's own, or a fuller one in the problem's terms.
    pub fn of_run(solution: &Solution, message: &str, run: Run) -> Self {
        let mut keys = Self::default();
        keys.put("status", solution.status());
        keys.put("message", message);
        keys.put("advice", advice(solution.status(), run));
        keys.put("objective", solution.objective());
        keys.put("max_violation", solution.max_violation());
        keys.put("lower_bound", solution.lower_bound());
        keys.put("gap", solution.gap());
        keys.put("agents", solution.agent_count());
        keys.put("updates_per_agent", solution.updates_per_agent());
        keys.put("messages", solution.messages());
        keys.put("seconds", solution.elapsed().as_secs_f64());
        if let Some(time) = solution.virtual_time() {
            keys.put("virtual_seconds", time.as_secs_f64());
        }
        if !solution.absent().is_empty() {
            keys.put("absent", object(absent(solution).map(|(name, how)| (name, json!(how)))));
        }
        keys
    }

    /// The whole run's figures, and one node's part of the point.
    pub fn of_node(folder: &Folder, solution: &Solution) -> Self {
        let mut keys = Self::of_run(solution, solution.message(), Run::Node);
        keys.put("node", &folder.manifest.name);
        keys.put("agents_here", folder.problem.len());
        match Part::new(&folder.share, solution) {
            Part::Model { variables, prices } => {
                keys.put("variables", solution.objective().map(|_| object(variables)));
                keys.put("prices", solution.objective().map(|_| object(prices)));
            }
            Part::Grid(size, parts) => keys.put_grid(size, &parts),
            Part::Ac(result) => {
                let answer = result.as_deref().filter(|_| solution.status() == Status::Solved);
                let exact = answer.map(AcResult::is_exact);
                // The verdict vouches for the branches of every agent that took part.
                keys.put("exact", exact.filter(|exact| !exact || solution.absent().is_empty()));
                keys.put("exact_here", exact);
                keys.put("losses_mw_here", result.as_deref().map(AcResult::losses_mw));
                keys.put_ac(result.as_deref());
            }
        }
        keys
    }

    /// A number that is not finite becomes null.
    pub fn put(&mut self, key: &str, value: impl Serialize) {
        self.0.insert(key.to_owned(), json!(value));
    }

    pub fn put_ac(&mut self, result: Option<&AcResult>) {
        AC_ARRAYS.into_iter().for_each(|(key, values)| self.put(key, result.map(values)));
        self.put("capped", result.map(AcResult::capped));
        let largest = result.and_then(AcResult::largest_gap);
        self.put("largest_gap", largest.map(|(index, mva)| json!({"index": index, "mva": mva})));
    }

    /// The arrays have the rows of the whole case, with null in those that are not this node's.
    fn put_grid(&mut self, size: GridSize, parts: &[GridPart]) {
        for ((key, values), length) in
            DC_ARRAYS.into_iter().zip([size.generators, size.buses, size.branches])
        {
            let mut array = vec![None; length];
            for &(row, value) in parts.iter().flat_map(values) {
                if let Some(place) = array.get_mut(row) {
                    *place = Some(value);
                }
            }
            self.put(key, (!parts.is_empty()).then_some(array));
        }
    }
}

/// A key, and the way to its values.
type Array<Whole, Item> = (&'static str, fn(&Whole) -> &[Item]);

/// By generator, by bus and by branch.
pub const DC_ARRAYS: [Array<GridPart, (usize, f64)>; 3] = [
    ("dispatch_mw", GridPart::dispatch_mw),
    ("lmp", GridPart::lmp),
    ("flow_mw", GridPart::flow_mw),
];

pub const AC_ARRAYS: [Array<AcResult, f64>; 10] = [
    ("dispatch_mw", AcResult::dispatch_mw),
    ("dispatch_mvar", AcResult::dispatch_mvar),
    ("voltage_pu", AcResult::voltage_pu),
    ("lmp", AcResult::lmp),
    ("reactive_lmp", AcResult::reactive_lmp),
    ("flow_mw", AcResult::flow_mw),
    ("flow_mvar", AcResult::flow_mvar),
    ("reverse_flow_mw", AcResult::reverse_flow_mw),
    ("reverse_flow_mvar", AcResult::reverse_flow_mvar),
    ("gap_mva", AcResult::gap_mva),
];

/// The frozen or dropped agents on which a result rests, by name.
pub fn absent(solution: &Solution) -> impl Iterator<Item = (String, SilencePolicy)> {
    let agents = solution.metrics().agents();
    let name = |id| match agents.binary_search_by_key(&id, |agent| agent.id()) {
        Ok(at) => agents[at].name().to_owned(),
        Err(_) => format!("agent {id}"),
    };
    solution.absent().iter().map(move |&(id, how)| (name(id), how))
}

/// One node's part of a point.
pub enum Part {
    Model { variables: Vec<(String, f64)>, prices: Vec<(String, f64)> },
    Grid(GridSize, Vec<GridPart>),
    Ac(Option<Box<AcResult>>),
}

impl Part {
    pub fn new(share: &Share, solution: &Solution) -> Self {
        let agents = || share.agents.iter().map(|entry| &entry.data);
        if agents().any(|data| data.ac().is_some()) {
            return Self::Ac(
                AcResult::of_agents(agents().filter_map(Data::ac), solution).map(Box::new),
            );
        }
        if let Some(size) = share.grid {
            let parts = agents().filter_map(|data| data.grid()?.label(solution.agent(data.id())?));
            return Self::Grid(size, parts.collect());
        }
        let solved = || share.models().filter_map(|data| Some((data, solution.agent(data.id())?)));
        Self::Model {
            variables: solved().flat_map(|(data, result)| data.variables(result)).collect(),
            prices: solved().flat_map(|(data, result)| data.prices(result)).collect(),
        }
    }
}
