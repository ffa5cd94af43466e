//! Tells an owner that its files are older than what it has already granted on.
//!
//! An owner takes a new revision whenever a limit is lowered or its members change. Each grant
//! carries it, and holders remember the highest. An owner that is told of one which it does not
//! know has been restored from a copy. So one that restarts must hear a holder of another node
//! before it can rely on its files.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::AgentId;

/// The revisions of one node. Its agents and the daemon that stores them share it.
#[doc(hidden)]
#[derive(Debug)]
pub struct Revisions(Mutex<Known>);

#[derive(Debug)]
struct Known {
    /// The node has all that revisions up to this one stand for.
    trusted: u64,
    /// The first and the last that it has taken since.
    taken: Option<[u64; 2]>,
    /// The highest that a holder has told it of, if it does not know that one.
    missed: Option<u64>,
    seen: BTreeMap<AgentId, u64>,
    /// Whether its files are known to be the newest without asking a holder.
    is_vouched_for: bool,
}

impl Revisions {
    /// From what [`stored`](Self::stored) gave.
    pub fn new(trusted: u64, missed: Option<u64>, seen: BTreeMap<AgentId, u64>) -> Self {
        Self(Known { trusted, taken: None, missed, seen, is_vouched_for: false }.into())
    }

    /// The folder has never run, so it can have missed nothing.
    pub fn begin(&self) {
        self.0.lock().is_vouched_for = true;
    }

    /// The node's own revision, any that it has missed, and the highest that it has seen of each owner.
    /// While it has missed one, its own stays where it was.
    pub fn stored(&self) -> (u64, Option<u64>, BTreeMap<AgentId, u64>) {
        let (own, known) = (self.own(), self.0.lock());
        (own, known.missed, known.seen.clone())
    }

    /// A revision above all so far. It is at least `time`, so that two histories do not share one.
    pub fn next(&self, time: u64) -> u64 {
        let known = self.0.lock();
        let highest = known.taken.map_or(known.trusted, |[_, last]| last);
        time.max(highest.max(known.missed.unwrap_or(0)).saturating_add(1))
    }

    /// Takes the [`next`](Self::next) revision, since a limit is lower or the members have changed.
    pub fn advance(&self, next: u64) {
        self.0.lock().taken.get_or_insert([next; 2])[1] = next;
    }

    /// Takes it because the operator vouches that the limits and members are up to date.
    pub fn trust(&self, next: u64) {
        let known = &mut *self.0.lock();
        (known.trusted, known.taken, known.missed, known.is_vouched_for) = (next, None, None, true);
    }

    /// Whether a holder has seen a revision that the node does not know.
    pub fn is_behind(&self) -> bool {
        self.0.lock().missed.is_some()
    }

    pub(crate) fn is_vouched_for(&self) -> bool {
        self.0.lock().is_vouched_for
    }

    pub(crate) fn own(&self) -> u64 {
        let known = self.0.lock();
        known.taken.filter(|_| known.missed.is_none()).map_or(known.trusted, |[_, last]| last)
    }

    pub(crate) fn compare(&self, revision: u64) {
        let known = &mut *self.0.lock();
        let is_taken = known.taken.is_some_and(|[first, last]| (first..=last).contains(&revision));
        if revision > known.trusted && !is_taken {
            known.missed = known.missed.max(Some(revision));
        }
    }

    /// Notes a revision of `owner`, and returns the highest so far.
    pub(crate) fn see(&self, owner: AgentId, revision: u64) -> u64 {
        let seen = &mut self.0.lock().seen;
        if revision > seen.get(&owner).copied().unwrap_or(0) {
            seen.insert(owner, revision);
        }
        seen.get(&owner).copied().unwrap_or(0)
    }
}
