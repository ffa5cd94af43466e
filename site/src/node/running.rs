//! Drives a daemon in real time. One thread polls it, and another waits for the equipment.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering::SeqCst},
        mpsc::{self, Receiver, Sender},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use parking_lot::Mutex;
use uzawa_core::{AgentId, Handle, Solution};

use super::drivers::{self, Drivers};
use crate::{
    Error, Offer, Reporter, Values,
    clock::{Clock, SystemClock},
    daemon::{Daemon, Input, Origin, Output, Signals},
    equipment::Equipment,
    settings::Wire,
    view::{Line, Names},
};

/// The longest time between two looks at the folder's members.
const TICK: Duration = Duration::from_millis(100);

/// A node that runs until it is stopped or dropped, or until its run ends by itself.
pub struct RunningNode {
    shared: Arc<Shared>,
    handle: Handle,
    names: Arc<Names>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

struct Shared {
    daemon: Mutex<Daemon>,
    clock: SystemClock,
    signals: Arc<Signals>,
    /// Whether it has been told to stop, or has ended.
    is_over: AtomicBool,
}

impl RunningNode {
    /// `kept` is dropped once the run has stopped.
    pub(super) fn start(
        daemon: Daemon,
        clock: SystemClock,
        signals: Arc<Signals>,
        wire: Wire,
        (mut equipment, drivers): (Box<dyn Equipment>, Drivers),
        kept: impl Send + 'static,
    ) -> Result<Self, Error> {
        let (handle, journal) = (daemon.run().clone(), daemon.journal().clone());
        let shared =
            Arc::new(Shared { daemon: daemon.into(), clock, signals, is_over: false.into() });
        let (weak, (lines, taken)) = (Arc::downgrade(&shared), mpsc::channel());
        equipment.open(Arc::new(move |input| give(&weak, input)), journal.log.clone())?;
        let mut devices = BTreeMap::new();
        for (agent, device) in drivers {
            let weak = Arc::downgrade(&shared);
            let reporter = Reporter(Arc::new(move |report| {
                let Some(shared) = weak.upgrade() else { return };
                shared.with(|daemon| daemon.report(shared.clock.now(), agent, report));
            }));
            devices.insert(agent, drivers::start(device, reporter, shared.clock)?);
        }
        let (writer, driver, run) = (shared.clone(), shared.clone(), handle.clone());
        let spawn = |name: &str| thread::Builder::new().name(name.into());
        spawn("uzawa-output")
            .spawn(move || writer.write(&mut *equipment, &taken))
            .map_err(Error::fault)?;
        let thread = spawn("uzawa-daemon").spawn(move || {
            driver.drive(&wire, &lines, &devices);
            drop((run.stop(), kept));
        });
        let thread = Mutex::new(Some(thread.map_err(Error::fault)?));
        Ok(Self { shared, handle, names: journal.names.clone(), thread })
    }

    /// Gives parameters of this node's agents new values. They are on the disk when this returns,
    /// unless they are readings, or tighten a limit while the disk is full.
    pub fn send(&self, values: &Values) -> Result<(), Error> {
        self.call(|daemon| daemon.set(self.shared.clock.now(), values, Origin::Stream))
    }

    /// Under [`confirm_later`](super::Node::confirm_later), says that the set-points of this
    /// [number](crate::SetPoints::number) are in force.
    pub fn applied(&self, number: u64) -> Result<(), Error> {
        self.call(|daemon| daemon.applied(self.shared.clock.now(), number))
    }

    /// The run, for its verdicts, limits and events. A change made through it is not stored.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Whether it has neither been stopped nor ended by itself.
    pub fn is_running(&self) -> bool {
        !self.shared.is_over.load(SeqCst)
    }

    /// Ends the run, saves its checkpoint and frees its folder. The equipment keeps its last
    /// set-points.
    pub fn stop(&self) -> Solution {
        self.shared.end();
        let mut thread = self.thread.lock();
        let _ = thread.take().map(JoinHandle::join);
        self.handle.stop()
    }

    #[doc(hidden)]
    pub fn names(&self) -> &Arc<Names> {
        &self.names
    }

    fn call(&self, act: impl FnOnce(&mut Daemon) -> Result<(), String>) -> Result<(), Error> {
        let done = self.shared.with(act).ok_or_else(|| Error::fault(uzawa_core::Error::Ended))?;
        done.map_err(Error::Input)
    }
}

impl Drop for RunningNode {
    fn drop(&mut self) {
        self.stop();
    }
}

impl fmt::Debug for RunningNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunningNode").field("name", &self.names.node()).finish_non_exhaustive()
    }
}

fn give(shared: &Weak<Shared>, input: Input) -> bool {
    let Some(shared) = shared.upgrade() else { return false };
    shared.with(|daemon| daemon.handle(shared.clock.now(), input)).is_some()
}

impl Shared {
    /// Acts on the daemon and has it polled. Once it is over, its folder may be another's.
    fn with<T>(&self, act: impl FnOnce(&mut Daemon) -> T) -> Option<T> {
        let mut daemon = self.daemon.lock();
        let result = (!self.is_over.load(SeqCst)).then(|| act(&mut daemon));
        self.signals.send(None);
        result
    }

    fn end(&self) {
        self.is_over.store(true, SeqCst);
        self.signals.send(None);
    }

    fn drive(
        &self,
        wire: &Wire,
        lines: &Sender<Line>,
        devices: &BTreeMap<AgentId, Sender<(Offer, Duration)>>,
    ) {
        let (_ending, mut next_tick) = (Ending(self), TICK);
        loop {
            let mut daemon = self.daemon.lock();
            let (mut inputs, now) = (self.signals.take(), self.clock.now());
            if self.is_over.load(SeqCst) {
                return;
            }
            if next_tick <= now.steady {
                next_tick = now.steady + TICK;
                inputs.insert(Input::Look);
            }
            inputs.into_iter().for_each(|input| daemon.handle(now, input));
            while let Some(output) = daemon.poll_output(self.clock.now()) {
                match output {
                    Output::Line(line) => drop(lines.send(line)),
                    Output::Offer(agent, offer) => drop(devices[&agent].send((offer, now.steady))),
                    Output::AddPeer(peer) => {
                        let refuse =
                            |error| daemon.journal().warn(format_args!("{}: {error}", peer.name));
                        wire.add_peer(&peer).unwrap_or_else(refuse);
                    }
                    Output::RemovePeer(name) => wire.remove_peer(&name),
                }
            }
            if daemon.has_ended(now) {
                return;
            }
            let wake = daemon.poll_timeout().min(next_tick);
            drop(daemon);
            self.signals.wait(wake.saturating_sub(self.clock.now().steady));
        }
    }

    fn write(&self, equipment: &mut dyn Equipment, lines: &Receiver<Line>) {
        let _ending = Ending(self);
        loop {
            equipment.await_turn();
            self.signals.send(Input::Ready);
            let Ok(line) = lines.recv() else { return };
            self.signals.send(Input::Delivered(equipment.send(&line)));
        }
    }
}

/// Ends the node with either of its threads, also if that panics.
struct Ending<'a>(&'a Shared);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.end();
    }
}
