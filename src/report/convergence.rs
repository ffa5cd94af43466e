//! How the checked point improved.

use std::collections::BTreeMap;

use uzawa_site::sheet::{Chart, Section, Style};

use super::events::Names;
use crate::{EventKind, Solution};

/// Beyond this many islands, lines only hide each other.
const MOST_ISLANDS: usize = 12;

/// What one check found.
pub struct Check {
    pub seconds: f64,
    updates: f64,
    objective: f64,
    violation: f64,
    residual: f64,
}

/// The name and the checks of each island, those that took the most updates first.
pub struct Checks(Vec<(String, Vec<Check>)>);

impl Checks {
    pub fn new(solution: &Solution) -> Self {
        let mut islands: BTreeMap<_, Vec<Check>> = BTreeMap::new();
        for event in solution.events() {
            if let &EventKind::Checked {
                island,
                updates_per_agent: updates,
                objective,
                max_violation: violation,
                residual,
                ..
            } = event.kind()
            {
                let seconds = event.time().as_secs_f64();
                let check = Check { seconds, updates, objective, violation, residual };
                islands.entry(island).or_default().push(check);
            }
        }
        let (names, is_alone) = (Names::new(solution), islands.len() == 1);
        let name =
            |id| if is_alone { "the run".into() } else { format!("island of {}", names.of(id)) };
        let mut islands =
            Vec::from_iter(islands.into_iter().map(|(id, checks)| (name(id), checks)));
        let updates = |checks: &[Check]| checks.last().map_or(0.0, |check| check.updates);
        islands.sort_by(|a, b| updates(&b.1).total_cmp(&updates(&a.1)));
        Self(islands)
    }

    fn chart(&self, title: &str, style: Style, point: impl Fn(&Check) -> (f64, f64)) -> Chart {
        let islands = self.0.iter().take(MOST_ISLANDS);
        let lines = islands.map(|(name, checks)| (&**name, checks.iter().map(&point).collect()));
        Chart::of_points(title, style, lines.collect()).time_label("updates per agent")
    }

    pub fn residual(&self, time: fn(&Check) -> f64) -> Chart {
        let chart = self.chart("Residual", Style::Decades, |check| (time(check), check.residual));
        chart.limit("pass mark", 1.0)
    }
}

/// The cost is drawn only if it ends at an answer.
pub fn section(checks: &Checks, is_solved: bool) -> Section {
    let section = Section::new("Convergence");
    let islands = match checks.0.len() {
        0 => return section.text("No check finished, so there is nothing to draw."),
        1..=MOST_ISLANDS => String::new(),
        all => format!("The lines are the {MOST_ISLANDS} slowest of {all} islands."),
    };
    let violation = checks.chart("Largest violation", Style::Decades, |c| (c.updates, c.violation));
    let cost = checks.chart("Cost", Style::Curves, |check| (check.updates, check.objective));
    section
        .intro(
            "Each point is a check of a frozen candidate. The residual is its error as a multiple \
             of the tolerance, so 1 or less passes. A value off the scale is drawn at its edge.",
        )
        .charts([checks.residual(|check| check.updates), violation])
        .charts(is_solved.then_some(cost))
        .text(islands)
}
