//! How an owner's limits stand, as its node is told.

use super::{Owner, Row};
use crate::{
    Holder, Limit,
    guard::{
        ROUNDING, View,
        survey::{Entry, Survey},
    },
    state::Notice,
};

impl Owner {
    /// Tells the node how the limits stand. A norm stands as its fullest facet does.
    pub(super) fn tell(&mut self, agent: &mut View) {
        for rows in self.rows.chunk_by_mut(|a, b| a.norm.is_some() && a.norm == b.norm) {
            let all = || rows.iter().filter_map(|row| row.shown.as_ref());
            let risk =
                |own: &Limit| (own.over, own.holders.iter().any(|own| own.allowance.is_none()));
            let by_risk = |a: &&Limit, b: &&Limit| {
                risk(a).cmp(&risk(b)).then(a.counted.total_cmp(&b.counted))
            };
            let Some(fullest) = all().max_by(by_risk) else { continue };
            if rows[0].norm.is_none() && rows[0].told.as_ref() == Some(fullest) {
                continue;
            }
            let mut limit = Limit {
                row: rows[0].row,
                is_unsecured: all().any(|own| own.is_unsecured),
                ..fullest.clone()
            };
            limit.name = rows[0].norm.clone().unwrap_or(limit.name);
            if rows[0].told.as_ref() != Some(&limit) {
                agent.notices.push(Notice::Limit(Box::new(limit.clone())));
            }
            rows[0].told = Some(limit);
        }
    }

    /// Notes how a row stands.
    pub(super) fn show(&mut self, at: usize, survey: &Survey, is_behind: bool, agent: &View) {
        let Survey { entries, left, .. } = survey;
        let (Row { row, limit, margin, owners, shown, .. }, local) =
            (&mut self.rows[at], &*agent.local);
        let holder = |entry: &Entry| {
            let account = &self.accounts[&entry.peer];
            Holder {
                agent: account.agent,
                name: None,
                allowance: entry.counted(),
                offered: entry.part.grant,
                confirmed: entry.part.usage.and_then(|usage| usage.held),
                is_on_loan: entry.is_on_loan,
                used: entry.part.usage.and_then(|usage| usage.used),
                step: account.usage.as_ref().and_then(|usage| usage.step),
                state: entry.state,
            }
        };
        let holders: Vec<_> = entries.iter().map(holder).collect();
        let sum: f64 = holders.iter().filter_map(Holder::allowance).sum();
        let unnamed = || format!("inequality {row} of agent {}", local.id);
        let name = || local.oracle.row_name(*row).unwrap_or_else(unnamed).into();
        let now = Limit {
            owner: local.id,
            row: *row,
            name: shown.as_ref().map_or_else(name, |shown| shown.name.clone()),
            limit: *limit + *margin,
            counted: sum + (*limit - left),
            over: sum - left - *margin > ROUNDING * survey.size(),
            owners: (*owners).max(1),
            is_miscounted: entries.iter().any(|entry| self.accounts[&entry.peer].miscounts),
            is_behind,
            awaits_check: self.awaits_check,
            is_unsecured: survey.is_unsecured(),
            risk: None,
            holders,
        };
        *shown = Some(now);
    }
}
