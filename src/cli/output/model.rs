//! A problem file's variables and prices.

use serde_json::{Map, json};
use uzawa::{Model, Solution};

use super::{Outcome, significant};

pub fn add(outcome: &mut Outcome, model: &Model, solution: &Solution, show: bool) {
    let answer = model.answer(solution);
    let lists: [(_, _, _, Vec<(&str, f64)>); 2] = [
        ("variables", "Variables", ["variable", "value"], answer.variables().collect()),
        ("prices", "Prices", ["constraint", "price"], answer.prices().collect()),
    ];
    for (key, title, header, rows) in lists {
        let entries = rows.iter().map(|&(name, value)| (name.to_owned(), json!(value)));
        outcome.key(key, solution.objective().map(|_| Map::from_iter(entries)));
        if show {
            let cells = |(name, value): (&str, f64)| [name.to_owned(), significant(value, 5)];
            outcome.text.ranked_table(title, header, 1, rows, |row| row.1.abs(), cells);
        }
    }
}
