//! Watches a run that is not yet solved: when to adapt, when to suspect that there is no solution,
//! and when to give up. It works in *periods*, each a tenth as long as the epoch so far.
//!
//! On an infeasible problem the multipliers grow along a ray, but late messages blur its direction
//! too much for a proof that covers unbounded variables. So once that direction nearly gives a
//! proof, `auto` *probes*: it ignores the costs and shrinks the multipliers a little in each update
//! (the *leak*). They then converge, at the point of least violation, to the exact direction.

use std::time::Duration;

use super::{GivenUp, Standing, tuner::Tuner};
use crate::{
    ROUNDING,
    state::Config,
    wire::{Directive, Tally},
};

/// A run has stalled when its residual has not fallen by the factor `STRIDE` for this many stamps,
/// plus three times the age at which it last did.
const PATIENCE: u64 = 30_000;
const STRIDE: f64 = 2.5;
/// The patience is multiplied by this over the number of agents, rounded down and kept in 1..=5.
const SMALL_ISLAND: u64 = 60;
/// A probe lasts ten spans. The first span is at most this many stamps, and the limit then doubles.
const PROBE_SPAN: u64 = 1_000;
const FIRST_ROUNDS: u64 = 4;
const SHORTEST_PERIOD: u64 = 10;
/// A squared movement this many times the usual one is an explosion.
const BLOW_UP: f64 = 1e6;
/// The iterates circle if a period's squared movement is below this many times one update's.
const CIRCLE: f64 = 30.0;

/// A violation that changes by less than this share in a period has stayed.
const STEADY: f64 = 0.02;
/// The patience of an agent with no neighbour and no shared row, which only repeats one solve.
const LONE_PATIENCE: u64 = 300;

/// Why an epoch should not go on.
pub(super) enum Trouble {
    /// The iteration has exploded.
    BlownUp,
    /// It makes no progress. If another try fails too, the run ends like this.
    Stuck(GivenUp),
    /// A fresh start would not help. Unless the last stage does, the run ends like this.
    Hopeless(GivenUp),
    /// The cost keeps falling as the variables grow.
    Falling,
}

pub(super) struct Progress {
    patience: u64,
    /// Whether a rise of the dual value counts as progress, as under `paper` and `sync`.
    ascends: bool,
    /// Whether a limit will end the run in any case.
    limited: bool,
    /// The age at which the present period ends.
    period_end: u64,
    /// The age at the last round.
    age: u64,
    /// The last round of the period before.
    last: Option<Mark>,
    /// The best residual so far, by steps of 1%, with the age at which progress was last made.
    best: Mark,
    /// The same, by factors of `STRIDE`.
    stride: Mark,
    /// The stamps spent on probes, which do not count towards any age here.
    probed: u64,
    /// Whether the search for a ray has failed once.
    no_ray: bool,
    /// The largest movement in a period so far, allowed to grow only fourfold a period.
    usual: f64,
    streaks: Streaks,
    /// The age at which the damping was last raised.
    damped_at: u64,
    /// Whether every oracle has given its infimum when asked.
    provable: bool,
    /// Whether some direction has proved that no point within the far reach is feasible.
    none_nearby: bool,
    /// Whether the last candidate that met the tolerance had a violation that stays.
    stayed: bool,
    probes: u32,
    /// The ages at which the present probe began, and at which it is given up.
    probe: (u64, u64),
}

/// For how many periods in a row each sign has been seen.
#[derive(Default)]
struct Streaks {
    /// The cost fell while the variables grew.
    descent: u32,
    /// The value of the Lagrangian fell.
    gain: u32,
    /// Multipliers and variables both moved much further than before.
    growth: u32,
    /// Large steps added up to no movement, and to no better point.
    circle: u32,
    /// The violation stayed constant, while the variables were far from stationary.
    swing: u32,
    /// The direction looked like a proof of infeasibility.
    suspicion: u32,
}

#[derive(Clone, Copy, Default)]
struct Mark {
    age: u64,
    residual: f64,
    violation: f64,
    gap: f64,
    cost: f64,
    lagrangian: f64,
    extent: f64,
    price_movement: f64,
    variable_movement: f64,
}

fn extend(streak: &mut u32, seen: bool) {
    *streak = if seen { *streak + 1 } else { 0 };
}

fn looks_infeasible(tally: &Tally) -> Option<bool> {
    tally.proof.as_ref().map(|proof| proof.near > 0.0)
}

impl Progress {
    pub fn new(config: &Config) -> Self {
        let settings = &config.settings;
        Self {
            patience: PATIENCE * if config.needs.patience_with_q { settings.q.into() } else { 1 },
            ascends: !config.needs.tuning,
            limited: settings.max_updates < u64::MAX || settings.time_limit < Duration::MAX,
            period_end: SHORTEST_PERIOD,
            age: 0,
            last: None,
            best: Mark { residual: f64::INFINITY, ..Mark::default() },
            stride: Mark { residual: f64::INFINITY, ..Mark::default() },
            probed: 0,
            no_ray: false,
            usual: 0.0,
            streaks: Streaks::default(),
            damped_at: 0,
            provable: true,
            none_nearby: false,
            stayed: false,
            probes: 0,
            probe: (0, 0),
        }
    }

    /// For a fresh start after no ray was found. It seeks none again, and runs while it progresses.
    pub fn without_ray(config: &Config) -> Self {
        Self { no_ray: true, ..Self::new(config) }
    }

    /// Takes in round `done`, and plans the `next`.
    pub fn review(
        &mut self,
        tally: &Tally,
        done: &Directive,
        standing: &Standing,
        age: u64,
        mut tuner: Option<&mut Tuner>,
        next: &mut Directive,
    ) -> Option<Trouble> {
        let (residual, age) = (standing.distance(tally), age - self.probed);
        // A violation that stays within the tolerance may be a conflict too.
        let stays = standing.is_lingering && age > SHORTEST_PERIOD + 2 * self.stride.age;
        self.stayed = (self.stayed || standing.is_lingering) && !standing.is_solved;
        let violated = tally.excess > 1.0 || stays || (self.stayed && done.is_probe());
        self.provable &= !done.certify || tally.proof.is_some();
        self.none_nearby |= tally.proof.as_ref().is_some_and(|proof| proof.far > proof.margin);
        if let Some(tuner) = tuner.as_deref_mut().filter(|_| done.is_probe()) {
            let (began, ends) = self.probe;
            let settling = age < began + (ends - began) / 8;
            next.certify =
                age < ends && violated && (settling || looks_infeasible(tally) == Some(true));
            if !next.certify {
                tuner.probe(0.0);
                tuner.steady();
                // Converging again after the probe takes time, so reset the measures of progress.
                (self.best.age, self.last, next.rebase) = (began, None, true);
                self.probed += age - began;
            }
            return None;
        }

        let Tally {
            violation, gap, cost, payment, extent, price_movement, variable_movement, ..
        } = *tally;
        let lagrangian = cost + payment;
        let mark = Mark {
            age,
            residual,
            violation,
            gap,
            cost,
            lagrangian,
            extent,
            price_movement,
            variable_movement,
        };
        // Before any price has risen, a point can look closer to the answer than it is.
        let early = done.round.number <= FIRST_ROUNDS;
        if early || residual < 0.99 * self.best.residual {
            self.best = mark;
        }
        if early || STRIDE * residual < self.stride.residual {
            self.stride = mark;
        } else if STRIDE * violation < self.stride.violation && STRIDE * gap < self.stride.gap {
            // If a row's terms shrink with its violation, the relative residual hides progress.
            self.stride = Mark { residual: self.stride.residual, ..mark };
        }
        if done.rebase && done.round.number > 1 {
            self.end_period(mark, tally, tuner.as_deref_mut());
            next.usual = tuner.as_ref().and_then(|_| Tuner::usual_movement(tally));
        }
        // The next round will take about as long as this one did.
        let next_age = age + age.saturating_sub(std::mem::replace(&mut self.age, age));
        if next_age >= self.period_end {
            next.rebase = true;
            // A proof costs each agent a solve that is far from its last, so none is tried in vain.
            next.certify = violated
                && self.last.is_some_and(|last| violation > 0.5 * last.violation)
                && tally.attained.is_none_or(|attained| attained >= 0.0);
        }

        let patience = self.patience * (SMALL_ISLAND / tally.members.max(1)).clamp(1, 5);
        let is_lone = tally.members == 1 && tally.extent == 0.0 && tally.agitation == 0.0;
        let patience = if is_lone { LONE_PATIENCE } else { patience };
        let stalled = age > patience + 4 * self.stride.age;
        let far = !self.no_ray && tuner.as_deref().is_some_and(Tuner::has_fallen_far);
        if self.streaks.descent >= 10 && (stalled || far) {
            let message = "the cost keeps falling as the variables grow, but no ray was found \
                           along which it falls for ever; look for a missing bound";
            let hopeless = self.no_ray || tuner.is_none();
            return Some(if hopeless {
                Trouble::Hopeless(GivenUp::diverged(message))
            } else {
                Trouble::Falling
            });
        }
        if self.streaks.descent < 2
            && self.usual > 0.0
            && price_movement.min(variable_movement) > BLOW_UP * self.usual
        {
            return Some(Trouble::BlownUp);
        }
        let suspect = self.streaks.suspicion >= 2 << self.probes.min(8);
        if let Some(tuner) =
            tuner.filter(|_| suspect || (stalled && violated && self.provable && self.probes == 0))
        {
            let span = age.clamp(500, PROBE_SPAN << self.probes.min(8));
            tuner.probe(10.0 / span as f64);
            (self.probes, self.probe) = (self.probes + 1, (age, age + 10 * span));
            (self.streaks.suspicion, next.certify) = (0, true);
            return None;
        }
        stalled.then(|| self.give_up(tally, gap > 100.0 * self.best.gap))
    }

    fn end_period(&mut self, mark: Mark, tally: &Tally, mut tuner: Option<&mut Tuner>) {
        self.period_end = mark.age + SHORTEST_PERIOD.max(mark.age / 10);
        let (streaks, movement) = (&mut self.streaks, mark.price_movement + mark.variable_movement);
        // `usual` follows slow growth but lags an explosion, which can then be detected.
        self.usual =
            if self.usual > 0.0 { movement.clamp(self.usual, 4.0 * self.usual) } else { movement };
        extend(&mut streaks.suspicion, looks_infeasible(tally) == Some(true));
        let fell = |last: Mark| last.lagrangian - mark.lagrangian > 1e-14 * tally.priced_terms_size;
        extend(&mut streaks.gain, self.last.is_some_and(fell));
        let pulls =
            mark.gap > 2.0 * tally.mismatch && tally.mismatch > ROUNDING * tally.priced_terms_size;
        let stays = |last: Mark| (last.violation / mark.violation - 1.0).abs() < STEADY;
        extend(&mut streaks.swing, self.last.is_some_and(stays) && pulls);
        if let Some(tuner) = &mut tuner {
            tuner.adapt(tally, streaks.gain > 0, streaks.descent >= 3, streaks.swing >= 2);
        }
        let Some(last) = self.last.replace(mark) else { return };
        // Far out, small relative violations can mask a falling cost, so try the Lagrangian too.
        let cheaper = mark.cost < last.cost || streaks.gain > 0;
        extend(&mut streaks.descent, cheaper && mark.extent > 1.05 * last.extent);
        extend(
            &mut streaks.growth,
            mark.price_movement > 4.0 * last.price_movement
                && mark.variable_movement > 4.0 * last.variable_movement,
        );
        extend(
            &mut streaks.circle,
            self.best.age <= last.age && movement < CIRCLE * tally.agitation,
        );

        let Some(tuner) = tuner else {
            // Under `paper` and `sync` the dual value may rise for long while x rests on a bound.
            // That is progress, unless nothing could tell it from infeasibility.
            let rose = mark.lagrangian - last.lagrangian > 1e-12 * last.lagrangian.abs();
            if rose && self.ascends && (self.limited || looks_infeasible(tally) == Some(false)) {
                self.stride.age = mark.age;
            }
            return;
        };
        tuner.damp();
        let relapsed = mark.age > 1_000 + 4 * self.best.age.max(self.damped_at)
            && mark.residual.min(last.residual) > 30.0 * self.best.residual
            && streaks.suspicion == 0;
        if relapsed {
            self.damped_at = mark.age;
            tuner.damp_harder();
        }
        if relapsed || (streaks.growth >= 2 && streaks.descent < 2) || streaks.circle >= 3 {
            streaks.circle = 0;
            tuner.calm();
        }
    }

    fn give_up(&self, tally: &Tally, growing: bool) -> Trouble {
        let (violated, stays) = (tally.excess > 1.0, self.stayed);
        let worst = tally.worst.as_ref().map(|worst| worst.1.as_str());
        let naming = |why: &str| match worst.filter(|_| violated || stays) {
            Some(worst) => format!("{why}. Furthest from being met is {worst}"),
            None => why.to_owned(),
        };
        if violated && self.none_nearby {
            return Trouble::Hopeless(GivenUp::stalled(naming(
                "nothing feasible was found within 100,000 times the variables' sizes, but a point \
                 further out could not be ruled out; bound the variables, or give nearly parallel \
                 constraints to one agent",
            )));
        }
        if violated && growing && !self.provable {
            return Trouble::Hopeless(GivenUp::diverged(naming(
                "the multipliers keep growing, so constraints may be in conflict; a conflict can be \
                 found, and far sooner, if every oracle gives `infimum`",
            )));
        }
        Trouble::Stuck(GivenUp::stalled(naming(if stays {
            "a small violation stays while its price goes on rising, so the optimum may be far \
             from here; look for constraints that are nearly parallel or barely in conflict"
        } else if violated && growing {
            "the multipliers keep growing, but no conflict was found; look for \
             constraints in conflict, or try a smaller step"
        } else {
            "the residual has stopped improving; try a looser tolerance, or check the problem's \
             units, and its oracles' accuracy and `magnitudes`"
        })))
    }
}
