//! Wakes idle agents, rebuilds faulty ones, and gives up on a solve that gets nowhere.

use std::time::Duration;

use super::{Node, Order, Output, Rebuild, members::State};
use crate::{AgentId, EventKind, Status, agent::AgentFault, state::Config};

/// The time left to each agent that a tick wakes. Without it, ticks alone would fill the threads
/// of a very large node, and starve the work that they wait for.
const TICK_BUDGET: Duration = Duration::from_micros(100);
/// While every neighbour answers, a node that has nothing to do waits this many round trips more.
/// The first round of a check must cross the whole graph before anyone updates.
const CROSSING: u32 = 1000;

#[derive(Default)]
pub(super) struct Supervision {
    pub next_tick: Duration,
    /// The time from the last tick to the next.
    interval: Duration,
    /// How long no agent has got any further, and how much of that counts against `patience`.
    /// Both add up intervals, so that a process which was suspended does not take it for a stall.
    idle: Duration,
    unexcused: Duration,
    /// The last agent to be reported as held by a silent neighbour, and that neighbour.
    pub held: Option<(AgentId, AgentId)>,
}

impl Supervision {
    pub fn new(config: &Config) -> Self {
        Self { next_tick: config.tick, interval: config.tick, ..Self::default() }
    }

    pub fn note_progress(&mut self) {
        (self.idle, self.unexcused) = Default::default();
    }
}

impl Node {
    /// Wakes every agent that should have updated since the last tick, and has not, and has the
    /// absent called on.
    pub(super) fn tick(&mut self) {
        let (mut woken, mut progress, mut silence, mut gone) = (0, false, false, Vec::new());
        let (round_trip, linger) = (self.round_trip(), self.linger());
        for (id, entry) in self.members.all_mut() {
            let counters = &*entry.counters;
            let counts = (counters.updates.get(), counters.check_steps.get());
            let before = std::mem::replace(&mut entry.at_tick, counts);
            progress |= before != counts;
            silence |= entry.state == State::Running && counters.hears_silence.get();
            if entry.state == State::Running && counters.calling.get() {
                self.outputs.push_back(Output::Order(id, Order::Call));
                woken += 1;
            }
            let waits = !counters.quiet.get();
            match entry.state {
                State::Leaving(since) if self.now - since > linger => gone.push(id),
                State::Running | State::Leaving(_) if before.0 == counts.0 && waits => {
                    self.outputs.push_back(Output::Order(id, Order::Tick));
                    woken += 1;
                }
                _ => {}
            }
        }
        gone.into_iter().for_each(|id| self.retire(id));

        let watch = &mut self.supervision;
        if progress || self.config.controller {
            watch.note_progress();
        } else {
            watch.idle += watch.interval;
            let excused = !silence && watch.idle < round_trip * CROSSING;
            watch.unexcused =
                if excused { Duration::ZERO } else { watch.unexcused + watch.interval };
        }
        watch.interval = self.config.tick.max(TICK_BUDGET.saturating_mul(woken));
        watch.next_tick = self.now + watch.interval;
        if watch.unexcused >= self.config.settings.patience && self.is_running() {
            self.give_up();
        }
    }

    /// The mean round trip of the slowest link to another node.
    pub(super) fn round_trip(&self) -> Duration {
        let agents = self.members.all().filter(|(_, entry)| entry.state != State::Gone);
        let trips = agents.map(|(_, entry)| entry.counters.round_trip.time());
        trips
            .chain(self.exchange.as_ref().map(|exchange| exchange.round_trip()))
            .max()
            .unwrap_or_default()
    }

    /// How long a verdict or a farewell is repeated.
    pub(super) fn linger(&self) -> Duration {
        self.config.settings.linger.max(self.round_trip() * Config::ROUND_TRIPS)
    }

    fn give_up(&mut self) {
        let cause = match self.supervision.held {
            None => "check that every other process of the run is up".into(),
            Some((agent, by)) => {
                let (agent, by) = (self.members.describe(agent), self.members.describe(by));
                format!("{agent} is held by {by}, which is silent; check it and the network to it")
            }
        };
        let patience = self.config.settings.patience;
        self.stop(Status::Stalled, format!("no agent has updated for {patience:?}: {cause}"));
    }

    pub(super) fn recover(&mut self, id: AgentId, AgentFault { status, cause }: AgentFault) {
        let Some(entry) = self.members.get_mut(id) else { return };
        entry.faults += 1;
        let allowed = self.config.settings.max_restarts;
        match (entry.is_member(), entry.faults <= allowed) {
            (true, true) => self.restart(id, cause),
            (true, false) => {
                let name = self.members.describe(id);
                self.stop(status, format!("{name} failed after {allowed} restarts: {cause}"));
            }
            // It takes no step before it leaves, so what brought it down does not recur.
            (false, true) => {
                self.rebuild(id);
                self.order(id, Order::Leave(self.must_hear_farewell(id)));
            }
            (false, false) => self.retire(id),
        }
    }

    pub(super) fn restart(&mut self, agent: AgentId, cause: String) {
        self.emit(EventKind::Restarted { agent, cause });
        self.rebuild(agent);
    }

    /// Has an agent start afresh with a new oracle, in an epoch above all that it has been in.
    pub(super) fn rebuild(&mut self, id: AgentId) {
        let incarnation = self.next_incarnation();
        let Some(entry) = self.members.get_mut(id) else { return };
        let Some(agent) = entry.agent.clone() else { return };
        self.results.unsettle(id, entry);
        (entry.incarnation, entry.epoch, entry.reopenings) = (incarnation, entry.epoch + 1, 0);
        if entry.state == State::Down {
            entry.state = State::Running;
        }
        let (shape, row_scales) = (entry.shape.clone(), entry.row_scales.clone());
        let (epoch, version) = (entry.epoch, entry.version);
        let (step, guarded, fresh_until) =
            (self.step, entry.guarded.clone(), self.ages.fresh_until(id));
        let rebuild = Rebuild {
            id,
            agent,
            shape,
            row_scales,
            epoch,
            incarnation,
            version,
            step,
            guarded,
            fresh_until,
        };
        self.order(id, Order::Restart(Box::new(rebuild)));
        self.note_change();
    }
}
