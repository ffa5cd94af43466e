//! A node's state on disk, from which it resumes after a crash.

use std::{
    io,
    path::PathBuf,
    sync::{Arc, mpsc},
    thread::{self, JoinHandle},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use uzawa_core::{Handle, WarmStart};

use crate::{
    sealed::Format,
    store::{Disk, Store},
};

const FORMAT: Format = Format::new("uzawa-checkpoint", 1);

/// A file that holds a [`WarmStart`]: versioned, checksummed, and tied to one problem.
///
/// A save replaces the file atomically, so a crash leaves either the old state or the new. Only
/// one process may save to a path at a time.
///
/// ```no_run
/// # use std::time::Duration;
/// # use uzawa_core::{Problem, Solver, Transport};
/// # use uzawa_site::Checkpoint;
/// # fn run(problem: Problem, transport: impl Transport) -> Result<(), Box<dyn std::error::Error>> {
/// let checkpoint = Checkpoint::new("boiler.checkpoint", "feeder-7");
/// let start = checkpoint.load().unwrap_or_else(|error| {
///     eprintln!("{error}; starting cold");
///     None
/// });
/// let run = Solver::new(problem).warm_start(start.unwrap_or_default()).spawn(transport)?;
/// let _saving = checkpoint.keep(&run, Duration::from_secs(1), |error| eprintln!("{error}"))?;
/// println!("{}", run.wait().status());
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Checkpoint {
    store: Arc<dyn Store>,
    path: PathBuf,
    problem: String,
}

#[derive(Serialize, Deserialize)]
struct Body<Text, State> {
    problem: Text,
    state: State,
}

/// Why a checkpoint was not read or written.
#[derive(Debug, thiserror::Error)]
#[error("checkpoint {}: {cause}", path.display())]
pub struct CheckpointError {
    path: PathBuf,
    cause: String,
}

impl Checkpoint {
    /// The checkpoint at `path` of the problem with this label.
    pub fn new(path: impl Into<PathBuf>, problem: impl Into<String>) -> Self {
        Self::in_store(Arc::new(Disk), path.into(), problem.into())
    }

    pub(crate) fn in_store(store: Arc<dyn Store>, path: PathBuf, problem: String) -> Self {
        Self { store, path, problem }
    }

    /// The saved state, or `None` if there is no file. A file that is damaged, over 1 GiB, of a
    /// later version or of another problem is an error.
    pub fn load(&self) -> Result<Option<WarmStart>, CheckpointError> {
        let body = FORMAT.load::<Body<String, WarmStart>>(&*self.store, &self.path);
        match body.map_err(|cause| self.error(cause))? {
            Some(Body { problem, .. }) if problem != self.problem => {
                Err(self.error(format!("it is for another problem, {problem:?}")))
            }
            body => Ok(body.map(|body| body.state)),
        }
    }

    /// Writes `state`, and waits until it is on the disk.
    ///
    /// On Unix the file is for its owner alone, if the file system keeps modes. Elsewhere it has
    /// the permissions that its folder passes on.
    pub fn save(&self, state: &WarmStart) -> Result<(), CheckpointError> {
        self.write(&self.encode(state)?)
    }

    /// Saves the state of `run` at each `interval` if it has changed, and a last time when the
    /// returned guard drops. The guard keeps the run alive. `on_error` hears of a failed save,
    /// and then of no other until one has succeeded.
    pub fn keep(
        self,
        run: &Handle,
        interval: Duration,
        on_error: impl Fn(CheckpointError) + Send + 'static,
    ) -> io::Result<CheckpointGuard> {
        let (run, (stop, stopped)) = (run.clone(), mpsc::channel());
        let thread = thread::Builder::new().name("uzawa-checkpoint".into()).spawn(move || {
            let (mut saved, mut failing, mut last) = (Vec::new(), false, false);
            while !last {
                last = stopped.recv_timeout(interval) != Err(mpsc::RecvTimeoutError::Timeout);
                let state = run.warm_start();
                // Before its first check a run has nothing better than what it started from.
                if state.is_empty() {
                    continue;
                }
                let outcome = self.encode(&state).and_then(|bytes| {
                    if bytes != saved {
                        self.write(&bytes)?;
                        saved = bytes;
                    }
                    Ok(())
                });
                if !std::mem::replace(&mut failing, outcome.is_err()) {
                    outcome.unwrap_or_else(&on_error);
                }
            }
        })?;
        Ok(CheckpointGuard { stop, thread: Some(thread) })
    }

    fn encode(&self, state: &WarmStart) -> Result<Vec<u8>, CheckpointError> {
        let bytes = FORMAT.seal(&Body { problem: &self.problem, state }).ok();
        // JSON has no NaN. A state that would not load must not replace one that does.
        let sound = bytes.filter(|bytes| FORMAT.open::<Body<String, WarmStart>>(bytes).is_ok());
        sound.ok_or_else(|| self.error("the state is not finite, so it is not saved"))
    }

    fn write(&self, bytes: &[u8]) -> Result<(), CheckpointError> {
        self.store
            .replace(&self.path, bytes)
            .map_err(|error| self.error(format!("it cannot be written: {error}")))
    }

    fn error(&self, cause: impl Into<String>) -> CheckpointError {
        CheckpointError { path: self.path.clone(), cause: cause.into() }
    }
}

/// Keeps a [`Checkpoint`] up to date until it is dropped.
#[derive(Debug)]
#[must_use = "saving stops when this is dropped"]
pub struct CheckpointGuard {
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for CheckpointGuard {
    fn drop(&mut self) {
        let _ = self.stop.send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
