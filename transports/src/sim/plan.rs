//! What a simulation is to do.

use std::{ops::RangeInclusive, time::Duration};

use rand::Rng;
use rustc_hash::FxHashMap;
use uzawa_core::{AgentId, Fault};

/// The longest delay, period or pause.
const LONGEST: Duration = Duration::from_secs(86_400);

#[inline]
pub(crate) fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// A range of times, in nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span(u64, u64);

impl From<RangeInclusive<Duration>> for Span {
    fn from(range: RangeInclusive<Duration>) -> Self {
        Self(nanos(*range.start()), nanos(*range.end()))
    }
}

impl Span {
    #[inline]
    pub fn draw(self, random: &mut impl Rng) -> u64 {
        if self.0 == self.1 { self.0 } else { random.random_range(self.0..=self.1) }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Partition(Vec<AgentId>),
    Heal,
    Fault(Fault),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Plan {
    pub seed: u64,
    pub loss: f64,
    /// The share of messages lost in bursts, and a burst's mean length.
    pub burst: (f64, f64),
    pub delay: Span,
    /// By edge, with the lower agent first.
    pub link_delays: FxHashMap<(AgentId, AgentId), Span>,
    pub link_losses: FxHashMap<(AgentId, AgentId), f64>,
    pub reordering: (f64, Span),
    pub duplication: f64,
    pub period: Duration,
    pub clock_spread: f64,
    pub compute_time: Span,
    pub pauses: (f64, Span),
    pub script: Vec<(u64, Action)>,
}

impl Plan {
    pub fn new(seed: u64) -> Self {
        Self {
            seed,
            burst: (0.0, 1.0),
            period: Duration::from_millis(1),
            clock_spread: 1.0,
            ..Self::default()
        }
    }

    pub fn validate(&self) -> Result<(), String> {
        let (share, length) = self.burst;
        let probabilities = [
            ("loss", self.loss),
            ("burst_loss", share),
            ("reordering", self.reordering.0),
            ("duplication", self.duplication),
            ("pauses", self.pauses.0),
        ];
        let by_link = self.link_losses.values().map(|loss| ("link_loss", *loss));
        if let Some((name, value)) =
            probabilities.into_iter().chain(by_link).find(|(_, value)| !(0.0..=1.0).contains(value))
        {
            return Err(format!("{name}: {value} is not a probability between 0 and 1"));
        }
        // Bursts are at least one delivered message apart.
        if !(1.0..=1e9).contains(&length) || share > length / (length + 1.0) {
            return Err(format!(
                "burst_loss: bursts of mean length {length} cannot lose a share of {share}"
            ));
        }
        let spans = [
            ("delay", self.delay),
            ("reordering", self.reordering.1),
            ("compute_time", self.compute_time),
            ("pauses", self.pauses.1),
        ];
        for (name, Span(least, most)) in
            spans.into_iter().chain(self.link_delays.values().map(|span| ("link_delay", *span)))
        {
            if least > most || most > nanos(LONGEST) {
                let (least, most) = (Duration::from_nanos(least), Duration::from_nanos(most));
                return Err(format!(
                    "{name}: {least:?}..{most:?} is not a rising range within a day"
                ));
            }
        }
        if !(Duration::from_micros(1)..=LONGEST).contains(&self.period) {
            return Err(format!("period: {:?} is not between 1 µs and a day", self.period));
        }
        if !(1.0..=1e4).contains(&self.clock_spread) {
            return Err(format!("clock_spread: {} is not between 1 and 10000", self.clock_spread));
        }
        Ok(())
    }
}
