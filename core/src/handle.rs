//! An application's hold on a running system.

use std::{
    fmt,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use crate::{
    Agent, AgentId, Error, Events, Metrics, Solution, Status, WarmStart,
    agent::Presence,
    problem::Loaded,
    runtime::{Arrival, Change, Command, Patience, Seat, Shared},
};

/// Watches and changes a run, from blocking or async code. The run stops with its last handle.
///
/// In a simulation, durations are virtual, and a controller's time moves only during a wait.
/// Changes made between two waits therefore take effect at one instant, and runs repeat exactly.
#[derive(Clone)]
pub struct Handle(Arc<Run>);

struct Run(Arc<Shared>);

impl Drop for Run {
    fn drop(&mut self) {
        self.0.conclude(Status::Interrupted, INTERRUPTED);
    }
}

const INTERRUPTED: &str =
    "the run was stopped before its verdict; a warm start from this point resumes it";

fn block_on<T>(future: impl Future<Output = T>) -> T {
    // Inside a tokio task, a budget that has run out would otherwise never be refilled.
    pollster::block_on(tokio::task::unconstrained(future))
}

impl Handle {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self(Arc::new(Run(shared)))
    }

    fn shared(&self) -> &Shared {
        &self.0.0
    }

    /// Waits for a verdict on the members and data as they now stand, or for the run's end.
    pub fn wait(&self) -> Solution {
        self.wait_for(Duration::MAX)
    }

    /// Like [`wait`](Self::wait), but after `limit` it returns the newest checked point, with its
    /// violation, as `limit_reached`. The run goes on.
    pub fn wait_for(&self, limit: Duration) -> Solution {
        block_on(self.wait_for_async(limit))
    }

    /// [`wait`](Self::wait), for async code on any executor.
    pub async fn wait_async(&self) -> Solution {
        self.wait_for_async(Duration::MAX).await
    }

    /// [`wait_for`](Self::wait_for), for async code on any executor.
    pub async fn wait_for_async(&self, limit: Duration) -> Solution {
        self.shared().wait(Patience::Verdict(limit)).await
    }

    /// Lets the whole of `span` pass, unless the run ends, and returns the [`latest`](Self::latest).
    pub fn run_for(&self, span: Duration) -> Solution {
        block_on(self.shared().wait(Patience::Span(span)))
    }

    /// The verdict if there is one, and else the checked point so far as `limit_reached`.
    pub fn latest(&self) -> Solution {
        self.shared().latest()
    }

    /// Ends the run and closes its transport. Without a verdict, the status is `interrupted`.
    ///
    /// If agents have just left, it first waits until other processes know, for at most `linger`.
    pub fn stop(&self) -> Solution {
        self.shared().await_farewells();
        self.shared().conclude(Status::Interrupted, INTERRUPTED);
        block_on(self.shared().wait(Patience::End))
    }

    /// The events from now on.
    pub fn subscribe(&self) -> Events {
        self.shared().journal.subscribe()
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
        let (shared, loaded) = (self.shared(), self.load(&agent)?);
        let mut roll = shared.roll.lock();
        let seat = roll.active(id)?;
        if seat.shape != loaded.profile.shape {
            let cause = "its variables, rows or terms differ from those it replaces; let it leave and join instead";
            return Err(Error::agent(agent.name(), cause));
        }
        seat.version += 1;
        shared.ledger.lock().enter(id, agent.name.clone(), seat.version);
        (seat.agent, seat.names) = (agent, loaded.profile.names.clone());
        if let Some(scales) = &loaded.profile.row_scales {
            seat.row_scales = scales.as_slice().into();
        }
        shared.command(Command::Change(Change::Replace(id, Box::new(loaded), seat.version)));
        Ok(seat.version)
    }

    /// Starts an agent in this process, under an id that is new or whose agent has left. An owner
    /// in another process must [`admit`](Self::admit) it.
    pub fn join(&self, id: AgentId, agent: Agent) -> Result<(), Error> {
        let (shared, loaded) = (self.shared(), self.load(&agent)?);
        let mut roll = shared.roll.lock();
        let neighbours = roll.neighbours_of(id, &agent, &loaded.profile)?;
        let shape = loaded.profile.shape.clone();
        let old = roll.seats.remove(&id);
        let version = old.as_ref().map_or(0, |old| old.version + 1);
        let inherited = old
            .as_ref()
            .map(|old| old.row_scales.to_vec())
            .filter(|scales| scales.len() == shape.owned());
        let row_scales = loaded
            .profile
            .row_scales
            .clone()
            .or(inherited)
            .unwrap_or_else(|| vec![1.0; shape.owned()]);
        let place = shared.ledger.lock().enter(id, agent.name.clone(), version);
        let counters = old.map(|old| old.counters).unwrap_or_default();
        roll.seats.insert(
            id,
            Seat {
                agent,
                shape,
                names: loaded.profile.names.clone(),
                row_scales: row_scales.as_slice().into(),
                version,
                active: true,
                place,
                counters,
            },
        );
        let arrival =
            Arrival { loaded, row_scales: row_scales.into(), neighbours, start: None, version };
        shared.command(Command::Change(Change::Join(id, Box::new(arrival))));
        Ok(())
    }

    /// Removes an agent in this process, with its cost, its terms and the rows that it owns.
    pub fn leave(&self, id: AgentId) -> Result<(), Error> {
        let shared = self.running()?;
        let mut roll = shared.roll.lock();
        let is_linked = roll.remote.iter().any(|(local, ..)| *local == id);
        let seat = roll.active(id)?;
        seat.active = false;
        seat.counters.owes_farewell.store(is_linked, Relaxed);
        shared.ledger.lock().leave(seat.place);
        shared.command(Command::Change(Change::Leave(id)));
        Ok(())
    }

    /// Lets `newcomer`, in another process, join the rows of `owner`, which is in this one.
    pub fn admit(&self, owner: AgentId, newcomer: AgentId) -> Result<(), Error> {
        let shared = self.running()?;
        let mut roll = shared.roll.lock();
        roll.active(owner)?;
        if roll.seats.contains_key(&newcomer) {
            return Err(Error::Problem(format!(
                "agent {newcomer} is of this process, and needs no admission"
            )));
        }
        roll.remote.push((owner, newcomer, Presence::Away));
        shared.command(Command::Change(Change::Admit(owner, newcomer)));
        Ok(())
    }

    fn running(&self) -> Result<&Shared, Error> {
        if self.shared().has_ended() {
            Err(Error::Ended)
        } else if self.shared().config.controller {
            Ok(self.shared())
        } else {
            Err(Error::Problem(
                "only a controller takes changes; start it with Solver::control".into(),
            ))
        }
    }

    fn load(&self, agent: &Agent) -> Result<Loaded, Error> {
        Loaded::new(agent, self.running()?.config.constants_for())?.try_once(agent)
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("ended", &self.shared().has_ended()).finish_non_exhaustive()
    }
}
