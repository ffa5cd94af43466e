//! How it stands between a node and one device: what has been offered, what has been confirmed, and
//! since when the device has been in trouble.

use std::{collections::VecDeque, time::Duration};

use uzawa_core::SetPoint;
use uzawa_problems::device::{Protocol, Wiring};

use super::drawn::Times;
use crate::device::{DeviceError, Offer};

/// A device has this long to be reached after its node has started. Chargers dial about this often.
const MUSTER: Duration = Duration::from_secs(60);
/// Trouble that lasts this many heartbeats puts a device out of control. An offer that fails is made
/// again after one.
const GRACE: u32 = 3;
/// How many offers that await an answer are remembered.
const MOST_OPEN: usize = 16;

pub(super) struct Contact {
    /// The variable that it applies, unless it is a meter.
    pub variable: Option<usize>,
    pub is_in_use: bool,
    /// Whether it has ever confirmed an offer, or given a reading.
    pub has_answered: bool,
    started: Duration,
    trouble: Option<Trouble>,
    /// The offers that await an answer, with their numbers and when they were made.
    open: VecDeque<(u64, SetPoint, Duration)>,
    newest: u64,
    /// When the next offer is to be made.
    due: Option<Duration>,
}

struct Trouble {
    error: DeviceError,
    since: Duration,
    /// Only an offer after this one shows that it is over.
    after: u64,
}

impl Contact {
    pub fn new(wiring: &Wiring, now: Duration) -> Self {
        let dials = matches!(wiring.protocol, Protocol::Ocpp { .. });
        Self {
            variable: wiring.variable,
            is_in_use: !dials,
            has_answered: false,
            started: now,
            trouble: None,
            open: VecDeque::new(),
            newest: 0,
            due: None,
        }
    }

    pub fn on_set_point(&mut self, now: Duration) {
        self.due = self.variable.map(|_| now);
    }

    pub fn is_due(&self, now: Duration) -> bool {
        self.due.is_some_and(|due| due <= now)
    }

    pub fn awaits_answer(&self) -> bool {
        self.due.is_some() || !self.open.is_empty()
    }

    /// Makes an offer of the agent's newest set-point, if it has one.
    pub fn offer(&mut self, point: Option<&SetPoint>, now: Duration) -> Option<Offer> {
        self.due = None;
        let (point, variable) = (point?.clone(), self.variable?);
        self.newest += 1;
        // The oldest stay, so that a device that is far behind still gets somewhere.
        self.open.truncate(MOST_OPEN - 1);
        self.open.push_back((self.newest, point.clone(), now));
        Some(Offer { number: self.newest, point, variable, age: Duration::ZERO })
    }

    /// Returns the set-point that is now in force.
    pub fn confirm(&mut self, number: u64) -> Option<SetPoint> {
        self.has_answered = true;
        self.trouble.take_if(|trouble| number > trouble.after);
        let count = self.open.partition_point(|(own, ..)| *own <= number);
        self.open.drain(..count).next_back().map(|(_, point, _)| point)
    }

    pub fn on_readings(&mut self) {
        if self.variable.is_none() {
            (self.has_answered, self.trouble) = (true, None);
        }
    }

    pub fn fail(&mut self, error: DeviceError, now: Duration, times: Times) {
        let is_unseen =
            |old: &Trouble| !self.has_answered && matches!(old.error, DeviceError::Unreachable(_));
        let since =
            self.trouble.as_ref().filter(|old| !is_unseen(old)).map_or(now, |old| old.since);
        self.trouble = Some(Trouble { error, since, after: self.newest });
        self.due = self.variable.and(self.due.or(Some(now + times.heartbeat)));
    }

    pub fn restart(&mut self, now: Duration, times: Times) {
        let error =
            DeviceError::Refused("it has restarted, and has yet to confirm an offer".into());
        self.fail(error, now, times);
        self.on_set_point(now);
    }

    pub fn error(&self) -> Option<&DeviceError> {
        self.trouble.as_ref().map(|trouble| &trouble.error)
    }

    /// From when it is out of control, unless it confirms an offer first.
    pub fn lost_at(&self, times: Times) -> Option<Duration> {
        let grace = GRACE * times.heartbeat;
        let troubled = self.trouble.as_ref().map(|trouble| trouble.since + grace);
        let hangs = self.open.front().map(|(.., since)| *since + times.window + grace);
        match self.error() {
            _ if self.variable.is_none() => None,
            None | Some(DeviceError::Unreachable(_)) if !self.has_answered => {
                Some(self.started + MUSTER)
            }
            _ if !self.has_answered => troubled,
            _ => troubled.into_iter().chain(hangs).min(),
        }
    }

    pub fn poll_timeout(&self, now: Duration, times: Times) -> Option<Duration> {
        self.lost_at(times).filter(|time| *time > now).into_iter().chain(self.due).min()
    }
}
