//! All that the page shows, in the user's names and signs.

use std::collections::VecDeque;

use serde::Serialize;
use uzawa_core::{AgentId, Status};

use super::{agents, limits, plans};
use crate::{
    sheet::named::Figures,
    view::{DeviceState, Snapshot, journal::Entry},
};

#[derive(Serialize)]
pub struct State {
    version: u32,
    pub node: String,
    pub seconds: f64,
    pub running: bool,
    pub status: Status,
    pub message: String,
    pub step: Option<u64>,
    pub current: bool,
    pub cost: Option<f64>,
    pub residual: Option<f64>,
    pub limits: Vec<limits::Owned>,
    pub allowances: limits::Held,
    pub agents: Vec<agents::Presence>,
    pub devices: Vec<DeviceState>,
    pub readings: Vec<Reading>,
    pub shared: Figures,
    pub planners: Vec<plans::Planner>,
    #[serde(skip)]
    pub focus: Option<AgentId>,
    pub plans: Figures,
    pub events: VecDeque<Entry>,
}

#[derive(Serialize)]
pub struct Reading {
    pub name: String,
    /// In seconds, or `None` if it is stale.
    pub fresh_for: Option<f64>,
}

impl State {
    pub fn new(now: &Snapshot, focus: Option<AgentId>) -> Self {
        let solution = &now.solution;
        let reading = |(id, own): &(AgentId, uzawa_core::Reading)| Reading {
            name: format!("{}.{}", now.names.name(*id), own.name()),
            fresh_for: own.fresh_for().map(|time| time.as_secs_f64()),
        };
        Self {
            version: 1,
            node: now.names.node().into(),
            seconds: solution.elapsed().as_secs_f64(),
            running: now.running,
            status: solution.status(),
            message: solution.message().into(),
            step: now.step,
            current: solution.is_current(),
            cost: solution.objective(),
            residual: solution.metrics().residual(),
            limits: limits::owned(now),
            allowances: limits::held(now),
            agents: agents::list(now),
            devices: now.record.devices.clone(),
            readings: now.readings.iter().map(reading).collect(),
            shared: plans::shared(now),
            planners: plans::planners(now),
            focus,
            plans: plans::own(now, focus),
            events: now.record.entries.clone(),
        }
    }
}
