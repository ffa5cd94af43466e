//! Drives one node's daemon and its equipment, in virtual time or on a thread.

use std::{
    collections::BTreeSet,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use uzawa_core::{AgentId, Fault, Timeline};
use uzawa_site::{
    clock::Clock,
    daemon::{Daemon, Delivery, Input, Output, Signals},
    device::Report,
    faulty::{FaultyClock, FaultyEquipment, Reaction},
    view::Line,
};

use super::Hooks;

pub(super) struct Host {
    number: usize,
    hooks: Arc<Hooks>,
    pub signals: Arc<Signals>,
    state: Mutex<State>,
}

pub(super) struct State {
    pub daemon: Option<Daemon>,
    pub clock: FaultyClock,
    pub equipment: FaultyEquipment,
    /// What has come while the daemon was starting or asleep.
    pub inputs: BTreeSet<Input>,
    /// The number of the newest line that the equipment has followed, until the daemon has heard.
    pub answer: Option<u64>,
    /// The same for what its devices have told.
    pub reports: Vec<(AgentId, Report)>,
    pub is_closed: bool,
}

impl Host {
    pub fn new(number: usize, hooks: Arc<Hooks>) -> Self {
        let time = hooks.clock.clone();
        let (daemon, equipment, inputs, answer, reports, is_closed) = Default::default();
        let clock = FaultyClock::new(move || time.now());
        let state = State { daemon, clock, equipment, inputs, answer, reports, is_closed };
        Self { number, hooks, signals: Arc::default(), state: state.into() }
    }

    /// Whatever the caller does to it, the host is polled afterwards.
    pub fn state(&self) -> MutexGuard<'_, State> {
        let state = self.lock();
        self.signals.send(None);
        state
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Polls it in real time, until it is closed.
    pub fn serve(&self) {
        while !self.lock().is_closed {
            let due = self.poll(self.hooks.clock.now());
            self.signals.wait(due.saturating_sub(self.hooks.clock.now()));
        }
    }

    /// Does all that has come or is due at `now`, and returns when something more will be.
    fn poll(&self, now: Duration) -> Duration {
        let state = &mut *self.lock();
        state.inputs.extend(self.signals.take());
        // A hook that panics has put nothing out, and ends its node.
        if catch_unwind(AssertUnwindSafe(|| self.work(state, now))).is_err() {
            drop(state.daemon.take().map(|daemon| daemon.run().stop()));
        }
        state.daemon.take_if(|daemon| daemon.has_ended(state.clock.now()));
        let daemon = state.daemon.as_ref().map(|daemon| match now < state.clock.resumes() {
            true => state.clock.resumes(),
            false => state.clock.when(daemon.poll_timeout()),
        });
        state.equipment.poll_timeout().min(daemon.unwrap_or(Duration::MAX))
    }

    fn work(
        &self,
        State { daemon, clock, equipment, inputs, answer, reports, .. }: &mut State,
        now: Duration,
    ) {
        let Hooks { set_points, draws, has_equipment, confirms, .. } = &*self.hooks;
        reports.retain(|_| daemon.is_some());
        let mut daemon = daemon.as_mut().filter(|_| clock.resumes() <= now);
        loop {
            while let Some(reaction) = equipment.poll(now) {
                match reaction {
                    Reaction::Draws(draw) => draws.iter().for_each(|hook| hook(self.number, &draw)),
                    Reaction::Applied(number) => *answer = Some(number),
                    Reaction::Reports(agent, report) => reports.push((agent, report)),
                }
            }
            let Some(running) = &mut daemon else { return };
            // A daemon that waits for no answers refuses them.
            let time = clock.now();
            drop(answer.take().map(|number| running.applied(time, number)));
            reports.drain(..).for_each(|(agent, report)| running.report(time, agent, report));
            std::mem::take(inputs).into_iter().for_each(|input| running.handle(time, input));
            running.handle(time, Input::Ready);
            match running.poll_output(time) {
                Some(Output::Line(Line::SetPoints(line))) if *has_equipment => {
                    for point in line.changed() {
                        set_points.iter().for_each(|hook| hook(self.number, point));
                    }
                    equipment.take(now, &line);
                    running.handle(time, Input::Delivered(Delivery::Read));
                }
                Some(Output::Offer(agent, offer)) => equipment.offer(now, agent, &offer, *confirms),
                Some(Output::Line(_)) => running.handle(time, Input::Delivered(Delivery::Unread)),
                // A cluster's network is fixed, and its disks get no members' files.
                Some(Output::AddPeer(_) | Output::RemovePeer(_)) => {}
                None => return,
            }
        }
    }
}

/// A network's virtual time, which also stops whenever a host has something to do.
pub(super) struct Hosts {
    network: Arc<dyn Timeline>,
    hosts: Vec<Arc<Host>>,
    /// The time, and when each host next has something to do.
    times: Mutex<(Duration, Vec<Duration>)>,
}

impl Hosts {
    pub fn new(network: Arc<dyn Timeline>, hosts: Vec<Arc<Host>>) -> Self {
        let times = (Duration::ZERO, vec![Duration::MAX; hosts.len()]).into();
        Self { network, hosts, times }
    }
}

impl Timeline for Hosts {
    fn advance(&self, limit: Duration) -> (Duration, Option<Fault>) {
        let (now, dues) = &mut *self.times.lock().unwrap_or_else(PoisonError::into_inner);
        for (host, due) in self.hosts.iter().zip(&mut *dues) {
            if host.signals.has_news() || *due <= *now {
                // What it has done may wake agents, and they go first.
                *due = host.poll(*now);
                return (*now, None);
            }
        }
        let (reached, fault) =
            self.network.advance(dues.iter().copied().fold(limit, Duration::min));
        *now = reached;
        (reached, fault)
    }

    fn turn(&self, agent: AgentId) -> Duration {
        self.network.turn(agent)
    }

    fn phase(&self, agent: AgentId) -> Duration {
        self.network.phase(agent)
    }
}
