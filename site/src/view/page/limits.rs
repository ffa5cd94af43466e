//! The guarded limits that a node owns, and the allowances that it holds in those of others.

use std::collections::HashSet;

use serde_json::{Value, json};
use uzawa_core::{Holder, Limit};

use super::agents;
use crate::view::{Snapshot, labels, snapshot};

/// Only this many limits list their holders, since a whole horizon may be guarded.
const DETAILED: usize = 6;
const MOST_ALLOWANCES: usize = 400;

/// Those at risk come first, and then those of the earliest time.
pub fn owned(now: &Snapshot) -> Vec<Value> {
    let mut limits: Vec<&Limit> = now.limits.iter().collect();
    limits.sort_by_key(|limit| (!limit.is_over(), limit.risk().is_none(), time(limit.name())));
    let describe = |(place, limit): (usize, &Limit)| {
        let sign = now.names.sign(limit);
        let signed = |value: f64| labels::signed(sign, value);
        // An owner has a term for the right side alone, and is then no holder to a reader.
        let holds = |holder: &&Holder| {
            holder.agent() != limit.owner()
                || [holder.allowance(), holder.used()].into_iter().flatten().any(|v| v != 0.0)
        };
        let holders = limit.holders().iter().filter(holds).map(|holder| {
            json!({
                "name": agents::holder_name(now, holder),
                "state": holder.state().to_string(),
                "allowance": holder.allowance().map(signed),
                "used": holder.used().map(signed),
            })
        });
        let prices = now.checked(limit.owner()).map(|owner| owner.multipliers());
        json!({
            "name": limit.name(),
            "sense": sense(sign),
            "limit": signed(limit.limit()),
            "counted": signed(limit.counted()),
            "used": snapshot::used(limit).map(signed),
            "price": prices.and_then(|prices| prices.get(limit.row())),
            "over": limit.is_over(),
            "risk": limit.risk(),
            "holders": (place < DETAILED).then(|| holders.collect::<Vec<_>>()),
        })
    };
    limits.into_iter().enumerate().map(describe).collect()
}

/// The allowances of the agents here in limits that are owned elsewhere, those in trouble first.
pub fn held(now: &Snapshot) -> Value {
    let owned: HashSet<&str> = now.limits.iter().map(Limit::name).collect();
    let mut rows = Vec::new();
    for point in now.set_points.values() {
        let Some(label) = now.names.label(point.agent()) else { continue };
        for &allowance in point.allowances() {
            let term = label.term(allowance.term()).filter(|(name, _)| !owned.contains(name));
            rows.extend(term.map(|(name, sign)| (point, name, sign, allowance)));
        }
    }
    rows.sort_by_key(|(point, name, ..)| (agents::trouble(point).is_none(), time(name)));
    let listed = rows.iter().take(MOST_ALLOWANCES).map(|(point, name, sign, allowance)| {
        json!({
            "agent": point.name(),
            "limit": name,
            "sense": sense(*sign),
            "state": agents::trouble(point).map_or("present", |(state, _)| state),
            "allowance": labels::signed(*sign, allowance.value()),
            "used": labels::signed(*sign, allowance.used()),
            "valid_for": point.valid_for().map(|time| time.as_secs_f64()),
        })
    });
    json!({ "count": rows.len(), "rows": listed.collect::<Vec<_>>() })
}

fn sense(sign: f64) -> &'static str {
    if sign < 0.0 { "at_least" } else { "at_most" }
}

/// The `k` of `name[k]`, and else 0.
fn time(name: &str) -> u32 {
    let index = || name.strip_suffix(']')?.rsplit_once('[')?.1.parse().ok();
    index().unwrap_or(0)
}
