//! Numbers the lines of set-points, and tells the agents when one has reached the equipment.

use std::{
    collections::VecDeque,
    sync::{Mutex, MutexGuard, PoisonError},
    time::SystemTime,
};

use uzawa::Handle;

use super::outbox::Timed;

/// How many lines that await an answer are remembered.
const MOST_OPEN: usize = 64;

pub struct Receipts {
    handle: Handle,
    /// Whether a line counts only once the reader has answered it.
    needs_answer: bool,
    issued: Mutex<Issued>,
}

struct Issued {
    newest: u64,
    open: VecDeque<(u64, Vec<Timed>)>,
}

impl Receipts {
    pub fn new(handle: Handle, needs_answer: bool) -> Self {
        // Counting from the clock's milliseconds, no answer to an earlier run fits this one.
        let newest = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
        Self { handle, needs_answer, issued: Mutex::new(Issued { newest, open: VecDeque::new() }) }
    }

    /// The number of a line that is about to go out.
    pub fn issue(&self, points: &[Timed]) -> u64 {
        let Issued { newest, open } = &mut *self.lock();
        *newest += 1;
        if self.needs_answer {
            // The oldest stay, so that a reader that is far behind still gets somewhere.
            open.truncate(MOST_OPEN - 1);
            open.push_back((*newest, points.to_vec()));
        }
        *newest
    }

    /// The reader has a line.
    pub fn read(&self, points: &[Timed]) {
        if !self.needs_answer {
            self.confirm(points);
        }
    }

    /// The reader says that the line of this number is in force.
    pub fn applied(&self, number: u64) -> Result<(), String> {
        if !self.needs_answer {
            return Err("applied: this node runs without --confirm".into());
        }
        let mut issued = self.lock();
        if number > issued.newest {
            return Err(format!("applied: no set-point has had the number {number}"));
        }
        let count = issued.open.partition_point(|(open, _)| *open <= number);
        let answered = issued.open.drain(..count).next_back();
        drop(issued);
        answered.iter().for_each(|(_, points)| self.confirm(points));
        Ok(())
    }

    fn confirm(&self, points: &[Timed]) {
        points.iter().for_each(|timed| self.handle.confirm(&timed.point));
    }

    fn lock(&self) -> MutexGuard<'_, Issued> {
        self.issued.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
