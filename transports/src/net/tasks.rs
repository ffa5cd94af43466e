//! The background tasks of an open transport, which end with it.

use parking_lot::Mutex;
use tokio::{runtime::Handle, task::JoinSet, time::timeout};
use uzawa_core::TransportError;

use super::GRACE;

/// Dropping this aborts the tasks, so they must not hold it.
pub(crate) struct Tasks {
    runtime: Handle,
    set: Mutex<JoinSet<()>>,
}

impl Tasks {
    pub fn new() -> Result<Self, TransportError> {
        let runtime = Handle::try_current().map_err(TransportError::new)?;
        Ok(Self { runtime, set: Mutex::default() })
    }

    /// Works from any thread.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let mut set = self.set.lock();
        while set.try_join_next().is_some() {}
        set.spawn_on(task, &self.runtime);
    }

    /// Waits briefly for tasks that were told to stop, and aborts the rest.
    pub async fn finish(&self) {
        let mut set = std::mem::take(&mut *self.set.lock());
        let _ = timeout(2 * GRACE, async { while set.join_next().await.is_some() {} }).await;
        set.shutdown().await;
    }
}
