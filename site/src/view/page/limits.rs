//! The guarded limits that a node owns, and the allowances that it holds in those of others.

use std::collections::HashSet;

use serde::Serialize;
use uzawa_core::{Holder, Limit};

use super::agents;
use crate::view::{Snapshot, labels::signed, snapshot};

/// Only this many limits list their holders, since a whole horizon may be guarded.
const DETAILED: usize = 6;
const MOST_ALLOWANCES: usize = 400;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Sense {
    AtMost,
    AtLeast,
}

#[derive(Serialize)]
pub struct Owned {
    pub name: String,
    pub sense: Sense,
    pub limit: f64,
    pub owners: usize,
    pub counted: f64,
    pub used: Option<f64>,
    pub price: Option<f64>,
    pub over: bool,
    pub risk: Option<String>,
    pub holders: Option<Vec<Share>>,
}

/// One holder's part of a limit.
#[derive(Serialize)]
pub struct Share {
    pub name: String,
    pub state: String,
    pub allowance: Option<f64>,
    pub offered: Option<f64>,
    pub confirmed: Option<f64>,
    pub on_loan: bool,
    pub used: Option<f64>,
}

#[derive(Serialize)]
pub struct Held {
    pub count: usize,
    pub rows: Vec<Allowance>,
}

#[derive(Serialize)]
pub struct Allowance {
    pub agent: String,
    pub limit: String,
    pub sense: Sense,
    pub state: &'static str,
    pub allowance: f64,
    pub used: f64,
    pub valid_for: Option<f64>,
}

/// Those at risk come first, and then those of the earliest time.
pub fn owned(now: &Snapshot) -> Vec<Owned> {
    let mut limits: Vec<&Limit> = now.limits.iter().collect();
    limits.sort_by_key(|limit| (!limit.is_over(), limit.risk().is_none(), time(limit.name())));
    let describe = |(place, limit): (usize, &Limit)| {
        let sign = now.names.sign(limit);
        let signed = |value: f64| signed(sign, value);
        // An owner has a term for the right side alone, and is then no holder to a reader.
        let holds = |holder: &&Holder| {
            holder.agent() != limit.owner()
                || [holder.allowance(), holder.used()].into_iter().flatten().any(|v| v != 0.0)
        };
        let holders = limit.holders().iter().filter(holds).map(|holder| Share {
            name: agents::holder_name(now, holder),
            state: holder.state().to_string(),
            allowance: holder.allowance().map(signed),
            offered: holder.offered().map(signed),
            confirmed: holder.confirmed().map(signed),
            on_loan: holder.is_on_loan(),
            used: snapshot::used_by(holder).map(signed),
        });
        let prices = now.checked(limit.owner()).map(|owner| owner.multipliers());
        Owned {
            name: limit.name().into(),
            sense: sense(sign),
            limit: signed(limit.limit()),
            owners: limit.owners(),
            counted: signed(limit.counted()),
            used: snapshot::used(limit).map(signed),
            price: prices.and_then(|prices| prices.get(limit.row()).copied()),
            over: limit.is_over(),
            risk: limit.risk().map(Into::into),
            holders: (place < DETAILED).then(|| holders.collect()),
        }
    };
    limits.into_iter().enumerate().map(describe).collect()
}

/// The allowances of the agents here in limits that are owned elsewhere, those in trouble first.
pub fn held(now: &Snapshot) -> Held {
    let owned: HashSet<&str> = now.limits.iter().map(Limit::name).collect();
    let mut rows = Vec::new();
    for point in now.set_points.values() {
        let Some(label) = now.names.label(point.agent()) else { continue };
        // A limit with several owners has a term for each.
        let mut seen = HashSet::new();
        for allowance in point.allowances() {
            let is_new = |(name, _): &(_, f64)| !owned.contains(name) && seen.insert(*name);
            let term = label.term(allowance.term()).filter(is_new);
            rows.extend(term.map(|(name, sign)| Allowance {
                agent: point.name().into(),
                limit: name.into(),
                sense: sense(sign),
                state: agents::trouble(point).map_or("present", |(state, _)| state),
                allowance: signed(sign, allowance.value()),
                used: signed(sign, allowance.used()),
                valid_for: point.valid_for().map(|time| time.as_secs_f64()),
            }));
        }
    }
    rows.sort_by_key(|row| (row.state == "present", time(&row.limit)));
    Held { count: rows.len(), rows: rows.into_iter().take(MOST_ALLOWANCES).collect() }
}

fn sense(sign: f64) -> Sense {
    if sign < 0.0 { Sense::AtLeast } else { Sense::AtMost }
}

/// The `k` of `name[k]`, and else 0.
fn time(name: &str) -> u32 {
    let index = || name.strip_suffix(']')?.rsplit_once('[')?.1.parse().ok();
    index().unwrap_or(0)
}
