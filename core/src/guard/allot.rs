//! Decides the next allowances in one row.

use super::{
    shares::{self, Claim},
    survey::{Entry, Survey},
    turns::{Load, Room},
};

/// This share of a row's size is left unallotted, so that rounding cannot break the limit.
const MARGIN: f64 = 2e-15;
/// A grant changes by no less than this share of its row's size.
const LEAST_CHANGE: f64 = 1e-13;
/// What is cut is of use to nobody until it has been granted again. So while a plan still moves, no
/// cut is less than half this share of a mean allowance.
const HYSTERESIS: f64 = 0.1;
/// Levels may pass the room by this share of a row's size, so that five of 6 fit within 30.
const EXACT: f64 = 1e-12;

/// What the holders of one row ask for, leaving out their bids, and what there is to divide.
pub(super) struct Claims {
    each: Vec<Claim>,
    limit: f64,
    /// The free room, with what only a loan has, while nothing is lent.
    unlent: f64,
}

impl Claims {
    /// An owner that `is_behind` grants no more than fallbacks.
    pub fn new(survey: &Survey, is_behind: bool) -> Self {
        let (entries, lends) = (&survey.entries, survey.lends());
        let claim = |entry: &Entry| match entry.part.usage {
            Some(usage) if entry.is_recalled => Claim::exactly(usage.rest.max(0.0)),
            Some(usage) if entry.part.counted().is_some() => {
                let (want, lack) = match usage.base.filter(|_| !is_behind) {
                    Some(base) => (base, Load::allowance(usage.shortfall, base) - base),
                    None => (usage.want, usage.lack),
                };
                let want = if lends && entry.is_firm { want } else { want.max(usage.rest) };
                let want = if is_behind {
                    want.min(entry.part.reserve.unwrap_or(0.0).max(usage.rest))
                } else {
                    want
                };
                let most = if is_behind { want } else { want + lack };
                let least = usage.least.filter(|_| entry.is_firm);
                Claim::new(want, usage.rest, !(usage.fixed || is_behind)).down_to(least).up_to(most)
            }
            _ => Claim::exactly(entry.held()),
        };

        // Without a loan, exports and readings serve only to bring an idle site within its limit.
        let unsecured = |firm| survey.sum(|e| if e.is_firm == firm { e.unsecured() } else { 0.0 });
        let on_loan = survey.left - unsecured(false);
        let idle =
            survey.sum(|entry| if entry.is_stuck { entry.held() } else { entry.part.rest() });
        let secured = (on_loan - survey.fall - unsecured(true)).max(on_loan.min(idle));
        let margin = MARGIN * survey.size() * (entries.len() as f64).sqrt();
        let each = Vec::from_iter(entries.iter().map(claim));
        // Its limit may be too high. Only the fallbacks are known to fit, and what data forces a holder
        // to take comes out of them.
        let fallback = |(own, entry): (&Claim, &Entry)| match entry.part.rest() {
            rest if own.levels[3] > rest => own.levels[3],
            rest => rest.min(0.0),
        };
        let fallbacks = match is_behind {
            true => idle.max(each.iter().zip(entries).map(fallback).sum()),
            false => f64::MAX,
        };
        let free = survey.left - margin - survey.sum(|entry| entry.counted().unwrap_or(0.0));
        let limit = (if lends { on_loan } else { secured } - margin).min(fallbacks);
        Self { each, limit, unlent: if lends || is_behind { 0.0 } else { free } }
    }

    /// What the row can give to bids, whose plans need `planned` of it. If that is too little for
    /// all plans, the continuous ones keep their share.
    pub fn room(&self, survey: &Survey, planned: f64) -> Room {
        let (mut all, mut wanted) = (self.limit + EXACT * survey.size(), 0.0);
        for (claim, entry) in self.each.iter().zip(&survey.entries) {
            let [_, lower, want, higher] = claim.levels;
            all -= if entry.is_stuck { entry.held() } else { lower };
            wanted += if entry.is_stuck || want == lower { 0.0 } else { higher - lower };
        }
        let share = if wanted > 0.0 { (all / (wanted + planned)).clamp(0.0, 1.0) } else { 0.0 };
        Room { all, reserved: share * wanted }
    }
}

/// The new allowance of each holder, where it is to change. No rise takes what is counted past the
/// limit, and there is none while any count is unknown. `bidden` is the room for a holder's bids.
pub(super) fn allot(
    survey: &Survey,
    Claims { each: mut claims, limit, unlent }: Claims,
    bidden: impl Fn(&Entry) -> Option<f64>,
) -> Vec<Option<f64>> {
    let (entries, size) = (&survey.entries, survey.size());
    let (is_whole, is_over) = (survey.is_whole(), survey.is_over());
    let counted: Vec<f64> = entries.iter().map(Entry::held).collect();
    for (claim, entry) in claims.iter_mut().zip(entries) {
        *claim = bidden(entry).map_or(*claim, |room| claim.with_levels(room));
    }

    let fair = shares::divide(limit, &claims);
    for ((claim, entry), counted) in claims.iter_mut().zip(entries).zip(&counted) {
        if entry.is_stuck {
            *claim = Claim::exactly(*counted);
        }
    }
    let goals = shares::divide(limit, &claims);
    let mut most = counted.clone();
    // An exporter may go to its idle point at any time, so letting it needs no secured room. Until
    // it does, the opposite row can oblige others to draw.
    let idle = |at: usize| if entries[at].is_firm { entries[at].part.rest() } else { f64::MIN };
    shares::raise(counted.iter().sum::<f64>() + unlent, &mut most, |at| idle(at).min(goals[at]));
    for level in [0, 1, 2] {
        shares::raise(limit, &mut most, |at| claims[at].levels[level].min(goals[at]));
    }
    shares::raise(limit, &mut most, |at| goals[at]);

    let band = HYSTERESIS * size / entries.len() as f64;
    let allowance = |(at, Entry { part, is_stuck, is_moving, .. }): (usize, &Entry)| {
        let has = part.grant.or(part.counted().and(part.usage?.allowance))?;
        let has_bids = part.usage.is_some_and(|usage| usage.base.is_some());
        // A cut that is only slow to settle must stay, or it would be made and undone for ever.
        let is_made = part.usage.and_then(|usage| usage.used).is_some_and(|used| used <= has);
        let asked = if is_made { has } else { counted[at] };
        let goal = if *is_stuck { fair[at].min(counted[at]).min(asked) } else { goals[at] };
        let new = match (is_over, is_whole) {
            (true, _) => goal.min(has),
            (false, true) if *is_moving && goal < has && !has_bids => {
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
