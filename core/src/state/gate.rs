//! The logical clock that enforces the paper's bound Q without any shared time.

/// The lowest and highest stamp among the newest values of an agent's neighbours.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Heard {
    pub lowest: u64,
    pub highest: u64,
}

impl Heard {
    /// What an agent without neighbours has heard.
    pub const NOTHING: Self = Self { lowest: u64::MAX, highest: 0 };

    #[inline]
    pub fn with(self, stamp: u64) -> Self {
        Self { lowest: self.lowest.min(stamp), highest: self.highest.max(stamp) }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Gate {
    /// Updates are at most Q stamps apart, and read values at most Q stamps old.
    Bounded(u64),
    /// Each step waits until every neighbour has taken the one before.
    Lockstep,
    /// No bound.
    Open,
}

impl Gate {
    /// Stamps and epochs above this are refused, so that no sum of them overflows.
    pub const LARGEST: u64 = 1 << 62;

    /// How far a neighbour can be ahead within one epoch.
    #[inline]
    pub fn lead(self) -> u64 {
        match self {
            Self::Bounded(q) => q,
            Self::Lockstep => 1,
            Self::Open => Self::LARGEST,
        }
    }

    /// The stamp to jump to, if a restart or a join has left this agent too far behind.
    #[inline]
    pub fn jump(self, stamp: u64, heard: Heard) -> Option<u64> {
        heard.highest.checked_sub(self.lead()).filter(|floor| stamp < *floor)
    }

    /// The stamp of the next update, or `None` to hold.
    #[inline]
    pub fn admit(self, stamp: u64, heard: Heard) -> Option<u64> {
        let next = (stamp + 1).max(heard.highest);
        (next.saturating_sub(heard.lowest) <= self.lead()).then_some(next)
    }
}
