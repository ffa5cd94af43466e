//! An application's hold on a running system.

use std::{fmt, sync::Arc, thread, time::Duration};

use tokio::sync::oneshot;

use crate::{
    Agent, AgentId, Changes, Error, Events, Limit, Metrics, Reading, SetPoint, Solution, Status,
    WarmStart,
    driver::{Goal, Shared, block_on},
    node::Change,
    problem::Loaded,
};

/// Watches and changes a run, from blocking or async code. The run stops with its last handle.
///
/// In a simulation, durations are virtual, and a controller's time moves only during a wait.
/// Changes made between two waits therefore take effect at one instant, and runs repeat exactly.
///
/// On the thread that runs the agents, use the `async` methods. A blocking wait there could never
/// end, so it returns at once, and says so if there is no verdict.
#[derive(Clone)]
pub struct Handle(Arc<Run>);

struct Run(Arc<Shared>);

impl Drop for Run {
    fn drop(&mut self) {
        self.0.stop(Status::Interrupted, INTERRUPTED);
    }
}

const INTERRUPTED: &str =
    "the run was stopped before its verdict; a warm start from this point resumes it";

impl Handle {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self(Arc::new(Run(shared)))
    }

    pub(crate) fn shared(&self) -> &Shared {
        &self.0.0
    }

    /// Waits for a verdict on the members and data as they now stand, or for the run's end.
    pub fn wait(&self) -> Solution {
        self.wait_for(Duration::MAX)
    }

    /// Like [`wait`](Self::wait), but after `limit` it returns the newest checked point, with its
    /// violation, as `limit_reached`. The run goes on.
    pub fn wait_for(&self, limit: Duration) -> Solution {
        self.block(Goal::Verdict, limit)
    }

    /// [`wait`](Self::wait), for async code on any executor.
    pub async fn wait_async(&self) -> Solution {
        self.wait_for_async(Duration::MAX).await
    }

    /// [`wait_for`](Self::wait_for), for async code on any executor.
    pub async fn wait_for_async(&self, limit: Duration) -> Solution {
        self.shared().wait(Goal::Verdict, limit).await
    }

    /// Like [`wait_for`](Self::wait_for), but waits for a verdict from which no agent is
    /// [absent](Solution::absent). Under `freeze` and `drop`, a verdict without a silent agent
    /// stands until that agent is heard again.
    pub fn wait_for_all(&self, limit: Duration) -> Solution {
        self.block(Goal::Everyone, limit)
    }

    /// [`wait_for_all`](Self::wait_for_all), for async code on any executor.
    pub async fn wait_for_all_async(&self, limit: Duration) -> Solution {
        self.shared().wait(Goal::Everyone, limit).await
    }

    /// Lets the whole of `span` pass, unless the run ends, and returns the [`latest`](Self::latest).
    pub fn run_for(&self, span: Duration) -> Solution {
        self.block(Goal::Nothing, span)
    }

    /// The verdict if there is one, and else the checked point so far as `limit_reached`.
    pub fn latest(&self) -> Solution {
        self.shared().latest()
    }

    /// Ends the run and closes its transport. Without a verdict, the status is `interrupted`.
    ///
    /// If agents have just left, it first waits until other processes know, for at most `linger`.
    pub fn stop(&self) -> Solution {
        if self.shared().is_home() {
            self.shared().stop(Status::Interrupted, INTERRUPTED);
            return self.latest();
        }
        block_on(self.stop_async())
    }

    /// [`stop`](Self::stop), for async code on any executor.
    pub async fn stop_async(&self) -> Solution {
        self.shared().close(INTERRUPTED);
        self.shared().wait(Goal::Nothing, Duration::MAX).await
    }

    /// Whether the run has yet to end. A controller runs until it is stopped or fails.
    pub fn is_running(&self) -> bool {
        !self.shared().has_ended()
    }

    /// The events from now on.
    pub fn subscribe(&self) -> Events {
        self.shared().subscribe()
    }

    /// The counters as they stand.
    pub fn metrics(&self) -> Metrics {
        self.shared().metrics()
    }

    /// A start from the [`latest`](Self::latest) point, as for a checkpoint.
    pub fn warm_start(&self) -> WarmStart {
        self.latest().warm_start()
    }

    /// Gives an agent in this process new data, and returns that data's version. The agent keeps
    /// its point and its multipliers, so the new oracle must have the old one's shape. An oracle
    /// that is not blocking is tried once first, and refused if it gives a number that is not finite.
    pub fn replace(&self, id: AgentId, agent: Agent) -> Result<u64, Error> {
        self.change(Changes::new().replace(id, agent))
    }

    /// Makes several changes as one, or none if any is refused. No verdict falls between them.
    pub fn apply(&self, changes: Changes) -> Result<(), Error> {
        self.change(changes).map(drop)
    }

    /// [`apply`](Self::apply), for async code on any executor. The oracles are built and tried on
    /// another thread. Await each call before the next, or they may take effect in any order.
    pub async fn apply_async(&self, changes: Changes) -> Result<(), Error> {
        let (handle, (reply, answer)) = (self.clone(), oneshot::channel());
        let work = move || {
            let loaded = handle.load(&changes);
            reply.send((changes, loaded)).ok();
        };
        thread::Builder::new().name("uzawa-changes".into()).spawn(work)?;
        let (changes, loaded) = answer.await.map_err(|_| Error::Ended)?;
        self.shared().change(Change::Replace(changes, loaded?)).map(drop)
    }

    fn change(&self, changes: Changes) -> Result<u64, Error> {
        let loaded = self.load(&changes)?;
        self.shared().change(Change::Replace(changes, loaded))
    }

    fn load(&self, changes: &Changes) -> Result<Vec<Loaded>, Error> {
        changes.agents().map(|(_, agent)| self.shared().load(agent)).collect()
    }

    /// The [step](Changes::step) of the data in this process.
    pub fn step(&self) -> Option<u64> {
        self.shared().read(|node, _| node.step())
    }

    /// The newest set-point of each agent here that has one, by rising id. Agents with guards have
    /// them, and all do if the solver has a [hook](crate::Solver::on_set_point) for them.
    pub fn set_points(&self) -> Vec<SetPoint> {
        self.shared().read(|node, now| node.set_points(now))
    }

    /// Says that the equipment has been given this set-point, in place of all earlier ones of its
    /// agent. After `settle_time`, what it has given up may go to others.
    pub fn confirm(&self, set_point: &SetPoint) {
        self.shared().confirm(set_point);
    }

    /// Says that an agent's equipment no longer follows its set-points, so that these variables may
    /// be anywhere from idle to these values. The owners count the worst of that at once, and cut the
    /// other holders. The agent's set-points stay at its idle point.
    ///
    /// `None` ends that. The room is freed once the next set-point has been confirmed and has settled.
    pub fn set_out_of_control(
        &self,
        id: AgentId,
        worst: Option<&[(usize, f64)]>,
    ) -> Result<(), Error> {
        if worst
            .into_iter()
            .flatten()
            .any(|(_, value)| value.is_nan() || value.abs() >= crate::NO_LIMIT)
        {
            return Err(Error::Problem(format!(
                "the worst values of agent {id} must be below 1e20"
            )));
        }
        self.shared().change(Change::Runaway(id, worst.map(Arc::from))).map(drop)
    }

    /// The guarded rows that agents here own.
    pub fn limits(&self) -> Vec<Limit> {
        self.shared().read(|node, _| node.limits())
    }

    /// The readings of an agent here, each with the time for which it stays fresh.
    pub fn readings(&self, id: AgentId) -> Vec<Reading> {
        self.shared().read(|node, now| node.readings(id, now))
    }

    /// Has the owners here cut a holder to its idle point. Once it is
    /// [`Recalled`](crate::HolderState::Recalled), it can be [revoked](Self::revoke) safely.
    pub fn recall(&self, holder: AgentId) -> Result<(), Error> {
        self.shared().change(Change::Recall(holder, true)).map(drop)
    }

    /// Ends a [`recall`](Self::recall), so that the holder gets allowances again.
    pub fn reinstate(&self, holder: AgentId) -> Result<(), Error> {
        self.shared().change(Change::Recall(holder, false)).map(drop)
    }

    /// Starts an agent in this process, under an id that is new or whose agent has left. An owner
    /// in another process must [`admit`](Self::admit) it.
    pub fn join(&self, id: AgentId, agent: Agent) -> Result<(), Error> {
        let loaded = self.shared().load(&agent)?;
        self.shared().change(Change::Join(id, agent, loaded)).map(drop)
    }

    /// Removes an agent in this process, with its cost, its terms and the rows that it owns. Its
    /// actor, its data and its links are freed, and so are its allowances: its equipment must be off.
    pub fn leave(&self, id: AgentId) -> Result<(), Error> {
        self.shared().change(Change::Leave(id)).map(drop)
    }

    /// Lets `newcomer`, in another process, join the rows of `owner`, which is in this one. It may
    /// then leave and return until it is [revoked](Self::revoke).
    pub fn admit(&self, owner: AgentId, newcomer: AgentId) -> Result<(), Error> {
        self.shared().change(Change::Admit(owner, newcomer)).map(drop)
    }

    /// Goes on without an agent of another process, frees its links, and refuses it from now on.
    /// Its allowances go to others at once, so [recall](Self::recall) them first.
    pub fn revoke(&self, remote: AgentId) -> Result<(), Error> {
        self.shared().change(Change::Revoke(remote)).map(drop)
    }

    fn block(&self, goal: Goal, limit: Duration) -> Solution {
        if !self.shared().is_home() {
            return block_on(self.shared().wait(goal, limit));
        }
        let mut solution = self.latest();
        if self.is_running() && solution.status == Status::LimitReached {
            solution.message =
                "a blocking wait would stop the agents on this thread; use wait_async".into();
        }
        solution
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("ended", &self.shared().has_ended()).finish_non_exhaustive()
    }
}
