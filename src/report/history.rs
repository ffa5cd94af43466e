//! A run's events as CSV.

use std::io;

use super::events::{Names, subject};
use crate::{EventKind, Solution};

const HEADER: [&str; 9] = [
    "seconds",
    "event",
    "agent",
    "updates_per_agent",
    "objective",
    "max_violation",
    "gap",
    "residual",
    "detail",
];

/// Writes a row for each of the run's [events](Solution::events): its checks and its faults.
///
/// The columns are `seconds` (virtual in a simulation), `event`, `agent`, `updates_per_agent`,
/// `objective`, `max_violation`, `gap`, `residual` and `detail`. A check's agent is the root of
/// its island. Text that a spreadsheet would take for a formula gets a leading apostrophe.
pub fn write_history(solution: &Solution, to: impl io::Write) -> io::Result<()> {
    let names = Names::new(solution);
    let mut csv = csv::Writer::from_writer(to);
    csv.write_record(HEADER)?;
    for event in solution.events() {
        let (word, agent) = subject(event.kind());
        let name = agent.map(|id| names.of(id)).unwrap_or_default();
        let (figures, detail) = match *event.kind() {
            EventKind::Checked {
                updates_per_agent,
                objective,
                max_violation,
                gap,
                residual,
                ..
            } => ([updates_per_agent, objective, max_violation, gap, residual], String::new()),
            _ => ([f64::NAN; 5], names.describe(event.kind())),
        };
        csv.write_field(event.time().as_secs_f64().to_string())?;
        csv.write_field(word)?;
        csv.write_field(inert(&name))?;
        for figure in figures {
            csv.write_field(if figure.is_finite() {
                format!("{figure:?}")
            } else {
                String::new()
            })?;
        }
        csv.write_record([inert(&detail)])?;
    }
    csv.flush()
}

/// `text` as a cell that stays on its line and that no spreadsheet evaluates, even one that
/// splits cells at semicolons.
fn inert(text: &str) -> String {
    let mut cell = String::with_capacity(text.len() + 1);
    let mut at_start = true;
    for c in text.chars() {
        if at_start && matches!(c, '=' | '+' | '-' | '@') {
            cell.push('\'');
        }
        at_start = c == ';' || (at_start && (c == ' ' || c == '"'));
        if c.is_control() {
            cell.extend(c.escape_default());
        } else {
            cell.push(c);
        }
    }
    cell
}

#[cfg(test)]
mod tests {
    use super::inert;

    #[test]
    fn formulas_become_text_and_other_names_stay_as_they_are() {
        assert_eq!(inert("=1+1"), "'=1+1");
        assert_eq!(inert(" @SUM(A1)"), " '@SUM(A1)");
        assert_eq!(inert("a;-2"), "a;'-2");
        assert_eq!(inert("\t=1"), "\\t=1");
        assert_eq!(inert("north-1, \"east\""), "north-1, \"east\"");
    }
}
