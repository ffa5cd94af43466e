//! Several runs in one virtual time. It serves `uzawa::Cluster`, and is no part of the API.

use std::{sync::Arc, time::Duration};

use actix::{Arbiter, ArbiterHandle};
use tokio::sync::oneshot;

use crate::{
    Error, Handle, Solver, Timeline, Transport,
    driver::{World, block_on, launch_in, spawn_system},
};

/// Its time moves only while somebody waits: here, or on the handle of one of its runs.
#[doc(hidden)]
pub struct Simulation {
    world: Arc<World>,
    arbiter: ArbiterHandle,
}

impl Simulation {
    pub fn new(timeline: Arc<dyn Timeline>) -> Result<Self, Error> {
        let (world, (sender, arbiter)) = (World::new(timeline), oneshot::channel());
        let task = world.clone().run(false);
        spawn_system(false, async move {
            sender.send(Arbiter::current()).ok();
            actix::spawn(task).await.ok();
        })?;
        Ok(Self { world, arbiter: block_on(arbiter).map_err(|_| Error::Ended)? })
    }

    /// Starts a run whose clock has this `rate`, and now shows `wall_clock` as the time since 1970.
    pub fn start(
        &self,
        solver: Solver,
        transport: Box<dyn Transport>,
        controller: bool,
        (rate, wall_clock): (f64, Duration),
    ) -> Result<Handle, Error> {
        let place = (&*self.world, &self.arbiter);
        launch_in(solver.plan(controller), transport, place, (rate, wall_clock)).map(Handle::new)
    }

    pub fn now(&self) -> Duration {
        self.world.now()
    }

    /// Lets `span` pass, unless it is [interrupted](Self::interrupt).
    pub fn run_for(&self, span: Duration) {
        block_on(self.world.sleep(span));
    }

    /// Has [`run_for`](Self::run_for) return at the present instant.
    pub fn interrupt(&self) {
        self.world.interrupt();
    }

    /// Has `run` do nothing for `span`. Its clock goes on.
    pub fn suspend(&self, run: &Handle, span: Duration) {
        run.shared().suspend(span);
    }

    /// Moves the clock of `run` ahead.
    pub fn jump(&self, run: &Handle, by: Duration) {
        run.shared().jump(by);
    }
}

impl Drop for Simulation {
    fn drop(&mut self) {
        self.world.close();
    }
}
