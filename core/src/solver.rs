//! Where a run begins.

use std::fmt;

use crate::{
    Error, Event, Handle, Problem, Settings, Solution, Transport, Update, WarmStart,
    runtime::{EventHook, UpdateHook, launch},
};

/// Runs the agents of a [`Problem`] over a [`Transport`].
///
/// The agents get threads of their own, so it needs no runtime and disturbs none.
#[must_use]
pub struct Solver {
    pub(crate) problem: Problem,
    pub(crate) settings: Settings,
    pub(crate) warm_start: WarmStart,
    pub(crate) event_hooks: Vec<EventHook>,
    pub(crate) update_hooks: Vec<UpdateHook>,
}

impl Solver {
    /// A solver with the default settings.
    pub fn new(problem: Problem) -> Self {
        let (settings, warm_start, event_hooks, update_hooks) = Default::default();
        Self { problem, settings, warm_start, event_hooks, update_hooks }
    }

    /// Replaces the settings.
    pub fn settings(mut self, settings: Settings) -> Self {
        self.settings = settings;
        self
    }

    /// Starts from an earlier result.
    pub fn warm_start(mut self, start: WarmStart) -> Self {
        self.warm_start = start;
        self
    }

    /// Calls `hook` for every event, on an agent's thread. It should return quickly.
    pub fn on_event(mut self, hook: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        self.event_hooks.push(Box::new(hook));
        self
    }

    /// Calls `hook` for every update, on the agent's thread. This is the run's trace.
    pub fn on_update(mut self, hook: impl Fn(&Update<'_>) + Send + Sync + 'static) -> Self {
        self.update_hooks.push(Box::new(hook));
        self
    }

    /// Solves, and blocks until the run has ended. An error means that it did not start; how it
    /// ended is the solution's [`status`](Solution::status).
    pub fn solve(self, transport: impl Transport) -> Result<Solution, Error> {
        Ok(self.spawn(transport)?.wait())
    }

    /// Solves in the background. The run ends at its verdict.
    pub fn spawn(self, transport: impl Transport) -> Result<Handle, Error> {
        launch(self, Box::new(transport), false).map(Handle::new)
    }

    /// Starts a controller: a run that goes quiet at a verdict, and solves again whenever its data
    /// or its members change, until it is stopped.
    pub fn control(self, transport: impl Transport) -> Result<Handle, Error> {
        launch(self, Box::new(transport), true).map(Handle::new)
    }
}

impl fmt::Debug for Solver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solver")
            .field("agents", &self.problem.len())
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
