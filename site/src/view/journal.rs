//! A run's events as an operator wants them: by name, and once for each cause. The log and the
//! page's list of events are both made here.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    fmt::Display,
    sync::Arc,
};

use parking_lot::Mutex;
use serde::Serialize;
use uzawa_core::{AgentId, Event, EventKind, Status};

use super::{DeviceState, Names};
use crate::text;

const MOST_ENTRIES: usize = 50;
/// The log has this many alarms of one limit, agent or reading before it sums them up.
const MOST_ALARMS: u32 = 8;

/// Takes the lines of a node's log.
pub type Log = Arc<dyn Fn(&str) + Send + Sync>;

pub struct Journal {
    pub names: Arc<Names>,
    pub log: Log,
    record: Mutex<Record>,
}

/// An event for the page.
#[derive(Clone, Serialize)]
pub struct Entry {
    pub seconds: f64,
    pub level: &'static str,
    pub text: String,
    /// How often it came in a row.
    pub count: u64,
}

#[derive(Clone, Default)]
pub struct Record {
    /// The newest first.
    pub entries: VecDeque<Entry>,
    /// The silent neighbour that holds each agent here.
    pub held: BTreeMap<AgentId, AgentId>,
    pub devices: Vec<DeviceState>,
    /// For each node that the log has called silent, the agents here that have yet to resume.
    blamed: BTreeMap<String, BTreeSet<AgentId>>,
    verdicts: BTreeMap<AgentId, Status>,
    /// For each subject of alarms: how many there have been since the last summing up, and the last.
    alarms: BTreeMap<(AgentId, String), (u32, String)>,
}

impl Journal {
    pub fn new(names: Arc<Names>, log: Log) -> Self {
        Self { names, log, record: Mutex::default() }
    }

    pub fn add(&self, event: &Event) {
        let mut record = self.record.lock();
        record.add(event);
        let mut causes = self.causes(&mut record, event.kind());
        if let Some((subject, line)) = subject(event.kind()).zip(causes.first()) {
            let (count, last) = record.alarms.entry(subject).or_default();
            (*count, *last) = (*count + 1, line.clone());
            causes.retain(|_| *count <= MOST_ALARMS);
        }
        drop(record);
        let (node, time) = (self.names.node(), event.time().as_secs_f64());
        for cause in causes {
            (self.log)(&text::printable(&format!("{node}, {time:.1} s: {cause}")));
        }
    }

    /// Logs the last of the alarms that were left out.
    pub fn sum_up(&self) {
        let alarms = std::mem::take(&mut self.record.lock().alarms);
        for (count, last) in alarms.into_values().filter(|(count, _)| *count > MOST_ALARMS) {
            self.say(text::printable(&format!(
                "after {count} such changes within a minute, {last}"
            )));
        }
    }

    /// Keeps how the devices stand, and logs what has changed. Says whether any state has.
    pub(crate) fn show_devices(&self, devices: Vec<DeviceState>) -> bool {
        let mut record = self.record.lock();
        let (mut lines, mut is_news) = (Vec::new(), false);
        for device in &devices {
            let old = record.devices.iter().find(|old| old.name == device.name);
            let earlier = old.map_or("", |old| old.state);
            is_news |= earlier != device.state;
            let Some((line, is_warning)) = device.news(earlier) else { continue };
            let (count, last) =
                record.alarms.entry((AgentId::default(), device.name.clone())).or_default();
            (*count, *last) = (*count + 1, line.clone());
            lines.extend((*count <= MOST_ALARMS).then_some((line, is_warning)));
        }
        record.devices = devices;
        drop(record);
        for (line, is_warning) in lines {
            if is_warning {
                self.warn(text::printable(&line))
            } else {
                self.say(text::printable(&line))
            }
        }
        is_news
    }

    pub(crate) fn devices(&self) -> Vec<DeviceState> {
        self.record.lock().devices.clone()
    }

    pub fn record(&self) -> Record {
        self.record.lock().clone()
    }

    /// Logs something that the node has done.
    pub(crate) fn say(&self, text: impl Display) {
        (self.log)(&format!("{}: {text}", self.names.node()));
    }

    pub fn warn(&self, text: impl Display) {
        (self.log)(&format!("warning: {text}"));
    }

    fn name(&self, id: AgentId) -> String {
        let elsewhere =
            self.names.neighbour(id).map(|other| format!("{} on {}", other.name, other.node));
        elsewhere.unwrap_or_else(|| self.names.name(id))
    }

    /// What the log says of an event.
    fn causes(&self, Record { blamed, .. }: &mut Record, kind: &EventKind) -> Vec<String> {
        let line = match kind {
            // A hold spreads through the whole node, and only its source is news.
            EventKind::Held { agent, by, silent: true, .. } => {
                let Some(neighbour) = self.names.neighbour(*by) else { return Vec::new() };
                let agents = blamed.entry(neighbour.node).or_default();
                if !agents.insert(*agent) || agents.len() > 1 {
                    return Vec::new();
                }
                format!("{} is held by {}, which is silent", self.name(*agent), self.name(*by))
            }
            EventKind::Resumed { agent, .. } => {
                let freed =
                    blamed.extract_if(.., |_, agents| agents.remove(agent) && agents.is_empty());
                return freed.map(|(node, _)| format!("no longer held by {node}")).collect();
            }
            EventKind::Restarted { agent, cause, .. } => {
                format!("{} was restarted: {cause}", self.name(*agent))
            }
            EventKind::Absent { agent, owner, policy, .. } => {
                let (agent, owner) = (self.name(*agent), self.name(*owner));
                format!("{agent} is silent, so {owner} applies the policy `{policy}`")
            }
            EventKind::LimitAtRisk { constraint, cause, .. } => {
                format!("the limit {constraint:?} is at risk: {cause}")
            }
            EventKind::LimitPromised { constraint, .. } => {
                format!("the limit {constraint:?} is promised")
            }
            EventKind::OverAllowance { agent, .. } => {
                format!("{} is forced over its allowance by its own data", self.name(*agent))
            }
            EventKind::Isolated { agent, cause, .. } => {
                format!("{} is held at a safe point: {cause}", self.name(*agent))
            }
            EventKind::Reading { agent, name, stale, .. } => {
                let state = if *stale {
                    "stale, and has its `when_stale` value or a worse last one"
                } else {
                    "fresh"
                };
                format!("the reading {}.{name} is {state}", self.name(*agent))
            }
            EventKind::Network { message, .. } => message.clone(),
            _ => return Vec::new(),
        };
        vec![line]
    }
}

/// What an alarm is about, if the event is one that noise can repeat.
fn subject(kind: &EventKind) -> Option<(AgentId, String)> {
    match kind {
        EventKind::LimitAtRisk { owner: agent, constraint: name, .. }
        | EventKind::LimitPromised { owner: agent, constraint: name, .. }
        | EventKind::Reading { agent, name, .. } => Some((*agent, name.clone())),
        EventKind::OverAllowance { agent, .. } => Some((*agent, String::new())),
        _ => None,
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
        self.entries.truncate(MOST_ENTRIES);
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
            EventKind::LimitPromised { .. } | EventKind::Reading { stale: false, .. } => {
                Some("good")
            }
            EventKind::Reading { .. } => Some("warn"),
            EventKind::LimitAtRisk { .. }
            | EventKind::OverAllowance { .. }
            | EventKind::Isolated { .. } => Some("bad"),
            EventKind::Absent { .. } | EventKind::Restarted { .. } | EventKind::Network { .. } => {
                Some("warn")
            }
            _ => Some("plain"),
        }
    }
}
