//! A node's own part of the result.

use serde_json::{Map, Value};
use uzawa::{
    Solution,
    grid::{AcResult, GridPart},
};

use super::folder::{Data, GridSize, Share};
use crate::cli::output::{Outcome, ac, fixed, is_worth_showing, significant};

pub fn add(outcome: &mut Outcome, share: &Share, solution: &Solution) {
    let ac_agents: Vec<_> = share.agents.iter().filter_map(|entry| entry.data.ac()).collect();
    if !ac_agents.is_empty() {
        return ac::add_part(outcome, AcResult::of_agents(ac_agents, solution).as_ref(), solution);
    }
    let (mut parts, mut variables, mut prices) = (Vec::new(), Vec::new(), Vec::new());
    for entry in &share.agents {
        let Some(result) = solution.agent(entry.data.id()) else { continue };
        match &entry.data {
            Data::Grid(agent) => parts.extend(agent.label(result)),
            Data::Ac(_) => {}
            Data::Model(agent) => {
                variables.extend(agent.variables(result));
                prices.extend(agent.prices(result));
            }
        }
    }
    let show = is_worth_showing(solution);
    if let Some(size) = share.grid {
        return add_grid(outcome, size, &parts, show);
    }
    for (key, title, values) in
        [("variables", "Variables", variables), ("prices", "Prices", prices)]
    {
        let object = values.iter().map(|(name, value)| (name.clone(), Value::from(*value)));
        outcome.key(key, solution.objective().map(|_| Map::from_iter(object)));
        if show {
            let cells = |(name, value)| [name, significant(value, 6)];
            let title = format!("{title} here");
            outcome.text.ranked_table(
                &title,
                ["name", "value"],
                1,
                values,
                |row| row.1.abs(),
                cells,
            );
        }
    }
}

/// The arrays have the rows of the whole case, with null in those that are not this node's.
fn add_grid(outcome: &mut Outcome, size: GridSize, parts: &[GridPart], show: bool) {
    type Values = fn(&GridPart) -> &[(usize, f64)];
    let arrays: [(&str, usize, Values); 3] = [
        ("dispatch_mw", size.generators, GridPart::dispatch_mw),
        ("lmp", size.buses, GridPart::lmp),
        ("flow_mw", size.branches, GridPart::flow_mw),
    ];
    for (key, length, values) in arrays {
        let mut array = vec![None; length];
        for &(row, value) in parts.iter().flat_map(values) {
            if let Some(place) = array.get_mut(row) {
                *place = Some(value);
            }
        }
        outcome.key(key, (!parts.is_empty()).then_some(array));
    }
    if !show {
        return;
    }
    let dispatch =
        parts.iter().flat_map(GridPart::dispatch_mw).map(|&(row, mw)| (row as u64 + 1, mw));
    let prices = parts.iter().flat_map(|part| part.bus_numbers().iter().zip(part.lmp()));
    let tables = [
        ("Dispatch here", ["generator", "MW"], dispatch.collect()),
        ("Prices here", ["bus", "$/MWh"], prices.map(|(&bus, &(_, price))| (bus, price)).collect()),
    ];
    for (title, header, rows) in tables {
        let cells = |(number, value): (u64, f64)| [number.to_string(), fixed(value, 2)];
        outcome.text.ranked_table(title, header, 0, rows, |row| row.1.abs(), cells);
    }
}
