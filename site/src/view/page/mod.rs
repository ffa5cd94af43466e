//! The live page, and its state as JSON. docs/page.md describes both.

mod agents;
mod limits;
mod plans;
mod sections;
mod state;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use uzawa_core::AgentId;

pub use self::{sections::html, state::State};
use super::{Snapshot, Watch};

/// However many readers there are, the agents' node is asked at most this often.
const FRESH: Duration = Duration::from_millis(200);

pub struct Page {
    pub watch: Arc<Watch>,
    newest: Mutex<Option<(Instant, Snapshot)>>,
}

impl Page {
    pub fn new(watch: Arc<Watch>) -> Self {
        Self { watch, newest: Mutex::default() }
    }

    /// With a `focus`, the plans are that agent's alone.
    pub fn state(&self, focus: Option<AgentId>) -> State {
        let mut newest = self.newest.lock();
        newest.take_if(|(taken, _)| taken.elapsed() > FRESH);
        let take = || (Instant::now(), self.watch.snapshot());
        State::new(&newest.get_or_insert_with(take).1, focus)
    }
}
