//! The ways to let time pass in a cluster.

use std::{
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak},
    time::Duration,
};

use uzawa_core::{Event, Handle, Simulation, Status};

use super::{Cluster, ClusterSolution};

/// A wait looks at all nodes this often at first, and less often as it goes on.
const FIRST_LOOK: Duration = Duration::from_millis(5);

type Test = Box<dyn FnMut(usize, &Event) -> bool + Send>;

/// Looks out for the event that [`Cluster::run_until`] waits for.
pub(super) struct Watch {
    /// The test, until an event passes it.
    test: Mutex<Option<Test>>,
    passed: Condvar,
    simulation: Weak<Simulation>,
}

impl Watch {
    pub fn new(simulation: Option<&Arc<Simulation>>) -> Self {
        let simulation = simulation.map(Arc::downgrade).unwrap_or_default();
        Self { test: Mutex::new(None), passed: Condvar::new(), simulation }
    }

    fn test(&self) -> MutexGuard<'_, Option<Test>> {
        self.test.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn show(&self, node: usize, event: &Event) {
        if self.test().take_if(|test| test(node, event)).is_some() {
            self.passed.notify_all();
            self.simulation.upgrade().inspect(|simulation| simulation.interrupt());
        }
    }
}

impl Cluster {
    /// Lets `span` pass.
    pub fn run_for(&mut self, span: Duration) {
        self.run_until(span, |_, _| false);
    }

    /// Runs until some node has an event that passes `test`, and says whether one did within
    /// `limit`. A simulation stops at that very instant, before anything more leaves the node.
    pub fn run_until(
        &mut self,
        limit: Duration,
        test: impl FnMut(usize, &Event) -> bool + Send + 'static,
    ) -> bool {
        *self.watch.test() = Some(Box::new(test));
        let (end, mut next) = (self.now().saturating_add(limit), self.wake_nodes());
        loop {
            let slice = next.min(end.saturating_sub(self.now()));
            match &self.simulation {
                Some(simulation) => simulation.run_for(slice),
                None => drop(self.watch.passed.wait_timeout_while(
                    self.watch.test(),
                    slice,
                    |test| test.is_some(),
                )),
            }
            if self.watch.test().is_none() {
                break;
            }
            next = self.wake_nodes();
            if self.now() >= end || self.watch.test().is_none() {
                break;
            }
        }
        self.watch.test().take().is_none()
    }

    /// What the nodes have now.
    pub fn latest(&self) -> ClusterSolution {
        let agents = |node: &super::Node| node.folder.problem.agents().map(|(id, _)| id).collect();
        let agents: Vec<_> = self.nodes.iter().map(agents).collect();
        ClusterSolution::new(
            self.nodes.iter().map(|n| n.run.as_ref().map(Handle::latest)).collect(),
            &agents,
        )
    }

    /// Waits until the nodes share a verdict, or for `limit`. Under `freeze` and `drop` that may be
    /// one without the nodes that are down or cut off, and it stands until they are heard again.
    pub fn wait(&mut self, limit: Duration) -> ClusterSolution {
        self.wait_until(limit, |_| true)
    }

    /// Like [`wait`](Self::wait), but until all are back: no agent is absent from the verdict.
    /// Short of that, the status is `limit_reached`.
    pub fn wait_for_all(&mut self, limit: Duration) -> ClusterSolution {
        self.wait_until(limit, |solution| solution.absent().is_empty())
    }

    fn wait_until(
        &mut self,
        limit: Duration,
        accepts: fn(&ClusterSolution) -> bool,
    ) -> ClusterSolution {
        let began = self.now();
        loop {
            let next = self.wake_nodes();
            let runs = || self.nodes.iter().filter_map(|node| node.run.as_ref());
            let has_ended = next == Duration::MAX && runs().all(|run| !run.is_running());
            let (solution, waited) = (self.latest(), self.now() - began);
            let is_done = solution.status() != Status::LimitReached && accepts(&solution);
            // On real threads, the first node may have moved on by the time that the last is read.
            let holds = || self.simulation.is_some() || self.latest().is_same(&solution);
            if has_ended || waited >= limit || (is_done && holds()) {
                return if is_done { solution } else { solution.incomplete() };
            }
            let slice = FIRST_LOOK.max(waited / 4).min(limit - waited);
            match solution
                .undecided()
                .and_then(|node| self.node(node))
                .filter(|run| run.is_running())
            {
                Some(run) => drop(
                    run.wait_for(slice.max(Duration::from_secs(1)).min(limit - waited).min(next)),
                ),
                None => self.run_for(slice),
            }
        }
    }
}
