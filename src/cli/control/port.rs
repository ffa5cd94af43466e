//! What carries a node's lines.

use std::sync::mpsc::SyncSender;

/// The three kinds of line that go out.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    SetPoint,
    Result,
    Error,
}

impl Kind {
    pub fn word(self) -> &'static str {
        match self {
            Self::SetPoint => "set_point",
            Self::Result => "result",
            Self::Error => "error",
        }
    }
}

/// What became of a line.
#[derive(Clone, Copy, PartialEq)]
pub enum Delivery {
    /// The reader has it.
    Read,
    /// It has gone, but may have reached nobody.
    Unread,
    /// It must be sent again.
    Failed,
}

/// The way out.
pub trait Port: Send {
    /// Waits until a line could go at once, so that it is made no earlier.
    fn await_turn(&mut self) {}

    /// Sends one line, and waits until it is known what became of it.
    fn send(&mut self, kind: Kind, line: &str) -> Delivery;
}

/// What wakes the node's main loop.
pub enum Arrival {
    Line(Vec<u8>, Origin),
    /// A line that was too long to keep.
    Oversized,
    /// The run may have a new verdict.
    News,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// Standard input, which brings each line once and in order.
    Stream,
    /// A broker, which may repeat a line after a newer one.
    Broker,
    /// A broker's memory, so the line may be of any age.
    Retained,
}

/// The way in. It holds only a few lines, so a sender that is too fast must wait.
pub type Arrivals = SyncSender<Arrival>;
