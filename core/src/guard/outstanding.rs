//! The set-points that equipment may still be following, and what they allow it.

use std::time::Duration;

/// More are merged, so that an application which confirms nothing takes no memory.
const MOST: usize = 16;
/// How long a slow confirmation is remembered.
const MEMORY: Duration = Duration::from_secs(3600);

/// For each guarded term: the most that a set-point allows, and the most once its lease has run out.
pub(super) type Bounds = Box<[[f64; 2]]>;

/// Consecutive set-points with the same bounds.
struct Issued {
    /// The number of the last set-point that it covers.
    number: u64,
    bounds: Bounds,
    /// When a later set-point was confirmed.
    replaced: Option<Duration>,
}

pub(super) struct OutstandingSetPoints {
    /// Oldest first.
    open: Vec<Issued>,
    confirmed: u64,
    newest: u64,
    settle_time: Duration,
    /// A set-point that has yet to be confirmed, and since when that has been waited for.
    awaited: Option<(u64, Duration)>,
    /// The longest that a confirmation has lately taken, and when that was.
    slowest: (Duration, Duration),
}

impl OutstandingSetPoints {
    /// Nothing is known of the set-points of earlier sessions.
    pub fn new(terms: usize) -> Self {
        let unknown = vec![[f64::INFINITY, f64::NEG_INFINITY]; terms].into();
        let (confirmed, newest, settle_time, awaited, slowest) = Default::default();
        Self {
            open: vec![Issued { number: 0, bounds: unknown, replaced: None }],
            confirmed,
            newest,
            settle_time,
            awaited,
            slowest,
        }
    }

    pub fn add(&mut self, number: u64, bounds: Bounds) {
        self.newest = number;
        if let Some(last) = self.open.last_mut().filter(|last| last.bounds == bounds) {
            last.number = number;
            return;
        }
        if self.open.len() >= MOST
            && let Some(mut last) = self.open.pop()
            && let Some(earlier) = self.open.pop()
        {
            let pairs =
                last.bounds.as_flattened_mut().iter_mut().zip(earlier.bounds.as_flattened());
            pairs.for_each(|(own, other)| *own = own.max(*other));
            self.open.push(last);
        }
        self.open.push(Issued { number, bounds, replaced: None });
    }

    pub fn confirm(&mut self, number: u64) {
        self.confirmed = self.confirmed.max(number);
    }

    /// Whether the equipment has this set-point, or a later one.
    pub fn has(&self, number: u64) -> bool {
        self.confirmed >= number
    }

    /// Forgets what has been replaced for `settle_time`, and says whether there was any.
    pub fn settle(&mut self, now: Duration, settle_time: Duration) -> bool {
        if let Some((_, since)) = self.awaited.take_if(|(number, _)| *number <= self.confirmed)
            && (now - since > self.slowest.0 || now - self.slowest.1 > MEMORY)
        {
            self.slowest = (now - since, now);
        }
        self.awaited =
            self.awaited.or((self.newest > self.confirmed).then_some((self.newest, now)));
        let count = self.open.len();
        for issued in self.open[..count - 1].iter_mut().filter(|p| p.number < self.confirmed) {
            issued.replaced.get_or_insert(now);
        }
        self.open.retain(|issued| issued.replaced.is_none_or(|time| now - time < settle_time));
        self.settle_time = settle_time;
        self.open.len() < count
    }

    /// The longest that the equipment has lately taken to confirm a set-point.
    pub fn slowest(&self) -> Duration {
        self.slowest.0
    }

    pub fn unconfirmed_for(&self, now: Duration) -> Duration {
        self.awaited.map_or(Duration::ZERO, |(_, since)| now - since)
    }

    pub fn poll_timeout(&self) -> Option<Duration> {
        self.open.first()?.replaced?.checked_add(self.settle_time)
    }

    /// The greatest bounds of one term.
    pub fn most(&self, term: usize) -> [f64; 2] {
        let bounds = self.open.iter().map(|issued| issued.bounds[term]);
        bounds.fold([f64::NEG_INFINITY; 2], |a, b| [a[0].max(b[0]), a[1].max(b[1])])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_cut_counts_only_once_it_is_confirmed_and_has_settled() {
        let mut outstanding = OutstandingSetPoints::new(1);
        outstanding.add(1, [[9.0; 2]].into());
        outstanding.add(2, [[4.0; 2]].into());
        outstanding.confirm(1);
        outstanding.settle(SECOND, SECOND);
        assert_eq!(outstanding.most(0)[0], f64::INFINITY);
        outstanding.settle(100 * SECOND, SECOND);
        assert_eq!(outstanding.most(0)[0], 9.0);
        outstanding.confirm(2);
        outstanding.settle(200 * SECOND, SECOND);
        assert_eq!((outstanding.most(0)[0], outstanding.poll_timeout()), (9.0, Some(201 * SECOND)));
        outstanding.settle(201 * SECOND, SECOND);
        assert_eq!(outstanding.most(0)[0], 4.0);
    }

    #[test]
    fn unconfirmed_set_points_take_no_memory_and_keep_their_greatest_bound() {
        let mut outstanding = OutstandingSetPoints::new(1);
        (1..1000)
            .for_each(|n| outstanding.add(n, [[if n == 500 { 7e3 } else { n as f64 }; 2]].into()));
        outstanding.confirm(400);
        outstanding.settle(SECOND, Duration::ZERO);
        assert!(outstanding.open.len() <= MOST);
        assert_eq!(outstanding.most(0)[0], 7e3);
    }
}
