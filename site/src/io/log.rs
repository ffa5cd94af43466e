//! A log that is written on a thread of its own, so that a reader that has stopped holds up nothing.

use std::{
    io,
    sync::{
        Arc,
        mpsc::{Sender, SyncSender, channel, sync_channel},
    },
    thread,
    time::Duration,
};

use crate::view::Log;

/// Any more lines than this that wait are dropped.
const MOST_LINES: usize = 256;
/// How long the last lines may take to be written.
const LAST_WORDS: Duration = Duration::from_millis(500);

enum Job {
    Write(String),
    /// This is dropped once all before it has been written.
    Mark(Sender<()>),
}

/// Dropping it waits briefly for the lines so far.
pub struct Backlog(SyncSender<Job>);

impl Backlog {
    pub fn start(log: Log) -> io::Result<Self> {
        let (sender, jobs) = sync_channel(MOST_LINES);
        let work = move |job| match job {
            Job::Write(line) => log(&line),
            Job::Mark(mark) => drop(mark),
        };
        thread::Builder::new()
            .name("uzawa-log".into())
            .spawn(move || jobs.iter().for_each(work))?;
        Ok(Self(sender))
    }

    pub fn log(&self) -> Log {
        let sender = self.0.clone();
        Arc::new(move |line| drop(sender.try_send(Job::Write(line.to_owned()))))
    }
}

impl Drop for Backlog {
    fn drop(&mut self) {
        let (mark, passed) = channel();
        drop(self.0.try_send(Job::Mark(mark)));
        let _ = passed.recv_timeout(LAST_WORDS);
    }
}
