//! How the nodes of a cluster start, die and wake.

use std::{sync::Arc, time::Duration};

use uzawa_core::{Error, Handle, Settings, Solver, Transport};
use uzawa_site::{clock::Clock, daemon::Startup, folder::Folder, view::Log};

use super::{Cluster, Node};

fn refusal(error: uzawa_site::Error) -> Error {
    Error::Problem(error.to_string())
}

impl Cluster {
    /// Kills a node, unless it is down. It says no farewell, and keeps only what is on its disk.
    pub fn crash(&mut self, node: usize) -> Result<(), Error> {
        self.testbed.kill(self.known(node)?);
        let own = &mut self.nodes[node];
        own.host.state().daemon = None;
        own.run.take().map(|run| run.stop());
        (own.startup, own.is_suspended) = (None, false);
        self.rewire(node);
        Ok(())
    }

    /// Starts a node again from its disk. It is crashed first if it is up.
    ///
    /// If it refuses to start, as with a damaged `state`, that is an error and it stays down. An
    /// owner whose lease has become shorter stays down until [`starts_at`](Self::starts_at).
    pub fn restart(&mut self, node: usize) -> Result<(), Error> {
        self.crash(node)?;
        self.boot(node)
    }

    /// In a simulation of controllers, starts a second copy of a node from a copy of its disk, with
    /// equipment of its own. Hooks see it as the node after the last. It replaces any earlier copy.
    pub fn start_copy(&mut self, node: usize) -> Result<(), Error> {
        let node = self.simulated(node, "start_copy")?;
        self.stop_copy();
        self.testbed.set_copy(node);
        let (own, host) = (&self.nodes[node], self.spare.clone());
        let lags = own.host.state().equipment.lags;
        host.state().equipment.lags = lags;
        let (folder, settings, disk) =
            (own.folder.clone(), own.settings.clone(), own.disk.duplicate().into());
        self.copy = Some(Node {
            folder,
            disk,
            host,
            settings,
            run: None,
            startup: None,
            is_suspended: false,
            ..*own
        });
        self.boot(self.len())
    }

    /// Kills that copy, if there is one, and switches its equipment off.
    pub fn stop_copy(&mut self) {
        if let Some(copy) = self.copy.take() {
            self.testbed.kill(self.len());
            copy.host.state().daemon = None;
            copy.host.state().equipment = Default::default();
            copy.run.map(|run| run.stop());
        }
    }

    /// A node, or after the last the copy.
    fn member(&self, at: usize) -> &Node {
        self.copy.as_ref().filter(|_| at == self.len()).unwrap_or_else(|| &self.nodes[at])
    }

    fn member_mut(&mut self, at: usize) -> &mut Node {
        let is_copy = at == self.len();
        self.copy.as_mut().filter(|_| is_copy).unwrap_or_else(|| &mut self.nodes[at])
    }

    /// Gives a node other settings from its next start.
    pub fn set_settings(&mut self, node: usize, settings: Settings) -> Result<(), Error> {
        let node = self.known(node)?;
        settings.validate().map(|()| self.nodes[node].settings = settings)
    }

    /// When a node will start, while it waits for the grants of a longer lease to run out. It does
    /// so during a wait of the cluster's.
    pub fn starts_at(&self, node: usize) -> Option<Duration> {
        let own = self.nodes.get(node)?;
        let ready_at = own.startup.as_ref()?.ready_at;
        Some(own.host.state().clock.when(ready_at))
    }

    pub(super) fn boot(&mut self, at: usize) -> Result<(), Error> {
        let (node, log) = (self.member(at), self.log(at));
        let now = {
            let mut state = node.host.state();
            state.clock.boot(1.0 + node.drift);
            state.equipment.forget_answers();
            node.host.signals.take();
            (state.inputs, state.answer, state.reports) = Default::default();
            state.clock.now()
        };
        let Some(control) = self.control.clone() else {
            let launch = self.launcher(at)?;
            let solver =
                || Solver::new(node.folder.problem.clone()).settings(node.settings.clone());
            let run =
                node.home().resume(&node.folder, &*log, |start| launch(solver().warm_start(start)));
            drop(launch);
            self.member_mut(at).run = Some(run?);
            return Ok(());
        };
        let (home, settings) = (node.home(), node.settings.clone());
        let folder = if node.is_stored() {
            Folder::read(&*home.store, &home.path)
        } else {
            Ok(node.folder.clone())
        };
        let startup =
            folder.and_then(|folder| Startup::new(now, home, folder, settings, control, &*log));
        self.member_mut(at).startup = Some(startup.map_err(refusal)?);
        self.launch_if_due(at)
    }

    fn launch_if_due(&mut self, at: usize) -> Result<(), Error> {
        let host = self.member(at).host.clone();
        let now = host.state().clock.now();
        let Some(startup) =
            self.member_mut(at).startup.take_if(|startup| startup.ready_at <= now.steady)
        else {
            return Ok(());
        };
        let daemon = startup
            .start(now, &host.signals, self.log(at), self.launcher(at)?)
            .map_err(refusal)??;
        self.member_mut(at).run = Some(daemon.run().clone());
        let mut state = host.state();
        state.equipment.connect(self.member(at).folder.share.models());
        state.daemon = Some(daemon);
        Ok(())
    }

    /// What starts a node's agents on its network and its clock.
    fn launcher(&self, at: usize) -> Result<impl Fn(Solver) -> Result<Handle, Error>, Error> {
        let (node, transport) =
            (self.member(at), Arc::<dyn Transport>::from(self.testbed.transport(at)?));
        let clock = {
            let clock = &node.host.state().clock;
            (clock.rate(), clock.now().date)
        };
        Ok(move |solver: Solver| {
            let (hooks, watch, transport) =
                (self.hooks.clone(), self.watch.clone(), transport.clone());
            let solver = node.step.into_iter().fold(solver, Solver::step).on_event(move |event| {
                hooks.events.iter().for_each(|hook| hook(at, event));
                watch.show(at, event);
            });
            match (&self.simulation, self.control.is_some()) {
                (Some(simulation), controls) => {
                    simulation.start(solver, Box::new(transport), controls, clock)
                }
                (None, true) => solver.control(transport),
                (None, false) => solver.spawn(transport),
            }
        })
    }

    fn log(&self, at: usize) -> Log {
        let hooks = self.hooks.clone();
        Arc::new(move |line| hooks.log.iter().for_each(|hook| hook(at, line)))
    }

    /// Starts and wakes the nodes whose time has come. Returns the time until the next one's.
    pub(super) fn wake_nodes(&mut self) -> Duration {
        let mut next = Duration::MAX;
        for at in 0..self.len() {
            if self.nodes[at].is_suspended {
                let resumes = self.nodes[at].host.state().clock.resumes();
                if self.now() < resumes {
                    next = next.min(resumes - self.now());
                    continue;
                }
                self.nodes[at].is_suspended = false;
                self.rewire(at);
            }
            if self.nodes[at].startup.is_some() {
                self.launch_if_due(at)
                    .unwrap_or_else(|error| self.log(at)(&format!("error: {error}")));
                next = self
                    .starts_at(at)
                    .map_or(next, |time| next.min(time.saturating_sub(self.now())));
            }
        }
        next
    }

    /// Cuts what the test has cut, and all links of a node that is suspended.
    pub(super) fn rewire(&self, node: usize) {
        for (from, to) in (0..self.len()).flat_map(|other| [(node, other), (other, node)]) {
            let is_asleep = self.nodes[from].is_suspended || self.nodes[to].is_suspended;
            self.testbed.set_cut(from, to, is_asleep || self.cuts.contains(&(from, to)));
        }
    }
}
