//! Faults and changes on a timeline, over the residual at the same times.

use std::collections::BTreeMap;

use uzawa_site::{
    row,
    sheet::{Section, Table, number},
};

use super::{
    convergence::Checks,
    events::{Names, subject},
};
use crate::{Event, Solution};

pub fn section(solution: &Solution, checks: &Checks) -> Section {
    let word = |event: &Event| subject(event.kind()).0;
    let faults = solution.events().iter().filter(|e| !matches!(word(e), "checked" | "verdict"));
    let mut lanes = BTreeMap::<_, Vec<f64>>::new();
    for event in faults.clone() {
        lanes.entry(word(event).replace('_', " ")).or_default().push(event.time().as_secs_f64());
    }
    let section = Section::new("Faults");
    if lanes.is_empty() {
        return section.text("No crash, restart, partition, long hold or change was recorded.");
    }
    let clock = if solution.virtual_time().is_some() { "virtual seconds" } else { "seconds" };
    let names = Names::new(solution);
    let table = |title, events: Vec<&Event>| {
        let time = |event: &Event| number(event.time().as_secs_f64(), 4);
        let rows = events.into_iter().map(|event| row![time(event), names.describe(event.kind())]);
        Table::new(title, &["Seconds", "Event"], rows)
    };
    // Holds are many, and would bury their causes.
    let (holds, causes) = faults.partition(|e| matches!(word(e), "held" | "resumed" | "woken"));
    section
        .intro("Each event is a mark above the residual at the same time.")
        .charts([checks.residual(|check| check.seconds).time_label(clock).marks(lanes)])
        .tables([table("Faults and changes", causes), table("Holds", holds)])
}
