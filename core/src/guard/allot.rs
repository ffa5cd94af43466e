//! Decides the next allowances in one row.

use super::{
    Peer, ROUNDING,
    account::Part,
    shares::{self, Claim},
};
use crate::HolderState;

/// This share of a row's size is left unallotted, so that rounding cannot break the limit.
const MARGIN: f64 = 2e-15;
/// A grant changes by no less than this share of its row's size.
const LEAST_CHANGE: f64 = 1e-13;
/// What is cut is of use to nobody until it has been granted again. So while a plan still moves, no
/// cut is less than half this share of a mean allowance.
const HYSTERESIS: f64 = 0.1;

/// One holder's part in the row under review.
pub(super) struct Entry {
    pub peer: Peer,
    /// Its place in the account.
    pub at: usize,
    pub part: Part,
    pub state: HolderState,
    /// Whether the others must not count on its giving anything up.
    pub is_stuck: bool,
    pub is_recalled: bool,
    pub is_moving: bool,
}

pub(super) fn size(counted: impl Iterator<Item = f64>, limit: f64) -> f64 {
    counted.map(f64::abs).sum::<f64>().max(limit.abs())
}

/// The new allowance of each holder, where it is to change. No rise takes what is counted past
/// `left`, and there is none while any count is unknown.
pub(super) fn allot(entries: &[Entry], left: f64) -> Vec<Option<f64>> {
    let counted: Vec<f64> = entries.iter().map(|e| e.part.counted().unwrap_or(0.0)).collect();
    let size = size(counted.iter().copied(), left);
    let is_whole = entries.iter().all(|entry| entry.part.counted().is_some());
    let is_over = counted.iter().sum::<f64>() - left > ROUNDING * size;
    let limit = left - MARGIN * size * (entries.len() as f64).sqrt();

    let claim = |(entry, &counted): (&Entry, &f64)| match entry.part.usage {
        Some(usage) if entry.is_recalled => Claim::exactly(usage.rest.max(0.0)),
        Some(usage) if entry.part.counted().is_some() => {
            Claim::new(usage.want, usage.rest, !usage.fixed).down_to(usage.least)
        }
        _ => Claim::exactly(counted),
    };
    let mut claims: Vec<Claim> = entries.iter().zip(&counted).map(claim).collect();
    let fair = shares::divide(limit, &claims);
    for ((claim, entry), counted) in claims.iter_mut().zip(entries).zip(&counted) {
        if entry.is_stuck {
            *claim = Claim::exactly(*counted);
        }
    }
    let goals = shares::divide(limit, &claims);
    let mut most = counted.clone();
    for level in [0, 1, 2] {
        shares::raise(limit, &mut most, |at| claims[at].levels[level].min(goals[at]));
    }
    shares::raise(limit, &mut most, |at| goals[at]);

    let band = HYSTERESIS * size / entries.len() as f64;
    let allowance = |(at, Entry { part, is_stuck, is_moving, .. }): (usize, &Entry)| {
        let has = part.grant.or(part.counted().and(part.usage?.allowance))?;
        let goal = if *is_stuck { fair[at].min(counted[at]) } else { goals[at] };
        let new = match (is_over, is_whole) {
            (true, _) => goal.min(has),
            (false, true) if *is_moving && goal < has => {
                if has - goal > band {
                    goal + band / 2.0
                } else {
                    has
                }
            }
            (false, true) => goal.min(most[at]),
            (false, false) => has,
        };
        (part.grant.is_none() || (new - has).abs() > LEAST_CHANGE * size).then_some(new)
    };
    entries.iter().enumerate().map(allowance).collect()
}
