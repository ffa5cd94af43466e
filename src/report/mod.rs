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
mod convergence;
#[doc(hidden)]
pub mod events;
mod faults;
mod history;
mod layout;
mod map;
mod network;
#[cfg(feature = "site")]
pub(crate) mod problem;

use maud::{PreEscaped, html};
use uzawa_problems::series;
use uzawa_site::sheet::{self, Badge, Block, Section, Tone, number};

pub use history::write_history;
pub use network::{Network, NodeId};
#[doc(inline)]
pub use uzawa_site::sheet::Chart;

use crate::{Answer, Model, Solution};

const NO_ANSWER: &str = "This run has no answer, so its cost, prices and values are left out.";
const NO_BOUND: &str = "Optimality was tested. There is no lower bound, so the gap is not known.";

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
    answer: Vec<Section>,
}

impl<'a> Report<'a> {
    /// A report on the run that gave `solution`.
    pub fn new(solution: &'a Solution) -> Self {
        let (title, message) = ("A run of uzawa".to_owned(), solution.message().to_owned());
        let (simulated, network, figures, charts, answer) = Default::default();
        Self { solution, title, message, simulated, network, figures, charts, answer }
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
    ///
    /// ```
    /// let chart = uzawa::report::Chart::new("Load on the transformer")
    ///     .unit("kW")
    ///     .times([0.0, 0.5, 1.0])
    ///     .series("applied", [12.0, 17.6, 9.5])
    ///     .limit("rating", 17.6);
    /// ```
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
        self.answer = answer::sections(model, answer, &agents.collect());
        self
    }

    /// The whole page.
    pub fn html(&self) -> String {
        let checks = convergence::Checks::new(self.solution);
        let mut heading = self.heading();
        let mut sections = Vec::new();
        if self.figures.is_empty() && self.charts.is_empty() {
            heading = self.add_run(heading);
        } else {
            heading = heading.blocks([Block::Facts(self.figures.clone())]);
            heading = heading.charts(self.charts.clone());
            sections.push(self.add_run(Section::new("The run")));
        }
        sections.extend(self.answer.clone());
        sections.extend(self.network.as_ref().map(map::section));
        sections.push(convergence::section(&checks, self.is_solved()));
        sections.push(agents::section(self.solution.metrics()));
        sections.push(faults::section(self.solution, &checks));
        let head = html! {
            meta http-equiv="Content-Security-Policy"
                content="default-src 'none'; style-src 'unsafe-inline'";
            title { (self.title) }
            style { (PreEscaped(sheet::STYLE_SHEET)) }
        };
        sheet::page(head, &heading, &sections, html! { "uzawa " (env!("CARGO_PKG_VERSION")) })
    }

    fn is_solved(&self) -> bool {
        self.solution.status().has_answer()
    }

    fn heading(&self) -> Section {
        let (tone, caveat) = match (self.is_solved(), self.solution.lower_bound()) {
            (true, Some(_)) => (Tone::Good, ""),
            (true, None) => (Tone::Good, NO_BOUND),
            (false, _) => (Tone::Bad, NO_ANSWER),
        };
        let simulated = match (&self.simulated, self.solution.virtual_time()) {
            (Some(faults), _) => format!("The network was simulated, with {faults}."),
            (None, Some(_)) => "The network was simulated.".to_owned(),
            (None, None) => String::new(),
        };
        let status = Badge(tone, self.solution.status().to_string());
        Section::new(&self.title).badges([status]).text(&self.message).text(caveat).text(simulated)
    }

    fn add_run(&self, section: Section) -> Section {
        let solution = self.solution;
        let seconds = |time: std::time::Duration| format!("{} s", number(time.as_secs_f64(), 3));
        let cost = solution.objective().filter(|_| self.is_solved());
        let bound = cost.and(solution.lower_bound());
        section.facts([
            ("Cost", cost.map(|cost| number(cost, 8))),
            ("Gap", bound.and(solution.gap()).map(|gap| format!("{}, proven", number(gap, 2)))),
            ("Lower bound", bound.map(|bound| number(bound, 8))),
            ("Largest violation", solution.max_violation().map(|worst| number(worst, 2))),
            ("Agents", Some(number(solution.agent_count() as f64, 12))),
            ("Updates per agent", Some(number(solution.updates_per_agent().round(), 9))),
            ("Messages", Some(number(solution.messages() as f64, 12))),
            ("Real time", Some(seconds(solution.elapsed()))),
            ("Virtual time", solution.virtual_time().map(seconds)),
        ])
    }
}
