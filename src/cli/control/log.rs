//! Standard error, written so that a reader that has stopped holds up nothing.

use std::{
    fmt::Display,
    io,
    sync::mpsc::{SyncSender, sync_channel},
    thread,
};

use crate::cli::terminal;

/// Any more lines than this that wait are dropped.
const BACKLOG: usize = 256;

#[derive(Clone)]
pub struct Log(SyncSender<String>);

impl Log {
    pub fn start() -> io::Result<Self> {
        let (sender, lines) = sync_channel::<String>(BACKLOG);
        let write =
            move || lines.iter().for_each(|line| terminal::note(terminal::printable(&line)));
        thread::Builder::new().name("uzawa-log".into()).spawn(write)?;
        Ok(Self(sender))
    }

    pub fn note(&self, text: impl Display) {
        let _ = self.0.try_send(text.to_string());
    }

    pub fn warn(&self, text: impl Display) {
        self.note(format_args!("warning: {text}"));
    }
}
