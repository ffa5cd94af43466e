//! An owner's judgement of its rows.

use super::{
    View,
    round::{History, Round},
};
use crate::{
    NO_LIMIT, ROUNDING, SilencePolicy,
    short::{Scratch, Short},
    state::Presence,
    wire::{Opening, Tally},
};

/// A row has vanished when its terms are within this share of the tolerance of a typical row's,
/// and within the tolerance of what they once were.
const VANISHED: f64 = 1e-4;
/// It has also vanished within this share of a typical row, which is rounding.
const NOISE: f64 = 1e-14;
/// Without the costs nothing holds a point near the data, and far out any conflict is small beside
/// the terms. So a row then counts as at most this many times its right side.
const PROBED_SIZE: f64 = 10.0;

#[derive(Clone, Copy, Default)]
struct RowSum {
    residual: f64,
    size: f64,
    terms: f64,
    /// The part of the residual that comes from frozen agents.
    frozen: f64,
}

impl RowSum {
    fn add(&mut self, [term, size]: [f64; 2]) {
        self.residual += term;
        self.size = self.size.max(size);
        self.terms += 1.0;
    }

    /// The violation that counts as none, where rows are `typical`ly of that size in these units.
    fn allowed(&self, tolerance: f64, typical: f64, history: History) -> f64 {
        let least = (tolerance * (VANISHED * typical).min(history.peak)).max(NOISE * typical);
        if self.size <= least && history.firm == 0.0 {
            return self.terms * least;
        }
        tolerance * self.size
    }
}

/// Adds the agent's own rows to `tally`, and returns their residuals.
pub(super) fn judge(round: &mut Round, agent: &View, tally: &mut Tally) -> Scratch {
    let rows = sum_rows(round, agent);
    let local = &*agent.local;
    let (directive, tolerance) = (&round.directive, agent.config.settings.tolerance);
    let kept = round.frozen.iter().zip(&mut round.history);
    for (at, (row, (&[y, direction], history))) in rows.iter().zip(kept).enumerate() {
        let (scale, inequality) = (local.row_scales[at], at < local.inequalities());
        let residual = row.residual - if directive.seeks_ray() { row.frozen } else { 0.0 };
        let violation = if inequality { residual.max(0.0) } else { residual.abs() };
        if directive.seeks_ray() {
            tally.ray.take_if(|_| violation > ROUNDING * row.size && !history.unlimited);
            continue;
        }
        history.peak = history.peak.max(row.size).max(violation);
        tally.extent += scale * violation;
        if directive.round.number == 0 {
            history.firm = row.size;
            history.unlimited = inequality && residual <= -0.99 * NO_LIMIT;
            tally.violation = tally.violation.max(violation);
            tally.primal += (scale * violation).powi(2) / row.terms.max(1.0);
            let room = (scale * residual).powi(2) / row.terms.max(1.0);
            let slack = violation == 0.0 && room.is_normal() && !history.unlimited;
            if let Some(Opening { slack: [count, logs], .. }) =
                tally.opening.as_deref_mut().filter(|_| slack)
            {
                (*count, *logs) = (*count + 1.0, *logs + room.ln());
            }
            continue;
        }
        // A root of the first release gives only the typical variable.
        let typical = directive.row_size.unwrap_or(directive.typical) / scale;
        let allowed = row.allowed(tolerance, typical, *history);
        tally.violation = tally.violation.max(violation);
        let strict = match directive.is_probe() && history.firm > 0.0 {
            true => allowed.min((tolerance * PROBED_SIZE * history.firm).max(ROUNDING * row.size)),
            false => allowed,
        };
        tally.excess = tally.excess.max((violation / strict.max(f64::MIN_POSITIVE)).min(1e300));
        tally.gap += (y * residual).abs();
        tally.mismatch += (y * residual).abs();
        tally.payment += y * residual;
        if y != 0.0 && history.unlimited {
            (tally.fall, tally.imbalance) = (None, 1.0);
        }
        if agent.config.needs.tuning {
            tally.agitation += agent.rule.step_size(at) * violation * violation;
        }
        if let Some(proof) = tally.proof.as_mut().filter(|_| direction != 0.0) {
            let bounds = [&mut proof.far, &mut proof.near].into_iter().chain(&mut proof.exact);
            bounds.for_each(|bound| *bound += direction * row.frozen);
            proof.margin += direction.abs() * allowed;
        }
    }
    if let Some(proof) = &mut tally.proof {
        proof.rows = rows_in_conflict(round, agent);
    }
    rows.iter().map(|row| row.residual).collect()
}

fn sum_rows(round: &Round, agent: &View) -> Short<RowSum, 4> {
    let mut rows = Short::filled(RowSum::default(), agent.local.multipliers.len());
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
    let name = |slot| {
        let row = local.shape.row_at(local.id, slot);
        let numbered =
            || format!("{} {} of agent {} ({:?})", row.kind(), row.index(), local.id, local.name);
        local.oracle.row_name(slot).unwrap_or_else(numbered)
    };
    rows.into_iter().take(Tally::NAMED_ROWS).map(|(size, slot)| (size, name(slot))).collect()
}
