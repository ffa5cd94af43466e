//! A run's result, as a table or as JSON.

mod ac;
mod compare;
mod grid;
mod model;
mod part;
mod table;

use serde::Serialize;
use serde_json::{Value, json};
use uzawa::{
    Solution, Status,
    site::{
        source::{Loaded, Point},
        text::{counted, fixed, json_line, significant},
        view::result::{self, Keys},
    },
};

pub use self::{compare::add_comparison, part::of_node, table::Text};
use super::{Failure, terminal};

/// One result in both of its forms. It starts with what every run has, and commands add the rest.
pub struct Outcome {
    pub text: Text,
    json: Keys,
    /// What to tell a person whose script is reading the JSON.
    warning: Option<String>,
}

impl Outcome {
    /// `json` has the keys that every run has.
    pub fn new(problem: &str, solution: &Solution, json: Keys) -> Self {
        let word = |key: &str| json.0.get(key).and_then(Value::as_str).map(str::to_owned);
        let (status, message, advice) =
            (solution.status(), word("message").unwrap_or_default(), word("advice"));
        let warning = advice.as_ref().map(|advice| format!("{status}: {message}\nTry: {advice}"));
        let mut outcome = Self { text: Text::default(), json, warning };
        let mut time = format!("{:.3} s", solution.elapsed().as_secs_f64());
        if let Some(seconds) = solution.virtual_time().map(|time| time.as_secs_f64()) {
            time += &format!(", and {seconds:.3} s of virtual time");
        }

        let text = &mut outcome.text;
        text.field("problem", problem);
        text.field("status", status);
        if !message.is_empty() {
            text.field(if status.has_answer() { "note" } else { "why" }, message);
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
        if let Some((name, policy)) = result::absent(solution).next() {
            let count = counted(solution.absent().len(), "silent agent", "s");
            text.field("left out", format!("{count}, such as {name} (policy `{policy}`)"));
        }
        outcome
    }

    /// Adds a key to the JSON object. A number that is not finite becomes null.
    pub fn key(&mut self, key: &str, value: impl Serialize) {
        self.json.put(key, value);
    }

    pub fn print(&self, json: bool) -> Result<(), Failure> {
        if !json {
            return terminal::print(self.text.as_str());
        }
        self.warning.iter().for_each(terminal::warn);
        print_json(&self.json.0)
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
    let (point, text) = (loaded.source.point(solution), &mut outcome.text);
    outcome.json.0.extend(point.keys(solution));
    match point {
        _ if !is_worth_showing(solution) => {}
        Point::Model(model, answer) => model::add(text, model, &answer),
        Point::Dc(case, result) => result.iter().for_each(|result| grid::add(text, case, result)),
        Point::Ac(case, result) => result.iter().for_each(|result| ac::add(text, case, result)),
    }
}

/// The point of a run that is not solved would only mislead a reader, though a script may want it.
pub fn is_worth_showing(solution: &Solution) -> bool {
    solution.status().has_answer()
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
    let raw = serde_json::to_string(value).map_err(Failure::fault)?;
    terminal::print(&format!("{}\n", json_line(&raw)))
}

#[cfg(test)]
mod tests {
    use uzawa::site::view::{Run, advice};

    use super::*;
    use crate::cli::{node, solve};

    fn check<A: clap::Args>(run: Run) {
        use Status::*;

        let command = A::augment_args(clap::Command::new("uzawa"));
        for status in [Infeasible, LimitReached, Interrupted, Diverged, Unbounded, Stalled, Failed]
        {
            let words = advice(status, run)
                .unwrap()
                .split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
            for flag in words.filter_map(|word| word.strip_prefix("--")) {
                assert!(command.get_arguments().any(|arg| arg.get_long() == Some(flag)), "{flag}");
            }
        }
        assert_eq!(advice(Solved, run), None);
    }

    #[test]
    fn every_failure_gets_advice_whose_flags_its_command_has() {
        check::<solve::Args>(Run::Solve);
        check::<node::Args>(Run::Node);
    }
}
