//! When a `result` is due, and what it says.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use uzawa_core::{AgentId, Handle, Member, Solution, Status};

use crate::view::{Names, Object, result::Keys};

pub struct Results {
    names: Arc<Names>,
    deadline: Duration,
    step: Option<u64>,
    /// Since when a result is owed.
    asked: Option<Duration>,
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

impl Results {
    pub fn new(now: Duration, names: Arc<Names>, deadline: Duration, step: Option<u64>) -> Self {
        Self { names, deadline, step, asked: step.map(|_| now), reported: None }
    }

    /// A line has been taken, and the node's data is now of `step`. Further lines of one step do
    /// not put its deadline off.
    pub fn ask(&mut self, now: Duration, step: Option<u64>) {
        self.asked = self.asked.filter(|_| step == self.step).or(Some(now));
        (self.step, self.reported) = (step, None);
    }

    /// When a result must go out, verdict or not.
    pub fn deadline(&self) -> Duration {
        self.asked.map_or(Duration::MAX, |asked| asked.saturating_add(self.deadline))
    }

    /// The result, if there is a new verdict or the deadline has come.
    pub fn due(&mut self, now: Duration, handle: &Handle) -> Option<Object> {
        let solution = Some(handle.latest()).filter(|_| handle.is_running())?;
        let verdict = (solution.status() != Status::LimitReached).then(|| Verdict {
            status: solution.status(),
            message: solution.message().to_owned(),
            objective: solution.objective().map(f64::to_bits),
            members: solution.members().to_vec(),
        });
        let is_new = verdict.is_some() && verdict != self.reported;
        self.reported = verdict;
        if !is_new && now < self.deadline() {
            return None;
        }
        self.asked = None;
        Some(self.describe(&solution, handle))
    }

    pub fn describe(&self, solution: &Solution, handle: &Handle) -> Object {
        let mut outcome = Keys::of_node(&self.names.folder, solution);
        let isolated = self.isolated(solution, handle);
        let is_here = |id: &AgentId| self.names.folder.problem.agent(*id).is_some();
        let own: Vec<&str> =
            isolated.iter().filter(|(id, _)| is_here(id)).map(|(_, why)| why.as_str()).collect();
        match solution.status() {
            Status::Solved | Status::LimitReached if !own.is_empty() => {
                outcome.put("status", Status::Infeasible);
                outcome.put("message", own.join("; "));
                outcome.put("advice", "other values for the parameters of the agent named");
            }
            Status::LimitReached if handle.is_running() => {
                outcome.put("advice", "waiting for the verdict, or a longer --deadline");
            }
            _ => {}
        }
        let named = isolated.iter().map(|(&id, why)| (self.names.name(id), why.as_str().into()));
        outcome.put("isolated", Object::from_iter(named));
        outcome.put("point_step", solution.step());
        let head = [("step", self.step.into()), ("current", solution.is_current().into())];
        let head = head.into_iter().map(|(key, value)| (key.to_owned(), value));
        head.chain(outcome.0).collect()
    }

    /// Why agents are held at a safe point. Without a verdict, only this node's own are known.
    fn isolated(&self, solution: &Solution, handle: &Handle) -> BTreeMap<AgentId, String> {
        if solution.status() != Status::LimitReached {
            return solution.isolated().iter().cloned().collect();
        }
        let points = handle.set_points().into_iter().filter(|point| point.step() == self.step);
        points.filter_map(|point| Some((point.agent(), point.isolated()?.to_owned()))).collect()
    }
}
