//! Compares what equipment really takes with what it has been offered.
//!
//! A variable that takes less is *capped* a little above that, which frees the rest for others. The
//! guard still counts all that is offered, so this is safe whatever the equipment does next. One
//! that takes more is out of control.

use std::{collections::VecDeque, time::Duration};

use uzawa_core::{Levels, SetPoint, Settings};

/// More offers that equipment may still follow are forgotten, the oldest but one first.
const MOST_OFFERS: usize = 64;
/// A cap is lifted after this many settle times, to see whether more is wanted. That time doubles, up
/// to this often, while nothing is.
const PROBE: (u32, u32) = (30, 3);
/// Equipment that has disobeyed is trusted once it has obeyed for this many windows. That time
/// doubles, up to this often, with each offence.
const TRUST: (u32, u32) = (3, 12);
/// Equipment may pass its offer by this share, or by its headroom, for what meters get wrong.
const TOLERANCE: f64 = 0.05;

/// The times that follow from a node's settings.
#[derive(Clone, Copy)]
pub(super) struct Times {
    pub heartbeat: Duration,
    /// How long equipment may take to follow an offer, and its meter to show that.
    pub window: Duration,
    probe: Duration,
}

impl Times {
    pub fn new(settings: &Settings) -> Self {
        let (settle, heartbeat) = (settings.get_settle_time(), settings.get_max_interval());
        Self { heartbeat, window: settle + 3 * heartbeat, probe: PROBE.0 * settle.max(heartbeat) }
    }
}

/// The set-points that an agent's equipment may be following, oldest first, each with when it counted.
#[derive(Default)]
pub(super) struct Offers(VecDeque<(SetPoint, Option<Duration>)>);

impl Offers {
    pub fn issue(&mut self, point: &SetPoint, now: Duration, times: Times) {
        self.forget(now, times);
        if self.0.back().is_none_or(|(last, _)| last.x() != point.x()) {
            if self.0.len() >= MOST_OFFERS {
                self.0.remove(1);
            }
            self.0.push_back((point.clone(), None));
        }
    }

    pub fn confirm(&mut self, point: &SetPoint, now: Duration) {
        let earlier = self.0.iter_mut().filter(|(own, _)| own.number() <= point.number());
        earlier.for_each(|(_, counted)| _ = counted.get_or_insert(now));
    }

    pub fn forget(&mut self, now: Duration, times: Times) {
        while self.0.get(1).and_then(|own| own.1).is_some_and(|time| time + times.window <= now) {
            self.0.pop_front();
        }
    }

    /// The least and the most that a variable may be, if what was measured `at` that time shows how
    /// the equipment answers these offers.
    fn range(
        &self,
        variable: usize,
        at: Duration,
        now: Duration,
        times: Times,
    ) -> Option<[f64; 2]> {
        self.0.front()?.1.filter(|since| *since <= at && *since + times.window <= now)?;
        let values = || self.0.iter().map(|(point, _)| point.x()[variable]);
        Some([values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max)])
    }

    /// When the next of them will have been followed.
    pub fn poll_timeout(&self, now: Duration, times: Times) -> Option<Duration> {
        self.0.iter().filter_map(|own| Some(own.1? + times.window)).find(|time| *time > now)
    }
}

/// What one variable has been seen to take.
#[derive(Default)]
pub(super) struct Draw {
    /// The newest value, and when it came.
    pub newest: Option<(f64, Duration)>,
    levels: Levels,
    /// The greatest value that has been legal, or the rating of its device.
    pub size: f64,
    /// With when it is lifted.
    pub cap: Option<(f64, Duration)>,
    probes: u32,
    /// Present while it is out of control: the most that it has taken, and when it is trusted again.
    pub excess: Option<(f64, Option<Duration>)>,
    offences: u32,
}

impl Draw {
    pub fn with_rating(size: f64) -> Self {
        Self { size, ..Self::default() }
    }

    /// Forgets what the last car took.
    pub fn start_afresh(&mut self) {
        (self.newest, self.cap, self.probes) = (None, None, 0);
    }

    /// `levels` are the variable's legal values now.
    pub fn measure(
        &mut self,
        value: f64,
        levels: Levels,
        offers: &Offers,
        variable: usize,
        now: Duration,
        times: Times,
    ) {
        (self.newest, self.levels) = (Some((value, now)), levels);
        self.size = self.size.max(self.most().unwrap_or(0.0));
        let headroom = self.headroom();
        if self.cap.take_if(|(cap, _)| value > *cap - 0.7 * headroom).is_some() {
            self.probes = 0;
        }
        let Some([_, most]) = offers.range(variable, now, now, times) else { return };
        if value > most + headroom.max(TOLERANCE * most.abs()) {
            self.offences += u32::from(self.excess.is_none());
            self.excess = Some((self.excess.map_or(value, |(old, _)| old.max(value)), None));
        } else if let Some((_, trusted @ None)) = &mut self.excess {
            *trusted = Some(now + times.window * (TRUST.0 << (self.offences - 1).min(TRUST.1)));
        }
    }

    /// Does what is due, and says when more will be.
    pub fn follow(
        &mut self,
        offers: &Offers,
        variable: usize,
        now: Duration,
        times: Times,
    ) -> Option<Duration> {
        self.excess.take_if(|(_, trusted)| trusted.is_some_and(|time| time <= now));
        if self.cap.take_if(|(_, end)| *end <= now).is_some() {
            self.probes = (self.probes + 1).min(PROBE.1);
        }
        let enough =
            self.newest.and_then(|(value, _)| self.levels.ceil(value.max(0.0) + self.headroom()));
        let offered = self
            .newest
            .and_then(|(_, at)| offers.range(variable, at, now, times))
            .filter(|_| self.excess.is_none());
        if let Some((enough, _)) =
            enough.zip(offered).filter(|(enough, [least, _])| *enough > 0.0 && enough < least)
        {
            let (old, end) = self.cap.unwrap_or((enough, now + times.probe * (1 << self.probes)));
            self.cap = Some((old.min(enough), end));
        }
        self.cap.map(|(_, end)| end).into_iter().chain(self.excess.and_then(|own| own.1)).min()
    }

    /// The most that the variable can be, if it has such an end.
    fn most(&self) -> Option<f64> {
        self.levels.ends().map(|[_, most]| most).filter(|most| *most < uzawa_core::NO_LIMIT)
    }

    /// What is left above a draw: one level, but between 1/32 and 1/16 of the range.
    fn headroom(&self) -> f64 {
        let most = self.most().or(self.newest.map(|own| own.0)).unwrap_or(0.0).max(0.0);
        let level = self.levels.floor(most * (1.0 - 1e-9)).map_or(0.0, |below| most - below);
        level.clamp(most / 32.0, most / 16.0).max(self.size / 32.0)
    }
}
