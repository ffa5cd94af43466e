//! The events that Python has yet to collect.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use parking_lot::Mutex;
use uzawa::{Event, EventKind, report::events::subject};

const KEPT: usize = 4096;

/// The seconds, the kind, the agent, the text and the node.
pub type Record = (f64, &'static str, Option<String>, String, Option<usize>);

/// The newest events, other than checks.
#[derive(Clone, Default)]
pub struct Events(Arc<Mutex<VecDeque<Record>>>);

impl Events {
    pub fn push(&self, time: Duration, node: Option<usize>, event: &Event) {
        if matches!(event.kind(), EventKind::Checked { .. }) {
            return;
        }
        let ((kind, agent), text) = (subject(event.kind()), event.to_string());
        let name = |id| event.name_of(id).map_or_else(|| format!("agent {id}"), str::to_owned);
        // The text begins with the time.
        let detail = text.split_once(": ").map_or(&*text, |(_, rest)| rest).to_owned();
        let mut records = self.0.lock();
        if records.len() == KEPT {
            records.pop_front();
        }
        records.push_back((time.as_secs_f64(), kind, agent.map(name), detail, node));
    }

    pub fn take(&self) -> Vec<Record> {
        self.0.lock().drain(..).collect()
    }
}
