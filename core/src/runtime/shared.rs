//! What the threads of one run share, and how the run ends.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant, SystemTime},
};

use actix::Addr;
use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use super::{
    Command,
    journal::Journal,
    ledger::Ledger,
    roll::{Roll, Seat},
    supervisor::Supervisor,
    virtual_time::Alarms,
};
use crate::{
    AgentId, EventKind, Inbox, Metrics, Solution, Stamp, Status, Timeline, Transport, Update,
    agent::{Config, Notice},
};

pub(crate) type UpdateHook = Box<dyn Fn(&Update<'_>) + Send + Sync>;

/// Locks are taken in the order `ending`, `roll`, `ledger`.
pub(crate) struct Shared {
    pub config: Arc<Config>,
    pub transport: Box<dyn Transport>,
    pub timeline: Option<Arc<dyn Timeline>>,
    pub inbox: Inbox,
    pub journal: Arc<Journal>,
    pub update_hooks: Vec<UpdateHook>,
    pub roll: Mutex<Roll>,
    pub ledger: Mutex<Ledger>,
    pub(super) alarms: Alarms,
    pub(super) supervisor: OnceLock<Addr<Supervisor>>,
    pub(super) ending: Mutex<Ending>,
    /// Tells the timekeeper that `ending` has changed.
    pub(super) changed: Condvar,
    /// Once set, no agent takes another step.
    pub(super) halted: AtomicBool,
    /// The earliest deadline of a waiter in nanoseconds, or 0 while nobody waits.
    pub(super) horizon: AtomicU64,
    pub(super) incarnations: AtomicU64,
}

#[derive(Default)]
pub(super) struct Ending {
    pub solution: Option<Solution>,
    /// Whether the solution is a point that other processes have yet to acknowledge.
    provisional: bool,
    /// Whether the transport has closed, so that the solution is given out.
    pub released: bool,
    waiters: Vec<Waiter>,
}

/// How long a caller waits.
#[derive(Clone, Copy)]
pub(crate) enum Patience {
    /// For a verdict, but no longer than this.
    Verdict(Duration),
    /// For this long, whatever happens.
    Span(Duration),
    /// Until the run has ended.
    End,
}

struct Waiter {
    patience: Patience,
    /// Set when the wait begins, which in a simulation is when the supervisor hears of it.
    deadline: Option<Duration>,
    reply: oneshot::Sender<Solution>,
}

impl Shared {
    #[inline]
    pub fn is_halted(&self) -> bool {
        self.halted.load(Relaxed)
    }

    pub fn has_ended(&self) -> bool {
        self.ending.lock().solution.is_some()
    }

    pub fn command(&self, command: Command) {
        if let Some(supervisor) = self.supervisor.get() {
            supervisor.do_send(command);
        }
    }

    /// A number above all that this process, or an earlier one in its place, has used.
    pub fn next_incarnation(&self) -> u64 {
        let micros = || SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_micros() as u64);
        self.incarnations.fetch_max(if self.timeline.is_some() { 1 } else { micros() }, Relaxed);
        self.incarnations.fetch_add(1, Relaxed)
    }

    pub fn name_of(&self, id: AgentId) -> String {
        let roll = self.roll.lock();
        roll.seats
            .get(&id)
            .map_or_else(|| format!("agent {id}"), |seat| format!("agent {:?}", seat.agent.name()))
    }

    /// Files what the agent at `place` has to tell.
    pub fn file(&self, place: usize, notice: Notice) {
        match notice {
            Notice::Event(kind) => {
                if let EventKind::Absent { agent, .. } = kind {
                    self.command(Command::Doubt(agent));
                }
                self.journal.emit(kind);
            }
            Notice::Epoch(epoch) => {
                self.ledger.lock().unsettle(place, epoch);
                self.withdraw();
            }
            Notice::Candidate(round, point) => self.ledger.lock().candidate(place, round, point),
            Notice::Summary(summary) => {
                if !self.ledger.lock().summary(&summary) {
                    return;
                }
                self.journal.emit(EventKind::Checked {
                    island: summary.island,
                    stamp: Stamp(summary.stamp),
                    updates_per_agent: summary.updates_per_agent,
                    objective: summary.objective,
                    max_violation: summary.violation,
                    gap: summary.gap,
                    residual: summary.residual,
                });
                if let Some(status) = summary.status {
                    self.journal.emit(EventKind::Verdict { island: summary.island, status });
                    self.review();
                }
            }
        }
    }

    pub fn metrics(&self) -> Metrics {
        let roll = self.roll.lock();
        Metrics {
            agents: roll
                .seats
                .iter()
                .map(|(id, seat)| seat.counters.read(*id, seat.agent.name.clone()))
                .collect(),
            refused: self.inbox.dropped(),
            reconnects: self.inbox.reconnects(),
            residual: self.ledger.lock().residual,
        }
    }

    /// The point as it stands, under the verdict if there is one, and else under `fallback`.
    fn snapshot(&self, fallback: Option<(Status, &str)>) -> Option<Solution> {
        let ledger = self.ledger.lock();
        let failed = fallback
            .filter(|(status, _)| !matches!(status, Status::LimitReached | Status::Interrupted));
        let owned = |(status, message): (Status, &str)| (status, message.to_owned());
        let (status, mut message) =
            failed.map(owned).or_else(|| ledger.verdict()).or_else(|| fallback.map(owned))?;
        let outcome = ledger.outcome();
        drop(ledger);
        let is_verdict = matches!(status, Status::Solved | Status::Infeasible | Status::Unbounded);
        if is_verdict && !outcome.absent.is_empty() {
            let listed: Vec<_> = outcome
                .absent
                .iter()
                .map(|(id, policy)| format!("{} ({policy})", self.name_of(*id)))
                .collect();
            let listed = listed.join(", ");
            message = match status {
                Status::Solved => format!("solved without the costs of silent agents: {listed}"),
                _ => format!("{message}; this holds only while these are silent: {listed}"),
            };
        }
        Some(Solution {
            status,
            message,
            outcome,
            metrics: self.metrics(),
            events: self.journal.history(),
            elapsed: self.journal.began.elapsed(),
            virtual_time: self.timeline.as_ref().map(|_| self.journal.now()),
        })
    }

    fn snapshot_or(&self, status: Status, message: &str) -> Solution {
        self.snapshot(Some((status, message))).expect("a fallback always gives a status")
    }

    pub fn latest(&self) -> Solution {
        let ended = self.ending.lock().solution.clone();
        ended.unwrap_or_else(|| self.snapshot_or(Status::LimitReached, NO_VERDICT))
    }

    pub fn await_farewells(&self) {
        let owes = |seat: &Seat| !seat.active && seat.counters.owes_farewell.load(Relaxed);
        let began = Instant::now();
        while self.timeline.is_none()
            && !self.is_halted()
            && began.elapsed() < self.config.settings.linger
            && self.roll.lock().seats.values().any(owes)
        {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Ends the run, unless it has ended. A limit or an interruption yields to a verdict.
    pub fn conclude(&self, status: Status, message: &str) {
        self.halted.store(true, Relaxed);
        self.ending.lock().solution.get_or_insert_with(|| self.snapshot_or(status, message));
        self.changed.notify_all();
        self.command(Command::Close);
    }

    /// Takes back a point that a neighbour has missed. It will end at the next epoch's point, and
    /// parts of two optima need not make one. This comes before anything of that epoch is sent.
    fn withdraw(&self) {
        let mut ending = self.ending.lock();
        if ending.provisional && !self.is_halted() && self.ledger.lock().verdict().is_none() {
            (ending.solution, ending.provisional) = (None, false);
        }
    }

    /// Stops the agents unless the solution has been taken back, and says whether it did.
    pub(super) fn halt_if_ended(&self) -> bool {
        let ending = self.ending.lock();
        self.halted.fetch_or(ending.solution.is_some(), Relaxed);
        ending.solution.is_some()
    }

    /// Ends a solve that has its verdict, and answers the waiters whose time has come.
    pub fn review(&self) {
        let mut ending = self.ending.lock();
        if ending.solution.is_some() {
            return;
        }
        let refinement = self.ledger.lock().refinement();
        refinement.into_iter().for_each(|refinement| self.command(Command::Refine(refinement)));
        let awaited = ending
            .waiters
            .iter()
            .any(|w| w.deadline.is_some() && matches!(w.patience, Patience::Verdict(_)));
        let verdict = if awaited || !self.config.controller { self.snapshot(None) } else { None };
        if verdict.is_some() && !self.config.controller {
            ending.provisional = verdict.as_ref().is_some_and(|v| v.status == Status::Solved);
            ending.solution = verdict;
            // Agents elsewhere have yet to hear the verdict from the agents here.
            let alone = self.roll.lock().remote.is_empty() && self.ledger.lock().islands.is_none();
            self.halted.fetch_or(alone || self.timeline.is_some(), Relaxed);
            return self.command(Command::Close);
        }
        let now = self.journal.now();
        let answered = |waiter: &mut Waiter| {
            let content = verdict.is_some() && matches!(waiter.patience, Patience::Verdict(_));
            waiter.deadline.is_some_and(|deadline| content || deadline <= now)
                || waiter.reply.is_closed()
        };
        let answered: Vec<Waiter> = ending.waiters.extract_if(.., answered).collect();
        let horizon = ending
            .next_deadline()
            .map_or(0, |deadline| super::virtual_time::nanos(deadline).max(1));
        self.horizon.store(horizon, Relaxed);
        for waiter in answered {
            let solution = verdict
                .clone()
                .unwrap_or_else(|| self.snapshot_or(Status::LimitReached, NO_VERDICT));
            waiter.reply.send(solution).ok();
        }
    }

    pub async fn wait(&self, patience: Patience) -> Solution {
        let (reply, answer) = oneshot::channel();
        {
            let mut ending = self.ending.lock();
            if let (true, Some(solution)) = (ending.released, &ending.solution) {
                return solution.clone();
            }
            ending.waiters.push(Waiter { patience, deadline: None, reply });
        }
        if self.timeline.is_some() {
            self.command(Command::Resume);
        } else {
            self.begin_waits();
        }
        answer.await.unwrap_or_else(|_| self.latest())
    }

    pub(super) fn begin_waits(&self) {
        let now = self.journal.now();
        for waiter in
            self.ending.lock().waiters.iter_mut().filter(|waiter| waiter.deadline.is_none())
        {
            if let Patience::Verdict(span) | Patience::Span(span) = waiter.patience {
                waiter.deadline = Some(now.saturating_add(span));
            }
        }
        self.review();
        self.changed.notify_all();
    }

    /// Gives out the solution.
    pub(super) fn release(&self) {
        self.journal.close();
        let mut ending = self.ending.lock();
        let Ending { solution, released, waiters, .. } = &mut *ending;
        let solution =
            solution.get_or_insert_with(|| self.snapshot_or(Status::Failed, "the runtime stopped"));
        *released = true;
        for waiter in waiters.drain(..) {
            waiter.reply.send(solution.clone()).ok();
        }
        self.changed.notify_all();
    }
}

impl Ending {
    pub fn next_deadline(&self) -> Option<Duration> {
        self.waiters.iter().filter_map(|waiter| waiter.deadline).min()
    }
}

const NO_VERDICT: &str =
    "there is no verdict yet, so the point has been checked but has not passed";
