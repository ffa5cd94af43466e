//! Waits for a run, showing its progress and stopping it on Ctrl-C.

use std::{
    io::{self, IsTerminal},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::Duration,
};

use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::{
    consts::{SIGINT, SIGTERM},
    flag,
};
use uzawa::{Handle, Solution};

use super::{Failure, terminal};

const TICK: Duration = Duration::from_millis(100);
/// A residual beyond this comes of a cost near 0, and is no measure of the way to go.
const FAR: f64 = 1e6;
const BAR_LENGTH: u64 = 1000;

/// Catches the first Ctrl-C or SIGTERM. A second one, or one after the run, ends the process.
pub struct Watcher {
    signalled: Arc<AtomicBool>,
    /// Whether a signal now ends the process.
    fatal: Arc<AtomicBool>,
}

impl Watcher {
    /// Starts catching signals. Do this before the run starts.
    pub fn new() -> Result<Self, Failure> {
        let (signalled, fatal) = (Arc::default(), Arc::default());
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, Arc::clone(&fatal))
                .and_then(|_| flag::register(signal, Arc::clone(&signalled)))
                .map_err(|error| Failure::Fault(format!("cannot catch Ctrl-C: {error}")))?;
        }
        Ok(Self { signalled, fatal })
    }

    /// Whether a signal has come. Unless [`wait`](Self::wait) is used, none ends the process.
    pub fn is_signalled(&self) -> bool {
        self.signalled.load(Ordering::SeqCst)
    }

    /// Waits for the run's end, or for a signal and then the best point so far.
    pub fn wait(self, handle: &Handle) -> Solution {
        let mut progress = io::stderr().is_terminal().then(Progress::new);
        let solution = thread::scope(|scope| {
            let (sender, ended) = mpsc::channel();
            scope.spawn(move || drop(sender.send(handle.wait())));
            loop {
                match ended.recv_timeout(TICK) {
                    Ok(solution) => break solution,
                    Err(RecvTimeoutError::Timeout) if !self.is_signalled() => {}
                    Err(_) => {
                        // `timeout` and its like send one signal twice, in quick succession.
                        thread::sleep(TICK);
                        self.fatal.store(true, Ordering::SeqCst);
                        break handle.stop();
                    }
                }
                if let Some(progress) = &mut progress {
                    progress.show(handle);
                }
            }
        });
        self.fatal.store(true, Ordering::SeqCst);
        solution
    }
}

/// A bar that fills as the residual falls, on a logarithmic scale, from its worst value to 1.
struct Progress {
    bar: ProgressBar,
    worst: f64,
}

impl Progress {
    fn new() -> Self {
        let style = ProgressStyle::with_template("{elapsed:>4} [{bar:20}] {msg}")
            .expect("the template is well formed")
            .progress_chars("=> ");
        let bar = ProgressBar::new(BAR_LENGTH).with_style(style);
        terminal::set_progress(Some(bar.clone()));
        Self { bar, worst: 10.0 }
    }

    fn show(&mut self, handle: &Handle) {
        let metrics = handle.metrics();
        let updates = metrics.updates() / metrics.agents().len().max(1) as u64;
        let state = match metrics.residual().filter(|residual| residual.is_finite()) {
            Some(residual) => {
                self.worst = self.worst.max(residual).min(FAR);
                let done = 1.0 - residual.clamp(1.0, FAR).ln() / self.worst.ln();
                self.bar.set_position((done * BAR_LENGTH as f64) as u64);
                format!("residual {residual:.1e} (1 passes)")
            }
            None => "no check yet".to_owned(),
        };
        self.bar.set_message(format!("{state}, {updates} updates/agent"));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        terminal::set_progress(None);
        self.bar.finish_and_clear();
    }
}
