//! How the checked point improved.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::plot::{Axis, Plot, Series, extent};
use crate::{EventKind, Solution};

/// Beyond this many islands, lines only hide each other.
const MOST_ISLANDS: usize = 12;

/// What one check found.
pub struct Check {
    pub seconds: f64,
    updates: f64,
    objective: f64,
    violation: f64,
    pub residual: f64,
}

/// The checks of each island, those that took the most updates first.
pub struct Checks(Vec<Vec<Check>>);

impl Checks {
    pub fn new(solution: &Solution) -> Self {
        let mut islands: BTreeMap<_, Vec<Check>> = BTreeMap::new();
        for event in solution.events() {
            if let &EventKind::Checked {
                island,
                updates_per_agent,
                objective,
                max_violation,
                residual,
                ..
            } = event.kind()
            {
                islands.entry(island).or_default().push(Check {
                    seconds: event.time().as_secs_f64(),
                    updates: updates_per_agent,
                    objective,
                    violation: max_violation,
                    residual,
                });
            }
        }
        let mut islands: Vec<_> = islands.into_values().collect();
        let updates = |checks: &[Check]| checks.last().map_or(0.0, |check| check.updates);
        islands.sort_by(|a, b| updates(b).total_cmp(&updates(a)));
        Self(islands)
    }

    /// One line for each island.
    pub fn series(&self, point: impl Fn(&Check) -> (f64, f64)) -> Vec<Series> {
        let line = |checks: &Vec<Check>| Series {
            class: "first",
            points: checks.iter().map(&point).collect(),
        };
        self.0.iter().take(MOST_ISLANDS).map(line).collect()
    }
}

/// The heights of all the points.
fn heights(series: &[Series]) -> impl Iterator<Item = f64> {
    series.iter().flat_map(|series| &series.points).map(|point| point.1)
}

/// Early on, a cost near 0 can make the residual huge. Such a spike runs off the top.
pub fn residual_axis(series: &[Series]) -> Axis {
    let lasts = series.iter().filter_map(|series| series.points.last()).map(|point| point.1);
    let top = extent(lasts).1.max(1e8);
    Axis::logarithmic(heights(series).map(|height| height.clamp(0.1, top)).chain([1.0]))
}

/// The cost is drawn only if it ends at an answer.
pub fn section(checks: &Checks, is_solved: bool) -> Markup {
    let residual = checks.series(|check| (check.updates, check.residual));
    let violation = checks.series(|check| (check.updates, check.violation));
    let cost = checks.series(|check| (check.updates, check.objective));
    let (_, updates) = extent(checks.0.iter().flatten().map(|check| check.updates));
    let figure = |caption: &str, series: &[Series], y: Axis, goal: Option<f64>| {
        let x = Axis::linear([0.0, updates]);
        let size = (if is_solved { 344.0 } else { 528.0 }, 250.0);
        let chart = Plot { size, x, y, x_label: "updates per agent", series, goal };
        html! { figure { figcaption { (caption) } (chart.svg()) } }
    };
    html! {
        h2 { "Convergence" }
        @if checks.0.is_empty() {
            p { "No check finished, so there is nothing to draw." }
        } @else {
            p {
                "Each point is a check of a frozen candidate. The residual is its error as a "
                "multiple of the tolerance, so 1 or less passes."
                " A value off the scale is drawn at its edge."
                @if checks.0.len() > MOST_ISLANDS {
                    " The lines are the " (MOST_ISLANDS) " slowest of " (checks.0.len()) " islands."
                } @else if checks.0.len() > 1 {
                    " Each island has a line."
                }
            }
            div.row {
                @let y = residual_axis(&residual);
                (figure("Residual", &residual, y, Some(1.0)))
                @let y = Axis::logarithmic(heights(&violation));
                (figure("Largest violation", &violation, y, None))
                @if is_solved {
                    (figure("Cost", &cost, Axis::linear(heights(&cost)).rounded(), None))
                }
            }
        }
    }
}
