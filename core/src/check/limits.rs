//! The bounds that the shared rows imply, worked out between neighbours.
//!
//! A holder sends the *range* of each of its terms. The row's owner answers with the interval that
//! the other ranges leave for that term: its *limit*. The holder's oracle narrows its variables to
//! that, which narrows its other terms, and so on. Each step holds at every feasible point, so loss
//! and delay do no harm. Everything is forgotten when the epoch ends.

use crate::{
    NO_LIMIT, SilencePolicy,
    state::{Link, Local, Presence},
    wire::{Intervals, RoundId},
};

const ALL: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
/// A sum is widened by this share of its summands, which covers its rounding.
const PADDING: f64 = 1e-13;
/// A new end is sent only if it shortens its interval by at least this fraction.
const WORTHWHILE: f64 = 0.1;
/// How often an oracle is asked in one epoch. Two rows can narrow each other for ever.
const MOST_CALLS: u8 = 100;

pub(super) struct Limits {
    /// By term.
    limits: Box<[[f64; 2]]>,
    ranges: Box<[[f64; 2]]>,
    /// By link.
    holders: Box<[Holder]>,
    calls: u8,
}

struct Holder {
    /// For each row in which the peer has a term.
    ranges: Box<[[f64; 2]]>,
    limits: Box<[[f64; 2]]>,
    /// The revision of the control in which the link's intervals last changed.
    revision: u64,
}

/// The ends of a row's ranges on one side, added up.
#[derive(Clone, Copy, Default)]
struct Sum {
    finite: f64,
    size: f64,
    open: u32,
}

impl Sum {
    fn add(&mut self, end: f64) {
        if end.abs() < NO_LIMIT {
            (self.finite, self.size) = (self.finite + end, self.size + end.abs());
        } else {
            self.open += 1;
        }
    }

    /// What the other terms leave for the one with this `end`, rounded towards `side`.
    fn leaves(&self, end: f64, side: f64) -> f64 {
        let (own, open) = if end.abs() < NO_LIMIT { (end, 0) } else { (0.0, 1) };
        own - self.finite
            + side * if self.open > open { f64::INFINITY } else { PADDING * self.size }
    }
}

impl Limits {
    pub fn new(local: &Local, links: &[Link]) -> Self {
        let open = |count| vec![ALL; count].into_boxed_slice();
        let holder = |link: &Link| Holder {
            ranges: open(link.theirs.len()),
            limits: open(link.theirs.len()),
            revision: 0,
        };
        let (limits, ranges) = (open(local.terms.len()), open(local.terms.len()));
        Self { limits, ranges, holders: links.iter().map(holder).collect(), calls: 0 }
    }

    /// Removes the implied bounds from the oracle.
    pub fn forget(mut self, local: &mut Local) {
        self.limits.fill(ALL);
        self.ranges.fill(ALL);
        local.oracle.narrow(&self.limits, &mut self.ranges);
    }

    /// What link `at` has yet to hear.
    pub fn offer(&self, at: usize, link: &Link) -> Option<Box<Intervals>> {
        let holder =
            self.holders.get(at).filter(|holder| holder.revision > link.revisions.acked)?;
        let ranges = link.mine.iter().map(|term| self.ranges[*term as usize]).collect();
        let limits = Some(&holder.limits).filter(|limits| limits.len() == link.theirs.len());
        Some(Box::new(Intervals { ranges, limits: limits.cloned().unwrap_or_default() }))
    }

    /// Takes in what the neighbours have sent in the epoch of `round`, and passes on what follows.
    pub fn advance(&mut self, round: RoundId, local: &mut Local, links: &mut [Link]) {
        let (mut limited, mut ranged) = (self.calls == 0, self.calls == 0);
        for (link, holder) in links.iter().zip(&mut self.holders).filter(|(l, _)| l.is_present()) {
            let Some(heard) = link.in_epoch(round).and_then(|c| c.intervals.as_deref()) else {
                continue;
            };
            for (term, limit) in link.mine.iter().zip(&heard.limits) {
                limited |= narrow(&mut self.limits[*term as usize], *limit);
            }
            for (range, heard) in holder.ranges.iter_mut().zip(&heard.ranges) {
                ranged |= narrow(range, *heard);
            }
        }
        while (limited || ranged) && self.calls < MOST_CALLS {
            if std::mem::take(&mut limited) {
                ranged |= self.ask(local, links);
            }
            if std::mem::take(&mut ranged) {
                limited = self.divide(local, links);
            }
        }
    }

    /// Asks the oracle for its ranges, and says whether any in its own rows has narrowed.
    fn ask(&mut self, local: &mut Local, links: &mut [Link]) -> bool {
        self.calls += 1;
        let mut found = vec![ALL; self.ranges.len()];
        if local.x.is_empty() {
            found.iter_mut().zip(&local.terms).for_each(|(range, term)| *range = [*term; 2]);
        }
        local.oracle.narrow(&self.limits, &mut found);
        let mut any = |terms: &mut dyn Iterator<Item = usize>| {
            terms.fold(false, |any, term| any | narrow(&mut self.ranges[term], found[term]))
        };
        for (link, holder) in links.iter_mut().zip(&mut self.holders) {
            if any(&mut link.mine.iter().map(|term| *term as usize)) {
                holder.announce(link);
            }
        }
        any(&mut local.own_terms().map(|(term, _)| term))
    }

    /// Works out the limits in the agent's own rows, and says whether any of its own has narrowed.
    fn divide(&mut self, local: &Local, links: &mut [Link]) -> bool {
        let mut sums = vec![[Sum::default(); 2]; local.multipliers.len()];
        let mut add = |row: usize, range: [f64; 2]| {
            sums[row].iter_mut().zip(range).for_each(|(sum, end)| sum.add(end));
        };
        local.own_terms().for_each(|(term, row)| add(row, self.ranges[term]));
        for (at, link) in links.iter().enumerate() {
            for (place, (row, [term, ..])) in link.terms_heard().enumerate() {
                let heard = self.holders.get(at).and_then(|holder| holder.ranges.get(place));
                match link.presence {
                    Presence::Present => add(row, heard.copied().unwrap_or(ALL)),
                    Presence::Absent(SilencePolicy::Freeze) => add(row, [*term; 2]),
                    _ => {}
                }
            }
        }
        let limit = |row: usize, [least, most]: [f64; 2]| {
            let floor =
                if row < local.inequalities() { ALL[0] } else { sums[row][1].leaves(most, -1.0) };
            [floor, sums[row][0].leaves(least, 1.0)]
        };
        for (link, holder) in
            links.iter_mut().zip(&mut self.holders).filter(|(l, _)| l.is_present())
        {
            let rows = link.theirs.iter().zip(&holder.ranges).zip(&mut holder.limits);
            if rows.fold(false, |any, ((row, range), old)| {
                any | narrow(old, limit(*row as usize, *range))
            }) {
                holder.announce(link);
            }
        }
        local.own_terms().fold(false, |any, (term, row)| {
            any | narrow(&mut self.limits[term], limit(row, self.ranges[term]))
        })
    }
}

impl Holder {
    fn announce(&mut self, link: &mut Link) {
        link.revise();
        self.revision = link.revisions.current;
    }
}

/// Narrows `old` to `found` if that is worthwhile and leaves something, and says whether it did.
fn narrow(old: &mut [f64; 2], found: [f64; 2]) -> bool {
    let new = [old[0].max(found[0]), old[1].min(found[1])];
    let gains = |end: usize| {
        let span = (old[1] - old[0]).min(old[end].abs().max(new[end].abs()));
        new[end] != old[end] && (new[end] - old[end]).abs() >= WORTHWHILE * span
    };
    let worthwhile =
        new[0] <= new[1] && new[0] < ALL[1] && new[1] > ALL[0] && (gains(0) || gains(1));
    if worthwhile {
        *old = new;
    }
    worthwhile
}
