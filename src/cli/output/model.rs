//! A problem file's variables, prices and binding constraints.

use uzawa::{
    Answer, Model,
    report::binding::{self, Binding},
};

use super::{Text, significant, table::MOST_ROWS};

pub fn add(text: &mut Text, model: &Model, answer: &Answer) {
    let lists: [(_, _, Vec<(&str, f64)>); 2] = [
        ("Variables", ["variable", "value"], answer.variables().collect()),
        ("Prices", ["constraint", "price"], answer.prices().collect()),
    ];
    for (title, header, rows) in lists {
        let cells = |(name, value): (&str, f64)| [name.to_owned(), significant(value, 5)];
        text.ranked_table(title, header, 1, rows, |row| row.1.abs(), cells);
    }
    if answer.objective().is_some() {
        let results = model.constraint_results(answer);
        let (shared, local) = (binding::list(&results, true), binding::list(&results, false));
        if shared.is_empty() && local.is_empty() && results.iter().any(|r| !r.is_equality()) {
            text.heading("Binding constraints: none");
        }
        add_binding(text, "Binding shared constraints", &shared, MOST_ROWS);
        add_binding(text, "Binding local constraints", &local, MOST_ROWS / 2);
    }
}

fn add_binding(text: &mut Text, title: &str, all: &[Binding], most: usize) {
    match all.len() {
        0 => return,
        count if count > most => text.heading(format!("{title}: the dearest {most} of {count}")),
        _ => text.heading(title),
    }
    let rows = all.iter().take(most).map(|row| (row, significant(row.price, 5)));
    if all.iter().take(most).all(|row| row.places.is_empty()) {
        text.table(["constraint", "price"], 1, rows.map(|(row, price)| [row.name.clone(), price]));
    } else {
        let rows = rows.map(|(row, price)| [row.name.clone(), row.places.clone(), price]);
        text.table(["constraint", "at k", "highest price"], 2, rows);
    }
}
