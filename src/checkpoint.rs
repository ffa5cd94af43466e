//! A node's state on disk, from which it resumes after a crash.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::{Path, PathBuf},
    sync::mpsc,
    thread::{self, JoinHandle},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use uzawa_core::{Handle, WarmStart};

const MAGIC: &str = "uzawa-checkpoint";
const VERSION: u32 = 1;
const MAX_BYTES: u64 = 1 << 30;

/// A file that holds a [`WarmStart`]: versioned, checksummed, and tied to one problem.
///
/// A save replaces the file atomically, so a crash leaves either the old state or the new. Only
/// one process may save to a path at a time.
///
/// ```no_run
/// # use std::time::Duration;
/// # use uzawa::{Checkpoint, Mailbox, Problem, Solver};
/// # let problem = Problem::new();
/// let checkpoint = Checkpoint::new("boiler.checkpoint", "feeder-7");
/// let start = checkpoint.load().unwrap_or_else(|error| {
///     eprintln!("{error}; starting cold");
///     None
/// });
/// let run = Solver::new(problem).warm_start(start.unwrap_or_default()).spawn(Mailbox::new())?;
/// let _saving = checkpoint.keep(&run, Duration::from_secs(1), |error| eprintln!("{error}"))?;
/// println!("{}", run.wait().status());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Checkpoint {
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
        Self { path: path.into(), problem: problem.into() }
    }

    /// The saved state, or `None` if there is no file. A file that is damaged, over 1 GiB, of a
    /// later version or of another problem is an error.
    pub fn load(&self) -> Result<Option<WarmStart>, CheckpointError> {
        match read(&self.path) {
            Ok(bytes) => self.decode(&bytes).map(Some).map_err(|cause| self.error(cause)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(self.error(format!("it cannot be read: {error}"))),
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

    pub(crate) fn encode(&self, state: &WarmStart) -> Result<Vec<u8>, CheckpointError> {
        let body = serde_json::to_string(&Body { problem: &self.problem, state });
        let body = body.map_err(|error| self.error(error.to_string()))? + "\n";
        let sum = crc32fast::hash(body.as_bytes());
        let bytes = format!("{MAGIC} {VERSION} {sum:08x}\n{body}").into_bytes();
        // JSON has no NaN. A state that would not load must not replace one that does.
        self.decode(&bytes)
            .map_err(|_| self.error("the state is not finite, so it is not saved"))?;
        Ok(bytes)
    }

    pub(crate) fn decode(&self, bytes: &[u8]) -> Result<WarmStart, String> {
        let damaged = |how: &str| format!("it is damaged ({how})");
        let text = str::from_utf8(bytes).map_err(|_| damaged("it is not text"))?;
        let (head, body) = text.split_once('\n').unwrap_or((text, ""));
        let mut words = head.split(' ');
        let (Some(MAGIC), Some(Ok(version))) = (words.next(), words.next().map(str::parse::<u32>))
        else {
            return Err(damaged("its first line is wrong"));
        };
        if version != VERSION {
            return Err(format!("it has version {version}, and this program reads {VERSION}"));
        }
        if !words.eq([format!("{:08x}", crc32fast::hash(body.as_bytes()))]) {
            return Err(damaged("its checksum is wrong"));
        }
        let body: Body<String, WarmStart> =
            serde_json::from_str(body).map_err(|error| damaged(&error.to_string()))?;
        if body.problem != self.problem {
            return Err(format!("it is for another problem, {:?}", body.problem));
        }
        Ok(body.state)
    }

    fn write(&self, bytes: &[u8]) -> Result<(), CheckpointError> {
        let mut draft = self.path.clone().into_os_string();
        draft.push(".new");
        replace(&self.path, draft.as_ref(), bytes).map_err(|error| {
            let _ = fs::remove_file(&draft);
            self.error(format!("it cannot be written: {error}"))
        })
    }

    fn error(&self, cause: impl Into<String>) -> CheckpointError {
        CheckpointError { path: self.path.clone(), cause: cause.into() }
    }
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let facts = fs::metadata(path)?;
    if !facts.is_file() || facts.len() > MAX_BYTES {
        return Err(io::Error::other("it is not a file of at most 1 GiB"));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn replace(path: &Path, draft: &Path, bytes: &[u8]) -> io::Result<()> {
    if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        return Err(io::Error::other("it is not a plain file"));
    }
    let _ = fs::remove_file(draft);
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.write(true).create_new(true).open(draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    // Not every system can sync a folder. Without it a power cut leaves the old state, still whole.
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let _ = File::open(folder.unwrap_or(Path::new("."))).and_then(|folder| folder.sync_all());
    Ok(())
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
