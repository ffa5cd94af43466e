//! How long a link takes to answer, and so when to repeat a message.
//!
//! A peer acknowledges each revision of a control as soon as it reads it. The time from the first
//! sending to that acknowledgement is one *round trip*, with any loss in it.

use std::time::Duration;

use super::Config;

/// The shortest wait, which is also the resolution of real timers.
pub(crate) const SHORTEST_WAIT: Duration = Duration::from_millis(1);
/// Repeats are at least this share of their wait apart. Loss comes in bursts of so many messages,
/// not seconds, so intervals that doubled would never outlast one.
const BACK_OFF: u32 = 256;
/// After this many round trips with no answer, each further one makes repeats four times as dense.
/// Under heavy loss even the fastest trip was mostly a wait for a message to get through.
const PATIENT_TRIPS: u32 = 3;
/// The fastest round trip is forgotten at this rate, so that it follows a link that slows down.
const FORGETTING: u32 = 256;

#[derive(Clone, Copy, Default)]
pub(crate) struct RoundTrip {
    /// Absent until the first acknowledgement.
    fastest: Option<Duration>,
    mean: Duration,
    /// The newest revision sent and the oldest unacknowledged one, each with its first sending.
    newest: (u64, Duration),
    awaited: Option<(u64, Duration)>,
    /// When any message last left.
    sent: Duration,
    /// When the peer last started.
    met: Duration,
}

impl RoundTrip {
    /// Notes a message of a link that is at `revision`, and says whether that revision is new.
    #[inline]
    pub fn send(&mut self, revision: u64, now: Duration) -> bool {
        self.sent = now;
        let is_new = revision != self.newest.0;
        if is_new {
            self.newest = (revision, now);
            self.awaited.get_or_insert(self.newest);
        }
        is_new
    }

    /// Notes that the peer has `revision`.
    #[inline]
    pub fn acknowledge(&mut self, revision: u64, now: Duration, config: &Config) {
        let Some((_, sent)) = self.awaited.take_if(|(awaited, _)| *awaited <= revision) else {
            return;
        };
        self.awaited = Some(self.newest).filter(|(newest, _)| *newest > revision);
        if sent < self.met {
            return;
        }
        // A cut in the link looks like one long round trip, so only several can show a slow link.
        let silence = config.settings.max_interval.max(self.mean * Config::ROUND_TRIPS);
        let trip = now.saturating_sub(sent).min(2 * silence).min(config.settings.patience);
        (self.mean, self.fastest) = match self.fastest {
            None => (trip, Some(trip)),
            Some(fastest) => (
                self.mean - self.mean / 4 + trip / 4,
                Some(trip.min(fastest + fastest / FORGETTING)),
            ),
        };
    }

    /// The peer has only now started, so the wait for it was no round trip.
    pub fn meet(&mut self, now: Duration) {
        self.met = now;
    }

    #[inline]
    pub fn last_sent(&self) -> Duration {
        self.sent
    }

    pub fn is_measured(&self) -> bool {
        self.fastest.is_some()
    }

    /// 0 until one has been measured.
    #[inline]
    pub fn mean(&self) -> Duration {
        self.mean
    }

    /// How long an agent that is ahead of the peer waits for it.
    #[inline]
    pub fn wait(&self) -> Duration {
        (self.fastest.unwrap_or_default() / 3).max(self.mean / 8)
    }

    /// When to repeat the last message, which is after `longest` at the latest.
    #[inline]
    pub fn repeat_at(&self, longest: Duration) -> Duration {
        let waited = self
            .awaited
            .map_or(Duration::ZERO, |(_, at)| self.sent.saturating_sub(at.max(self.met)));
        // The mean would grow with the loss, and so with itself.
        let fastest = self.fastest.unwrap_or_default();
        let mut interval = fastest - fastest / 8;
        if waited > PATIENT_TRIPS * fastest && !fastest.is_zero() {
            let late = waited.div_duration_f64(fastest) - f64::from(PATIENT_TRIPS);
            interval = interval.mul_f64(0.25_f64.powf(late));
        }
        self.sent + interval.max(waited / BACK_OFF).clamp(SHORTEST_WAIT, longest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    fn measured(trips: impl IntoIterator<Item = Duration>) -> (RoundTrip, Duration) {
        let (mut link, mut now) = (RoundTrip::default(), Duration::ZERO);
        for (revision, trip) in (1..).zip(trips) {
            link.send(revision, now);
            now += trip;
            link.acknowledge(
                revision,
                now,
                &Config::new(Default::default(), Default::default(), false, false),
            );
        }
        (link, now)
    }

    #[test]
    fn repeats_follow_the_round_trip_from_microseconds_to_seconds() {
        for trip in [40, 8_000, 2_000_000].map(Duration::from_micros) {
            let (mut link, now) = measured([trip; 5]);
            link.send(6, now);
            assert_eq!(link.repeat_at(MINUTE), now + (trip * 7 / 8).max(SHORTEST_WAIT));
        }
    }

    #[test]
    fn loss_lengthens_the_mean_and_not_the_repeats() {
        let ms = Duration::from_millis;
        let (link, _) = measured([2, 300, 200, 400].map(ms));
        assert!(link.mean() > ms(150) && link.repeat_at(MINUTE) - link.sent < ms(2));
    }

    #[test]
    fn a_trip_that_loss_has_lengthened_still_leaves_a_hundred_repeats_before_silence() {
        for trip in [5, 20, 100, 125, 2_000].map(Duration::from_millis) {
            let (mut link, began) = measured([trip]);
            let silence = (trip * Config::ROUND_TRIPS).max(Duration::from_secs(1));
            let times = std::iter::successors(Some(began), |now| {
                link.send(2, *now);
                Some(link.repeat_at(MINUTE))
            });
            let times: Vec<_> = times.take_while(|now| *now < began + silence).collect();
            assert_eq!(times.iter().filter(|now| **now < began + 3 * trip).count(), 4);
            assert!(times.len() > 100, "{trip:?}: {}", times.len());
        }
    }

    #[test]
    fn a_thousand_repeats_fit_in_a_few_seconds_and_a_dead_link_gets_few() {
        let (mut link, began) = measured([Duration::from_millis(1)]);
        let (mut now, longest) = (began, Duration::from_millis(250));
        for repeat in 0..2000 {
            link.send(2, now);
            now = link.repeat_at(longest);
            assert!(repeat > 1000 || now - began < Duration::from_secs(5));
        }
        assert_eq!(now - link.sent, longest);
    }
}
