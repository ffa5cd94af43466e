//! What waits to go out. It stays small however slow the reader is.

use std::{
    collections::{BTreeSet, VecDeque},
    mem,
    time::Duration,
};

use serde_json::json;
use uzawa_core::AgentId;

use crate::view::{Object, labels::object};

const MOST_ERRORS: usize = 1000;
const LONGEST_ERROR: usize = 1000;
/// Set-points that follow each other more closely than this go out as one.
const PACE: Duration = Duration::from_millis(10);
/// How long the first line waits for agents that have no set-point until their owners answer.
const MUSTER: Duration = Duration::from_millis(500);

/// One line's worth.
pub enum Item {
    /// With the agents whose set-points are new.
    SetPoints(BTreeSet<AgentId>),
    Result(Object),
    Error(Refusal),
}

pub struct Refusal {
    message: String,
    /// Which line of the input it was, counting from 1.
    line: u64,
    /// How many refusals before it found no room here.
    dropped: u64,
}

impl Refusal {
    pub fn to_object(&self) -> Object {
        let dropped = (self.dropped > 0).then(|| ("dropped", json!(self.dropped)));
        let keys = [("message", json!(self.message)), ("line", json!(self.line))];
        object(keys.into_iter().chain(dropped).map(|(key, value)| (key.to_owned(), value)))
    }
}

#[derive(Default)]
pub struct Outbox {
    agents: usize,
    /// The agents whose newest set-points have not gone out.
    changed: BTreeSet<AgentId>,
    /// When the first set-point came, and when the last line of them was taken.
    first: Option<Duration>,
    taken: Option<Duration>,
    points_are_due: bool,
    result: Option<Object>,
    result_is_due: bool,
    errors: VecDeque<Refusal>,
    /// The kinds take turns, so that a flood of one holds up no other.
    turn: usize,
}

impl Outbox {
    pub fn new(agents: usize) -> Self {
        Self { agents, ..Self::default() }
    }

    pub fn set_point(&mut self, now: Duration, agent: AgentId) {
        self.first.get_or_insert(now);
        self.changed.insert(agent);
        self.points_are_due = true;
    }

    pub fn result(&mut self, result: Object) {
        (self.result, self.result_is_due) = (Some(result), true);
    }

    pub fn has_result(&self) -> bool {
        self.result_is_due
    }

    pub fn error(&mut self, line: u64, message: &str) {
        let mut message = message.to_owned();
        if message.len() > LONGEST_ERROR {
            // The cause comes last, after whatever of the input is quoted.
            let (head, tail) = (LONGEST_ERROR / 2, message.len() - LONGEST_ERROR / 2);
            let middle = message.floor_char_boundary(head)..message.ceil_char_boundary(tail);
            message.replace_range(middle, "…");
            message.shrink_to_fit();
        }
        let replaced = (self.errors.len() >= MOST_ERRORS).then(|| self.errors.pop_back()).flatten();
        let dropped = replaced.map_or(0, |replaced| replaced.dropped + 1);
        self.errors.push_back(Refusal { message, line, dropped });
    }

    /// Has the newest set-points go out again.
    pub fn repeat_set_points(&mut self) {
        self.points_are_due = true;
    }

    /// Has the newest result go out again.
    pub fn repeat_result(&mut self) {
        self.result_is_due = self.result.is_some();
    }

    /// Takes back what could not be sent.
    pub fn put_back(&mut self, item: Item) {
        match item {
            Item::SetPoints(changed) => {
                self.changed.extend(changed);
                self.repeat_set_points();
            }
            Item::Result(_) => self.repeat_result(),
            Item::Error(refusal) => self.errors.push_front(refusal),
        }
    }

    /// When the set-points may go out, if they are due.
    pub fn set_points_at(&self) -> Option<Duration> {
        let first = self.first.filter(|_| self.points_are_due)?;
        Some(match self.taken {
            Some(taken) => taken + PACE,
            None if self.changed.len() < self.agents => first + MUSTER,
            None => first,
        })
    }

    pub fn next(&mut self, now: Duration) -> Option<Item> {
        let points_may_go = self.set_points_at().is_some_and(|time| time <= now);
        // The first line is a set-point, if there is one to come.
        let is_held = self.points_are_due && self.taken.is_none() && !points_may_go;
        (0..3).filter(|_| !is_held).find_map(|_| {
            let turn = self.turn;
            self.turn = (turn + 1) % 3;
            match turn {
                0 if points_may_go => {
                    (self.points_are_due, self.taken) = (false, Some(now));
                    Some(Item::SetPoints(mem::take(&mut self.changed)))
                }
                1 if mem::take(&mut self.result_is_due) => self.result.clone().map(Item::Result),
                2 => self.errors.pop_front().map(Item::Error),
                _ => None,
            }
        })
    }
}
