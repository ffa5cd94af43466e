//! Watches a run that is not yet solved: when to adapt, when to suspect that there is no solution,
//! and when to give up.
//!
//! On an infeasible problem the multipliers run off along a ray, but late messages blur its
//! direction too much for a proof that covers unbounded variables. So once the blurred direction
//! looks like a proof, `auto` *probes*: it ignores the costs and lets the multipliers leak. That
//! turns the ray into a fixed point, the point of least violation, which is found to full accuracy.

use std::time::Duration;

use super::tuner::Tuner;
use crate::{
    Method, Settings, Status, tune,
    wire::{Directive, Tally},
};

/// A run has stalled when its best residual has stood for this many stamps, plus three times the
/// stamps that it took to get there.
const PATIENCE: u64 = 30_000;

/// A squared movement this many times the usual one is an explosion.
const BLOW_UP: f64 = 1e6;

pub(super) struct Progress {
    patience: u64,
    /// Whether a limit will end the run in any case.
    limited: bool,
    /// The age at which the present period ends. Periods grow with the age of the epoch.
    period_end: u64,
    /// The last round of the period before.
    last: Option<Mark>,
    /// The best residual so far, by steps of 1%.
    best: Mark,
    best_age: u64,
    /// For how many periods in a row the cost fell while the variables grew.
    descents: u32,
    /// For how many periods in a row both residuals grew.
    growths: u32,
    /// For how many periods in a row the direction looked like a proof.
    suspicions: u32,
    /// For how many periods in a row the iteration went round in a circle.
    circles: u32,
    probes: u32,
    /// The largest movement in a period, as long as that grew slowly.
    usual: f64,
    /// The ages at which the present probe began, and at which it is given up.
    probe: (u64, u64),
}

#[derive(Clone, Copy, Default)]
struct Mark {
    age: u64,
    residual: f64,
    violation: f64,
    gap: f64,
    cost: f64,
    payment: f64,
    extent: f64,
    primal: f64,
    dual: f64,
}

impl Progress {
    pub fn new(settings: &Settings) -> Self {
        Self {
            // The step of Theorem 1 shrinks with Q, so everything takes that much longer.
            patience: PATIENCE
                * if settings.method == Method::Paper { settings.q.into() } else { 1 },
            limited: settings.max_updates < u64::MAX || settings.time_limit < Duration::MAX,
            period_end: tune(13, 20.0) as u64,
            last: None,
            best: Mark { residual: f64::INFINITY, ..Mark::default() },
            best_age: 0,
            descents: 0,
            growths: 0,
            suspicions: 0,
            circles: 0,
            probes: 0,
            usual: 0.0,
            probe: (0, 0),
        }
    }

    /// Takes in round `done`, plans the `next`, and gives a verdict if the run is hopeless.
    pub fn review(
        &mut self,
        tally: &Tally,
        done: &Directive,
        residual: f64,
        age: u64,
        mut tuner: Option<&mut Tuner>,
        next: &mut Directive,
    ) -> Option<(Status, String)> {
        let suspect = tally.proof.as_ref().is_some_and(|proof| proof.near > 0.0);
        if let Some(tuner) = tuner.as_deref_mut() {
            if done.tuning.is_some_and(|tuning| tuning.leak > 0.0) {
                let (began, ends) = self.probe;
                next.certify = age < ends
                    && tally.excess > 1.0
                    && (suspect || age < began + (ends - began) / 8);
                if !next.certify {
                    tuner.probe(0.0);
                    // The way back to the costs is a run of its own.
                    (self.best_age, self.last, next.rebase) = (age, None, true);
                }
                return None;
            }
        }

        let Tally { violation, gap, cost, payment, extent, primal, dual, .. } = *tally;
        let mark = Mark { age, residual, violation, gap, cost, payment, extent, primal, dual };
        if residual < 0.99 * self.best.residual {
            (self.best, self.best_age) = (mark, age);
        }
        if done.rebase && done.round.number > 1 {
            self.suspicions = if suspect { self.suspicions + 1 } else { 0 };
            self.end_period(mark, tally, tuner.as_deref_mut());
        } else if age >= self.period_end {
            next.rebase = true;
            next.certify = tally.excess > 1.0
                && self.last.is_some_and(|last| violation > 0.5 * last.violation);
        }

        let stalled = age > self.patience + 4 * self.best_age;
        let sinking = self.descents >= 10
            && (stalled || tuner.as_ref().is_some_and(|t| t.is_at_least_weight()));
        if sinking {
            let message = "the cost keeps falling as the variables grow; a bound or a constraint may be missing";
            return Some((Status::Unbounded, message.into()));
        }
        let last_resort = stalled && self.probes == 0 && tally.excess > 1.0;
        if let Some(tuner) =
            tuner.filter(|_| self.suspicions >= 2 << self.probes.min(8) || last_resort)
        {
            let span = age.max(500);
            tuner.probe(10.0 / span as f64);
            (self.probes, self.suspicions, self.probe) =
                (self.probes + 1, 0, (age, age + 20 * span));
            next.certify = true;
            return None;
        }
        stalled.then(|| self.give_up(&mark, tally.excess > 1.0))
    }

    fn end_period(&mut self, mark: Mark, tally: &Tally, tuner: Option<&mut Tuner>) {
        self.period_end =
            mark.age + (tune(13, 20.0) as u64).max((mark.age as f64 * tune(14, 0.2)) as u64);
        let last = self.last.replace(mark);
        let movement = mark.primal + mark.dual;
        // It follows slow growth, and stays behind an explosion.
        self.usual =
            if self.usual > 0.0 { movement.clamp(self.usual, 4.0 * self.usual) } else { movement };
        if let Some(last) = last {
            let descended = mark.cost < last.cost && mark.extent > 1.1 * last.extent;
            self.descents = if descended { self.descents + 1 } else { 0 };
            let grew = mark.primal > 4.0 * last.primal && mark.dual > 4.0 * last.dual;
            self.growths = if grew { self.growths + 1 } else { 0 };
        }
        let Some(tuner) = tuner else {
            // Under `paper` and `sync` the dual value may rise for long while x rests on a bound.
            // That is progress, unless nothing could tell it from infeasibility.
            let value = |mark: &Mark| mark.cost + mark.payment;
            let rose =
                last.is_some_and(|last| value(&mark) - value(&last) > 1e-12 * value(&last).abs());
            if rose && (self.limited || tally.proof.as_ref().is_some_and(|proof| proof.near <= 0.0))
            {
                self.best_age = mark.age;
            }
            return;
        };
        tuner.adapt(tally);
        if let Some(last) = last {
            let shrinkage = (mark.primal + mark.dual) / (last.primal + last.dual);
            tuner.damp_unless_quick(shrinkage, mark.age as f64 / last.age as f64);
        }
        // Large steps that add up to no movement, and to no better point, go round in a circle.
        let circled = last.is_some_and(|last| self.best_age <= last.age)
            && movement < tune(21, 30.0) * tally.agitation;
        self.circles = if circled { self.circles + 1 } else { 0 };
        if self.growths >= 2 || self.circles >= 3 {
            tuner.calm();
            self.circles = 0;
        }
    }

    /// Whether multipliers and variables both move far more than they did at any time before they
    /// began to grow, and not because the cost has no bound.
    pub fn has_blown_up(&self) -> bool {
        let far = |last: Mark| last.primal.min(last.dual) > BLOW_UP * self.usual;
        self.descents < 2 && self.usual > 0.0 && self.last.is_some_and(far)
    }

    fn give_up(&self, mark: &Mark, violated: bool) -> (Status, String) {
        if violated && mark.gap > 100.0 * self.best.gap {
            let message = "the multipliers keep growing, and infeasibility could not be proven; \
                           look for constraints in conflict, or try a smaller step";
            return (Status::Diverged, message.into());
        }
        let message = format!(
            "the residual has not improved since stamp {}; try a looser tolerance, \
             or check the problem's units and its oracles' accuracy",
            self.best_age
        );
        (Status::Stalled, message)
    }
}
