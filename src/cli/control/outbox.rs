//! What waits to go out. It stays small however slow the reader is.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Condvar, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use serde_json::{Map, Value};
use uzawa::{AgentId, SetPoint};

const MOST_ERRORS: usize = 1000;
const LONGEST_ERROR: usize = 1000;
/// Set-points that follow each other more closely than this go out as one.
const PACE: Duration = Duration::from_millis(10);
/// How long the first line waits for agents that have no set-point until their owners answer.
const MUSTER: Duration = Duration::from_millis(500);

pub type Object = Map<String, Value>;

/// A set-point, and when it was made.
#[derive(Clone)]
pub struct Timed {
    pub point: SetPoint,
    pub made: Instant,
}

/// One line's worth.
pub enum Item {
    SetPoints(Vec<Timed>),
    Result(Object),
    Error(Refusal),
}

pub struct Refusal {
    pub message: String,
    /// Which line of the input it was, counting from 1.
    pub line: u64,
    /// How many refusals before it found no room here.
    pub dropped: u64,
}

pub struct Outbox {
    waiting: Mutex<Waiting>,
    changed: Condvar,
    agents: usize,
}

#[derive(Default)]
struct Waiting {
    /// The newest of each agent.
    points: BTreeMap<AgentId, Timed>,
    /// When the first set-point came, and when the last line of them was taken.
    first: Option<Instant>,
    taken: Option<Instant>,
    points_are_due: bool,
    result: Option<Object>,
    result_is_due: bool,
    errors: VecDeque<Refusal>,
    /// The kinds take turns, so that a flood of one holds up no other.
    turn: usize,
    is_sending: bool,
}

impl Outbox {
    pub fn new(agents: usize) -> Self {
        Self { waiting: Mutex::default(), changed: Condvar::new(), agents }
    }

    pub fn set_point(&self, point: &SetPoint) {
        let timed = Timed { made: Instant::now(), point: point.clone() };
        self.change(|waiting| {
            waiting.first.get_or_insert(timed.made);
            waiting.points.insert(point.agent(), timed);
            waiting.points_are_due = true;
        });
    }

    pub fn result(&self, result: Object) {
        self.change(|waiting| (waiting.result, waiting.result_is_due) = (Some(result), true));
    }

    pub fn error(&self, line: u64, message: &str) {
        let mut message = message.to_owned();
        if message.len() > LONGEST_ERROR {
            // The cause comes last, after whatever of the input is quoted.
            let (head, tail) = (LONGEST_ERROR / 2, message.len() - LONGEST_ERROR / 2);
            let middle = message.floor_char_boundary(head)..message.ceil_char_boundary(tail);
            message.replace_range(middle, "…");
            message.shrink_to_fit();
        }
        self.change(|Waiting { errors, .. }| {
            let replaced = (errors.len() >= MOST_ERRORS).then(|| errors.pop_back()).flatten();
            let dropped = replaced.map_or(0, |replaced| replaced.dropped + 1);
            errors.push_back(Refusal { message, line, dropped });
        });
    }

    /// Has the newest set-points go out again.
    pub fn repeat_set_points(&self) {
        self.change(|waiting| waiting.points_are_due = true);
    }

    /// Has the newest result go out again.
    pub fn repeat_result(&self) {
        self.change(|waiting| waiting.result_is_due = waiting.result.is_some());
    }

    /// Takes back what could not be sent.
    pub fn put_back(&self, item: Item) {
        match item {
            Item::SetPoints(_) => self.repeat_set_points(),
            Item::Result(_) => self.repeat_result(),
            Item::Error(refusal) => self.change(|waiting| waiting.errors.push_front(refusal)),
        }
    }

    /// Waits for the next line to send. The one before it is then done with.
    pub fn take(&self) -> Item {
        let mut waiting = self.lock();
        waiting.is_sending = false;
        self.changed.notify_all();
        loop {
            let pause = waiting.pause(self.agents);
            if let Some(item) = waiting.next(pause == Some(Duration::ZERO)) {
                waiting.is_sending = true;
                return item;
            }
            let woken = self.changed.wait_timeout(waiting, pause.unwrap_or(Duration::MAX));
            waiting = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Waits until the result has been sent, for at most `limit`.
    pub fn flush(&self, limit: Duration) {
        let is_busy = |waiting: &mut Waiting| waiting.result_is_due || waiting.is_sending;
        drop(self.changed.wait_timeout_while(self.lock(), limit, is_busy));
    }

    fn change(&self, change: impl FnOnce(&mut Waiting)) {
        change(&mut self.lock());
        self.changed.notify_all();
    }

    fn lock(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Waiting {
    /// The time until the set-points may go out, if they are due.
    fn pause(&self, agents: usize) -> Option<Duration> {
        let first = self.first.filter(|_| self.points_are_due)?;
        let earliest = match self.taken {
            Some(taken) => taken + PACE,
            None if self.points.len() < agents => first + MUSTER,
            None => first,
        };
        Some(earliest.saturating_duration_since(Instant::now()))
    }

    fn next(&mut self, points_may_go: bool) -> Option<Item> {
        // The first line is a set-point, if there is one to come.
        let is_held = self.points_are_due && self.taken.is_none() && !points_may_go;
        (0..3).filter(|_| !is_held).find_map(|_| {
            let turn = self.turn;
            self.turn = (turn + 1) % 3;
            match turn {
                0 if points_may_go => {
                    (self.points_are_due, self.taken) = (false, Some(Instant::now()));
                    Some(Item::SetPoints(self.points.values().cloned().collect()))
                }
                1 if self.result_is_due => {
                    self.result_is_due = false;
                    self.result.clone().map(Item::Result)
                }
                2 => self.errors.pop_front().map(Item::Error),
                _ => None,
            }
        })
    }
}
