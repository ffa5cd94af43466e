//! Parameters, guards and constraints owned elsewhere, in the builder and in problem files.

mod as_written;
#[cfg(feature = "cli")]
mod command;
mod cones;
mod files;
mod formulas;
mod guards;
mod parameters;
mod remote;

use uzawa::{AgentData, FileError, Model, Problem, Sim, Solution, Solver, Status};

use crate::support::assert_mentions;

const SITE: &str = include_str!("samples/site.toml");
/// The optimum of [`SITE`], agent by agent.
const OPTIMUM: [f64; 4] = [9.5, 16.0, 9.5, 1.0];

/// Each agent's data, after a trip through JSON.
fn stored(model: &Model) -> Vec<AgentData> {
    let text = |id| serde_json::to_string(&model.agent_data(id).unwrap()).unwrap();
    model.agent_ids().map(|id| serde_json::from_str(&text(id)).unwrap()).collect()
}

fn assemble<'a>(agents: impl IntoIterator<Item = &'a AgentData>) -> Problem {
    let mut problem = Problem::new();
    agents.into_iter().for_each(|data| problem.insert(data.id(), data.agent().unwrap()));
    problem
}

#[track_caller]
fn solve(problem: Problem) -> Solution {
    let solution = Solver::new(problem).solve(Sim::new(1)).unwrap();
    assert_eq!(solution.status(), Status::Solved, "{}", solution.message());
    solution
}

/// All variables at the optimum, agent by agent.
#[track_caller]
fn optimum(problem: Problem) -> Vec<f64> {
    let solution = solve(problem.clone());
    problem.agents().flat_map(|(id, _)| solution.agent(id).unwrap().x().to_vec()).collect()
}

#[track_caller]
fn assert_refused(model: &Model, words: &[&str]) {
    assert_mentions(&model.problem().unwrap_err().to_string(), words);
}

#[track_caller]
fn assert_fault(read: Result<Model, FileError>, line: usize, words: &[&str]) {
    let error = read.unwrap_err();
    assert_mentions(error.message(), words);
    assert_eq!(error.line(), Some(line), "{error}");
}

#[track_caller]
fn edited(text: &str, from: &str, to: &str) -> String {
    assert!(text.contains(from), "{from}");
    text.replacen(from, to, 1)
}
