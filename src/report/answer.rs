//! A model's answer: what binds, and loads, prices and schedules over time.

use std::collections::HashSet;

use uzawa_core::NO_LIMIT;
use uzawa_site::{
    row,
    sheet::{Section, Table, named},
};

use super::binding;
use crate::{Answer, ConstraintResult, Model};

pub fn sections(model: &Model, answer: &Answer, agents: &HashSet<&str>) -> Vec<Section> {
    if !answer.status().has_answer() {
        return Vec::new();
    }
    let results = model.constraint_results(answer);
    let shared = results.iter().filter(|result| result.is_shared()).map(|row| named::Constraint {
        name: row.name().to_owned(),
        price: row.price(),
        is_equality: row.is_equality(),
        load: row.left(),
        limit: Some(row.right()).filter(|right| row.is_equality() || right.abs() < NO_LIMIT),
        excess: None,
    });
    let shared = named::constraints(&Vec::from_iter(shared));
    let variables = named::variables(&Vec::from_iter(answer.variables()), agents);
    let title = if variables.charts.is_empty() { "Variables" } else { "Schedules" };
    let shared = shared.add_to(Section::new("Shared constraints"));
    vec![binding_section(&results), shared, variables.add_to(Section::new(title))]
}

fn binding_section(results: &[ConstraintResult]) -> Section {
    let table = |(title, shared)| {
        let list = binding::list(results, shared);
        let has_series = list.iter().any(|one| !one.places.is_empty());
        let columns = ["Constraint", "At k", if has_series { "Highest price" } else { "Price" }];
        Table::new(title, &columns, list.into_iter().map(|b| row![b.name, b.places, b.price]))
    };
    let binding = results.iter().filter(|result| result.is_binding()).count();
    let section = Section::new("Binding constraints");
    match results.iter().filter(|result| !result.is_equality()).count() {
        0 => section,
        all => section
            .text(format!(
                "Inequalities that bind: {binding} of {all}. \
                 A price is the cost saved by relaxing one by a unit."
            ))
            .tables([("Shared", true), ("Local to one agent", false)].map(table)),
    }
}
