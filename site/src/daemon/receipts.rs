//! Numbers the lines of set-points, and says when one has reached the equipment.

use std::collections::VecDeque;

use uzawa_core::SetPoint;

/// How many lines that await an answer are remembered.
const MOST_OPEN: usize = 64;

pub struct Receipts {
    /// Whether a line counts only once the reader has answered it.
    needs_answer: bool,
    newest: u64,
    open: VecDeque<(u64, Vec<SetPoint>)>,
}

impl Receipts {
    /// Lines count on from `newest`.
    pub fn new(newest: u64, needs_answer: bool) -> Self {
        Self { needs_answer, newest, open: VecDeque::new() }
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

    /// Whether a line counts as soon as the reader has it.
    pub fn counts_when_read(&self) -> bool {
        !self.needs_answer
    }

    /// The reader says that the line of this number is in force. Returns its set-points.
    pub fn applied(&mut self, number: u64) -> Result<Vec<SetPoint>, String> {
        if !self.needs_answer {
            return Err("applied: this node runs without --confirm".into());
        }
        if number > self.newest {
            return Err(format!("applied: no set-point has had the number {number}"));
        }
        let count = self.open.partition_point(|(open, _)| *open <= number);
        Ok(self.open.drain(..count).next_back().map(|(_, points)| points).unwrap_or_default())
    }
}
