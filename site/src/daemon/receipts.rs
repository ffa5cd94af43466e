//! Numbers the lines of set-points, and tells the agents when one has reached the equipment.

use std::collections::VecDeque;

use uzawa_core::{Handle, SetPoint};

/// How many lines that await an answer are remembered.
const MOST_OPEN: usize = 64;

pub struct Receipts {
    handle: Handle,
    /// Whether a line counts only once the reader has answered it.
    needs_answer: bool,
    newest: u64,
    open: VecDeque<(u64, Vec<SetPoint>)>,
}

impl Receipts {
    /// Lines count on from `newest`.
    pub fn new(newest: u64, handle: Handle, needs_answer: bool) -> Self {
        Self { handle, needs_answer, newest, open: VecDeque::new() }
    }

    pub fn newest(&self) -> u64 {
        self.newest
    }

    /// Whether a line has gone out that the reader has yet to answer.
    pub fn awaits_answer(&self) -> bool {
        !self.open.is_empty()
    }

    /// The number of a line that is about to go out.
    pub fn issue(&mut self, points: &[SetPoint]) -> u64 {
        self.newest += 1;
        if self.needs_answer {
            // The oldest stay, so that a reader that is far behind still gets somewhere.
            self.open.truncate(MOST_OPEN - 1);
            self.open.push_back((self.newest, points.to_vec()));
        }
        self.newest
    }

    /// The reader has a line.
    pub fn read(&self, points: &[SetPoint]) {
        if !self.needs_answer {
            points.iter().for_each(|point| self.handle.confirm(point));
        }
    }

    /// The reader says that the line of this number is in force.
    pub fn applied(&mut self, number: u64) -> Result<(), String> {
        if !self.needs_answer {
            return Err("applied: this node runs without --confirm".into());
        }
        if number > self.newest {
            return Err(format!("applied: no set-point has had the number {number}"));
        }
        let count = self.open.partition_point(|(open, _)| *open <= number);
        let answered = self.open.drain(..count).next_back();
        answered.iter().flat_map(|(_, points)| points).for_each(|point| self.handle.confirm(point));
        Ok(())
    }
}
