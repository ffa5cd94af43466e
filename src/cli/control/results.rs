//! When a `result` is due, and what it says.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use uzawa::{AgentId, Handle, Member, Solution, Status};

use super::outbox::Object;
use crate::cli::deploy::{news::News, node::Node};

pub struct Results<'a> {
    node: &'a Node<'a>,
    news: Arc<News>,
    deadline: Duration,
    step: Option<u64>,
    /// Since when a result is owed.
    asked: Option<Instant>,
    /// The verdict that was given out, while it stands.
    reported: Option<Verdict>,
}

/// What tells one verdict from the next.
#[derive(PartialEq)]
struct Verdict {
    status: Status,
    message: String,
    objective: Option<u64>,
    members: Vec<Member>,
}

impl<'a> Results<'a> {
    pub fn new(node: &'a Node<'a>, news: Arc<News>, deadline: Duration, step: Option<u64>) -> Self {
        Self { node, news, deadline, step, asked: step.map(|_| Instant::now()), reported: None }
    }

    /// A line has been taken, and the node's data is now of `step`. Further lines of one step do
    /// not put its deadline off.
    pub fn ask(&mut self, step: Option<u64>) {
        self.asked = self.asked.filter(|_| step == self.step).or(Some(Instant::now()));
        (self.step, self.reported) = (step, None);
    }

    /// The time until the deadline.
    pub fn time_left(&self) -> Duration {
        self.asked.map_or(Duration::MAX, |asked| self.deadline.saturating_sub(asked.elapsed()))
    }

    /// The result, if there is a new verdict or the deadline has come.
    pub fn due(&mut self, handle: &Handle) -> Option<Object> {
        let solution = Some(handle.latest()).filter(|_| handle.is_running())?;
        let verdict = (solution.status() != Status::LimitReached).then(|| Verdict {
            status: solution.status(),
            message: solution.message().to_owned(),
            objective: solution.objective().map(f64::to_bits),
            members: solution.members().to_vec(),
        });
        let is_new = verdict.is_some() && verdict != self.reported;
        self.reported = verdict;
        if !is_new && !self.time_left().is_zero() {
            return None;
        }
        self.asked = None;
        Some(self.describe(&solution, handle))
    }

    pub fn describe(&self, solution: &Solution, handle: &Handle) -> Object {
        let mut outcome = self.node.outcome(solution);
        let isolated = self.isolated(solution, handle);
        let is_here = |id: &AgentId| self.node.folder.problem.agent(*id).is_some();
        let own: Vec<&str> =
            isolated.iter().filter(|(id, _)| is_here(id)).map(|(_, why)| why.as_str()).collect();
        match solution.status() {
            Status::Solved | Status::LimitReached if !own.is_empty() => {
                outcome.key("status", Status::Infeasible);
                outcome.key("message", own.join("; "));
                outcome.key("advice", "other values for the parameters of the agent named");
            }
            Status::LimitReached if handle.is_running() => {
                outcome.key("advice", "waiting for the verdict, or a longer --deadline");
            }
            _ => {}
        }
        let named = isolated.iter().map(|(&id, why)| (self.name(id), why.as_str().into()));
        outcome.key("isolated", Object::from_iter(named));
        outcome.key("point_step", solution.step());
        let head = [("step", self.step.into()), ("current", solution.is_current().into())];
        let head = head.into_iter().map(|(key, value)| (key.to_owned(), value));
        head.chain(outcome.into_object()).collect()
    }

    /// Why agents are held at a safe point. Without a verdict, only this node's own are known.
    fn isolated(&self, solution: &Solution, handle: &Handle) -> BTreeMap<AgentId, String> {
        if solution.status() != Status::LimitReached {
            return solution.isolated().iter().cloned().collect();
        }
        let points = handle.set_points().into_iter().filter(|point| point.step() == self.step);
        points.filter_map(|point| Some((point.agent(), point.isolated()?.to_owned()))).collect()
    }

    fn name(&self, id: AgentId) -> String {
        self.news.whereabouts(id).map_or_else(|| format!("agent {id}"), |(name, _)| name)
    }
}
