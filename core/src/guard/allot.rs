//! Decides the next allowances in one row.

use super::{
    shares::{self, Claim},
    survey::{Entry, Survey},
};

/// This share of a row's size is left unallotted, so that rounding cannot break the limit.
const MARGIN: f64 = 2e-15;
/// A grant changes by no less than this share of its row's size.
const LEAST_CHANGE: f64 = 1e-13;
/// What is cut is of use to nobody until it has been granted again. So while a plan still moves, no
/// cut is less than half this share of a mean allowance.
const HYSTERESIS: f64 = 0.1;

/// The new allowance of each holder, where it is to change. No rise takes what is counted past the
/// limit, and there is none while any count is unknown. An owner that `is_behind` grants no more
/// than fallbacks.
pub(super) fn allot(survey: &Survey, is_behind: bool) -> Vec<Option<f64>> {
    let (entries, size, lends) = (&survey.entries, survey.size(), survey.lends());
    let (is_whole, is_over) = (survey.is_whole(), survey.is_over());
    let counted: Vec<f64> = entries.iter().map(Entry::held).collect();
    let claim = |entry: &Entry| match entry.part.usage {
        Some(usage) if entry.is_recalled => Claim::exactly(usage.rest.max(0.0)),
        Some(usage) if entry.part.counted().is_some() => {
            let want = if lends && entry.is_firm { usage.want } else { usage.want.max(usage.rest) };
            let want = if is_behind {
                want.min(entry.part.reserve.unwrap_or(0.0).max(usage.rest))
            } else {
                want
            };
            let most = if is_behind { want } else { want + usage.lack };
            let least = usage.least.filter(|_| entry.is_firm);
            Claim::new(want, usage.rest, !(usage.fixed || is_behind)).down_to(least).up_to(most)
        }
        _ => Claim::exactly(entry.held()),
    };
    let mut claims: Vec<Claim> = entries.iter().map(claim).collect();

    // Without a loan, exports and readings serve only to bring an idle site within its limit.
    let unsecured = |firm| survey.sum(|e| if e.is_firm == firm { e.unsecured() } else { 0.0 });
    let on_loan = survey.left - unsecured(false);
    let idle = survey.sum(|entry| if entry.is_stuck { entry.held() } else { entry.part.rest() });
    let secured = (on_loan - survey.fall - unsecured(true)).max(on_loan.min(idle));
    let limit =
        if lends { on_loan } else { secured } - MARGIN * size * (entries.len() as f64).sqrt();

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
