//! Judges how each holder of a row stands: whether it is late or silent, and can be counted on.

use std::time::Duration;

use super::{Owner, Row};
use crate::{
    Holder, HolderState,
    guard::{
        ROUNDING, View,
        account::Part,
        loan::loan,
        survey::{Entry, Survey, size},
    },
    state::Config,
};

/// A holder that is above its grant by less than this share of the row's size owes no cut.
const NEGLIGIBLE: f64 = 1e-5;

impl Owner {
    pub(super) fn survey(&mut self, at: usize, agent: &View, now: Duration) -> Survey {
        let (&Row { row, limit, rise, ref shown, .. }, local) = (&self.rows[at], &*agent.local);
        let own = local.own_terms().find(|(_, own)| *own == row).filter(|_| !self.has_equipment);
        let left = own.map_or(limit, |(term, _)| {
            let mut terms = local.terms.clone();
            local.oracle.terms(&local.x, &mut terms);
            -terms[term]
        });
        let slack = shown.as_ref().filter(|shown| !shown.over).map_or(0.0, |shown| {
            NEGLIGIBLE * size(shown.holders.iter().filter_map(Holder::allowance), limit)
        });
        let (mut entries, mut times) = (Vec::new(), Vec::new());
        for (&peer, account) in &mut self.accounts {
            let trip = Config::ROUND_TRIPS * peer.and_then(agent.round_trip).unwrap_or_default();
            let settings = &agent.config.settings;
            let owes = |part: &Part| part.owed(slack).is_some();
            if account.is_in_step() && !account.parts.iter().any(owes) {
                account.owes_since = None;
            } else if account.usage.is_some() {
                account.owes_since.get_or_insert(now);
            }
            let patience = settings.max_interval + 2 * settings.settle_time + trip + account.lag();
            let late = account.owes_since.map(|since| since + patience);
            let silent = account.falls_silent(trip);
            // Two holders whose cuts wait for each other move only by the room that is spare.
            let own = account.parts.iter_mut().filter(|part| part.row == row);
            let since = own.filter_map(|part| part.follow_debt(slack, now)).min();
            let creeps = since.map(|since| since + 2 * patience);
            let firm_until = account.firm_until(loan(agent.config));
            let waits = [
                late,
                creeps,
                silent,
                account.lapses,
                Some(firm_until).filter(|t| *t < Duration::MAX),
            ];
            times.extend(waits.into_iter().flatten().filter(|t| *t > now));

            let has_come = |time: Option<Duration>| time.is_some_and(|time| time <= now);
            let is_silent =
                has_come(silent) || peer.is_some_and(|at| !agent.links[at].is_present());
            let lags = account.usage.as_ref().is_some_and(|usage| usage.step < agent.step);
            let gave_back = |part: &Part| {
                let (counted, usage) = (part.counted()?, part.usage?);
                Some(
                    (counted - usage.rest.max(0.0)).abs()
                        <= ROUNDING * counted.abs().max(left.abs()),
                )
            };
            let state = match () {
                () if account.is_recalled
                    && account.parts.iter().all(|p| gave_back(p) == Some(true)) =>
                {
                    HolderState::Recalled
                }
                () if account.lapsed.is_some() => HolderState::Lapsed,
                () if account.parts.iter().any(|p| p.counted().is_none()) => HolderState::Unheard,
                () if is_silent => HolderState::Silent,
                () if account.parts.iter().any(|p| p.usage.is_some_and(|own| own.runaway)) => {
                    HolderState::OutOfControl
                }
                () if has_come(late) || lags => HolderState::Late,
                () => HolderState::Present,
            };
            for (at, part) in account.parts.iter().enumerate().filter(|(_, part)| part.row == row) {
                // A cut that it has acknowledged may wait for a rise in another row.
                let is_late = has_come(late) && (!account.is_in_step() || owes(part));
                let is_stuck = is_silent || is_late || has_come(creeps) || account.lapsed.is_some();
                let usage = account.usage.as_deref();
                entries.push(Entry {
                    peer,
                    at,
                    part: part.clone(),
                    state,
                    is_stuck,
                    is_recalled: account.is_recalled,
                    is_moving: usage.is_some_and(|usage| usage.moving),
                    is_paused: usage.is_some_and(|usage| usage.pause > 0),
                    is_firm: !is_silent && now < firm_until,
                    firm_until,
                    is_on_loan: account.is_on_loan(),
                    expires: usage
                        .is_some_and(|usage| usage.loan.is_some() || usage.lease.is_some()),
                });
            }
        }
        let is_local = |entry: &Entry| !agent.is_remote(entry.peer);
        let waits = self.former_ends.filter(|end| *end > now && entries.iter().any(is_local));
        let is_unchecked = !self.is_checked && self.accounts.keys().any(|at| agent.is_remote(*at));
        let is_early = waits.is_some() || is_unchecked;
        times.into_iter().chain(waits).for_each(|time| self.wake_at(time));
        // With equipment of its own, the agent is a holder and reports that rise itself.
        let fall = if own.is_some() { rise } else { 0.0 };
        Survey { entries, left, fall, fresh_until: self.fresh_until, is_early }
    }
}
