//! The time of a cluster.

use std::{
    fmt,
    sync::{Arc, OnceLock, Weak},
    time::{Duration, Instant},
};

use uzawa_core::Simulation;

/// The time since a [`Cluster`](super::Cluster) started, which is virtual in a simulation. No fault
/// makes it drift or step.
#[derive(Clone, Default)]
pub struct ClusterClock(Arc<OnceLock<Source>>);

enum Source {
    Real(Instant),
    Virtual(Weak<Simulation>),
}

impl ClusterClock {
    pub(super) fn start(&self, simulation: Option<&Arc<Simulation>>) {
        let real = || Source::Real(Instant::now());
        self.0.get_or_init(|| simulation.map(Arc::downgrade).map_or_else(real, Source::Virtual));
    }

    /// It is 0 before the cluster starts, and once a simulated one has been dropped.
    pub fn now(&self) -> Duration {
        match self.0.get() {
            Some(Source::Real(began)) => began.elapsed(),
            Some(Source::Virtual(simulation)) => {
                simulation.upgrade().map(|simulation| simulation.now()).unwrap_or_default()
            }
            None => Duration::ZERO,
        }
    }
}

impl fmt::Debug for ClusterClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ClusterClock").field(&self.now()).finish()
    }
}
