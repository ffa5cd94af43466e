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
    /// The nodes to which there is no connection.
    lost: HashSet<String>,
    verdicts: HashMap<AgentId, Status>,
}

/// The neighbours that hold up an agent here, and the nodes that cannot be reached.
pub struct Silence {
    pub agents: HashSet<AgentId>,
    pub nodes: HashSet<String>,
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

    pub fn silence(&self) -> Silence {
        let record = self.record();
        Silence { agents: record.held.values().copied().collect(), nodes: record.lost.clone() }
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
            // Repeated news of a connection is left out, but no check ends while a neighbour is awaited.
            EventKind::Checked { .. } => {
                self.lost.clear();
                None
            }
            EventKind::Network { ref message, .. } => Some(self.follow_connection(message)),
            EventKind::Woken { .. } | EventKind::Changed { .. } => None,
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

    /// A transport tells of its connections only in words.
    fn follow_connection(&mut self, message: &str) -> &'static str {
        let node = |start: &str| message.strip_prefix(start)?.split([' ', ':']).next();
        if let Some(node) = node("connected to ") {
            self.lost.remove(node);
            return "good";
        }
        let lost = node("lost the connection to ").or_else(|| node("still trying to reach "));
        self.lost.extend(lost.map(str::to_owned));
        "warn"
    }
}
