//! A run's result, as a table or as JSON.

pub mod ac;
mod advice;
mod compare;
mod grid;
mod model;
mod object;
mod table;

use serde::Serialize;
use serde_json::{Map, Value, json};
use uzawa::{
    Solution, Status,
    report::{Network, Report},
};

pub use compare::add_comparison;
pub use table::{Text, counted, fixed, significant};

use super::{
    Failure,
    load::{Loaded, Source},
    terminal,
};

/// One result in both of its forms. It starts with what every run has, and commands add the rest.
pub struct Outcome {
    pub text: Text,
    json: Map<String, Value>,
    /// What to tell a person whose script is reading the JSON.
    warning: Option<String>,
}

impl Outcome {
    /// `message` is the solution's own, or a fuller one in the problem's terms. The advice suits
    /// the command whose arguments are `A`.
    pub fn new<A: clap::Args>(problem: &str, solution: &Solution, message: &str) -> Self {
        let status = solution.status();
        let advice = advice::of::<A>(status);
        let warning = advice.as_ref().map(|advice| format!("{status}: {message}\nTry: {advice}"));
        let mut outcome = Self { text: Text::default(), json: Map::new(), warning };
        outcome.key("status", status);
        outcome.key("message", message);
        outcome.key("advice", &advice);
        outcome.key("objective", solution.objective());
        outcome.key("max_violation", solution.max_violation());
        outcome.key("lower_bound", solution.lower_bound());
        outcome.key("gap", solution.gap());
        outcome.key("agents", solution.agent_count());
        outcome.key("updates_per_agent", solution.updates_per_agent());
        outcome.key("messages", solution.messages());
        outcome.key("seconds", solution.elapsed().as_secs_f64());
        let mut time = format!("{:.3} s", solution.elapsed().as_secs_f64());
        if let Some(seconds) = solution.virtual_time().map(|time| time.as_secs_f64()) {
            outcome.key("virtual_seconds", seconds);
            time += &format!(", and {seconds:.3} s of virtual time");
        }

        let text = &mut outcome.text;
        text.field("problem", problem);
        text.field("status", status);
        if !message.is_empty() {
            text.field(if status == Status::Solved { "note" } else { "why" }, message);
        }
        if let Some(advice) = advice {
            text.field("try", advice);
        }
        if let Some(cost) = solution.objective().filter(|_| is_worth_showing(solution)) {
            text.field("cost", significant(cost, 7));
            text.field("gap", gap(solution));
        }
        if let Some(violation) = solution.max_violation() {
            text.field("max violation", significant(violation, 2));
        }
        let (updates, messages) = (solution.updates_per_agent(), solution.messages());
        text.field("agents", solution.agent_count());
        text.field("work", format!("{updates:.0} updates per agent, {messages} messages"));
        text.field("time", time);
        outcome.add_absent(solution);
        outcome
    }

    /// Adds a key to the JSON object. A number that is not finite becomes null.
    pub fn key(&mut self, key: &str, value: impl Serialize) {
        self.json.insert(key.to_owned(), json!(value));
    }

    pub fn print(&self, json: bool) -> Result<(), Failure> {
        if !json {
            return terminal::print(self.text.as_str());
        }
        self.warning.iter().for_each(terminal::warn);
        print_json(&self.json)
    }

    /// A result that rests on a frozen or dropped agent says so.
    fn add_absent(&mut self, solution: &Solution) {
        let agents = solution.metrics().agents();
        let name = |id| match agents.binary_search_by_key(&id, |agent| agent.id()) {
            Ok(at) => agents[at].name().to_owned(),
            Err(_) => format!("agent {id}"),
        };
        let absent: Vec<_> = solution.absent().iter().map(|&(id, how)| (name(id), how)).collect();
        if let Some((name, policy)) = absent.first() {
            let count = counted(absent.len(), "silent agent", "s");
            self.text.field("left out", format!("{count}, such as {name} (policy `{policy}`)"));
            self.key("absent", Map::from_iter(absent.into_iter().map(|(a, how)| (a, json!(how)))));
        }
    }
}

/// How far a solved run's cost can be from the optimum.
fn gap(solution: &Solution) -> String {
    match solution.gap().zip(solution.lower_bound()) {
        Some((gap, bound)) => {
            let (gap, bound) = (significant(gap, 2), significant(bound, 7));
            format!("{gap}, proven: no feasible point costs less than {bound}")
        }
        None => "not known: optimality was tested, and there is no lower bound".to_owned(),
    }
}

/// The problem's name and, for a grid, what it has in service.
pub fn describe(loaded: &Loaded) -> String {
    let Some(case) = loaded.source.case() else { return loaded.name.clone() };
    let buses = case.buses().iter().filter(|bus| bus.in_service()).count();
    let units = case.generators().iter().filter(|unit| unit.in_service()).count();
    let branches = case.branches().iter().filter(|branch| branch.in_service()).count();
    let (buses, branches) = (counted(buses, "bus", "es"), counted(branches, "branch", "es"));
    format!("{} ({buses}, {}, {branches})", loaded.name, counted(units, "generator", "s"))
}

/// Adds the point of a whole problem: dispatch, prices and flows, or variables and prices.
pub fn add_answer(outcome: &mut Outcome, loaded: &Loaded, solution: &Solution) {
    let show = is_worth_showing(solution);
    match &loaded.source {
        Source::Grid(opf) => grid::add(outcome, opf, solution, show),
        Source::Ac(opf) => ac::add(outcome, opf, solution, show),
        Source::Model(model) => model::add(outcome, model, solution, show),
    }
}

/// The point of a run that is not solved would only mislead a reader, though a script may want it.
pub fn is_worth_showing(solution: &Solution) -> bool {
    solution.status() == Status::Solved
}

/// Adds a map of buses for a grid, and otherwise a map of agents and the answer by name.
pub fn illustrate<'a>(report: Report<'a>, loaded: &Loaded, solution: &Solution) -> Report<'a> {
    match &loaded.source {
        Source::Grid(opf) => report.network(grid::network(opf, solution)),
        Source::Ac(opf) => ac::illustrate(report, opf, solution),
        Source::Model(model) => {
            let report = report.network(Network::of_agents(&loaded.problem, solution));
            report.answer(model, &model.answer(solution))
        }
    }
}

/// Under `--json`, gives a run that could not start the object that every exit code 1 comes with.
pub fn failed(failure: &Failure, json: bool) {
    if json && matches!(failure, Failure::Fault(_)) {
        unstarted(Status::Failed, &failure.to_string());
    }
}

/// Prints the JSON object of a run that has not started.
pub fn unstarted(status: Status, message: &str) {
    // The cause that is on its way to standard error matters more than a failure to print this.
    let _ = print_json(&json!({
        "status": status, "message": message,
        "objective": null, "lower_bound": null, "gap": null, "max_violation": null,
        "agents": 0, "updates_per_agent": 0.0, "messages": 0, "seconds": 0.0,
    }));
}

/// Prints `value` on one line, also escaping the control characters that JSON allows raw.
pub fn print_json(value: &impl Serialize) -> Result<(), Failure> {
    let raw = serde_json::to_string(value).map_err(|error| Failure::Fault(error.to_string()))?;
    let mut line = String::with_capacity(raw.len() + 1);
    for c in raw.chars() {
        if terminal::is_command(c) {
            line += &format!("\\u{:04x}", u32::from(c));
        } else {
            line.push(c);
        }
    }
    terminal::print(&(line + "\n"))
}
