//! Equipment that follows its set-points late, and falls back by itself when a lease runs out.
//!
//! It keeps true time, and goes on when its node dies.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use uzawa_core::{AgentId, SetPoint};

use crate::SetPoints;

/// What one agent's equipment does in a cluster.
#[derive(Clone, Debug)]
pub struct Draw {
    set_point: SetPoint,
    is_fallback: bool,
}

impl Draw {
    /// The values of the agent's variables that are in force.
    pub fn x(&self) -> &[f64] {
        self.set_point.fallback().filter(|_| self.is_fallback).unwrap_or(self.set_point.x())
    }

    /// The set-point that it follows.
    pub fn set_point(&self) -> &SetPoint {
        &self.set_point
    }

    /// Whether that set-point has run out, so that the equipment has gone to its fallback.
    pub fn is_fallback(&self) -> bool {
        self.is_fallback
    }
}

pub enum Reaction {
    Draws(Draw),
    /// The line of this number is in force.
    Applied(u64),
}

#[derive(Default)]
pub struct FaultyEquipment {
    /// Each change takes one of these two times.
    pub lags: [Duration; 2],
    changes: u64,
    /// What it has yet to do, in order.
    queue: VecDeque<(Duration, Reaction)>,
    /// Each agent's newest set-point under a lease, and when that runs out.
    watchdogs: BTreeMap<AgentId, (Duration, SetPoint)>,
    drawn: BTreeMap<AgentId, Draw>,
}

impl FaultyEquipment {
    pub fn take(&mut self, now: Duration, line: &SetPoints) {
        let due = self.finishes(now);
        for point in line.changed() {
            self.watchdogs.remove(&point.agent());
            let end = point.valid_for().map(|span| now + span);
            self.watchdogs.extend(end.map(|end| (point.agent(), (end, point.clone()))));
            let draw = Draw { set_point: point.clone(), is_fallback: end == Some(now) };
            self.queue.push_back((due, Reaction::Draws(draw)));
        }
        self.queue.push_back((due, Reaction::Applied(line.number())));
    }

    /// The next thing that it has done by `now`.
    pub fn poll(&mut self, now: Duration) -> Option<Reaction> {
        let lapsed = Vec::from_iter(self.watchdogs.extract_if(.., |_, (end, _)| *end <= now));
        for (_, (end, set_point)) in lapsed {
            let due = self.finishes(end);
            self.queue.push_back((due, Reaction::Draws(Draw { set_point, is_fallback: true })));
        }
        let (_, reaction) = self.queue.pop_front_if(|(due, _)| *due <= now)?;
        if let Reaction::Draws(draw) = &reaction {
            self.drawn.insert(draw.set_point.agent(), draw.clone());
        }
        Some(reaction)
    }

    /// When to poll again.
    pub fn poll_timeout(&self) -> Duration {
        let ends = self.watchdogs.values().map(|(end, _)| *end);
        ends.chain(self.queue.front().map(|(due, _)| *due)).min().unwrap_or(Duration::MAX)
    }

    /// Answers go to the node that gave the lines, so none is left for its next run.
    pub fn forget_answers(&mut self) {
        self.queue.retain(|(_, reaction)| matches!(reaction, Reaction::Draws(_)));
    }

    pub fn drawn(&self) -> impl Iterator<Item = &Draw> {
        self.drawn.values()
    }

    /// When a change that begins `now` is done. None overtakes another.
    fn finishes(&mut self, now: Duration) -> Duration {
        self.changes += 1;
        let coin = crc32fast::hash(&self.changes.to_le_bytes()) % 2;
        let last = self.queue.back().map(|(due, _)| *due).unwrap_or_default();
        last.max(now.saturating_add(self.lags[coin as usize]))
    }
}
