//! Equipment that follows its set-points late, and falls back by itself when a lease runs out.
//!
//! It keeps true time, and goes on when its node dies.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use uzawa_core::{AgentId, SetPoint};
use uzawa_problems::AgentData;

use super::device::{Conduct, FaultyDevice};
use crate::{Offer, SetPoints, device::Report};

/// What one agent's equipment does in a cluster.
#[derive(Clone, Debug)]
pub struct Draw {
    set_point: SetPoint,
    is_fallback: bool,
    /// Present if a device takes something else than it has been told.
    actual: Option<Vec<f64>>,
}

impl Draw {
    fn new(set_point: SetPoint, is_fallback: bool) -> Self {
        Self { set_point, is_fallback, actual: None }
    }

    /// What this device makes of it.
    fn through(&self, device: &FaultyDevice) -> Self {
        let mut actual = self.offered().to_vec();
        actual[device.variable] = device.takes(actual[device.variable]);
        Self { actual: Some(actual), ..self.clone() }
    }

    /// The values that the agent's variables really have.
    pub fn x(&self) -> &[f64] {
        self.actual.as_deref().unwrap_or(self.offered())
    }

    /// The values that are in force. Only a device may take other ones.
    pub fn offered(&self) -> &[f64] {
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
    Draws(Box<Draw>),
    /// The line of this number is in force.
    Applied(u64),
    Reports(AgentId, Report),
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
    /// The agents whose equipment takes offers, and no lines.
    devices: BTreeMap<AgentId, FaultyDevice>,
    /// What they have to tell at once.
    news: VecDeque<Reaction>,
}

impl FaultyEquipment {
    pub fn take(&mut self, now: Duration, line: &SetPoints) {
        let due = self.finishes(now);
        for point in
            Vec::from_iter(line.changed().filter(|own| !self.devices.contains_key(&own.agent())))
        {
            self.follow(now, due, point);
        }
        self.queue.push_back((due, Reaction::Applied(line.number())));
    }

    fn follow(&mut self, now: Duration, due: Duration, point: &SetPoint) {
        self.watchdogs.remove(&point.agent());
        let end = point.valid_for().map(|span| now + span);
        self.watchdogs.extend(end.map(|end| (point.agent(), (end, point.clone()))));
        let draw = Draw::new(point.clone(), end == Some(now));
        self.queue.push_back((due, Reaction::Draws(draw.into())));
    }

    /// Has the devices of a node that starts connect to it.
    pub fn connect<'a>(&mut self, agents: impl Iterator<Item = &'a AgentData>) {
        for (data, variable) in agents.filter_map(|data| Some((data, data.device()?.variable?))) {
            let new = || FaultyDevice::new(variable, data.rating().unwrap_or(0.0));
            let reports = self.devices.entry(data.id()).or_insert_with(new).greeting();
            self.news
                .extend(reports.into_iter().map(|report| Reaction::Reports(data.id(), report)));
        }
    }

    /// A device that `is_done_first` confirms an offer once it has followed it, and any other at once.
    pub fn offer(&mut self, now: Duration, agent: AgentId, offer: &Offer, is_done_first: bool) {
        let Some(device) = self.devices.get_mut(&agent) else { return };
        let report = device.answer(offer);
        if matches!(report, Report::Confirmed(_)) {
            let due = self.finishes(now);
            self.follow(now, due, &offer.point);
            if is_done_first {
                return self.queue.push_back((due, Reaction::Reports(agent, report)));
            }
        }
        self.news.push_back(Reaction::Reports(agent, report));
    }

    /// Changes how a device behaves, and says whether the agent has one here.
    pub fn set_conduct(&mut self, agent: AgentId, conduct: Conduct) -> bool {
        let Some(device) = self.devices.get_mut(&agent) else { return false };
        self.news
            .extend(device.change(conduct).into_iter().map(|own| Reaction::Reports(agent, own)));
        if let Some(draw) = self.drawn.get(&agent).map(|told| told.through(device)) {
            self.drawn.insert(agent, draw.clone());
            self.news.push_back(Reaction::Draws(draw.into()));
        }
        true
    }

    /// The next thing that it has done by `now`.
    pub fn poll(&mut self, now: Duration) -> Option<Reaction> {
        for (agent, device) in &mut self.devices {
            let report =
                device.poll(now, self.drawn.get(agent).map(|own| own.x()[device.variable]));
            self.news.extend(report.map(|report| Reaction::Reports(*agent, report)));
        }
        if let Some(reaction) = self.news.pop_front() {
            return Some(reaction);
        }
        let lapsed = Vec::from_iter(self.watchdogs.extract_if(.., |_, (end, _)| *end <= now));
        for (_, (end, set_point)) in lapsed {
            let due = self.finishes(end);
            self.queue.push_back((due, Reaction::Draws(Draw::new(set_point, true).into())));
        }
        let (_, mut reaction) = self.queue.pop_front_if(|(due, _)| *due <= now)?;
        if let Reaction::Draws(draw) = &mut reaction {
            if let Some(device) = self.devices.get(&draw.set_point.agent()) {
                **draw = draw.through(device);
            }
            self.drawn.insert(draw.set_point.agent(), (**draw).clone());
        }
        Some(reaction)
    }

    /// When to poll again.
    pub fn poll_timeout(&self) -> Duration {
        let ends = self.watchdogs.values().map(|(end, _)| *end);
        let ends = ends.chain(self.devices.values().map(FaultyDevice::poll_timeout));
        ends.chain(self.queue.front().map(|(due, _)| *due)).min().unwrap_or(Duration::MAX)
    }

    /// Answers go to the node that gave the lines, so none is left for its next run.
    pub fn forget_answers(&mut self) {
        self.queue.retain(|(_, reaction)| matches!(reaction, Reaction::Draws(_)));
        self.news.retain(|reaction| matches!(reaction, Reaction::Draws(_)));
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
