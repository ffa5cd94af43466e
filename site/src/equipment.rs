//! What a node's lines go to, and come from.

use std::sync::Arc;

use crate::{
    Error,
    daemon::{Delivery, Input},
    view::{Line, Log},
};

/// Hands an input to a running daemon, and waits until it has been handled. So a sender that is
/// too fast must wait. Returns false if the daemon has ended without it.
pub type Inputs = Arc<dyn Fn(Input) -> bool + Send + Sync>;

/// Its calls may block. They hold up neither the agents nor the daemon.
pub trait Equipment: Send {
    /// Called once, when the daemon has started.
    fn open(&mut self, _inputs: Inputs, _log: Log) -> Result<(), Error> {
        Ok(())
    }

    /// Waits until a line could go at once, so that it is made no earlier.
    fn await_turn(&mut self) {}

    /// Sends one line, and waits until it is known what became of it.
    fn send(&mut self, line: &Line) -> Delivery;
}

impl<F: FnMut(&Line) -> Delivery + Send> Equipment for F {
    fn send(&mut self, line: &Line) -> Delivery {
        self(line)
    }
}
