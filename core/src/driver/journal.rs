//! The run's record of events, and those who hear them.

use std::{collections::VecDeque, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::broadcast;

use super::clock::Clock;
use crate::{Event, EventKind, Events, problem::guarded};

pub(crate) type EventHook = Box<dyn Fn(&Event) + Send + Sync>;

const CHECKS_KEPT: usize = 2048;
const OTHERS_KEPT: usize = 4096;

pub(super) struct Journal {
    clock: Arc<Clock>,
    hooks: Vec<EventHook>,
    record: Mutex<Record>,
}

#[derive(Default)]
struct Record {
    /// One check in 2^`halvings`.
    checks: Vec<Event>,
    halvings: u32,
    count: u64,
    /// The newest check, if it is not among those.
    newest: Option<Event>,
    others: VecDeque<Event>,
    subscribers: Option<broadcast::Sender<Event>>,
    closed: bool,
}

impl Journal {
    pub fn new(clock: Arc<Clock>, hooks: Vec<EventHook>) -> Self {
        Self { clock, hooks, record: Mutex::default() }
    }

    /// Records and announces news of the network.
    pub fn report(&self, message: String) {
        let kind = EventKind::Network { message };
        let event = Event { time: self.clock.now(), kind, names: Default::default() };
        self.record(&event);
        self.announce(&event);
    }

    pub fn record(&self, event: &Event) {
        self.record.lock().push(event.clone());
    }

    /// Calls the application's hooks, so no lock may be held.
    pub fn announce(&self, event: &Event) {
        match &event.kind {
            EventKind::Checked { .. }
            | EventKind::Resumed { .. }
            | EventKind::Held { silent: false, .. } => {
                tracing::debug!(target: "uzawa", "{event}");
            }
            EventKind::Held { .. }
            | EventKind::Restarted { .. }
            | EventKind::Absent { .. }
            | EventKind::LimitAtRisk { over: true, .. }
            | EventKind::OverAllowance { .. }
            | EventKind::Isolated { .. } => {
                tracing::warn!(target: "uzawa", "{event}");
            }
            _ => tracing::info!(target: "uzawa", "{event}"),
        }
        for hook in &self.hooks {
            if guarded(|| hook(event)).is_err() {
                tracing::error!(target: "uzawa", "an event hook panicked");
            }
        }
    }

    pub fn subscribe(&self) -> Events {
        let mut record = self.record.lock();
        if record.closed {
            return Events(broadcast::channel(1).1);
        }
        Events(
            record
                .subscribers
                .get_or_insert_with(|| broadcast::Sender::new(Events::CAPACITY))
                .subscribe(),
        )
    }

    /// Ends every subscription.
    pub fn close(&self) {
        let mut record = self.record.lock();
        (record.subscribers, record.closed) = (None, true);
    }

    pub fn history(&self) -> Vec<Event> {
        let record = self.record.lock();
        let mut events: Vec<_> =
            record.checks.iter().chain(&record.newest).chain(&record.others).cloned().collect();
        events.sort_by_key(Event::time);
        events
    }
}

impl Record {
    fn push(&mut self, event: Event) {
        if let Some(subscribers) = &self.subscribers {
            // It is no fault that every subscriber has gone.
            subscribers.send(event.clone()).ok();
        }
        if !matches!(event.kind, EventKind::Checked { .. }) {
            if self.others.len() == OTHERS_KEPT {
                self.others.pop_front();
            }
            return self.others.push_back(event);
        }
        self.newest = None;
        if self.count.trailing_zeros() >= self.halvings {
            self.checks.push(event);
        } else {
            self.newest = Some(event);
        }
        self.count += 1;
        if self.checks.len() == CHECKS_KEPT {
            self.checks = self.checks.drain(..).step_by(2).collect();
            self.halvings += 1;
        }
    }
}
