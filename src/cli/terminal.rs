//! Everything that reaches standard output or standard error passes through here.

use std::{
    fmt::Display,
    io::{self, Write},
    sync::Mutex,
};

use indicatif::ProgressBar;
use tracing::level_filters::LevelFilter;
use uzawa::site::text::printable;

use super::Failure;

/// The bar now on the screen, which other lines must not be drawn over.
static PROGRESS: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Writes a result to standard output. A reader that has gone away is not an error.
pub fn print(text: &str) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::Fault(format!("standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes to standard error. Further lines are indented, so that none passes for a new message.
pub fn note(text: impl Display) {
    let text = text.to_string();
    let lines: Vec<_> = text.trim_end().split('\n').map(printable).collect();
    // If standard error is closed, there is nowhere left to say so.
    let write = || drop(writeln!(io::stderr().lock(), "{}", lines.join("\n  ")));
    match PROGRESS.lock().ok().and_then(|bar| bar.clone()) {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

pub fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

pub fn error(text: impl Display) {
    note(format_args!("error: {text}"));
}

/// Makes notes appear above `bar` from now on.
pub fn set_progress(bar: Option<ProgressBar>) {
    if let Ok(mut current) = PROGRESS.lock() {
        *current = bar;
    }
}

/// Shows `tracing` events of `level` and above on standard error.
pub fn show_log(level: Option<LevelFilter>) {
    /// The subscriber writes each event in one call.
    struct Notes;

    impl Write for Notes {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            note(String::from_utf8_lossy(bytes));
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    if let Some(level) = level.filter(|level| *level != LevelFilter::OFF) {
        tracing_subscriber::fmt().with_max_level(level).with_writer(|| Notes).init();
    }
}
