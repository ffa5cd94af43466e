//! A frame that is too large for one packet, cut into pieces and put together again.

use super::frame::{Frame, Frames, MAX_FRAME, Piece, write_piece};

/// What the frame of a piece adds to its bytes, at most.
const OVERHEAD: usize = 48;

/// The frame that is being sent.
#[derive(Default)]
pub(super) struct Cutter {
    /// Counts the frames, so that pieces of two are never joined.
    number: u64,
    frame: Vec<u8>,
    sent: usize,
}

impl Cutter {
    pub fn is_busy(&self) -> bool {
        !self.frame.is_empty()
    }

    pub fn begin(&mut self, frame: Vec<u8>) {
        *self = Self { number: self.number + 1, frame, sent: 0 };
    }

    /// Appends the next piece, within `room` bytes.
    pub fn cut(&mut self, out: &mut Vec<u8>, room: usize) {
        let end = self.frame.len().min(self.sent + room.saturating_sub(OVERHEAD));
        write_piece(self.number, self.sent, &self.frame[self.sent..end], out);
        self.sent = end;
        if end == self.frame.len() {
            self.frame = Vec::new();
        }
    }
}

/// The frame that is being received. One that lacks a piece is lost.
#[derive(Default)]
pub(super) struct Joiner {
    number: u64,
    bytes: Vec<u8>,
}

impl Joiner {
    /// The frame that `piece` completes, if it does.
    pub fn join(&mut self, piece: Piece) -> Result<Option<Frame>, String> {
        if piece.offset == 0 {
            *self = Self { number: piece.number, bytes: Vec::new() };
        }
        if (piece.number, piece.offset) != (self.number, self.bytes.len() as u64) {
            return Ok(None);
        }
        self.bytes.extend_from_slice(&piece.bytes);
        let length = self.bytes.first_chunk().map(|length| u32::from_be_bytes(*length) as usize);
        if length.is_none_or(|length| length <= MAX_FRAME && self.bytes.len() < 4 + length) {
            return Ok(None);
        }
        let mut frames = Frames::new();
        frames.trust();
        frames.buffer.extend_from_slice(&std::mem::take(&mut self.bytes));
        frames.next()
    }
}
