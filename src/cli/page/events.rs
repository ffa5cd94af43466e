//! The recent events that a person would want to read, and who they say is silent.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread,
};

use serde::Serialize;
use uzawa::{AgentId, Event, EventKind, Handle, Status};

const MOST: usize = 50;

#[derive(Clone, Serialize)]
pub struct Entry {
    seconds: f64,
    level: &'static str,
    text: String,
    /// How often it came in a row.
    count: u64,
}

#[derive(Default)]
struct Record {
    /// The newest first.
    entries: VecDeque<Entry>,
    /// The silent neighbour that holds each agent here.
    held: HashMap<AgentId, AgentId>,
    verdicts: HashMap<AgentId, Status>,
}

#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Record>>);

impl Log {
    /// Follows a run on a thread, since the run's own history soon fills with routine.
    pub fn follow(handle: &Handle) -> io::Result<Self> {
        let (log, mut events) = (Self::default(), handle.subscribe());
        let (writer, earlier) = (log.clone(), handle.latest());
        let follow = move || {
            earlier.events().iter().for_each(|event| writer.record().add(event));
            while let Some(event) = events.recv() {
                if event.time() > earlier.elapsed() || !earlier.events().contains(&event) {
                    writer.record().add(&event);
                }
            }
        };
        thread::Builder::new().name("uzawa-events".into()).spawn(follow).map(|_| log)
    }

    pub fn recent(&self) -> VecDeque<Entry> {
        self.record().entries.clone()
    }

    pub fn silent(&self) -> HashSet<AgentId> {
        self.record().held.values().copied().collect()
    }

    fn record(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Record {
    fn add(&mut self, event: &Event) {
        let Some(level) = self.level(event.kind()) else { return };
        let (seconds, dated) = (event.time().as_secs_f64(), event.to_string());
        let text = dated.split_once(" s: ").map_or(&*dated, |(_, text)| text).to_owned();
        let same = self.entries.pop_front_if(|newest| newest.text == text);
        let count = same.map_or(1, |entry| entry.count + 1);
        self.entries.push_front(Entry { seconds, level, text, count });
        self.entries.truncate(MOST);
    }

    /// How grave an event is, or `None` if it is routine.
    fn level(&mut self, kind: &EventKind) -> Option<&'static str> {
        match *kind {
            EventKind::Checked { .. } | EventKind::Woken { .. } | EventKind::Changed { .. } => None,
            // One silent neighbour holds many agents, and is news only once.
            EventKind::Held { agent, by, silent: true, .. } => {
                let known = self.held.values().any(|holder| *holder == by);
                self.held.insert(agent, by);
                (!known).then_some("warn")
            }
            EventKind::Held { agent, .. } | EventKind::Resumed { agent, .. } => {
                let by = self.held.remove(&agent)?;
                let resumed = matches!(kind, EventKind::Resumed { .. });
                (resumed && self.held.values().all(|holder| *holder != by)).then_some("good")
            }
            EventKind::Verdict { island, status, .. } => {
                let level = if status == Status::Solved { "good" } else { "bad" };
                (self.verdicts.insert(island, status) != Some(status)).then_some(level)
            }
            EventKind::LimitPromised { .. } => Some("good"),
            EventKind::LimitAtRisk { .. }
            | EventKind::OverAllowance { .. }
            | EventKind::Isolated { .. } => Some("bad"),
            EventKind::Absent { .. } | EventKind::Restarted { .. } => Some("warn"),
            _ => Some("plain"),
        }
    }
}
