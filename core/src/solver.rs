//! Where a run begins.

use std::{fmt, time::Duration};

use actix::Recipient;

use crate::{
    Error, Event, EventKind, Handle, Problem, Recorder, SetPoint, Settings, Solution, Transport,
    Update, WarmStart,
    driver::{Plan, launch, launch_here},
    node::Mode,
};

/// Runs the agents of a [`Problem`] over a [`Transport`].
///
/// The agents get threads of their own, so it needs no runtime and disturbs none. An application
/// that has an actix system can also [run them there](Self::spawn_here).
#[must_use]
pub struct Solver(Plan);

impl Solver {
    /// A solver with the default settings.
    pub fn new(problem: Problem) -> Self {
        Self(Plan { problem, ..Plan::default() })
    }

    /// Replaces the settings.
    pub fn settings(mut self, settings: Settings) -> Self {
        self.0.settings = settings;
        self
    }

    /// Starts from an earlier result.
    pub fn warm_start(mut self, start: WarmStart) -> Self {
        self.0.warm_start = start;
        self
    }

    /// Counts this against `time_limit`. It serves the command, and is no part of the API.
    #[doc(hidden)]
    pub fn time_spent(mut self, time: Duration) -> Self {
        self.0.time_spent = time;
        self
    }

    /// Calls `hook` for every event, on an agent's thread. It should return quickly.
    pub fn on_event(mut self, hook: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        self.0.event_hooks.push(Box::new(hook));
        self
    }

    /// Sends every event to an actor. While its mailbox is full, the checks are left out.
    pub fn send_events_to(self, actor: Recipient<Event>) -> Self {
        self.on_event(move |event| match event.kind() {
            EventKind::Checked { .. } => drop(actor.try_send(event.clone())),
            _ => actor.do_send(event.clone()),
        })
    }

    /// Calls `hook` for every update, on the agent's thread. This is the run's trace.
    pub fn on_update(mut self, hook: impl Fn(&Update<'_>) + Send + Sync + 'static) -> Self {
        self.0.update_hooks.push(Box::new(hook));
        self
    }

    /// Has `recorder` keep each agent's point, prices and residual at each update.
    pub fn record(mut self, recorder: &Recorder) -> Self {
        self.0.recorder = Some(recorder.clone());
        self
    }

    /// Calls `hook` for every new [`SetPoint`] of a controller, on the agent's thread. The hook
    /// passes it on to the equipment, and should return quickly.
    ///
    /// The set-point then counts as put out, and after `settle_time` what it has given up may go
    /// to others. Without a hook, only [`Handle::confirm`] does that.
    pub fn on_set_point(mut self, hook: impl Fn(&SetPoint) + Send + Sync + 'static) -> Self {
        self.0.set_point_hooks.push(Box::new(hook));
        self.0.mode.set_points = true;
        self
    }

    /// Has a set-point count as put out only through [`Handle::confirm`], also if there is a hook.
    pub fn confirm_later(mut self) -> Self {
        (self.0.confirms_later, self.0.mode.set_points) = (true, true);
        self
    }

    /// Says that the data with which a controller starts is of this [step](crate::Changes::step).
    pub fn step(mut self, step: u64) -> Self {
        self.0.mode.step = Some(step);
        self
    }

    /// Vouches that no agent here has had or given an allowance in an earlier run.
    ///
    /// Without this, an agent that can go below its idle point, such as a battery, waits a few
    /// seconds for its owners before its first set-point. Others may be counting on its last one.
    pub fn first_start(mut self) -> Self {
        self.0.mode.first_start = true;
        self
    }

    /// Has the owners and holders of a controller keep these up to date, for the caller to store.
    #[doc(hidden)]
    pub fn revisions(mut self, revisions: std::sync::Arc<crate::Revisions>) -> Self {
        self.0.mode.revisions = Some(revisions);
        self
    }

    /// Has a controller end as `failed` if a guarded agent of its also runs elsewhere, and must give
    /// way. Otherwise it says so in an event, and the agent only stops taking or giving allowances.
    pub fn end_if_duplicate(mut self) -> Self {
        self.0.mode.ends_if_duplicate = true;
        self
    }

    /// Solves, and blocks until the run has ended. An error means that it did not start; how it
    /// ended is the solution's [`status`](Solution::status).
    pub fn solve(self, transport: impl Transport) -> Result<Solution, Error> {
        Ok(self.spawn(transport)?.wait())
    }

    /// Solves in the background. The run ends at its verdict.
    pub fn spawn(self, transport: impl Transport) -> Result<Handle, Error> {
        launch(self.plan(false), Box::new(transport)).map(Handle::new)
    }

    /// Starts a controller: a run that goes quiet at a verdict, and solves again whenever its data
    /// or its members change, until it is stopped.
    pub fn control(self, transport: impl Transport) -> Result<Handle, Error> {
        launch(self.plan(true), Box::new(transport)).map(Handle::new)
    }

    /// Like [`spawn`](Self::spawn), but the agents and their supervisor are actors of the actix
    /// system that awaits this, on its present arbiter. The run ends if that system stops.
    pub async fn spawn_here(self, transport: impl Transport) -> Result<Handle, Error> {
        launch_here(self.plan(false), Box::new(transport)).await.map(Handle::new)
    }

    /// Like [`control`](Self::control), but in the application's actix system, as for
    /// [`spawn_here`](Self::spawn_here).
    pub async fn control_here(self, transport: impl Transport) -> Result<Handle, Error> {
        launch_here(self.plan(true), Box::new(transport)).await.map(Handle::new)
    }

    pub(crate) fn plan(self, controller: bool) -> Plan {
        Plan { mode: Mode { controller, ..self.0.mode }, ..self.0 }
    }
}

impl fmt::Debug for Solver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solver")
            .field("agents", &self.0.problem.len())
            .field("settings", &self.0.settings)
            .finish_non_exhaustive()
    }
}
