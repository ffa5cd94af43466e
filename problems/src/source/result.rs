//! A solution in its problem's terms, and as JSON keys. docs/cli.md and docs/deployment.md list them.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use uzawa_core::{AgentResult, Solution, Status};

use super::{Data, Kind, Source};
use crate::{
    Answer, Model,
    grid::{AcResult, Case, GridPart, GridResult},
};

type Keys = Map<String, Value>;
/// A key, and the way to its values.
type Array<Whole, Item> = (&'static str, fn(&Whole) -> &[Item]);

/// By generator, by bus and by branch.
const DC_ARRAYS: [Array<GridResult, f64>; 3] = [
    ("dispatch_mw", GridResult::dispatch_mw),
    ("lmp", GridResult::lmp),
    ("flow_mw", GridResult::flow_mw),
];

const AC_ARRAYS: [Array<AcResult, f64>; 10] = [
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

/// The point of a whole problem. A grid has no result before a check has finished.
pub enum Point<'a> {
    Model(&'a Model, Box<Answer>),
    Dc(&'a Case, Option<GridResult>),
    Ac(&'a Case, Option<Box<AcResult>>),
}

impl Point<'_> {
    pub fn keys(&self, solution: &Solution) -> Keys {
        match self {
            Self::Model(_, answer) => model_keys(solution, answer.variables(), answer.prices()),
            Self::Dc(_, result) => {
                keys(DC_ARRAYS.map(|(key, values)| (key, json!(result.as_ref().map(values)))))
            }
            Self::Ac(_, result) => {
                let result = result.as_deref();
                let totals = [
                    ("exact", json!(exact(result, solution))),
                    ("losses_mw", json!(result.map(AcResult::losses_mw))),
                    ("angles_deg", json!(result.map(AcResult::angles_deg))),
                ];
                ac_keys(totals, result)
            }
        }
    }
}

/// The lengths of a grid's arrays.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GridSize {
    pub generators: usize,
    pub buses: usize,
    pub branches: usize,
}

impl GridSize {
    pub const MOST: usize = 10_000_000;
}

/// One node's part of a point.
pub enum Part {
    Model { variables: Vec<(String, f64)>, prices: Vec<(String, f64)> },
    Dc(GridSize, Vec<GridPart>),
    Ac(Option<Box<AcResult>>),
}

impl Part {
    pub fn new(agents: &[&Data], grid: Option<GridSize>, solution: &Solution) -> Self {
        let ac: Vec<_> = agents.iter().filter_map(|data| data.ac()).collect();
        if !ac.is_empty() {
            return Self::Ac(AcResult::of_agents(ac, solution).map(Box::new));
        }
        if let Some(size) = grid {
            return Self::Dc(size, agents.iter().filter_map(|a| a.grid_part(solution)).collect());
        }
        let solved = || agents.iter().filter_map(|a| a.model().zip(solution.agent(a.id())));
        Self::Model {
            variables: solved().flat_map(|(data, result)| data.variables(result)).collect(),
            prices: solved().flat_map(|(data, result)| data.prices(result)).collect(),
        }
    }

    /// A grid's arrays have the rows of the whole case, with null in those that are not this node's.
    pub fn keys(self, solution: &Solution) -> Keys {
        match self {
            Self::Model { variables, prices } => model_keys(solution, variables, prices),
            Self::Dc(size, parts) => {
                let blank = [size.generators, size.buses, size.branches].map(|n| vec![f64::NAN; n]);
                let any = |values| json!((!parts.is_empty()).then_some(values));
                keys(spread(&parts, blank).into_iter().map(|(key, values)| (key, any(values))))
            }
            Self::Ac(result) => {
                let here = exact(result.as_deref(), solution);
                let totals = [
                    // The verdict vouches for the branches of every agent that took part.
                    ("exact", json!(here.filter(|exact| !exact || solution.absent().is_empty()))),
                    ("exact_here", json!(here)),
                    ("losses_mw_here", json!(result.as_deref().map(AcResult::losses_mw))),
                ];
                ac_keys(totals, result.as_deref())
            }
        }
    }
}

/// A grid's arrays by key.
pub type Arrays = Vec<(&'static str, Vec<f64>)>;
/// Whether the branches of an AC grid here are all there are, whether they are exact, and their losses.
pub type Branches = (bool, bool, f64);

impl Source {
    pub fn point(&self, solution: &Solution) -> Point<'_> {
        match &self.0 {
            Kind::Dc(opf) => Point::Dc(opf.case(), opf.result(solution)),
            Kind::Ac(opf) => Point::Ac(opf.case(), opf.result(solution).map(Box::new)),
            Kind::Model(model) => Point::Model(model, model.answer(solution).into()),
        }
    }

    pub fn grid_size(&self) -> Option<GridSize> {
        self.case().map(|case| GridSize {
            generators: case.generators().len(),
            buses: case.buses().len(),
            branches: case.branches().len(),
        })
    }

    /// A grid's result, by the rows of its file. What is of other nodes is NaN.
    pub fn arrays(&self, solution: &Solution) -> Option<(Arrays, Option<Branches>)> {
        match &self.0 {
            Kind::Model(_) => None,
            Kind::Dc(opf) => {
                if let Some(all) = opf.result(solution) {
                    return Some((arrays(&all, &DC_ARRAYS, Some(all.angles_deg())), None));
                }
                let label = |own: &AgentResult| opf.agents().get(own.id().index())?.label(own);
                let (parts, case) =
                    (Vec::from_iter(solution.agents().filter_map(label)), opf.case());
                let blank = |in_service| if in_service { f64::NAN } else { 0.0 };
                let blanks = [
                    case.generators().iter().map(|unit| blank(unit.in_service())).collect(),
                    case.buses().iter().map(|bus| blank(bus.in_service())).collect(),
                    case.branches().iter().map(|branch| blank(branch.in_service())).collect(),
                ];
                Some((spread(&parts, blanks), None))
            }
            Kind::Ac(opf) => {
                let here = opf.agents().iter().filter(|agent| solution.agent(agent.id()).is_some());
                let whole = opf.result(solution);
                let is_whole = whole.is_some();
                let result = whole.or_else(|| AcResult::of_agents(here, solution))?;
                let arrays = arrays(&result, &AC_ARRAYS, is_whole.then(|| result.angles_deg()));
                Some((arrays, Some((is_whole, result.is_exact(), result.losses_mw()))))
            }
        }
    }
}

fn arrays<R>(result: &R, all: &[Array<R, f64>], angles: Option<&[f64]>) -> Arrays {
    let arrays = all.iter().map(|(key, values)| (*key, values(result).to_vec()));
    arrays.chain(angles.map(|angles| ("angles_deg", angles.to_vec()))).collect()
}

/// Writes the values of `parts` into the three arrays of a DC grid.
fn spread(parts: &[GridPart], mut arrays: [Vec<f64>; 3]) -> Arrays {
    for part in parts {
        for (array, values) in
            arrays.iter_mut().zip([part.dispatch_mw(), part.lmp(), part.flow_mw()])
        {
            for &(row, value) in values {
                if let Some(place) = array.get_mut(row) {
                    *place = value;
                }
            }
        }
    }
    DC_ARRAYS.into_iter().map(|(key, _)| key).zip(arrays).collect()
}

fn keys(entries: impl IntoIterator<Item = (impl Into<String>, impl Into<Value>)>) -> Keys {
    entries.into_iter().map(|(key, value)| (key.into(), value.into())).collect()
}

fn model_keys<Name: Into<String>>(
    solution: &Solution,
    variables: impl IntoIterator<Item = (Name, f64)>,
    prices: impl IntoIterator<Item = (Name, f64)>,
) -> Keys {
    let known = |values: Keys| solution.objective().map(|_| values);
    keys([("variables", known(keys(variables))), ("prices", known(keys(prices)))])
}

fn exact(result: Option<&AcResult>, solution: &Solution) -> Option<bool> {
    result.filter(|_| solution.status() == Status::Solved).map(AcResult::is_exact)
}

fn ac_keys(totals: [(&'static str, Value); 3], result: Option<&AcResult>) -> Keys {
    let arrays = AC_ARRAYS.map(|(key, values)| (key, json!(result.map(values))));
    let largest = result.and_then(AcResult::largest_gap);
    let extremes = [
        ("capped", json!(result.map(AcResult::capped))),
        ("largest_gap", json!(largest.map(|(index, mva)| json!({"index": index, "mva": mva})))),
    ];
    keys(totals.into_iter().chain(arrays).chain(extremes))
}
