//! Puts the bids of an owner's holders through the [turns](super::turns), and keeps the outcome in
//! their accounts.

use std::collections::BTreeMap;

use super::{
    Peer,
    account::Account,
    allot::Claims,
    survey::Survey,
    turns::{Contender, Load, Position, hand_out},
};
use crate::wire::{Award, Bid};

/// The mean of how far holders are behind is told in steps of this share of the mean plan.
const GRAIN: f64 = 1.0 / 16.0;

/// What a holder gets for its bids.
pub(super) struct Outcome {
    award: Award,
    levels: Vec<(u32, f64)>,
    /// By row of the owner: the room that those levels take.
    pub rooms: BTreeMap<usize, f64>,
}

impl Outcome {
    pub fn keep(self, account: &mut Account) {
        (account.award, account.levels) = (Some(self.award), self.levels);
    }
}

/// The outcome for each holder that bids and can be counted on. An owner that `is_behind` awards
/// all that is asked, since it grants only fallbacks.
pub(super) fn award(
    accounts: &BTreeMap<Peer, Account>,
    rows: &[(Survey, Claims)],
    is_behind: bool,
) -> BTreeMap<Peer, Outcome> {
    let (mut bidders, mut planned) = (BTreeMap::new(), vec![0.0; rows.len()]);
    for (row, (survey, _)) in rows.iter().enumerate() {
        for entry in &survey.entries {
            let Some((own, value)) = entry.part.usage.and_then(|own| Some((own, own.base?))) else {
                continue;
            };
            let Some(usage) = accounts[&entry.peer].usage.as_deref() else { continue };
            let Some(term) = usage.terms.iter().position(|term| term.place == own.place) else {
                continue;
            };
            let (loads, is_out) = bidders.entry(entry.peer).or_insert((Vec::new(), false));
            *is_out |= entry.is_stuck || entry.is_recalled || entry.part.counted().is_none();
            loads.push(Load { row, term, value, shortfall: own.shortfall });
        }
    }
    let (mut peers, mut contenders) = (Vec::new(), Vec::new());
    for (peer, (loads, _)) in bidders.into_iter().filter(|(_, (_, is_out))| !is_out) {
        let account = &accounts[&peer];
        // A level that is on its way may have been switched on, and its `min_on` may have begun.
        let unanswered = |bid: &Bid| {
            let own = account.levels.iter().find(|(variable, _)| *variable == bid.variable);
            own.filter(|(_, level)| *level > bid.has && !account.is_in_step())
                .map(|(_, level)| *level)
        };
        let bids = account.usage.iter().flat_map(|usage| &usage.bids);
        let bids = Vec::from_iter(bids.map(|bid| Position::new(bid, unanswered(bid))));
        for (load, own) in loads.iter().flat_map(|load| bids.iter().map(move |own| (load, own))) {
            planned[load.row] += own.bid.slopes[load.term].max(0.0) * (own.bid.plan - own.taken);
        }
        peers.push((peer, Vec::from_iter(loads.iter().map(|load| load.value))));
        contenders.push(Contender { agent: account.agent, loads, bids });
    }
    if contenders.is_empty() {
        return BTreeMap::new();
    }
    let room = |((survey, claims), planned): (&(Survey, Claims), f64)| {
        let mut room = claims.room(survey, planned);
        room.all = if is_behind { f64::INFINITY } else { room.all };
        room
    };
    hand_out(&mut Vec::from_iter(rows.iter().zip(planned).map(room)), &mut contenders);

    let bids = || contenders.iter().flat_map(|own| &own.bids).map(|own| own.bid);
    let asking =
        || bids().filter_map(|bid| Some((bid, bid.levels.ends().filter(|[a, b]| a < b)?[0])));
    let tie = even_share(&Vec::from_iter(bids().filter_map(|bid| bid.tie)));
    let grain = GRAIN * mean(asking().map(|(bid, least)| bid.plan - least)).unwrap_or(0.0);
    let behind = mean(asking().map(|(bid, _)| bid.behind)).filter(|_| grain > 0.0);
    let behind = behind.map_or(0.0, |behind| grain * (behind / grain).round());
    let outcome = |((peer, bases), own): ((Peer, Vec<f64>), &Contender)| {
        let levels = |level: fn(&Position) -> f64| {
            own.bids.iter().map(|own| (own.bid.variable, level(own))).collect()
        };
        let room = |(load, base): (&Load, f64)| {
            let allowance = |value| Load::allowance(load.shortfall, value);
            (load.row, allowance(load.value) - allowance(base))
        };
        // Only those that it concerns are told the means, so that the others' grants stay as they are.
        let asks = own.bids.iter().any(|own| own.bid.levels.ends().is_some_and(|[a, b]| a < b));
        let (tie, behind) = if asks { (tie, behind) } else { (None, 0.0) };
        let award = Award { levels: levels(|own| own.awarded), tie, behind };
        let rooms = own.loads.iter().zip(bases).map(room).collect();
        (peer, Outcome { award, levels: levels(|own| own.taken), rooms })
    };
    peers.into_iter().zip(&contenders).map(outcome).collect()
}

/// The value that keeps the sum of the `ties`, if each has it as far as its range allows.
fn even_share(ties: &[[f64; 3]]) -> Option<f64> {
    let mut low = ties.iter().map(|own| own[0]).reduce(f64::min)?;
    let mut high = ties.iter().map(|own| own[2]).fold(low, f64::max);
    // This is finer than plans are rounded, and coarser than their noise.
    for _ in 0..14 {
        let middle = 0.5 * (low + high);
        let gain: f64 = ties.iter().map(|[low, own, high]| middle.min(*high).max(*low) - own).sum();
        *(if gain > 0.0 { &mut high } else { &mut low }) = middle;
    }
    Some(high)
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}
