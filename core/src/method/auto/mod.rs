//! `auto`: dual ascent in which each term comes with its sensitivity to its price.
//!
//! With each term g, its holder sends the price ŷ at which it chose g, and a *compliance* c: an
//! estimate of how far g falls when the price rises by 1. The owner makes Algorithm 1's dual step
//! from the mean of those prices, and sends each holder a *share* ĝ, a target for its term:
//!
//! ```text
//! y = proj(Σ c·ŷ / Σ c + γ·Σ g)   with γ = 1/Σ c          ĝ = g + c·(ŷ − y)
//! ```
//!
//! The holder pays y for its term, and a penalty (g − ĝ)²/2c for leaving its share. The penalty
//! is linearised at the old point, under a proximal term ρ that bounds its curvature:
//!
//! ```text
//! x = argmin f(x) + Σ (y + (g_old − ĝ)/c)·g(x) + Σ ½ρ·(x − x_old)²      ŷ = y + (g(x) − ĝ)/c
//! ```
//!
//! At a fixed point g = ĝ and ŷ = y, so penalty and proximal term vanish and the answer is exact.
//! For affine terms neither side can amplify what passes along a link, ŷ + g/c one way and
//! y − ĝ/c the other. A late message therefore slows only its own link, and the step need not
//! shrink with Q. An agent that updates several times from one message sends the mean of its
//! answers, since the last one alone can overshoot. A pull towards slow averages damps the
//! oscillation of nearly linear problems.
//!
//! That is the *fast stage*, which has no proof. Where it fails, [`lockstep`] takes over.

mod balance;
mod lockstep;
mod start;
mod weights;

use self::lockstep::Stage;
use super::{PROBE_GAIN, Step, Tunable, UpdateRule};
use crate::{
    Horizon, Settings,
    footprint::Spans,
    state::{Link, Local, Needs, Stop, Turn},
    wire::Tuning,
};

/// How often one update may shorten its move.
const RETRIES: usize = 8;
/// The pull towards an average, as a part of the rate at which that average moves.
const PULL: f64 = 0.5;
/// The time of a round trip, as a multiple of the age of the values read.
const ROUND_TRIP: f64 = 1.5;
/// The strongest pull towards an average, in one update.
const MAX_PULL: f64 = 0.25;
/// The fraction of an unused share of a priced row that is kept in one update. Without this it
/// would shrink only at the rate c·y, which is nearly 0 for a term with tiny slopes.
const SLACK_KEPT: f64 = 0.98;

pub(super) struct Auto {
    tuning: Option<Tuning>,
    terms: Box<[Term]>,
    variables: Box<[Variable]>,
    rows: Box<[RowSums]>,
    /// The factor q on the weight, for each of the oracle's magnitudes.
    factors: Box<[f32]>,
    /// Present in the last stage.
    stage: Option<Box<Stage>>,
    /// The proximal centre. It is also scratch space while the weights are set.
    centre: Box<[f64]>,
    /// Multiplies the proximal weights where terms prove steeper than their magnitudes.
    stiffness: f64,
    /// How many stamps old the values read have lately been.
    age: f64,
    /// Values sent before this epoch belong to an abandoned iteration.
    first_epoch: u64,
    stale_weights: bool,
    /// Whether any term is in an inequality, and so may be nonlinear.
    nonlinear: bool,
}

/// The state of one term.
#[derive(Clone, Copy, Default)]
struct Term {
    /// y and ĝ, as taken in from the owner, and g.
    now: [f64; 3],
    /// Their slow averages.
    average: [f64; 3],
    /// ŷ.
    answered: f64,
    /// y as the period began.
    marked: f64,
    /// c and 1/c, both 0 for a constant term.
    compliance: f64,
    gain: f64,
    inequality: bool,
    own: bool,
    /// False while the row's owner is away.
    open: bool,
}

#[derive(Clone, Copy, Default)]
struct Variable {
    /// Σ R·a over the variable's terms.
    load: f64,
    /// The cost's curvature when the weights were last set.
    curvature: f64,
    average: f64,
    /// How far the last centre was pulled towards the average.
    pulled: f64,
    /// ρ, before it is multiplied by `stiffness` or by the gain of a probe.
    weight: f64,
    /// x as the period began.
    marked: f64,
}

#[derive(Clone, Copy, Default)]
struct RowSums {
    /// Σ (c·ŷ + g) and Σ c over the neighbours.
    drive: f64,
    compliance: f64,
    /// Whether a term in the row has yet to announce its compliance.
    waiting: bool,
    own_term: Option<u32>,
}

impl UpdateRule for Auto {
    fn update(&mut self, local: &mut Local, links: &mut [Link], step: Step) -> Result<Turn, Stop> {
        let Some(tuning) = self.tuning else { return Ok(Turn::Idle) };
        if let Some(mut stage) = self.stage.take() {
            let turn = self.take_turn(&mut stage, local, links, step.stamp);
            self.stage = Some(stage);
            return turn;
        }
        if step.is_ahead {
            return Ok(Turn::Deferred);
        }
        let (before, now) = (step.before, step.stamp);
        let elapsed = (now - before) as f64;
        let owners = links.iter().filter(|link| link.is_present() && !link.mine.is_empty());
        let age = owners.map(|link| now - link.heard.header.stamp).max().unwrap_or(0);
        self.age += 0.05 * (age as f64 - self.age);
        self.follow_curvature(local, tuning);
        let first = !local.started;
        if first {
            self.first_values(local, links);
        }
        self.read(links, tuning.relaxation);
        self.ascend(local, tuning);
        for (term, row) in local.own_terms() {
            let state = &mut self.terms[term];
            let y = local.multipliers[row];
            state.take_in(
                [y, state.now[2] + state.compliance * (state.answered - y)],
                tuning.relaxation,
            );
        }
        self.respond(local, tuning, elapsed)?;
        self.ascend(local, tuning);
        for link in links {
            if first {
                link.answers = 0;
            }
            link.publish_mean(
                |row, [term, price, compliance]| {
                    let y = local.multipliers[row];
                    [y, term + compliance * (price - y)]
                },
                |term| {
                    let state = &self.terms[term];
                    [state.now[2], state.answered, state.compliance]
                },
            );
        }
        Ok(Turn::Updated)
    }

    fn needs() -> Needs {
        Needs { tuning: true, ..Needs::default() }
    }

    fn new(local: &Local) -> Self {
        Self::at_rest(local)
    }

    fn negotiate(
        &mut self,
        local: &mut Local,
        links: &mut [Link],
        _: &Settings,
    ) -> Result<(), Stop> {
        self.follow_change(local, links)
    }

    fn step_size(&self, row: usize) -> f64 {
        let compliance = self.rows.get(row).map_or(0.0, |row| self.with_own_term(row).1);
        if compliance > 0.0 { compliance.recip() } else { 0.0 }
    }

    fn reset(&mut self, local: &Local, epoch: u64) {
        *self = Self { first_epoch: epoch, ..Self::at_rest(local) };
    }

    fn shift(&mut self, local: &Local, horizon: &Horizon) {
        self.shift_factors(local, horizon);
        let (terms, variables) = (self.terms.clone(), self.variables.clone());
        for (term, later) in self.terms.iter_mut().zip(horizon.terms.iter().map(|at| terms[*at])) {
            (term.now, term.average, term.answered) = (later.now, later.average, later.answered);
        }
        for (variable, later) in self.variables.iter_mut().zip(&horizon.variables) {
            variable.average = variables[*later].average;
        }
    }

    fn footprint(&self, spans: &mut Spans) {
        spans.add(self);
        spans.add(&*self.terms);
        spans.add(&*self.variables);
        spans.add(&*self.rows);
        spans.add(&*self.centre);
    }

    fn tunable(&mut self) -> Option<&mut dyn Tunable> {
        Some(self)
    }
}

impl Auto {
    /// Takes in the owners' prices and shares, and sums the neighbours' terms.
    #[inline]
    fn read(&mut self, links: &[Link], relaxation: f64) {
        for row in &mut self.rows {
            *row = RowSums { own_term: row.own_term, ..RowSums::default() };
        }
        for link in links.iter().filter(|link| link.contributes()) {
            let live = link.heard.header.started && link.heard.header.epoch >= self.first_epoch;
            for (row, [term, price, compliance]) in link.terms_heard() {
                let compliance = if link.is_present() { *compliance } else { 0.0 };
                let row = &mut self.rows[row];
                row.drive += compliance * price + term;
                row.compliance += compliance;
                row.waiting |= !live && link.is_present();
            }
            if live {
                for (term, heard) in link.rows_heard() {
                    self.terms[term].take_in(*heard, relaxation);
                }
            }
        }
    }

    /// The dual step of every owned row.
    #[inline]
    fn ascend(&self, local: &mut Local, tuning: Tuning) {
        let inequalities = local.inequalities();
        for (at, (row, y)) in self.rows.iter().zip(&mut local.multipliers).enumerate() {
            if row.waiting {
                continue;
            }
            let (mut drive, mut compliance) = self.with_own_term(row);
            if compliance == 0.0 {
                // This row depends on no variable. It has no price unless it is violated, and then
                // it takes a plain step in its natural units.
                compliance = (tuning.weight * local.row_scales[at].powi(2)).recip();
                drive += if drive * *y > 0.0 { compliance * *y } else { 0.0 };
            }
            *y = drive / (compliance * (1.0 + tuning.leak));
            if at < inequalities {
                *y = y.max(0.0);
            }
        }
    }

    #[inline]
    fn with_own_term(&self, row: &RowSums) -> (f64, f64) {
        let own = row.own_term.map(|term| &self.terms[term as usize]);
        own.map_or((row.drive, row.compliance), |state| {
            (
                row.drive + state.compliance * state.answered + state.now[2],
                row.compliance + state.compliance,
            )
        })
    }

    /// The primal step, from a point pulled towards the slow averages.
    #[inline]
    fn respond(&mut self, local: &mut Local, tuning: Tuning, elapsed: f64) -> Result<(), Stop> {
        let rate =
            if tuning.damping > 0.0 { (tuning.damping * elapsed).min(MAX_PULL) } else { 1.0 };
        let pull = if tuning.damping > 0.0 { PULL * rate } else { 0.0 };
        // A value with a long round trip is refreshed less often, so pull it harder each time.
        let remote_pull = (pull * (ROUND_TRIP * self.age / elapsed).max(1.0)).min(MAX_PULL);
        let kept = if tuning.shrink > 0.0 { (1.0 + tuning.shrink).recip() } else { 1.0 };
        let gain = if tuning.leak > 0.0 { PROBE_GAIN } else { 1.0 };
        for (state, price) in self.terms.iter_mut().zip(&mut local.prices) {
            let pulls = if state.own { [pull; 3] } else { [remote_pull, remote_pull, pull] };
            for ((now, average), pull) in state.now.iter_mut().zip(&mut state.average).zip(pulls) {
                let away = *now - *average;
                *now -= pull * away;
                *average += rate * away;
            }
            let asked = state.price_at(state.now[2]);
            let refused = !state.open || (state.inequality && asked < 0.0);
            *price = if refused { 0.0 } else { gain * asked };
        }
        for ((variable, centre), x) in self.variables.iter_mut().zip(&mut self.centre).zip(&local.x)
        {
            let away = x - variable.average;
            variable.pulled = pull * away;
            *centre = (x - variable.pulled) * kept;
            variable.average += rate * away;
        }

        local.respond(&self.centre)?;
        for _ in 0..RETRIES {
            if !(self.nonlinear && self.stiffen(local, gain)) {
                break;
            }
            local.respond(&self.centre)?;
        }

        for (state, term) in self.terms.iter_mut().zip(&local.terms) {
            state.now[2] = *term;
            let price = state.price_at(*term);
            // Staying under an inequality's share is free, so a negative price is reflected.
            let mirror = if state.now[0] > 0.0 { SLACK_KEPT } else { 1.0 };
            state.answered = if state.inequality && price < 0.0 { -mirror * price } else { price };
        }
        Ok(())
    }
}

impl Term {
    #[inline]
    fn take_in(&mut self, heard: [f64; 2], relaxation: f64) {
        for (now, heard) in self.now.iter_mut().zip(heard) {
            *now += relaxation * (heard - *now);
        }
    }

    /// The price, with the slope of the penalty at this value of the term.
    #[inline]
    fn price_at(&self, term: f64) -> f64 {
        self.now[0] + (term - self.now[1]) * self.gain
    }
}
