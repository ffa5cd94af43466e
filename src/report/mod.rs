//! What happened in a run, as one HTML page or as CSV.
//!
//! ```no_run
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let problem = uzawa::Problem::new();
//! use uzawa::{Mailbox, Solver, report};
//!
//! let solution = Solver::new(problem.clone()).solve(Mailbox::new())?;
//! let network = report::Network::of_agents(&problem, &solution);
//! let page = report::Report::new(&solution).title("Monday").network(network).html();
//! std::fs::write("monday.html", page)?;
//! report::write_history(&solution, std::fs::File::create("monday.csv")?)?;
//! # Ok(())
//! # }
//! ```

mod agents;
mod answer;
#[doc(hidden)]
pub mod binding;
mod chart;
mod convergence;
#[doc(hidden)]
pub mod events;
mod faults;
mod history;
mod layout;
mod map;
mod network;
mod plot;
#[cfg(feature = "site")]
pub(crate) mod problem;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use uzawa_problems::series;

pub use chart::Chart;
pub use history::write_history;
pub use network::{Network, NodeId};

use crate::{Answer, Model, Solution, Status};
use plot::number;

/// A page that shows a run's answer, its convergence, its network, its agents and its faults.
///
/// The page is one file with no scripts, and it fetches nothing. A run that is not solved has no
/// answer, so its page shows no cost, prices or values but those that you add.
#[derive(Clone)]
pub struct Report<'a> {
    solution: &'a Solution,
    title: String,
    message: String,
    simulated: Option<String>,
    network: Option<Network>,
    figures: Vec<(String, String)>,
    charts: Vec<Chart>,
    answer: Option<Markup>,
}

impl<'a> Report<'a> {
    /// A report on the run that gave `solution`.
    pub fn new(solution: &'a Solution) -> Self {
        let (title, message) = ("A run of uzawa".to_owned(), solution.message().to_owned());
        let (figures, charts) = (Vec::new(), Vec::new());
        Self {
            solution,
            title,
            message,
            simulated: None,
            network: None,
            figures,
            charts,
            answer: None,
        }
    }

    /// Sets the page's heading.
    #[must_use]
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.title = title.into();
        self
    }

    /// Sets the text under the heading, in place of the solution's own message.
    #[must_use]
    pub fn message(mut self, message: impl Into<String>) -> Self {
        self.message = message.into();
        self
    }

    /// Says which faults the simulated network had, such as `loss 0.2, delay 0ms..3ms`.
    #[must_use]
    pub fn simulated(mut self, faults: impl Into<String>) -> Self {
        self.simulated = Some(faults.into());
        self
    }

    /// Adds a map of `network`, coloured by price if the run is solved.
    #[must_use]
    pub fn network(mut self, network: Network) -> Self {
        self.network = Some(if self.is_solved() { network } else { network.without_prices() });
        self
    }

    /// Adds a figure of your own under the heading, such as the cost of a whole day.
    #[must_use]
    pub fn figure(mut self, name: impl Into<String>, text: impl Into<String>) -> Self {
        self.figures.push((name.into(), text.into()));
        self
    }

    /// Adds a chart of your own. Your figures and charts stand first, and the run follows them.
    #[must_use]
    pub fn chart(mut self, chart: Chart) -> Self {
        self.charts.push(chart);
        self
    }

    /// Adds an answer to `model`: the binding constraints by name, and loads, prices and schedules.
    ///
    /// Variables and constraints named `name[0]`, `name[1]` and so on are drawn over time. An answer
    /// that is not solved adds nothing.
    #[must_use]
    pub fn answer(mut self, model: &Model, answer: &Answer) -> Self {
        let agents = self.solution.metrics().agents().iter().map(|agent| agent.name());
        self.answer = Some(answer::sections(model, answer, &agents.collect()));
        self
    }

    /// The whole page.
    pub fn html(&self) -> String {
        let checks = convergence::Checks::new(self.solution);
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta http-equiv="Content-Security-Policy"
                        content="default-src 'none'; style-src 'unsafe-inline'";
                    title { (self.title) }
                    style { (PreEscaped(include_str!("style.css"))) }
                }
                body {
                    (self.summary())
                    @if let Some(answer) = &self.answer { (answer) }
                    (convergence::section(&checks, self.is_solved()))
                    @if let Some(network) = &self.network { (map::section(network)) }
                    (agents::section(self.solution.metrics()))
                    (faults::section(self.solution, &checks, self.simulated.as_deref()))
                    footer { "uzawa " (env!("CARGO_PKG_VERSION")) }
                }
            }
        };
        page.into_string()
    }

    fn is_solved(&self) -> bool {
        self.solution.status() == Status::Solved
    }

    fn summary(&self) -> Markup {
        let solution = self.solution;
        let seconds = |time: std::time::Duration| format!("{} s", number(time.as_secs_f64(), 3));
        let solved = self.is_solved();
        let (cost, bound) = (solution.objective().filter(|_| solved), solution.lower_bound());
        let gap = cost.and(solution.gap()).map(|gap| number(gap, 2));
        let figures = [
            ("Cost", cost.map(|cost| number(cost, 8))),
            ("Gap", bound.and(gap).map(|gap| format!("{gap}, proven"))),
            ("Lower bound", cost.and(bound).map(|bound| number(bound, 8))),
            ("Largest violation", solution.max_violation().map(|worst| number(worst, 2))),
            ("Agents", Some(number(solution.agent_count() as f64, 12))),
            ("Updates per agent", Some(number(solution.updates_per_agent().round(), 9))),
            ("Messages", Some(number(solution.messages() as f64, 12))),
            ("Real time", Some(seconds(solution.elapsed()))),
            ("Virtual time", solution.virtual_time().map(seconds)),
        ];
        html! {
            header {
                h1 { (self.title) " " span.status.solved[solved] { (solution.status().to_string()) } }
                p { (self.message) }
                @if !solved {
                    p { "This run has no answer, so its cost, prices and values are left out." }
                } @else if bound.is_none() {
                    p { "Optimality was tested. There is no lower bound, so the gap is not known." }
                }
                @if let Some(faults) = &self.simulated {
                    p { "The network was simulated, with " b { (faults) } "." }
                } @else if solution.virtual_time().is_some() {
                    p { "The network was simulated." }
                }
                @if !self.figures.is_empty() || !self.charts.is_empty() {
                    dl { @for (name, text) in &self.figures { div { dt { (name) } dd { (text) } } } }
                    (chart::wide(&self.charts))
                    h2 { "The run" }
                }
                dl {
                    @for (name, value) in figures {
                        @if let Some(value) = value { div { dt { (name) } dd { (value) } } }
                    }
                }
            }
        }
    }
}
