//! A grid's result as arrays, by the rows of its file. What is of other nodes is NaN.

use uzawa::{
    AgentResult, Solution,
    grid::{AcOpf, AcResult, DcOpf, GridPart},
    site::view::result::AC_ARRAYS,
};

use crate::numbers::Numbers;

pub type Arrays = Vec<(&'static str, Numbers)>;
/// Whether the branches here are all there are, whether they are exact, and their losses.
pub type Branches = (bool, bool, f64);

pub fn dc(opf: &DcOpf, solution: &Solution) -> Arrays {
    if let Some(all) = opf.result(solution) {
        return vec![
            ("dispatch_mw", all.dispatch_mw().into()),
            ("lmp", all.lmp().into()),
            ("flow_mw", all.flow_mw().into()),
            ("angles_deg", all.angles_deg().into()),
        ];
    }
    let label = |agent: &AgentResult| opf.agents().get(agent.id().index())?.label(agent);
    let (parts, case) = (Vec::from_iter(solution.agents().filter_map(label)), opf.case());
    let fill = |in_service: Vec<bool>, entries: fn(&GridPart) -> &[(usize, f64)]| {
        let blank = |in_service| if in_service { f64::NAN } else { 0.0 };
        let mut values: Vec<_> = in_service.into_iter().map(blank).collect();
        parts.iter().flat_map(entries).for_each(|&(row, value)| values[row] = value);
        Numbers(values)
    };
    let units = case.generators().iter().map(|unit| unit.in_service()).collect();
    let buses = case.buses().iter().map(|bus| bus.in_service()).collect();
    let branches = case.branches().iter().map(|branch| branch.in_service()).collect();
    vec![
        ("dispatch_mw", fill(units, GridPart::dispatch_mw)),
        ("lmp", fill(buses, GridPart::lmp)),
        ("flow_mw", fill(branches, GridPart::flow_mw)),
    ]
}

pub fn ac(opf: &AcOpf, solution: &Solution) -> Option<(Arrays, Branches)> {
    let (whole, agents) = (opf.result(solution), opf.agents().iter());
    let (is_whole, here) = (whole.is_some(), agents.filter(|a| solution.agent(a.id()).is_some()));
    let result = whole.or_else(|| AcResult::of_agents(here, solution))?;
    let mut arrays = Vec::from(AC_ARRAYS.map(|(key, values)| (key, values(&result))));
    arrays.extend(is_whole.then(|| ("angles_deg", result.angles_deg())));
    let arrays = arrays.into_iter().map(|(key, values)| (key, values.into())).collect();
    Some((arrays, (is_whole, result.is_exact(), result.losses_mw())))
}
