//! A node's own part of the result.

use uzawa::{
    Solution,
    grid::GridPart,
    site::{
        folder::Folder,
        source::Part,
        view::result::{Keys, part},
    },
};

use super::{Outcome, Text, ac, fixed, is_worth_showing, significant};

/// The whole run's figures, and this node's part of the point.
pub fn of_node(folder: &Folder, solution: &Solution) -> Outcome {
    let Folder { manifest, share, problem, .. } = folder;
    let mut outcome = Outcome::new(&manifest.problem, solution, Keys::of_node(folder, solution));
    let text = &mut outcome.text;
    text.field("node", format!("{}, with {} of the agents", manifest.name, problem.len()));
    match is_worth_showing(solution).then(|| part(share, solution)) {
        Some(Part::Model { variables, prices }) => {
            for (title, values) in [("Variables here", variables), ("Prices here", prices)] {
                let cells = |(name, value)| [name, significant(value, 6)];
                text.ranked_table(title, ["name", "value"], 1, values, |row| row.1.abs(), cells);
            }
        }
        Some(Part::Dc(_, parts)) => add_grid(text, &parts),
        Some(Part::Ac(Some(result))) => ac::add_part(text, &result),
        _ => {}
    }
    outcome
}

fn add_grid(text: &mut Text, parts: &[GridPart]) {
    let dispatch =
        parts.iter().flat_map(GridPart::dispatch_mw).map(|&(row, mw)| (row as u64 + 1, mw));
    let prices = parts.iter().flat_map(|part| part.bus_numbers().iter().zip(part.lmp()));
    let tables = [
        ("Dispatch here", ["generator", "MW"], dispatch.collect()),
        ("Prices here", ["bus", "$/MWh"], prices.map(|(&bus, &(_, price))| (bus, price)).collect()),
    ];
    for (title, header, rows) in tables {
        let cells = |(number, value): (u64, f64)| [number.to_string(), fixed(value, 2)];
        text.ranked_table(title, header, 0, rows, |row| row.1.abs(), cells);
    }
}
