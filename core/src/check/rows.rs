//! An owner's judgement of its rows.

use smallvec::{SmallVec, smallvec};

use super::{
    View,
    round::Round,
    rule::{RowSize, is_steady},
};
use crate::{
    NO_LIMIT, ROUNDING, SilencePolicy,
    state::{Local, Presence, Scratch},
    wire::{Opening, Tally},
};

#[derive(Clone, Copy, Default)]
pub(super) struct RowSum {
    pub residual: f64,
    /// The largest size of a term, and the sum of all.
    size: f64,
    pub sizes: f64,
    terms: f64,
    /// The part of the residual that comes from frozen agents.
    frozen: f64,
}

impl RowSum {
    fn add(&mut self, [term, size]: [f64; 2]) {
        self.residual += term;
        self.size = self.size.max(size);
        self.sizes += size;
        self.terms += 1.0;
    }
}

/// Adds the agent's own rows to `tally`, and returns their residuals.
pub(super) fn judge(round: &mut Round, agent: &View, tally: &mut Tally) -> Scratch {
    if round.id().number == 0 {
        round.began = agent.stamp;
    }
    let age = (agent.stamp - round.began).max(1) as f64;
    let (rows, local) = (sum(round, agent), &*agent.local);
    let (directive, tolerance) = (&round.directive, agent.config.settings.tolerance);
    let (own_excess, mut worst) = (tally.excess, None);
    let kept = round.frozen.iter().zip(&mut round.history);
    for (at, (row, (&[y, direction], history))) in rows.iter().zip(kept).enumerate() {
        // The quasi-Newton search must not change the iteration's history.
        let history = if directive.trial.is_some() { &mut history.clone() } else { history };
        let (scale, inequality) = (local.row_scales[at], at < local.inequalities());
        let residual = row.residual - if directive.seeks_ray() { row.frozen } else { 0.0 };
        let violation = if inequality { residual.max(0.0) } else { residual.abs() };
        if directive.seeks_ray() {
            tally.ray.take_if(|_| violation > ROUNDING * row.size && !history.unlimited);
            continue;
        }
        let rise = y - std::mem::replace(&mut history.price, y);
        history.peak = history.peak.max(row.size).max(violation);
        tally.extent += scale * violation;
        tally.violation = tally.violation.max(violation);
        if directive.round.number == 0 {
            (history.fixed, history.steady) = (row.size, ([0.0; 2], agent.stamp));
            // Test the right side too: a point far out leaves huge slack in a real limit.
            history.unlimited = inequality && row.size.min(-residual) >= 0.99 * NO_LIMIT;
            let demand = (scale * residual).powi(2) / row.terms.max(1.0);
            note_demand(tally, violation > 0.0, if history.unlimited { 0.0 } else { demand });
            continue;
        }
        let typical = directive.row_size.unwrap_or(0.0) / scale;
        let (now, peak, fixed, terms) = (row.size, history.peak, history.fixed, row.terms);
        let size = RowSize { now, peak, fixed, typical, terms };
        let [allowed, rounding] = size.allowed(tolerance);
        let strict =
            if directive.is_probe() { size.allowed_without_costs(tolerance) } else { allowed };
        let excess = (violation / strict.max(f64::MIN_POSITIVE)).min(1e300);
        tally.excess = tally.excess.max(excess);
        if violation <= rounding || !is_steady(residual, history.steady.0[0]) {
            history.steady = ([residual, y], agent.stamp);
        }
        if violation > rounding {
            let ([_, price], since) = history.steady;
            if (y - price) * residual > 0.0 {
                tally.steady = tally.steady.max((agent.stamp - since) as f64 / age);
            }
            worst = worst.filter(|_| excess <= tally.leftover).or(Some(at));
            tally.leftover = tally.leftover.max(excess);
            tally.push += rise * residual;
        }
        tally.gap += (y * residual).abs();
        tally.mismatch += (y * residual).abs();
        tally.payment += y * residual;
        if y != 0.0 && history.unlimited {
            (tally.lagrangian_gap, tally.imbalance) = (None, 1.0);
        }
        if agent.config.needs.tuning {
            tally.agitation += agent.rule.step_size(at) * violation * violation;
        }
        if let Some(proof) = tally.proof.as_mut().filter(|_| direction != 0.0) {
            let bounds = [&mut proof.far, &mut proof.near].into_iter().chain(&mut proof.exact);
            bounds.for_each(|bound| *bound += direction * row.frozen);
            proof.margin += direction.abs() * size.harmless(allowed);
        }
    }
    if let Some(proof) = &mut tally.proof {
        proof.rows = rows_in_conflict(round, agent);
    }
    if directive.explain {
        let own = || format!("a local constraint of agent {:?}", local.name);
        tally.worst = match own_excess > tally.leftover.max(1.0) {
            true => Some(Box::new((own_excess, own()))),
            false => worst.map(|at| Box::new((tally.leftover, name(local, at)))),
        };
    }
    rows.iter().map(|row| row.residual).collect()
}

/// In a survey, records a row's squared violation or slack. The first weight depends on these.
fn note_demand(tally: &mut Tally, is_violated: bool, demand: f64) {
    if is_violated {
        tally.price_movement += demand;
    } else if let Some(Opening { slack: [count, logs], .. }) =
        tally.opening.as_deref_mut().filter(|_| demand.is_normal())
    {
        (*count, *logs) = (*count + 1.0, *logs + demand.ln());
    }
}

pub(super) fn sum(round: &Round, agent: &View) -> SmallVec<[RowSum; 4]> {
    let mut rows: SmallVec<[_; 4]> = smallvec![RowSum::default(); agent.local.multipliers.len()];
    for (term, row) in agent.local.own_terms() {
        rows[row].add(round.checked[term]);
    }
    for link in &*agent.links {
        match (link.presence, link.control.as_deref()) {
            (Presence::Present, Some(control)) => {
                for (row, checked) in link.theirs.iter().zip(control.checked.as_chunks().0) {
                    rows[*row as usize].add(*checked);
                }
            }
            (Presence::Absent(SilencePolicy::Freeze), _) => {
                for (row, [term, ..]) in link.terms_heard() {
                    // Only those who take part set the size against which a row is judged.
                    rows[row].add([*term, 0.0]);
                    rows[row].frozen += term;
                }
            }
            _ => {}
        }
    }
    rows
}

/// The owned rows with the largest scaled directions, by name.
fn rows_in_conflict(round: &Round, agent: &View) -> Vec<(f64, String)> {
    let local = &*agent.local;
    let sizes = round.frozen.iter().zip(&local.row_scales).map(|([_, d], scale)| d.abs() / scale);
    let mut rows: Vec<(f64, usize)> = sizes.zip(0..).filter(|(size, _)| *size > 0.0).collect();
    rows.sort_by(|a, b| b.0.total_cmp(&a.0));
    rows.into_iter().take(Tally::NAMED_ROWS).map(|(size, at)| (size, name(local, at))).collect()
}

fn name(local: &Local, at: usize) -> String {
    let row = local.shape.row_at(local.id, at);
    let numbered =
        || format!("{} {} of agent {} ({:?})", row.kind(), row.index(), local.id, local.name);
    local.oracle.row_name(at).unwrap_or_else(numbered)
}
