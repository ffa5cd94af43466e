//! A simulated device, which may misbehave.

use std::time::Duration;

use crate::{DeviceError, Offer, device::Report};

/// The time between two of its meter values.
const METERING: Duration = Duration::from_secs(2);

/// What a simulated device does from now on. At first it obeys, and has a car that takes all it gets.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Conduct {
    /// It is connected, and follows its offers.
    Obeys,
    /// It rejects every offer, and keeps the last that it took.
    Refuses,
    /// It cannot be reached, and keeps the last offer that it took.
    Disconnects,
    /// It accepts every offer, and takes its rating all the same.
    Ignores,
    /// It forgets its offer, and takes its rating until it accepts the next. It stays as reachable as
    /// it was.
    Reboots,
    /// It has a car that takes at most this much.
    Takes(f64),
    /// It has no car.
    IsFree,
}

pub(super) struct FaultyDevice {
    pub variable: usize,
    rating: f64,
    /// One of the first four.
    conduct: Conduct,
    has_forgotten: bool,
    appetite: Option<f64>,
    meters_at: Duration,
}

impl FaultyDevice {
    pub fn new(variable: usize, rating: f64) -> Self {
        let (conduct, appetite) = (Conduct::Obeys, Some(f64::INFINITY));
        Self {
            variable,
            rating,
            conduct,
            has_forgotten: false,
            appetite,
            meters_at: Duration::ZERO,
        }
    }

    /// What it says as it connects.
    pub fn greeting(&self) -> Vec<Report> {
        self.if_connected(vec![Report::Restarted, Report::InUse(self.appetite.is_some())])
    }

    fn if_connected(&self, reports: Vec<Report>) -> Vec<Report> {
        if self.conduct == Conduct::Disconnects { Vec::new() } else { reports }
    }

    pub fn answer(&mut self, offer: &Offer) -> Report {
        match self.conduct {
            Conduct::Disconnects => unreachable(),
            Conduct::Refuses => Report::Failed(DeviceError::Refused("it rejects the offer".into())),
            _ => {
                self.has_forgotten = false;
                Report::Confirmed(offer.number)
            }
        }
    }

    pub fn change(&mut self, conduct: Conduct) -> Vec<Report> {
        match conduct {
            Conduct::Takes(_) | Conduct::IsFree => {
                self.appetite = if let Conduct::Takes(most) = conduct { Some(most) } else { None };
                self.if_connected(vec![Report::InUse(self.appetite.is_some())])
            }
            Conduct::Reboots => {
                self.has_forgotten = true;
                self.greeting()
            }
            _ => match std::mem::replace(&mut self.conduct, conduct) {
                _ if conduct == Conduct::Disconnects => vec![unreachable()],
                Conduct::Disconnects => self.greeting(),
                _ => Vec::new(),
            },
        }
    }

    /// What it takes of an offer.
    pub fn takes(&self, offered: f64) -> f64 {
        let is_free = self.has_forgotten || self.conduct == Conduct::Ignores;
        self.appetite.map_or(0.0, |most| most.min(if is_free { self.rating } else { offered }))
    }

    /// Its meter value, if that is due.
    pub fn poll(&mut self, now: Duration, drawn: Option<f64>) -> Option<Report> {
        if now < self.meters_at {
            return None;
        }
        self.meters_at = now + METERING;
        drawn.filter(|_| self.conduct != Conduct::Disconnects).map(Report::Drawn)
    }

    pub fn poll_timeout(&self) -> Duration {
        self.meters_at
    }
}

fn unreachable() -> Report {
    Report::Failed(DeviceError::Unreachable("it is not connected".into()))
}
