//! Opens a node's folder, and starts its run with all that goes with it.

use std::{fs::File, sync::Arc, thread, time::Duration};

use uzawa_core::{Handle, Solution, Solver, Status};

use super::{Node, RunningNode, drivers};
use crate::{
    CheckpointGuard, Error,
    clock::{Clock, SystemClock},
    daemon::{Signals, Startup},
    equipment::Equipment,
    folder::{self, Folder},
    io::Backlog,
    plan,
    settings::{Options, Wire, blame, group},
    view::{Journal, Names},
};

/// The usual time between the checkpoints of a solve, and of a controller, which must spare its flash.
const SAVES: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(300));
/// How often a wait for earlier grants asks whether it has been cancelled.
const LOOK: Duration = Duration::from_millis(50);

/// A folder with its settings, which no other process runs.
pub struct Host {
    node: Node,
    pub folder: Folder,
    pub options: Options,
    #[cfg(feature = "page")]
    listeners: Option<crate::io::http::Listeners>,
    _lock: Option<File>,
}

impl Node {
    #[doc(hidden)]
    pub fn open(self) -> Result<Host, Error> {
        let path = &self.home.path;
        let mut folder = Folder::read(&*self.home.store, path)?;
        let stored = folder.manifest.listen.as_deref().map(plan::to_bind);
        folder.manifest.listen = self.listen.clone().or(stored);
        let options = Options::load(Some(&path.join(folder::SETTINGS)), &self.sources)?;
        options.refuse_others(group::SOLVER | group::TRANSPORT | group::LOG)?;
        options.warnings.iter().for_each(|warning| (self.log)(&format!("warning: {warning}")));
        Ok(Host {
            _lock: folder::lock(path)?,
            #[cfg(feature = "page")]
            listeners: Some(crate::io::http::Listeners::bind(
                self.addresses[0],
                self.addresses[1],
            )?),
            node: self,
            folder,
            options,
        })
    }
}

impl Host {
    /// Runs a solve, which ends at its verdict. `wait` waits for that, or stops it.
    pub fn solve(&mut self, wait: impl FnOnce(&Handle) -> Solution) -> Result<Solution, Error> {
        let (wire, names) = (self.wire()?, Arc::new(Names::new(self.folder.clone())));
        let (journal, home) =
            (Arc::new(Journal::new(names, self.node.log.clone())), self.node.home.clone());
        let started = home.resume(&self.folder, &*journal.log, |start| {
            let (solver, journal) = (Solver::new(self.folder.problem.clone()), journal.clone());
            let solver = solver.settings(self.options.settings.clone()).warm_start(start);
            solver.on_event(move |event| journal.add(event)).spawn(wire.transport())
        });
        let handle = started.map_err(|error| self.explain(error))?;
        let services = self.serve(&handle, &journal, &wire, SAVES.0)?;
        let solution = wait(&handle);
        drop((handle.stop(), services));
        // Multipliers that have run away would only spoil the next start.
        let is_spoilt =
            matches!(solution.status(), Status::Infeasible | Status::Diverged | Status::Unbounded);
        let path = home.own_file(folder::CHECKPOINT);
        if home.remembers && is_spoilt && path.is_file() {
            let _ = home.store.remove(&path);
        }
        Ok(solution)
    }

    /// Starts the daemon, unless it is cancelled while it waits for earlier grants to run out.
    pub fn control(
        mut self,
        equipment: Box<dyn Equipment>,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Option<RunningNode>, Error> {
        let (clock, wire, mut settings) =
            (SystemClock::default(), self.wire()?, self.options.settings.clone());
        if self.options.given("isolate_infeasible").is_none() {
            settings = settings.isolate_infeasible(true);
        }
        let own = std::mem::take(&mut self.node.devices);
        let drivers = drivers::find(&self.folder, own, &self.node.ocpp)?;
        let Node { home, control, log, .. } = &self.node;
        let startup = Startup::new(
            clock.now(),
            home.clone(),
            self.folder.clone(),
            settings,
            control.clone(),
            &**log,
        )?;
        while clock.now().steady < startup.ready_at {
            if is_cancelled() {
                return Ok(None);
            }
            thread::sleep(LOOK);
        }
        let (signals, backlog) =
            (Arc::<Signals>::default(), Backlog::start(log.clone()).map_err(Error::fault)?);
        let daemon = startup.start(clock.now(), &signals, backlog.log(), |solver| {
            solver.control(wire.transport())
        })?;
        let daemon = daemon.map_err(|error| self.explain(error))?;
        let services = self.serve(daemon.run(), daemon.journal(), &wire, SAVES.1)?;
        RunningNode::start(
            daemon,
            clock,
            signals,
            wire,
            (equipment, drivers),
            (services, backlog, self._lock),
        )
        .map(Some)
    }

    fn wire(&self) -> Result<Wire, Error> {
        let manifest = &self.folder.manifest;
        self.options.wire(
            manifest,
            &self.options.label(&manifest.problem),
            Some(&self.node.home.path),
        )
    }

    fn explain(&self, error: uzawa_core::Error) -> Error {
        match &error {
            uzawa_core::Error::Transport(cause) => blame(self.node.home.path.display(), cause),
            _ => self.options.explain(error),
        }
    }

    /// Keeps the checkpoint and serves HTTP, until what this returns is dropped.
    #[cfg_attr(not(feature = "page"), expect(unused_variables))]
    fn serve(
        &mut self,
        handle: &Handle,
        journal: &Arc<Journal>,
        wire: &Wire,
        interval: Duration,
    ) -> Result<impl Send + use<>, Error> {
        let (interval, warnings) =
            (self.node.checkpoint_interval.unwrap_or(interval), journal.clone());
        let saving = self.node.home.checkpoint(&self.folder);
        let saving =
            saving.map(|file| file.keep(handle, interval, move |error| warnings.warn(error)));
        let services: Option<CheckpointGuard> = saving.transpose().map_err(Error::fault)?;
        #[cfg(feature = "page")]
        let services = {
            let (handle, journal, wire) = (handle.clone(), journal.clone(), wire.clone());
            let watch = crate::view::Watch {
                handle,
                journal,
                reach: Box::new(move |peer| wire.is_reachable(peer)),
            };
            let servers = self.listeners.take().map(|listeners| listeners.serve(watch));
            (services, servers.transpose().map_err(Error::fault)?)
        };
        Ok(services)
    }
}
